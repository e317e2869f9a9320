"""Bounds for a fixed number of steps, from the law of one. Sizes of codes are ln M.

All read D(t) = E exp(−[i_s − t]⁺) over the whole length. By the dependence-testing bound, and by
the random-coding union bound relaxed with a power s, a random code errs with at most

    RCUs: D(ln(M − 1)) at any power s, for any metric
    DT:   D(ln((M − 1)/2)) at s = 1, for the true one
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from ..numerics import Floats
from ..numerics.search import least_integer
from ..support.blas import one_blas_thread
from .lattice import binned, widest_spacing
from .step_law import StepLaw

if TYPE_CHECKING:
    from .gain_mixture import GainMixture

Law: TypeAlias = "StepLaw | GainMixture"
MIN_EPS = 1e-13  # the sum's rounding would show below this
_POWERS, _USUAL_POWER = np.arange(1, 31) / 20, 13
_FINE_CELLS, _SEARCH_CELLS = 10_000, 1500


class LatticeSum(NamedTuple):
    """The law of i_s over the whole length."""

    values: Floats
    masses: Floats
    blur: float  # nats by which the lattice may have moved its atoms

    def error(self, t: float) -> float:
        """D(t)."""
        return float(self.masses @ np.exp(np.minimum(t - self.values, 0)))

    def below(self, t: float) -> float:
        """P(i_s ≤ t)."""
        return float(self.masses[self.values <= t].sum())

    def threshold(self, eps: float) -> float:
        """The t at which D(t) = eps."""
        from scipy.optimize import brentq  # slow to import

        ends = self.values[0] + math.log(eps) - 1, self.values[-1] + 1
        return float(brentq(lambda t: self.error(t) - eps, *ends, xtol=1e-6))

    def converse(self, eps: float) -> float:
        """−ln β for the best test between the channel and its output law."""
        t = self.values[np.argmax(np.cumsum(self.masses) > eps)]
        return float(t - math.log(self.error(t) - eps))


def lattice_sum(law: StepLaw, steps: int, power: float, cells: int) -> LatticeSum:
    points = law.points(power, fine=cells == _FINE_CELLS)
    width = 20 * math.sqrt(steps * points.variance) + min(np.ptp(points.values), 100) + 1
    widest = widest_spacing(points) * (1 if cells == _FINE_CELLS else 2)
    step = binned(points, max(min(width / cells, widest), np.ptp(points.values) / (20 * cells)))
    total = step.law.times(steps)
    atoms = 0.0 if step.atoms is None else min(step.atoms.masses.sum(), 1) ** steps
    return LatticeSum(total.values, total.masses, atoms * math.sqrt(steps * step.smear) / 2)


@lru_cache(maxsize=64)
def _sum(law: Law, steps: int, power: float, cells: int) -> Any:
    total = partial(lattice_sum, law) if isinstance(law, StepLaw) else law.total
    return total(steps, power, cells)


def _with_margin(
    law: Law, steps: int, power: float, nats: Callable[[LatticeSum], float]
) -> tuple[float, float]:
    """A figure less and plus its numerical error."""
    fine, coarse = (_sum(law, steps, power, cells) for cells in (_FINE_CELLS, _FINE_CELLS // 2))
    value = nats(fine)
    margin = 1.5 * abs(value - nats(coarse)) + fine.blur
    return value - margin, value + margin


def _best_power(law: Law, steps: int, merit: Callable[[LatticeSum], float]) -> float:
    at = cache(lambda k: merit(_sum(law, steps, float(_POWERS[k]), _SEARCH_CELLS)))
    best = least_integer(lambda k: at(k + 1) <= at(k), _USUAL_POWER, 0, _POWERS.size - 2)
    return float(_POWERS[-1 if best is None else best])


@one_blas_thread()
def achievable_size(law: Law, steps: int, eps: float, matched: bool) -> float:
    """Return ln M of a code that exists: the better of RCUs and, if `matched`, of DT."""

    def threshold(total: LatticeSum) -> float:
        return total.threshold(eps)

    log_rivals = _with_margin(law, steps, _best_power(law, steps, threshold), threshold)[0]
    if matched:
        log_rivals = max(log_rivals, _with_margin(law, steps, 1.0, threshold)[0] + math.log(2))
    return float(np.logaddexp(0, log_rivals))


@one_blas_thread()
def rough_size(law: Law, steps: int, eps: float) -> float:
    """Estimate that on a coarse lattice, at one power and with no margin."""
    return float(_sum(law, steps, float(_POWERS[_USUAL_POWER]), _SEARCH_CELLS).threshold(eps))


@one_blas_thread()
def largest_size(law: Law, steps: int, eps: float) -> float:
    """Return the meta-converse on ln M, for a channel on which every input gives i one law."""
    return float(_with_margin(law, steps, 1.0, lambda total: total.converse(eps))[1])


@lru_cache(maxsize=1024)
@one_blas_thread()
def guessing_error(law: Law, steps: int, log_rivals: float, matched: bool) -> float:
    """Bound the chance that the best of all M words is wrong: by RCUs and, if `matched`, by DT.

    Where the lattice's rounding would show in those, Gallager's bound may be the lower one.
    """

    def log_error(t: float) -> Callable[[LatticeSum], float]:
        return lambda total: math.log(max(total.error(t), 0) + 1e-15)  # with room for rounding

    power = _best_power(law, steps, lambda total: -log_error(log_rivals)(total))
    union = _with_margin(law, steps, power, log_error(log_rivals))[1]
    testing = (
        _with_margin(law, steps, 1.0, log_error(log_rivals - math.log(2)))[1] if matched else 0
    )
    bound = math.exp(min(union, testing, 0))
    if bound >= MIN_EPS:
        return bound
    if isinstance(law, StepLaw):
        return min(bound, gallager_error(law, steps, log_rivals))
    return min(bound, law.gallager_error(steps, log_rivals))


class Gallager(NamedTuple):
    """Arrays of [steps, odds]."""

    bound: Floats
    slope: Floats  # ρ. Near 1, one lucky rival makes the event, and not the noise.


@one_blas_thread()
def rivals_outweigh(law: StepLaw, steps: Any, log_rivals: float, log_odds: Floats) -> Gallager:
    """Bound the chance that the rivals' e^i add up to more than e^log_odds times the sent word's.

    This is Gallager's bound. For s ≤ 1 the sum's s-th power is at most the sum of the powers, and
    Markov's inequality does the rest.
    """
    slopes, (least, best) = np.linspace(0, 1, 21), np.zeros((2, steps.size, log_odds.size))
    for power in (0.001, 0.03, 0.1, 0.25, 0.4, 0.5, 0.6, 0.7, 0.85, 1.0):
        psi = law.points(power, fine=False).log_mgf(slopes)
        for slope, each in zip(slopes, psi, strict=True):
            exponent = slope * (log_rivals - power * log_odds) + each * steps[:, None]
            least, best = np.minimum(least, exponent), np.where(exponent < least, slope, best)
    return Gallager(np.exp(least), best)


def gallager_error(law: StepLaw, steps: int, log_rivals: float) -> float:
    """Bound a random code's error with no lattice, and so with no floor."""
    return float(rivals_outweigh(law, np.array([steps]), log_rivals, np.zeros(1)).bound[0, 0])
