"""Which patterns of flipped basis bits are on the list. It is the same list for every search.

The basis is dealt into two halves, and each half's patterns are ranked from the likeliest on. A
word is a pair of patterns, and the list is a few rectangles of pairs: a square of likely ones, and
arms that pair the likeliest of one half with rare ones of the other.
"""

import heapq
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...numerics.search import least_integer

_ARM = 8  # times longer than the square's side, and as many times thinner


class Half(NamedTuple):
    """Patterns of some basis bits, where bit 0 is the least reliable."""

    flips: NDArray[np.int32]  # of [flip, pattern]. The half's size pads it.
    words: NDArray[np.uint32]  # of [word, pattern]: the same as bits


class Rectangle(NamedTuple):
    """The pairs of these patterns of the first half with the first `columns` of the second."""

    rows: range
    columns: int


class Patterns(NamedTuple):
    halves: tuple[Half, ...]
    rectangles: tuple[Rectangle, ...]

    @property
    def size(self) -> int:
        return _count(self.rectangles)


def packed(bits: Any, xp: Any = np) -> Any:
    """Pack the first axis into 32-bit words, with the first entry as the lowest bit."""
    padded = xp.pad(bits.astype("u4"), [(0, -len(bits) % 32 if len(bits) else 32), (0, 0)])
    shifts = np.arange(32, dtype="u4")[None, :, None]
    return (padded.reshape(-1, 32, bits.shape[1]) << shifts).sum(axis=1, dtype="u4")


def _half(size: int, count: int) -> Half:
    """A flip counts as size + its place, as reliabilities about double along a basis."""
    found: list[tuple[int, ...]] = [()]
    waiting: list[tuple[int, tuple[int, ...]]] = [(size, (0,))]
    while len(found) < count:
        cost, pattern = heapq.heappop(waiting)
        found.append(pattern)
        if (following := pattern[-1] + 1) < size:
            heapq.heappush(waiting, (cost + 1, (*pattern[:-1], following)))
            heapq.heappush(waiting, (cost + size + following, (*pattern, following)))
    most = max(*map(len, found), 1)
    flips = np.array([(*each, *[size] * (most - len(each))) for each in found], np.int32).T
    return Half(flips, packed((flips[:, None] == np.arange(size)[:, None]).any(axis=0)))


def _count(rectangles: tuple[Rectangle, ...]) -> int:
    return sum(len(rows) * columns for rows, columns in rectangles)


@lru_cache(maxsize=16)
def patterns_for(bits: int, list_size: int) -> Patterns:
    """Return the largest such list within the size. It has every word if they all fit."""
    sizes = (bits + 1) // 2, bits // 2
    rows, columns = (2**size for size in sizes)

    def around(side: int) -> tuple[Rectangle, ...]:
        thin = side // _ARM
        reaches = thin // 16 * 16 or thin, side, side * _ARM  # 16 columns fill a CPU's vectors
        steps = zip((0, *reaches), reaches, reaches[::-1], strict=False)
        found = (Rectangle(range(a, min(b, rows)), min(c, columns)) for a, b, c in steps)
        return tuple(each for each in found if each.rows and each.columns)

    rectangles: tuple[Rectangle, ...] = (Rectangle(range(rows), columns),)
    if 2**bits > list_size:
        too_wide = least_integer(lambda side: _count(around(side)) > list_size, 256, 1, list_size)
        rectangles = around((too_wide or list_size) - 1)
    counts = rectangles[-1].rows.stop, rectangles[0].columns
    return Patterns(tuple(map(_half, sizes, counts)), rectangles)
