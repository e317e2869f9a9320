"""The costs of all the listed words, as a few matrix products, and the best of those words."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from ...numerics.sparse import count_true, first_true
from ...support.lazy import Array, jnp, lax
from ...support.runtime import by_platform
from ..decoder import Leader, likelihood_ratio
from .basis import Basis
from .patterns import Patterns, packed

# Columns of the matrix product for each message bit. A CPU takes the fewest that hold the LLRs.
_WIDTHS = 1, 1.5, 2.5


def pattern_costs(patterns: Patterns, sizes: Array) -> list[Array]:
    """What each pattern of each half costs in the basis, whose |LLR| these are."""
    padded = [jnp.pad(sizes[half::2], (0, 1)) for half in (0, 1)]
    pairs = zip(padded, patterns.halves, strict=True)
    return [sum(each[flip] for flip in half.flips) for each, half in pairs]  # type: ignore[misc]


def is_listed(patterns: Patterns, flipped: Array) -> Array:
    """Say whether the word that flips these basis bits is on the list."""
    ranks = []
    for k, half in enumerate(patterns.halves):
        pairs = zip(half.words, packed(flipped[k::2, None], jnp), strict=True)
        is_same = sum(x != y for x, y in pairs) == 0
        ranks.append(jnp.where(is_same, jnp.arange(half.words.shape[1], dtype="f4"), jnp.inf).min())
    covering = sum(
        (ranks[0] < rows.stop) & (ranks[1] < columns) for rows, columns in patterns.rectangles
    )
    return jnp.asarray(covering > 0)


def _signs(words: Any, masks: Array, dtype: Any) -> Array:
    """Of [column, pattern]: −1 where the pattern flips the column, and otherwise 1."""
    ones = sum(
        lax.population_count(x[None] & mask[:, None]) for x, mask in zip(words, masks, strict=True)
    )
    return jnp.where(ones & 1 == 1, -1, 1).astype(dtype)


def _over_costs(
    patterns: Patterns, llrs: Array, basis: Basis, summarise: Callable[[list[Array]], Any]
) -> Any:
    """Summarise the listed words' costs, which come as a matrix for each rectangle."""
    bits, coordinates = basis.places.size, basis.coordinates[:, : llrs.size]
    is_other = (llrs != 0).at[basis.places].set(False)
    others, _ = first_true(is_other, max(llrs.size - bits, 1))
    hard = (llrs[basis.places] < 0).astype("u4")
    first_word = (coordinates * hard[:, None]).sum(axis=0, dtype="u4") & 1
    # A column costs |LLR|/2 less this, times the sign that a word's pattern gives it.
    agreement = jnp.where(first_word == 1, -llrs, llrs) / 2
    agreement = agreement.at[others].get(mode="fill", fill_value=0)
    masks = [packed(coordinates[half::2], jnp).at[:, others].get(mode="clip") for half in (0, 1)]
    first, second = pattern_costs(patterns, jnp.abs(llrs[basis.places]))
    first += jnp.abs(agreement).sum()
    words = [half.words for half in patterns.halves]

    def with_width(width: int) -> Any:
        costs = []
        for rows, columns in patterns.rectangles:
            some = slice(rows.start, rows.stop)
            left = _signs(words[0][:, some], masks[0][:, :width], llrs.dtype)
            right = _signs(words[1][:, :columns], masks[1][:, :width], llrs.dtype)
            left *= agreement[:width, None]
            product = jnp.matmul(left.T, right, precision="highest")
            costs.append(first[some, None] + second[None, :columns] - product)
        return summarise(costs)

    narrow = (16 * math.ceil(x * bits / 16) for x in _WIDTHS)
    widths = sorted({others.size, *(x for x in narrow if x < others.size)})
    fitting = count_true(count_true(is_other) > jnp.array(widths[:-1], "i4"))
    branches = [partial(with_width, width) for width in widths]
    return by_platform(lambda: lax.switch(fitting, branches), branches[-1])


def least_listed_cost(patterns: Patterns, llrs: Array, basis: Basis) -> Any:
    def least(costs: list[Array]) -> Array:
        return jnp.stack([each.min() for each in costs]).min()

    return _over_costs(patterns, llrs, basis, least)


def _leader_and_pair(patterns: Patterns, costs: list[Array]) -> tuple[Leader, Array]:
    row_costs = jnp.concatenate([each.min(axis=1) for each in costs])
    least, row = row_costs.min(), row_costs.argmin().astype("i4")
    column, odds = jnp.int32(0), jnp.zeros_like(least)
    for each, (rows, columns) in zip(costs, patterns.rectangles, strict=True):
        own = each.at[row - rows.start].get(mode="clip").argmin().astype("i4")
        column = jnp.where((row >= rows.start) & (row < rows.stop), own, column)
        in_row = jnp.arange(rows.start, rows.stop, dtype="i4")[:, None] == row
        # The leader is left out of the sum, and not subtracted, which would cancel.
        is_leader = in_row & (jnp.arange(columns, dtype="i4")[None] == own)
        odds += jnp.where(is_leader, 0, likelihood_ratio(each, least)).sum()
    return Leader(least, odds), jnp.stack([row, column])


def listed_leader(patterns: Patterns, llrs: Array, basis: Basis) -> tuple[Leader, Array]:
    """The best listed word against the other listed ones, and its message."""
    leader, pair = _over_costs(patterns, llrs, basis, partial(_leader_and_pair, patterns))
    bits, place = (llrs[basis.places] < 0).astype("u4"), jnp.arange(basis.places.size, dtype="i4")
    for k, half in enumerate(patterns.halves):
        flips = 2 * jnp.asarray(half.flips)[:, pair[k]] + k
        bits ^= (place[None] == flips[:, None]).any(axis=0).astype("u4")
    return leader, (basis.coordinates[:, llrs.size :] * bits[:, None]).sum(axis=0, dtype="u4") & 1
