"""Bounds for a fixed length, from the law of i. Sizes of codes are ln M.

All read D(t) = E exp(−[i_s − t]⁺) over the whole length. By the dependence-testing bound, and by
the random-coding union bound relaxed with a power s, a random code errs with at most

    RCUs: D(ln(M − 1)) at any power s, for any metric
    DT:   D(ln((M − 1)/2)) at s = 1, for the true one
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cache, lru_cache, reduce
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..numerics import Floats
from ..numerics.search import least_integer
from ..support.blas import one_blas_thread
from .lattice import LatticeLaw, binned, widest_spacing
from .passage import Passage, Passages
from .step_law import Points, StepLaw

MIN_EPS = 1e-13  # the sum's rounding would show below this
FINE_CELLS, SEARCH_CELLS = 10_000, 1500
_ONE, _USUAL_POWER, _MOST_POWER = 20, 14, 30  # powers, in twentieths
_TOO_CLOSE = 0.1  # nats between two bounds, for the coarse lattice to tell which is better


class WholeLaw(Hashable, Protocol):
    """The law of a word's i over any number of channel uses, at one value of the parameter."""

    @property
    def matched(self) -> bool:
        """Whether the receiver's metric is the true one."""

    def total(self, uses: int, power: float, cells: int) -> Any:
        """Return the law of i_s, which answers as a `LatticeSum` does."""

    def gallager_error(self, uses: int, log_rivals: float) -> float:
        """Bound a random code's error with no lattice."""

    def passage(self, levels: Floats, times: tuple[int, ...]) -> Passages:
        """Bound the first passage, when judged at these times. If `matched`, with the rivals."""

    def undecided_bound(self, levels: Floats, times: tuple[int, ...]) -> Any:
        """Bound P(τ > each time) with no numerical floor, if there is such a bound."""

    def rough_total(self, uses: int, levels: Floats, power: float = 1) -> "LatticeSum":
        """Estimate the law of i_s quickly, as far as these levels show it."""


