"""A code's words of low weight: which they are, and whether there are far too many."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Floats
from ..matrices import Bits, binary_rank

_ORDERS = 12  # of the columns, each of which gives a basis
# A code may have this many times a random code's light words. It is refused once the search finds
# more than such a code would show but for this chance.
_MOST_EXCESS, _CHANCE = 10, 1e-3
_MOST_COUNTED = 2048  # light words that a receiver weighs. They belong to the run file's format.


class Weakness(NamedTuple):
    columns: int
    weight: int
    found: int  # words of that weight or less, within those columns
    expected: float  # that the same search finds in a random code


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


def _found_in_a_random_code(bits: int, n: int) -> Floats:
    """How many words of each weight or less the search finds on average."""
    weights = range(n + 1)
    in_one_basis = [
        sum(math.comb(bits, ones) * math.comb(n - bits, w - ones) for ones in (1, 2) if ones <= w)
        / math.comb(n, w)
        for w in weights
    ]
    seen = -np.expm1((_ORDERS + 1) * np.log1p(-np.minimum(in_one_basis, 1 - 1e-16)))
    return np.cumsum(seen * [math.comb(n, w) / 2 ** (n - bits) for w in weights])


class _Found(NamedTuple):
    """Words of the code, from the lightest on within some of its first columns."""

    columns: Any
    words: Any  # packed into bytes, over all the columns
    weights: Any
    expected: Floats  # as from `_found_in_a_random_code`


def _search(matrix: Bits, columns: Any) -> _Found:
    """A light word often has only one or two ones in a basis, so those words are all weighed."""
    (first, second), rng = np.triu_indices(len(matrix), 1), np.random.RandomState(0)
    expected = _found_in_a_random_code(len(matrix), columns.size)
    heaviest = np.searchsorted(expected, max(expected[-1] / _MOST_EXCESS, _MOST_COUNTED))
    mask, light = np.packbits(np.isin(np.arange(matrix.shape[1]), columns)), []
    for order in (columns, *(rng.permutation(columns) for _ in range(_ORDERS))):
        rows = _with_unit_columns(matrix, order)
        words = np.vstack([rows, rows[first] ^ rows[second]])
        light.append(words[np.bitwise_count(words & mask).sum(axis=1) <= heaviest])
    words = _distinct(np.vstack(light))
    weights = np.bitwise_count(words & mask).sum(axis=1, dtype=int)
    order = np.argsort(weights, kind="stable")
    return _Found(columns, words[order], weights[order], expected)


def _distinct(words: Any) -> Any:
    """Drop the repeated rows, and keep the order."""
    return np.frombuffer(b"".join(dict.fromkeys(map(bytes, words))), np.uint8).reshape(
        -1, words.shape[1]
    )


class LightWords:
    """A receiver may stop at any length, so the code is searched at many.

    Repeats of a column count once, as in the receiver. Too short a length is skipped.
    """

    def __init__(self, matrix: Bits) -> None:
        bits, self.period = matrix.shape
        first = np.sort(np.unique(matrix, axis=1, return_index=True)[1])
        first = first[matrix[:, first].any(axis=0)]
        spare = first.size - bits
        extras = np.unique(np.geomspace(min(8, spare), spare, 12).round()) if spare else [0]
        starts = (first[: bits + int(extra)] for extra in extras)
        self.found = [_search(matrix, x) for x in starts if binary_rank(matrix[:, x]) == bits]

    def weakness(self) -> Weakness | None:
        from scipy.special import pdtrc  # slow to import

        for columns, _, weights, expected in self.found:
            for weight, count in enumerate(np.cumsum(np.bincount(weights)).tolist()):
                if count and pdtrc(count - 1, _MOST_EXCESS * expected[weight]) < _CHANCE:
                    return Weakness(int(columns[-1]) + 1, weight, count, float(expected[weight]))
        return None

    def lightest(self) -> Bits:
        """Return the lightest words of each length in turn, as rows of 0 and 1."""
        ranks = np.concatenate([np.arange(each.weights.size) for each in self.found])
        words = np.vstack([each.words for each in self.found])[np.argsort(ranks, kind="stable")]
        return np.unpackbits(_distinct(words)[:_MOST_COUNTED], axis=1, count=self.period)
