"""Counts and sums over a set of trajectories, which is all that a curve keeps of them.

They are integers, so the total does not depend on how the work was cut up or ordered.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..numerics import Floats
from .estimate import Estimator, Moments

_TILE = 2**14  # this many entries stay in cache
_SHIFT = 32


@dataclass(frozen=True, eq=False)
class Tally:
    """`trials` trajectories, seen at each of several points."""

    estimator: Estimator
    trials: int
    cells: NDArray[np.int64]  # sorted point·2³² + τ, for each value of τ that occurred
    counts: NDArray[np.int64]
    sums: NDArray[Any]  # Python integers of [point, estimator.sums]

    @classmethod
    def of(cls, estimator: Estimator, tau: Any, columns: Mapping[str, Any]) -> "Tally":
        """Tally whole numbers of [point, trajectory]: τ, and the estimator's columns."""
        points, trials = tau.shape
        sums = np.zeros((points, len(estimator.sums)), object)
        height = max(_TILE // trials, 1)
        for top in range(0, points, height):
            for left in range(0, trials, _TILE):
                tile = np.s_[top : top + height, left : left + _TILE]
                values = {name: _Column.of(x[tile]) for name, x in {"t": tau, **columns}.items()}
                for index, name in enumerate(estimator.sums):
                    factors = [values[letter] for letter in name]
                    sums[top : top + height, index] += _exact_sum(*factors)
        bands = (_count_cells(tau[top : top + height], top) for top in range(0, points, height))
        cells, counts = map(np.concatenate, zip(*bands, strict=True))
        return cls(estimator, trials, cells, counts, sums)

    @classmethod
    def from_histograms(
        cls,
        estimator: Estimator,
        trials: int,
        taus: Sequence[Any],
        counts: Sequence[Any],
        sums: Any,
    ) -> "Tally":
        cells = [(point << _SHIFT) + np.asarray(tau, np.int64) for point, tau in enumerate(taus)]
        table = np.array(sums, dtype=object)
        return cls(estimator, trials, np.concatenate(cells), np.concatenate(counts), table)

    @classmethod
    def instant(cls, estimator: Estimator, trials: int) -> "Tally":
        """Return a tally of one point, at which every trajectory stops at n = 0."""
        return cls.from_histograms(
            estimator, trials, [[0]], [[trials]], [[0] * len(estimator.sums)]
        )

    @classmethod
    def assemble(cls, picks: Sequence[tuple["Tally", int]]) -> "Tally":
        """Join points that are picked from several tallies over the same trajectories."""
        taus, counts = zip(*(tally.histogram(point) for tally, point in picks), strict=True)
        sums = [tally.sums[point] for tally, point in picks]
        first, _ = picks[0]
        return cls.from_histograms(first.estimator, first.trials, taus, counts, sums)

    @classmethod
    def total(cls, parts: Iterable["Tally"]) -> "Tally":
        return reduce(cls.__add__, parts)

    def __add__(self, other: "Tally") -> "Tally":
        cells = np.concatenate([self.cells, other.cells])
        order = np.argsort(cells, kind="stable")  # linear on two sorted runs
        cells, counts = cells[order], np.concatenate([self.counts, other.counts])[order]
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        trials, sums = self.trials + other.trials, self.sums + other.sums
        return Tally(self.estimator, trials, cells[starts], np.add.reduceat(counts, starts), sums)

    def histogram(self, point: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the values of τ that occurred at a point, and how often each did."""
        first, end = self.cells.searchsorted([point << _SHIFT, point + 1 << _SHIFT])
        return self.cells[first:end] - (point << _SHIFT), self.counts[first:end]

    def pmf(self, point: int) -> Floats:
        return np.bincount(*self.histogram(point)) / self.trials

    @property
    def longest(self) -> int:
        return int((self.cells & ((1 << _SHIFT) - 1)).max())

    @property
    def solved(self) -> list[int]:
        return list(range(len(self.sums)))

    @property
    def unfinished(self) -> int:
        """Trajectories with no passage at the last point, if its level is positive."""
        tau, counts = self.histogram(len(self.sums) - 1)
        return int(counts[tau == 0].sum())

    def moments(self) -> Moments:
        n = self.trials
        point, tau = np.divmod(self.cells, 1 << _SHIFT)
        starts = np.flatnonzero(np.diff(point, prepend=-1))
        totals = dict(zip(self.estimator.sums, self.sums.T, strict=True))
        totals["t"] = np.add.reduceat(tau * self.counts, starts).astype(object)
        moments = {}
        for name, total in totals.items():
            if len(name) == 1:
                moments[name] = (total / n).astype(float)
            else:  # centred in integers, so nothing cancels in floating point
                a, b = tuple(name)
                moments[name] = ((n * total - totals[a] * totals[b]) / n**2).astype(float)
        moments["tt"] = np.add.reduceat(self.counts * (tau - moments["t"][point]) ** 2, starts) / n
        return moments

    def estimate(self) -> tuple[Floats, Floats]:
        """Return E[τ] and its standard error at each point."""
        return self.estimator.mean_and_stderr(self.moments(), self.trials, np)


class _Column(NamedTuple):
    values: NDArray[np.int64]
    size: int  # the largest magnitude

    @classmethod
    def of(cls, values: NDArray[Any]) -> "_Column":
        return cls(values.astype(np.int64), max(int(values.max()), -int(values.min())))


def _exact_sum(a: _Column, b: _Column | None = None) -> Any:
    """Σa or Σab along each row, as Python integers."""
    if b is None:
        return a.values.sum(axis=1).astype(object)
    if a.size * b.size * a.values.shape[1] < 2**63:
        return np.einsum("ij,ij->i", a.values, b.values).astype(object)
    if a.size < b.size:
        a, b = b, a
    half = a.size.bit_length() // 2
    high, low = _Column.of(a.values >> half), _Column.of(a.values & ((1 << half) - 1))
    return (_exact_sum(high, b) << half) + _exact_sum(low, b)


def _count_cells(band: NDArray[Any], first: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The occupied cells of some consecutive points, and their counts."""
    tau, rows = band.astype(np.int64), np.arange(len(band), dtype=np.int64)
    low, origins = tau.min(axis=1), (first + rows) << _SHIFT
    width = int((tau.max(axis=1) - low).max()) + 1
    if width > 4 * tau.shape[1]:  # too sparse for a table of counts
        return np.unique(tau + origins[:, None], return_counts=True)
    counts = np.bincount((tau + (rows * width - low)[:, None]).ravel())
    occupied = np.flatnonzero(counts)
    row, offset = np.divmod(occupied, width)
    return origins[row] + low[row] + offset, counts[occupied]
