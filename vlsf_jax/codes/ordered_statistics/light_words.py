"""Find out if a code is weak: if it has far more words of low weight than a random code has."""

import math
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ..matrices import Bits, binary_rank

_ORDERS = 12  # of the columns, each of which gives a basis
_MOST_EXCESS = 1e4  # by Markov's inequality, a random code passes this once in so many tests


class Weakness(NamedTuple):
    columns: int
    weight: int
    found: int  # words of that weight or less, within those columns
    expected: float  # in a random code


def _with_unit_columns(matrix: Bits, order: Any) -> Any:
    """Reduce the rows so that the first independent columns in this order are unit ones."""
    rows, free = np.packbits(matrix, axis=1), np.ones(len(matrix), bool)
    for column in order:
        has_one = rows[:, column >> 3] >> 7 - (column & 7) & 1 == 1
        if (has_one & free).any():
            pivot = np.argmax(has_one & free)
            has_one[pivot] = free[pivot] = False
            rows[has_one] ^= rows[pivot]
            if not free.any():
                break
    return rows


def _weakness_of(matrix: Bits) -> Weakness | None:
    """A light word often has only one or two ones in a basis, so those words are all weighed."""
    (bits, n), rng = matrix.shape, np.random.default_rng(0)
    expected = [x / 2 ** (n - bits) for x in accumulate(math.comb(n, w) for w in range(n + 1))]
    heaviest = np.searchsorted(expected, _ORDERS * bits**2 / _MOST_EXCESS)
    (first, second), light = np.triu_indices(bits, 1), set()
    for order in (range(n), *(rng.permutation(n) for _ in range(_ORDERS))):
        rows = _with_unit_columns(matrix, order)
        words = np.vstack([rows, rows[first] ^ rows[second]])
        light |= set(map(bytes, words[np.bitwise_count(words).sum(axis=1) < heaviest]))
    for found, weight in enumerate(sorted(int.from_bytes(x).bit_count() for x in light), 1):
        if found > _MOST_EXCESS * expected[weight]:
            return Weakness(n, weight, found, expected[weight])
    return None


def weakness(matrix: Bits) -> Weakness | None:
    """A receiver may stop at any length, so the code is tested at many.

    Repeats of a column count once, as in the search. So does a length too short for the message.
    """
    bits, first = len(matrix), np.sort(np.unique(matrix, axis=1, return_index=True)[1])
    first = first[matrix[:, first].any(axis=0)]
    spare = first.size - bits
    for extra in np.unique(np.geomspace(min(8, spare), spare, 12).round()) if spare else ():
        start = matrix[:, first[: bits + int(extra)]]
        if binary_rank(start) == bits and (found := _weakness_of(start)):
            return found._replace(columns=int(first[found.columns - 1]) + 1)
    return None
