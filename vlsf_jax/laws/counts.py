"""The BSC and the BEC as lattices: the state after n uses is one binomial count."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..numerics import Floats

Counts = NDArray[np.int64]
StoppingSet = Callable[[int, Counts], NDArray[np.bool_]]

NEGLIGIBLE = 1e-30  # mass that the recursion drops from the edges of its band
FINISHED = 1e-17  # mass left when the recursion ends
TIE = 1e-10  # λ = ε happens exactly on a lattice, and must stop despite rounding


def _log_hazard(n: int, counts: Counts, p: float) -> Floats:
    """ln[P(D = v)/P(D ≥ v)] for D ~ Bin(n, p), at consecutive values v."""
    from scipy.special import betainc, gammaln, xlogy  # slow to import

    ways = gammaln(n + 1) - gammaln(counts + 1) - gammaln(n - counts + 1)
    log_pmf = ways + xlogy(counts, p) + xlogy(n - counts, 1 - p)
    beyond = betainc(counts[-1] + 1, n - counts[-1], p) if counts[-1] < n else 0
    survival = beyond + np.cumsum(np.exp(log_pmf)[::-1])[::-1]
    return np.asarray(np.minimum(log_pmf - np.log(survival), 0))


@dataclass(frozen=True)
class Flips:
    """The count is the sent word's Hamming distance."""

    step: float  # the crossover probability, at most 1/2

    def log_hazards(self, n: int, flips: Counts) -> tuple[Floats, Floats]:
        return _log_hazard(n, flips, self.step), _log_hazard(n, flips, 0.5)

    def information(self, n: int, flips: Counts) -> Floats:
        from scipy.special import xlogy

        return np.asarray(xlogy(flips, 2 * self.step) + xlogy(n - flips, 2 - 2 * self.step))


@dataclass(frozen=True)
class Unerased:
    """The count is that of the unerased symbols, on all of which a tying rival agrees."""

    step: float  # one less the erasure probability

    def log_hazards(self, n: int, unerased: Counts) -> tuple[Floats, Floats]:
        return np.zeros(unerased.size), -self.information(n, unerased)

    def information(self, n: int, unerased: Counts) -> Floats:
        return np.asarray(unerased * math.log(2))


Lattice = Flips | Unerased


def passages(lattice: Lattice, stops: StoppingSet) -> Iterator[tuple[Counts, Floats]]:
    """Yield, for n = 0, 1, ..., the counts at which mass stops and how much does."""
    low, mass, n = 0, np.ones(1), 0
    while True:
        counts = np.arange(low, low + mass.size)
        stopped = stops(n, counts)
        yield counts[stopped], mass[stopped]
        mass[stopped] = 0
        if mass.sum() < FINISHED:
            return
        mass = np.convolve(mass, [1 - lattice.step, lattice.step])
        kept = np.flatnonzero(mass > NEGLIGIBLE)
        low, mass, n = low + kept[0], mass[kept[0] : kept[-1] + 1], n + 1
