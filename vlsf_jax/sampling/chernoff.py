"""Tilts of a channel's step, and their bounds on a late stop. See methods/rare-events.md."""

import math
from typing import Any

import numpy as np

from ..channels.model import ChannelModel, step_law
from ..channels.parts.sampled_moments import SAMPLES, sampled_densities
from ..channels.parts.tilting import Tilt
from ..laws.step_law import Points
from ..numerics import Floats
from ..rules.rule import Rule

_SLOPES = np.append([0, 0.002, 0.005], np.arange(1, 91) / 100)
_RAREST = 5 / SAMPLES  # a step that is rarer may be missing from a sample, or from a tilt's draws


def _log_mgfs(channel: ChannelModel, value: Any, slopes: Floats) -> tuple[Floats, Floats]:
    """ln E e^(−s·i) over the steps that a tilt can reach, and a bound on it over all steps."""
    if law := step_law(channel, value):
        points = law.points(fine=False)
        whole = points.log_mgf(slopes)
        reached = (
            whole if channel.tilts_every_step else points.without_lowest(_RAREST).log_mgf(slopes)
        )
        return reached, whole
    values, counts = sampled_densities(channel, value)
    seen = Points.of(values, counts)
    shift = channel.constants(value, np).information - seen.mean  # steadies small slopes
    reached = seen.log_mgf(slopes) - slopes * shift
    # By Hölder's inequality and E e^−i ≤ 1, steps too rare for the sample add at most this.
    return reached, np.logaddexp(reached, (1 - slopes) * math.log(_RAREST))


class Chernoff:
    """A family of tilts, each with the bound P(no stop by n) ≤ exp(gain·θ + n·ψ).

    Each multiplies a walk's law by exp(−slope·centred i − energy·(its energy) − n·(drift + ψ)).
    """

    def __init__(self, channel: ChannelModel, rule: Rule, value: Any) -> None:
        self.information = float(channel.constants(value, np).information)
        self.slopes = _SLOPES[(rule.rank_slope or 1) >= _SLOPES]
        if channel.energy and rule.rank_slope:
            self.energies, self.drifts, self.psi = channel.energy.gallager_tilts(value, self.slopes)
            self.gains, self.safe_psi = self.slopes / (1 - self.slopes), self.psi
            return
        self.gains, self.energies = self.slopes, 0 * self.slopes
        self.drifts = self.slopes * self.information
        self.psi, self.safe_psi = _log_mgfs(channel, value, self.slopes)

    def tilt(self, index: int) -> Tilt:
        return Tilt(self.slopes[index], self.energies[index])

    def exponent(self, index: int) -> Floats:
        """Return the weights of centred i, n and energy in ln(the true law over the tilted one)."""
        per_step = self.drifts[index] + self.psi[index]
        return np.array([self.slopes[index], per_step, self.energies[index]])

    def best(self, level: float, steps: float) -> int:
        """Return the index of the tilt with the least bound at this time."""
        return int((self.gains * level + steps * self.psi).argmin())

    def steps_to(self, level: float, depth: float) -> float:
        """Return the number of steps after which the bound falls to `depth`."""
        falling = (self.psi < -1e-13) & (self.slopes > 0)
        return float(((self.gains * level - math.log(depth))[falling] / -self.psi[falling]).min())

    def log_bound(self, index: int, levels: Any, steps: Any) -> Floats:
        """Return one tilt's bound, as [steps, level], on walks whose steps it can reach."""
        return np.asarray(np.add.outer(steps * self.psi[index], self.gains[index] * levels))

    def _least(self, levels: Any, log_factors: Floats) -> Floats:
        """The least over the tilts of e^(gain·θ) times a factor of [tilt, steps]."""
        least = np.zeros((log_factors.shape[1], len(levels)))
        for gain, log_factor in zip(self.gains, log_factors, strict=True):
            least = np.minimum(least, np.add.outer(log_factor, gain * levels))
        return np.exp(least)

    def safe_bound(self, levels: Any, steps: Any) -> Floats:
        """Bound P(no stop by then) as [steps, level], whatever steps occur."""
        return self._least(levels, np.outer(self.safe_psi, steps))

    def unreached_bound(self, levels: Any, steps: Any) -> Floats:
        """Bound the part of that in which a step occurs that no tilt reaches."""
        gap = np.outer(np.maximum(self.safe_psi - self.psi, 0), steps)
        with np.errstate(divide="ignore"):
            return self._least(levels, np.outer(self.safe_psi, steps) + np.log(-np.expm1(-gap)))
