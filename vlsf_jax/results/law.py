"""The law of τ in one form, whichever result or array it came from."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import Floats
from ..statistics.confidence import UNSEEN_EVENTS
from ..support import checks
from .setting import Setting


class Law(NamedTuple):
    pmf: Floats  # P(τ = n)
    survival: Floats  # P(τ > n)
    stderr: Floats  # of `survival`
    reach: float  # how far down `survival` is known
    trials: int | None  # of a plain sample. It is 0 for any other law, and None if unknown.
    setting: Setting | None
    mean: float | None = None  # where the result has a better estimate than the pmf gives

    @classmethod
    def of_pmf(cls, pmf: Any, trials: int | None = None, setting: Setting | None = None) -> "Law":
        checks.at_least("pmf", pmf, 0)
        pmf = np.asarray(pmf, float)
        if pmf.ndim != 1:
            raise ValueError(
                f"pmf must be one whole distribution, a vector with pmf[n] = P(tau = n), got shape "
                f"{pmf.shape}: on a curve, choose a point with at()"
            )
        if abs(pmf.sum() - 1) > 1e-6:
            raise ValueError(
                f"pmf must be one whole distribution and sum to 1, got {pmf.sum():.9g}: divide "
                "counts by their total, and do not pass a run that max_steps cut off"
            )
        survival = survival_of(pmf / pmf.sum())
        survival[: np.argmax(pmf > 0)] = 1  # exactly, whatever the sum's rounding
        stderr = np.sqrt(survival * np.maximum(1 - survival, 0) / (trials or math.inf))
        return cls(pmf, survival, stderr, UNSEEN_EVENTS / trials if trials else 0, trials, setting)


class HasLaw:
    """A result that holds a law of τ. By default that is its `pmf`, from its `trials`."""

    def _law(self: Any) -> Law:
        return Law.of_pmf(self.pmf, self.trials, self.setting)._replace(mean=float(self.mean))


def law_of(given: Any) -> Law:
    """Read a result, an array of P(τ = n), or a pandas Series or mapping by stopping time."""
    if isinstance(given, HasLaw):
        return given._law()
    if not callable(getattr(given, "items", None)):
        return Law.of_pmf(given)
    times, masses = np.asarray(list(given.keys())), [mass for _, mass in given.items()]
    numeric = times.dtype.kind in "iuf" and np.ndim(masses) == 1
    if not numeric or not np.all((times >= 0) & (times % 1 == 0) & (times <= checks.LONGEST_WALK)):
        raise ValueError(
            f"pmf must be labelled by whole stopping times, got {checks.shown(times.tolist())}"
        )
    checks.at_least("pmf", masses, 0)
    return Law.of_pmf(np.bincount(times.astype(np.int64), masses))


def chance_beyond(q: ArrayLike) -> Floats:
    """Check quantile levels, and return 1 − q, raised a hair so that no tie is rounded away."""
    levels = np.asarray(q, float)
    if not np.all((levels >= 0) & (levels <= 1)):
        raise ValueError(f"q must lie from 0 to 1, such as 0.99, got {q!r}")
    return np.asarray(np.minimum((1 - levels) * (1 + 1e-12) + 2.0**-54, np.nextafter(1, 0)))


def quantile_of(survival: Floats, reach: Any, q: ArrayLike) -> Any:
    """Return the least n with P(τ ≤ n) ≥ q, or inf where 1 − q is below the law's reach."""
    left = chance_beyond(q)
    found = np.searchsorted(-survival, -left)
    beyond = (found == survival.size) | (left < reach * (1 - 1e-3))
    return (np.where(beyond, np.inf, found) if beyond.any() else found)[()]


def quantile_of_pmf(pmf: Floats, reach: float, q: ArrayLike, missing: float = 0) -> Any:
    """Do the same from a pmf, beyond whose end the mass `missing` lies."""
    survival = survival_of(pmf) + missing
    survival[: np.argmax(pmf > 0) if pmf.any() else None] = 1  # exactly, whatever the rounding
    return quantile_of(survival, reach * (survival[0] > 0), q)  # a guess at n = 0 is certain


def survival_of(pmf: Floats) -> Floats:
    """Return P(τ > n), summed from the far end so that small tails stay accurate."""
    return np.append(np.cumsum(pmf[:0:-1])[::-1], 0.0)


def in_channel_uses(by_step: Floats, uses_per_step: int) -> Floats:
    """Spread a figure such as P(τ > n) from steps to channel uses. It holds within a step."""
    return np.repeat(by_step, uses_per_step)[: (by_step.size - 1) * uses_per_step + 1]
