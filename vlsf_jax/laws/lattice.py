"""Laws on a lattice, and their sums. The far lower tail of a sum keeps its relative precision."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..numerics import Floats
from .step_law import Points

NEGLIGIBLE = 1e-24  # mass that is dropped from the edge of a law
_ROUNDING = 1e-15  # of a transform, as a share of the largest mass
_MOST_DIRECT = 500_000  # products in a convolution that is quicker without a transform
_TILT_DEPTH = 27.0  # a tilt lifts a law's lower edge by this many nats against its peak


def _transform_size(cells: int) -> int:
    """The next size of 4, 5, 6 or 8 times a power of two."""
    unit = 1 << max(cells.bit_length() - 3, 0)
    return next(k * unit for k in (4, 5, 6, 8) if k * unit >= cells)


@dataclass(eq=False)
class LatticeLaw:
    """masses[j] lies at (start + j)·spacing."""

    spacing: float
    start: int
    masses: Floats
    _last_transform: dict[Any, Any] = field(default_factory=dict, repr=False)

    @property
    def values(self) -> Floats:
        return np.asarray((self.start + np.arange(self.masses.size)) * self.spacing)

    @cached_property
    def _is_noise(self) -> bool:
        """Whether only a transform's rounding is left, as where a cut removed all the mass."""
        return bool(self.masses.max() <= -2 * self.masses.min())

    def _transforms(self, size: int, slope: float) -> Any:
        """The transforms of the law, and of the law tilted by e^(−slope·j)."""
        if (size, slope) not in self._last_transform:
            tilted = self.masses * np.exp(-slope * np.arange(self.masses.size))
            self._last_transform = {(size, slope): np.fft.rfft([self.masses, tilted], size)}
        return self._last_transform[size, slope]

    def _convolved(self, other: "LatticeLaw") -> Floats:
        """A transform's rounding is a share of the peak, so a tilted one serves below the peak."""
        cells = self.masses.size + other.masses.size - 1
        peak = int(self.masses.argmax() + other.masses.argmax()) + 1
        # The size and the slope are rounded, so that many steps reuse one transform of `other`.
        size, slope = _transform_size(cells), _TILT_DEPTH / _transform_size(peak)
        product = self._transforms(size, slope) * other._transforms(size, slope)
        masses, tilted = np.fft.irfft(product, size)[:, :cells]
        largest = masses.max()
        below = min(int(math.log(largest / tilted.max()) / slope), cells)
        masses[:below] = tilted[:below] * np.exp(slope * np.arange(below))
        return np.asarray(masses[: np.flatnonzero(masses > _ROUNDING * largest)[-1] + 1])

    def plus(self, other: "LatticeLaw") -> "LatticeLaw":
        """Return the law of the sum of two independent draws."""
        if self._is_noise or other._is_noise:
            return LatticeLaw(self.spacing, self.start + other.start, np.zeros(1))
        sizes = self.masses.size, other.masses.size
        direct = min(sizes) <= 64 or math.prod(sizes) <= _MOST_DIRECT
        masses = np.convolve(self.masses, other.masses) if direct else self._convolved(other)
        (kept,) = np.nonzero(np.abs(masses) > NEGLIGIBLE)
        low, high = (int(kept[0]), int(kept[-1]) + 1) if kept.size else (0, 1)
        return LatticeLaw(self.spacing, self.start + other.start + low, masses[low:high])

    def times(self, count: int, highest: int | None = None) -> "LatticeLaw":
        """Return the law of the sum of `count` ≥ 1 independent draws.

        If no draw is negative, it may be cut off after the `highest` cell.
        """
        if count == 1:
            return self
        half = self.times(count // 2, highest)
        total = half.plus(half).plus(self) if count % 2 else half.plus(half)
        return total if highest is None else total.within(0, highest)

    def within(self, low: int, high: int, lump: bool = True) -> "LatticeLaw":
        """Keep the cells from `low` to `high`. With `lump`, the mass below moves up to `low`."""
        first = max(low - self.start, 0)
        masses = self.masses[first : max(high + 1 - self.start, 0)]
        masses = masses.copy() if masses.size else np.zeros(1)
        if lump:
            masses[0] += self.masses[:first].sum()
        return LatticeLaw(self.spacing, self.start + first, masses)

    def cells(self, first: int, count: int) -> Floats:
        """Return the masses of `count` cells from `first` on, with 0 where the law has none."""
        found, shift = np.zeros(count), self.start - first
        held = self.masses[max(-shift, 0) : max(count - shift, 0)]
        found[max(shift, 0) :][: held.size] = held
        return found

    def below(self, levels: Floats) -> Floats:
        """Return the mass below each level, which cuts its cell in proportion."""
        place = np.clip(levels / self.spacing - self.start + 0.5, 0, self.masses.size)
        cell = np.minimum(place.astype(int), self.masses.size - 1)
        before = np.append(0, np.cumsum(self.masses[: cell.max()]))
        return np.asarray(before[cell] + (place - cell) * self.masses[cell])


class Binned(NamedTuple):
    """A step on a lattice."""

    law: LatticeLaw
    atoms: LatticeLaw | None  # the part of it that lies in spikes, if that is not small
    smear: float  # the variance that the lattice adds to a step, or a cautious figure for it


def split_onto_lattice(values: Floats, masses: Floats, spacing: float) -> tuple[LatticeLaw, float]:
    """Share each point between its two neighbours, which keeps the mean but adds a variance."""
    place = values / spacing
    cell = np.floor(place + 1e-9)
    share = np.where(place - cell > 1e-9, place - cell, 0)
    start = int(cell.min())
    index = (cell - start).astype(int)
    size = int(index.max()) + 2
    law = np.bincount(index, masses * (1 - share), size) + np.bincount(index + 1, masses * share)
    smear = spacing**2 * float(masses @ (share * (1 - share)))
    return LatticeLaw(spacing, start, np.asarray(law, float)), smear


def _in_the_tail(masses: Floats) -> Floats:
    """About how often each atom may occur on a walk in the far tail, where rare ones crowd."""
    return np.asarray(masses + masses**0.25 / (masses**0.25).sum())


def _aligned_spacing(points: Points, spacing: float) -> float:
    """A spacing near this one that holds the largest value, and comes close to other atoms."""
    top = float(points.values.max())
    if top < spacing:
        return spacing
    least = math.ceil(top / spacing)
    if not points.discrete:
        return top / least
    options = top / np.arange(least, least + min(least // 3, 400) + 1)
    heavy = np.argsort(points.masses)[-64:]
    share = (points.values[heavy] / options[:, None]) % 1
    return float(options[np.argmin((share * (1 - share)) @ _in_the_tail(points.masses[heavy]))])


def binned(points: Points, spacing: float, may_move: bool = True) -> Binned:
    """Put a step on a lattice of this spacing, or if it `may_move` on a near one that fits."""
    values, masses, copies, discrete, _ = points
    spacing = _aligned_spacing(points, spacing) if may_move else spacing
    law, smear = split_onto_lattice(values, masses, spacing)
    if discrete:
        whole = law.times(copies)
        return Binned(
            whole, whole, copies * split_onto_lattice(values, _in_the_tail(masses), spacing)[1]
        )

    padded = np.pad(law.masses, 2)
    spikes = np.where(law.masses > 2 * (padded[:-4] + padded[4:]), law.masses, 0)
    start = law.start
    if spikes.sum() < 0.6:  # with no atoms to keep in place, shrink away the added variance
        mean, variance, added = points.mean / copies, points.variance / copies, smear
        for _ in range(2):  # shrinking moves the points within their cells
            shrink = math.sqrt(max(1 - added / variance, 0))
            law, added = split_onto_lattice(mean + (values - mean) * shrink, masses, spacing)
    atoms = LatticeLaw(spacing, start, spikes)
    return Binned(
        law.times(copies), atoms.times(copies) if spikes.sum() > 1e-3 else None, copies * smear
    )


def widest_spacing(points: Points) -> float:
    """Return the coarsest spacing that still resolves a step."""
    deviation = math.sqrt(points.variance / points.copies)
    return max(deviation / 4, min(0.03 * abs(points.mean), 0.02))
