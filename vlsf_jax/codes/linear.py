"""Any generator matrix, decoded by weighing all its words."""

from functools import cache, cached_property
from typing import Any

import numpy as np

from ..numerics import Floats
from ..numerics.sharding import varying_like
from ..support import checks
from ..support.lazy import Array, jnp, lax
from ..support.runtime import by_platform
from .code import Code
from .decoder import ExactDecoder, Leader, bit_costs, likelihood_ratio
from .matrices import Bits, checked_generator, from_rows, generator_for_checks, rows_of

MAX_BITS, MAX_COLUMNS = 20, 2**16
_TOO_MANY_BITS = (
    " for a Linear code, which weighs all its words: use OrderedStatistics or TailBiting"
)
_TILE = 32  # columns in one matrix product
_LEAST_SCREENED_BITS, _MOST_SCREENING_ENTRIES = 11, 2**18
_DESIGN_COLUMNS = 128
_DESIGN_BASE = 0.5  # z, in the sum of z^weight that the design lowers


class _AllWords(ExactDecoder):
    def __init__(self, matrix: Bits) -> None:
        self.bits, period = matrix.shape
        self.order, self.size = np.arange(period), -(-period // _TILE) * _TILE
        self.work = 8 * 2**self.bits + self.size
        # Each column as an integer, whose bit j belongs to bit j of the message.
        self.columns = np.pad(2 ** np.arange(self.bits) @ matrix, (0, self.size - period))

    def _costs(self, table: Array) -> Array:
        """Every word's cost, by its message as an integer.

        A code bit is the XOR of what the message's high and low halves give it. So the costs,
        as a matrix of [high half, low half], are a matrix product.
        """
        lows = 2 ** (self.bits // 2)
        halves = jnp.arange(0, 2**self.bits, lows, dtype="i4"), jnp.arange(lows, dtype="i4")
        tiles = jnp.asarray(self.columns, "i4").reshape(-1, _TILE), table.reshape(-1, _TILE)

        def of_tile(index: Any) -> Array:
            columns, (of_zero, of_one) = tiles[0][index], bit_costs(tiles[1][index])
            high, low = (lax.population_count(x[:, None] & columns[None]) & 1 == 1 for x in halves)
            given_low = [
                jnp.where(high ^ bit, of_one[None], of_zero[None]) for bit in (False, True)
            ]
            chosen = jnp.hstack([~low, low]).astype(table.dtype)
            return jnp.matmul(jnp.hstack(given_low), chosen.T, precision="highest")

        def tiles_in_use() -> Array:
            numbers = jnp.arange(1, len(tiles[1]) + 1, dtype="i4")
            return jnp.where(tiles[1].any(axis=1), numbers, 0).max()

        # To skip the columns that were not sent yet, a GPU would wait on its host.
        end = by_platform(tiles_in_use, lambda: varying_like(jnp.int32(len(tiles[1])), table))
        costs = lax.fori_loop(jnp.int32(1), end, lambda i, x: x + of_tile(i), of_tile(0))
        return jnp.ravel(costs)

    def odds_against_zero(self, table: Array) -> Array:
        costs = self._costs(table)
        return jnp.exp(costs[0] - costs[1:]).sum()

    @cached_property
    def _lightest_words(self) -> Bits:
        """The nonzero words of least weight, at the length of a typical stop."""
        early = self.columns[self.order[: 5 * self.bits // 2]]
        agreements = _walsh_hadamard(np.bincount(early, minlength=2**self.bits).astype(float))
        count = min(2**self.bits // 32, _MOST_SCREENING_ENTRIES // self.size)
        messages = 1 + np.argsort(-agreements[1:], kind="stable")[:count]
        return np.asarray(np.bitwise_count(messages[:, None] & self.columns) & 1)

    def least_odds_against_zero(self, tables: Array) -> Array:
        if self.bits < _LEAST_SCREENED_BITS:
            return super().least_odds_against_zero(tables)
        words = jnp.asarray(self._lightest_words, tables.dtype)
        return jnp.exp(-jnp.matmul(words, tables, precision="highest")).sum(axis=0)

    def leader(self, table: Array) -> Leader:
        costs = self._costs(table)
        least = costs.min()
        # The leader is left out of the sum, and not subtracted, which would cancel.
        behind = jnp.where(costs > least, likelihood_ratio(costs, least), 0).sum()
        return Leader(least, behind + ((costs == least).astype(costs.dtype).sum() - 1))

    def message(self, table: Array) -> Array:
        return (self._costs(table).argmin().astype("i4") >> jnp.arange(self.bits, dtype="i4")) & 1


def _walsh_hadamard(values: Floats) -> Floats:
    """The transform of 2**k values, five bits of the index at a time."""
    from scipy.linalg import hadamard  # slow to import

    left = values.size
    while left > 1:
        radix = min(left, 32)
        values, left = (values.reshape(radix, -1).T @ hadamard(radix, float)).ravel(), left // radix
    return values


@cache
def _greedy_columns(bits: int) -> list[int]:
    messages, columns = np.arange(2**bits), [1 << j for j in range(bits)]
    terms = _DESIGN_BASE ** np.bitwise_count(messages).astype(float)
    terms[0] = 0
    while len(columns) < _DESIGN_COLUMNS:
        terms /= terms.sum()
        # A column shrinks the terms of the words that it gives a 1, which count as negative here.
        scores = _walsh_hadamard(terms)
        # The first of the best, so that rounding does not choose among equals.
        columns.append(int(np.argmax(scores <= scores.min() + 1e-9)))
        terms *= np.where(np.bitwise_count(messages & columns[-1]) & 1, _DESIGN_BASE, 1)
    return columns


class Linear(Code):
    """The code with this generator matrix. Its columns go out in order, and then repeat.

    Args:
        generator_matrix: Of 0 and 1, with a row for each of up to 20 message bits, and full rank.
            It may be sparse, or an object with a `generator_matrix`, such as a block code of Komm.

    Examples:
        >>> code = Linear([[1, 0, 1], [0, 1, 1]])
        >>> code.encode([1, 0], 5)
        array([1, 0, 1, 1, 0])
        >>> code.receive([-4.0, 3.0, -5.0, -4.0, 6.0], eps=1e-3)
        Decision(stopped at n = 4, message 10, error 0.00035)
    """

    def __init__(self, generator_matrix: Any) -> None:
        matrix = checked_generator(generator_matrix, MAX_BITS, MAX_COLUMNS, _TOO_MANY_BITS)
        super().__init__(matrix, _AllWords(matrix), "linear code")

    @classmethod
    def from_parity_check(cls, H: Any) -> "Linear":
        """The code whose words c have H·c = 0. Its bits go out in the order of H's columns.

        The message is the first code bits that the checks leave free. Rows may be dependent.

        Examples:
            >>> Linear.from_parity_check([[1, 1, 1]]).generator_matrix
            array([[1, 0, 1],
                   [0, 1, 1]])
        """
        return cls(generator_for_checks(H, MAX_BITS, "a Linear code"))

    @classmethod
    def design(cls, bits: int) -> "Linear":
        """The greedy code of 128 columns, for up to 20 bits.

        It sends the message first. Each further column is the one that most lowers the sum of
        0.5^weight over the nonzero words.
        """
        bits = checks.integer("bits", bits, 1, MAX_BITS, _TOO_MANY_BITS)
        return cls((np.array(_greedy_columns(bits)) >> np.arange(bits)[:, None]) & 1)

    def _description(self) -> dict[str, Any]:
        return {"kind": "linear", "rows": rows_of(self._matrix)}

    def __repr__(self) -> str:
        return "Linear({} bits, {} columns)".format(*self._matrix.shape)


def build(description: dict[str, Any]) -> Linear:
    return Linear(from_rows(description["rows"]))


design = Linear.design
