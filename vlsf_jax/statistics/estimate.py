"""Four estimators of E[τ], on NumPy or JAX arrays. docs/methods/walk.md says which serves where.

An estimator names whole-number columns by letters, with t for τ. It reads their means and
covariances, which a tally keeps as exact sums.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..support import checks
from .confidence import student_interval, unseen_stderr

if TYPE_CHECKING:  # so that `schedule` loads no JAX
    from ..channels.model import ChannelModel
    from ..channels.step import Constants, Position

# On fewer trajectories the regression's bias spoils its interval, and the plain average serves.
MIN_REGRESSION = 200

# Means under one letter, and covariances (divided by the count) under two.
Moments = Mapping[str, Any]


@dataclass(frozen=True)
class Estimator:
    """The plain average. It serves where C is not known well enough to be a control."""

    channel: ChannelModel
    other_sums: tuple[str, ...] = ()  # further sums for the tally to keep, such as the error's

    _estimator_sums: ClassVar[tuple[str, ...]] = ()

    @property
    def sums(self) -> tuple[str, ...]:
        """The sums that a tally keeps: of one column, or of the product of two."""
        return *self._estimator_sums, *self.other_sums

    def columns(self, constants: Constants, at: Position, anchor: Any, xp: ModuleType) -> Any:
        """Return each column at the stop. `anchor` is a whole number of steps near θ/C."""
        return {}

    def stored(self, sums: Any, trials: int, constants: Constants, anchor: Any) -> Any:
        """Convert sums of [point, `sums`] over those columns to the form that tallies add."""
        return sums

    def _mean_and_variance(self, m: Moments, trials: int, xp: ModuleType) -> tuple[Any, Any]:
        return m["t"], m["tt"] / (trials - 1)

    def mean_and_stderr(self, m: Moments, trials: int, xp: ModuleType) -> tuple[Any, Any]:
        mean, variance = self._mean_and_variance(m, max(trials, 2), xp)
        # Equal stopping times do not prove τ constant: the floor gives the rule of three.
        floor = unseen_stderr(self.channel.uses_per_step, trials) if trials > 1 else math.inf
        return mean, xp.where(m["t"] > 0, xp.maximum(xp.sqrt(variance), floor), 0)

    def of_sample(self, constants: Constants, at: Position, xp: ModuleType) -> tuple[Any, Any]:
        """Return the mean and its standard error from the stops themselves, in floating point."""
        columns = {"t": at.n * self.channel.uses_per_step, **self.columns(constants, at, 0, xp)}
        return self.mean_and_stderr(sample_moments(columns, self._estimator_sums), at.n.size, xp)

    def up_to_deadline(self, uses: Any, deadline: Any, xp: ModuleType) -> tuple[Any, Any]:
        """Average lengths that a deadline cuts off, allowing for unseen ones that reach it."""
        mean, stderr = self.mean_and_stderr(sample_moments({"t": uses}, ()), uses.size, xp)
        return mean, xp.hypot(stderr, unseen_stderr(deadline - mean, uses.size) * (mean > 0))


class Regression(Estimator):
    """The intercept of τ regressed on the output's energy e and on the centred i g.

    By Wald's identity both have mean zero at any stopping time.
    """

    RESOLUTION = 1024  # parts of one step's spread: far finer than any standard error
    _estimator_sums = "e", "g", "ee", "gg", "te", "tg", "eg"

    def columns(self, constants: Constants, at: Position, anchor: Any, xp: ModuleType) -> Any:
        assert self.channel.energy is not None
        scale = self.RESOLUTION * self.channel.energy.centred_i_scale(constants, xp)
        return {"e": xp.rint(at.energy * self.RESOLUTION), "g": xp.rint(at.centred_i * scale)}

    def _mean_and_variance(self, m: Moments, trials: int, xp: ModuleType) -> tuple[Any, Any]:
        if trials < MIN_REGRESSION:
            return super()._mean_and_variance(m, trials, xp)
        m = {**m, **{name[::-1]: value for name, value in m.items()}}
        left, leverage = ["t", "e", "g"], 0.0
        while len(left) > 1:  # take one control at a time out of τ and the other controls
            control = left.pop()
            inverse = 1 / xp.where(m[control + control] > 0, m[control + control], math.inf)
            leverage = leverage + m[control] ** 2 * inverse
            means = {a: m[a] - m[a + control] * inverse * m[control] for a in left}
            m = means | {
                a + b: m[a + b] - m[a + control] * inverse * m[b + control]
                for a in left
                for b in left
            }
        return m["t"], xp.maximum(m["tt"], 0) * (1 + leverage) / (trials - 3)

    def of_sample(self, constants: Constants, at: Position, xp: ModuleType) -> tuple[Any, Any]:
        # Adding a multiple of a control leaves the intercept alone, and spares float32 a
        # cancellation.
        steps = at.n + at.centred_i / constants.information if at.n.size >= MIN_REGRESSION else at.n
        columns = {"t": steps * self.channel.uses_per_step, "e": at.energy, "g": at.centred_i}
        moments = sample_moments(columns, self._estimator_sums)
        return self.mean_and_stderr(moments, at.n.size, xp)


class Wald(Estimator):
    """The mean of w = i/C at the stop, which is E[τ] in steps by Wald's identity.

    No slope is fitted. Where i is almost constant, a sample can lack its rare jumps, and a fitted
    slope then extrapolates wildly. But w stays within a step or so of θ/C, jumps or not.
    """

    BITS = 20  # w is kept to this many binary places
    _estimator_sums = "w", "ww"

    def _dropped_bits(self, constants: Constants, xp: ModuleType) -> Any:
        """Where C is small, w spreads over many steps. Coarser units keep it within 32 bits."""
        _, exponent = xp.frexp(constants.information)
        return xp.maximum(-exponent, 0)

    def columns(self, constants: Constants, at: Position, anchor: Any, xp: ModuleType) -> Any:
        beyond = (at.n - anchor) + at.centred_i / constants.information
        return {"w": xp.rint(xp.ldexp(beyond, self.BITS - self._dropped_bits(constants, xp)))}

    def stored(self, sums: Any, trials: int, constants: Constants, anchor: Any) -> Any:
        unit = 1 << int(self._dropped_bits(constants, np))
        origin = np.ravel(anchor).astype(np.int64).astype(object) << self.BITS
        total, squares = unit * sums[:, 0], unit**2 * sums[:, 1]
        total, squares = total + trials * origin, squares + 2 * origin * total + trials * origin**2
        return np.column_stack([total, squares, sums[:, 2:]])

    def _mean_and_variance(self, m: Moments, trials: int, xp: ModuleType) -> tuple[Any, Any]:
        unit = self.channel.uses_per_step * 2.0**-self.BITS
        # Added, and not only a floor: a few jumps understate the variance just as none do.
        unseen = unseen_stderr(self.channel.uses_per_step, trials) ** 2 + unit**2
        return m["w"] * unit, m["ww"] * unit**2 / (trials - 1) + unseen

    def of_sample(self, constants: Constants, at: Position, xp: ModuleType) -> tuple[Any, Any]:
        w = (at.n + at.centred_i / constants.information) * 2.0**self.BITS
        moments = sample_moments({"t": at.n, "w": w}, self._estimator_sums)
        mean, stderr = self.mean_and_stderr(moments, at.n.size, xp)
        # A traced C has the rounding of the floats, and τ multiplies it.
        return mean, xp.hypot(stderr, 8 * float(xp.finfo(mean.dtype).eps) * mean)


class FittedWald(Estimator):
    """τ plus a fitted multiple of the centred i g/C, which has mean zero by Wald's identity.

    It serves explicit codes, whose i at the stop varies too much for `Wald`'s multiple of 1. Near
    saturation a sample can lack the rare jumps of g, so the multiple is held near that value.
    """

    BITS = 14  # g/C is kept to this many binary places
    MOST_SLOPE = 1.5
    _estimator_sums = "g", "gg", "tg"

    def columns(self, constants: Constants, at: Position, anchor: Any, xp: ModuleType) -> Any:
        return {"g": xp.rint(at.centred_i / constants.information * 2.0**self.BITS)}

    def _mean_and_variance(self, m: Moments, trials: int, xp: ModuleType) -> tuple[Any, Any]:
        step, unit = self.channel.uses_per_step, 2.0**-self.BITS
        most = self.MOST_SLOPE * step * unit * (trials >= MIN_REGRESSION)
        slope = xp.clip(-m["tg"] / xp.where(m["gg"] > 0, m["gg"], math.inf), 0, most)
        variance = xp.maximum(m["tt"] + 2 * slope * m["tg"] + slope**2 * m["gg"], 0)
        # One bad bit can cost a short code half its length, and g's rounding does not average out.
        unseen = unseen_stderr(step + m["t"] / 2, trials) ** 2 + slope**2 / 12
        return m["t"] + slope * m["g"], variance / (trials - 1) + unseen


def sample_moments(columns: Mapping[str, Any], products: tuple[str, ...]) -> Moments:
    means, centred = {}, {}
    for name, column in columns.items():
        shifted = column - column[0]  # small, so that its sum loses nothing
        means[name], centred[name] = column[0] + shifted.mean(), shifted - shifted.mean()
    pairs = [name for name in ("tt", *products) if len(name) == 2 and name[0] in columns]
    return means | {name: (centred[name[0]] * centred[name[1]]).mean() for name in pairs}


def rate(bits: Any, mean: Any, xp: ModuleType) -> Any:
    """Return bits/mean. With no channel use it is infinite, or 0 if there is nothing to send."""
    instant = xp.where(bits > 0, math.inf, xp.zeros_like(mean))
    return xp.where(mean == 0, instant, bits / xp.where(mean == 0, 1, mean))


def interval(mean: Any, stderr: Any, trials: int, confidence: float) -> tuple[Any, Any]:
    """Return a two-sided interval for a mean from one of these estimators."""
    if not trials:  # `stderr` is then a limit on the numerical error
        checks.confidence(confidence)
        return mean - stderr, mean + stderr
    freedom = trials - (1 if trials < MIN_REGRESSION else 3)
    return student_interval(mean, stderr, freedom, checks.confidence(confidence))