class LatticeSum(NamedTuple):
    """The law of i_s over the whole length."""

    values: Floats
    masses: Floats
    spacing: float
    blur: float  # nats by which the lattice may have moved its atoms

    def error(self, t: float) -> float:
        """D(t)."""
        return float(self.masses @ np.exp(np.minimum(t - self.values, 0)))

    def below(self, t: float) -> float:
        """P(i_s ≤ t)."""
        return float(self.masses[self.values <= t].sum())

    def _cumulative(self, levels: Floats) -> Floats:
        """P(i_s < level), where a level cuts its cell in proportion."""
        below = np.cumsum(np.append(0, np.maximum(self.masses, 0)))
        edges = np.append(self.values, self.values[-1] + self.spacing) - self.spacing / 2
        return np.asarray(np.interp(levels, edges, below))

    def at_levels(self, levels: Floats) -> Passage:
        """The passage of a walk that is judged just once, at its end."""
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(self.masses, 0)) - self.values
        beyond = np.logaddexp.accumulate(np.append(logs, -np.inf)[::-1])[::-1]
        place = np.clip((levels - self.values[0]) / self.spacing + 0.5, 0, self.values.size)
        cell = np.minimum(place.astype(int), self.values.size - 1)
        ahead, after = (np.exp(levels + beyond[k]) for k in (cell, cell + 1))
        return Passage(self._cumulative(levels), after + (cell + 1 - place) * (ahead - after))

    def atoms_near(self, levels: Floats) -> Floats:
        """A third of the mass of any spike that the lattice may have moved across each level."""
        reach = 2 * (self.spacing + self.blur) * np.array([[-2], [-1], [1], [2]])
        outer_low, low, high, outer_high = self._cumulative(levels + reach)
        return np.asarray(np.maximum(high - low - (outer_high - outer_low) / 1.5, 0))

    def threshold(self, eps: float) -> float:
        """The t at which D(t) = eps."""
        last = self.values.size - 1
        cell = least_integer(lambda k: self.error(self.values[k]) >= eps, last // 2, 0, last)
        cell = last if cell is None else cell
        # Up to that cell from the one before, D is a constant plus a multiple of e^t.
        before, t = self.masses[:cell].sum(), self.values[cell]
        return float(t + math.log(max(eps - before, 1e-300) / (self.error(t) - before)))

    def converse(self, eps: float) -> float:
        """−ln β for the best test between the channel and its output law."""
        t = self.values[np.argmax(np.cumsum(self.masses) > eps)]
        return float(t - math.log(self.error(t) - eps))


def lattice_sum(pieces: Sequence[tuple[Points, int]], cells: int) -> LatticeSum:
    """Add independent draws: so many from each of these laws."""
    if not pieces:
        return LatticeSum(np.zeros(1), np.ones(1), 1e-9, 0)
    (points, steps), *others = pieces
    variance = sum(count * each.variance for each, count in pieces)
    width = 20 * math.sqrt(variance) + min(np.ptp(points.values), 100) + 1
    widest = widest_spacing(points) * (1 if cells == FINE_CELLS else 2)
    first = binned(points, max(min(width / cells, widest), np.ptp(points.values) / (20 * cells)))
    spacing = first.law.spacing
    parts = [(first, steps), *((binned(x, spacing, may_move=False), n) for x, n in others)]
    total = reduce(LatticeLaw.plus, (part.law.times(count) for part, count in parts))
    atoms = math.prod(min(x.atoms.masses.sum(), 1) ** n if x.atoms else 0 for x, n in parts)
    smear = sum(count * part.smear for part, count in parts)
    return LatticeSum(total.values, total.masses, spacing, atoms * math.sqrt(smear) / 2)


@lru_cache(maxsize=64)
def total_of(law: WholeLaw, uses: int, power: float, cells: int) -> Any:
    return law.total(uses, power, cells)


def _with_margin(
    law: WholeLaw, uses: int, power: float, nats: Callable[[LatticeSum], float]
) -> tuple[float, float]:
    """A figure less and plus its numerical error."""
    fine, coarse = (total_of(law, uses, power, cells) for cells in (FINE_CELLS, FINE_CELLS // 2))
    value = nats(fine)
    margin = 1.5 * abs(value - nats(coarse)) + fine.blur
    return value - margin, value + margin


def _better_bound(law: WholeLaw, uses: int, merit: Callable[[LatticeSum, float], float]) -> float:
    """Return the greater merit of RCUs and, under the true metric, of DT, less its error.

    `merit` also takes ln of the factor by which the bound thins the rivals.
    """

    @cache
    def roughly(power: int, thinning: float = 0) -> float:
        return merit(total_of(law, uses, power / _ONE, SEARCH_CELLS), thinning)

    def surely(power: int, thinning: float = 0) -> float:
        return _with_margin(law, uses, power / _ONE, lambda total: merit(total, thinning))[0]

    testing = roughly(_ONE, math.log(2)) if law.matched else -math.inf
    # The merit is concave in the power, so its slope at 1 shows how much any other could gain.
    if law.matched and roughly(_ONE) + _ONE * abs(roughly(_ONE - 1) - roughly(_ONE)) < testing:
        return surely(_ONE, math.log(2))
    falling = least_integer(lambda k: roughly(k + 1) <= roughly(k), _USUAL_POWER, 1, _MOST_POWER)
    best = falling or _MOST_POWER
    union = surely(best) if roughly(best) > testing - _TOO_CLOSE else -math.inf
    return max(union, surely(_ONE, math.log(2))) if testing > roughly(best) - _TOO_CLOSE else union


@one_blas_thread()
def achievable_size(law: WholeLaw, uses: int, eps: float) -> float:
    """Return ln M of a code that exists."""
    log_rivals = _better_bound(law, uses, lambda total, thinning: total.threshold(eps) + thinning)
    return float(np.logaddexp(0, log_rivals))


@one_blas_thread()
def rough_size(law: WholeLaw, uses: int, eps: float) -> float:
    """Estimate that on a coarse lattice, at one power and with no margin."""
    return float(total_of(law, uses, _USUAL_POWER / _ONE, SEARCH_CELLS).threshold(eps))


@one_blas_thread()
def largest_size(law: WholeLaw, uses: int, eps: float) -> float:
    """Return the meta-converse on ln M, for a channel on which every input gives i one law."""
    return float(_with_margin(law, uses, 1.0, lambda total: total.converse(eps))[1])


@lru_cache(maxsize=1024)
@one_blas_thread()
def guessing_error(law: WholeLaw, uses: int, log_rivals: float) -> float:
    """Bound the chance that the best of all M words is wrong.

    Where the lattice's rounding would show in RCUs and DT, Gallager's bound may be the lower one.
    """

    def sureness(total: LatticeSum, thinning: float) -> float:
        return -math.log(max(total.error(log_rivals - thinning), 0) + 1e-15)  # room for rounding

    bound = math.exp(-max(_better_bound(law, uses, sureness), 0))
    return bound if bound >= MIN_EPS else min(bound, law.gallager_error(uses, log_rivals))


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
