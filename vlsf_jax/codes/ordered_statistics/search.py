"""The ordered-statistics search, and its estimate of the words that it does not list.

docs/long-codes.md has the method. It treats all words alike: adding a codeword to what was sent
changes no basis, no list and no odds.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...numerics.sharding import varying_like
from ...numerics.sparse import count_true, first_true
from ...support.lazy import Array, jax, jnp, lax
from ...support.runtime import by_platform
from ..decoder import Decoder, Leader, Screen, bit_costs, likelihood_ratio
from ..matrices import Bits
from .basis import Basis, chosen_basis, surplus
from .patterns import Patterns, packed, patterns_for

_CERTAIN = 1e5  # stands for any larger LLR. The matrix product would cancel more digits beyond.
_VAST = 80.0  # log odds, which float32 still holds
_LATE = 0.2  # the surplus from which a second basis is searched
# The unlisted words get at least this share, and the leader's cost counts as at most so many
# deviations below its mean. Both can only delay a stop, and they give bounds that spare searches.
_LEAST_SHARE, _MOST_LUCK = 1e-3, 2.0
# Columns of the matrix product for each message bit. A CPU takes the fewest that hold the LLRs.
_WIDTHS = 1, 1.5, 2.5
_UNBATCHED = 2**21  # work from which a CPU takes one table at a time, and so can skip branches


class _Found(NamedTuple):
    odds: Array
    cost: Array
    message: Array


def _odds(log_odds: Array) -> Array:
    return jnp.exp(jnp.minimum(log_odds, _VAST))


def _least_cost(llrs: Array) -> Array:
    """The least cost that the sent word plausibly has, given the |LLR|."""
    size = jnp.abs(llrs)
    wrong = jax.nn.sigmoid(-size)
    deviation = jnp.sqrt((wrong * (1 - wrong) * size**2).sum())
    return jnp.maximum((wrong * size).sum() - _MOST_LUCK * deviation, 0)


def _signs(patterns: Any, masks: Array, dtype: Any) -> Array:
    """Of [column, pattern]: −1 where the pattern flips the column, and otherwise 1."""
    ones = sum(
        lax.population_count(x[None] & mask[:, None])
        for x, mask in zip(patterns, masks, strict=True)
    )
    return jnp.where(ones & 1 == 1, -1, 1).astype(dtype)


class ListSearch(Decoder):
    """The odds against its leader are those of the listed rivals, and an estimate of the rest."""

    treats_words_alike = True

    def __init__(self, matrix: Bits, list_size: int) -> None:
        self.bits, period = matrix.shape
        self.list_size, self.size, self.order = list_size, period, np.arange(period)
        self.work = max(96 * self.patterns.size, _UNBATCHED)
        distinct, self.groups = self._grouped(matrix)
        self.width = -(-distinct.shape[1] // 16) * 16
        # The unit columns at the end come to hold each word's message.
        padding = np.zeros((self.bits, self.width - distinct.shape[1]))
        self.columns = packed(np.hstack([distinct, padding, np.eye(self.bits)]))

    @property
    def patterns(self) -> Patterns:
        return patterns_for(self.bits, self.list_size)

    def _grouped(self, matrix: Bits) -> tuple[Bits, Any]:
        """The distinct columns but 0, and each entry's among them unless all are distinct."""
        distinct, groups = np.unique(matrix, axis=1, return_inverse=True)
        has_zero = int(not distinct[:, 0].any())
        if distinct.shape[1] - has_zero == matrix.shape[1]:
            return matrix, None
        return distinct[:, has_zero:], np.ravel(groups) - has_zero

    def _llrs(self, table: Array) -> Array:
        """Repeats of a column are one code bit, so their LLRs are added."""
        if self.groups is not None:
            table = jax.ops.segment_sum(table, self.groups, self.width)
        return jnp.pad(jnp.clip(table, -_CERTAIN, _CERTAIN), (0, self.width - table.size))

    def _least_share(self, llrs: Array) -> Any:
        if self.patterns.size == 2**self.bits:
            return 0.0
        return jnp.minimum(_LEAST_SHARE, self.bits * jnp.exp(-jnp.abs(llrs).max()))

    def _pattern_costs(self, sizes: Array) -> list[Array]:
        """What each pattern of each half costs in the basis, whose |LLR| these are."""
        padded = [jnp.pad(sizes[half::2], (0, 1)) for half in (0, 1)]
        pairs = zip(padded, self.patterns.halves, strict=True)
        return [sum(each[flip] for flip in half.flips) for each, half in pairs]  # type: ignore[misc]

    def _unlisted_share(self, llrs: Array, basis: Basis) -> Any:
        """The chance, by the basis bits alone, that the sent word's pattern is not on the list."""
        if self.patterns.size == 2**self.bits:
            return 0.0
        sizes = jnp.abs(llrs[basis.places])
        first, second = (jnp.exp(-costs) for costs in self._pattern_costs(sizes))
        listed = sum(
            first[rows.start : rows.stop].sum() * second[:columns].sum()
            for rows, columns in self.patterns.rectangles
        )
        share = 1 - listed * jnp.exp(-jnp.log1p(jnp.exp(-sizes)).sum())
        # That rounds by some 1e-7. A sure basis gets the chance of any flip instead.
        share = jnp.minimum(jnp.maximum(share, 0) + 1e-5, jnp.exp(-sizes).sum())
        return share + self._least_share(llrs)

    def _unlisted_odds(self, llrs: Array, share: Any, cost: Any) -> Array:
        """Against a word of this cost, if those words' bits outside the basis look random."""
        log_mean = (jnp.log1p(jnp.exp(-jnp.abs(llrs))) - math.log(2)).sum()
        cost = jnp.maximum(cost, _least_cost(llrs))
        return _odds(jnp.log(share) + self.bits * math.log(2) + log_mean + cost)

    def _total_odds(self, listed: Any, unlisted: Array) -> Array:
        return jnp.asarray(listed + unlisted)

    def _basis(self, llrs: Array, attempt: Any) -> Basis:
        return chosen_basis(jnp.asarray(self.columns), llrs, self.bits, attempt)

    def _best_attempt(self, llrs: Array, attempt_with: Callable[[Basis], Any], none: Any) -> Any:
        """Try one basis, and late in a message a second. The result's first array is the odds."""
        is_late = (surplus(llrs, self.bits) > _LATE) & (self.patterns.size < 2**self.bits)

        def improved(attempt: Any, best: Any) -> Any:
            found = attempt_with(self._basis(llrs, attempt))
            odds, least = (jax.tree.leaves(each)[0] for each in (found, best))
            is_better = (odds < least) & ((attempt == 0) | is_late)
            return jax.tree.map(partial(jnp.where, is_better), found, best)

        def attempts(count: Any) -> Any:
            start = jax.tree.map(lambda x: varying_like(x, llrs), none)
            return lax.fori_loop(jnp.int32(0), count, improved, start)

        # A loop of varying length would make an accelerator wait on its host.
        return by_platform(
            lambda: attempts(1 + is_late.astype("i4")), lambda: attempts(np.int32(2))
        )

    def _over_list(self, llrs: Array, basis: Basis, summarise: Callable[[list[Array]], Any]) -> Any:
        """Summarise the listed words' costs, which come as a matrix for each rectangle."""
        coordinates = basis.coordinates[:, : self.width]
        is_other = (llrs != 0).at[basis.places].set(False)
        others, _ = first_true(is_other, max(self.width - self.bits, 1))
        hard = (llrs[basis.places] < 0).astype("u4")
        first_word = (coordinates * hard[:, None]).sum(axis=0, dtype="u4") & 1
        # A column costs |LLR|/2 less this, times the sign that a word's pattern gives it.
        agreement = jnp.where(first_word == 1, -llrs, llrs) / 2
        agreement = agreement.at[others].get(mode="fill", fill_value=0)
        masks = [
            packed(coordinates[half::2], jnp).at[:, others].get(mode="clip") for half in (0, 1)
        ]
        first, second = self._pattern_costs(jnp.abs(llrs[basis.places]))
        first += jnp.abs(agreement).sum()
        words = [half.words for half in self.patterns.halves]

        def with_width(width: int) -> Any:
            costs = []
            for rows, columns in self.patterns.rectangles:
                some = slice(rows.start, rows.stop)
                left = _signs(words[0][:, some], masks[0][:, :width], llrs.dtype)
                right = _signs(words[1][:, :columns], masks[1][:, :width], llrs.dtype)
                left *= agreement[:width, None]
                product = jnp.matmul(left.T, right, precision="highest")
                costs.append(first[some, None] + second[None, :columns] - product)
            return summarise(costs)

        narrow = (16 * math.ceil(x * self.bits / 16) for x in _WIDTHS)
        widths = sorted({others.size, *(x for x in narrow if x < others.size)})
        fitting = count_true(count_true(is_other) > jnp.array(widths[:-1], "i4"))
        branches = [partial(with_width, width) for width in widths]
        return by_platform(lambda: lax.switch(fitting, branches), branches[-1])

    def _listed_leader(self, costs: list[Array]) -> tuple[Leader, Array]:
        """The best listed word against the other listed ones, and its pair of patterns."""
        row_costs = jnp.concatenate([each.min(axis=1) for each in costs])
        least, row = row_costs.min(), row_costs.argmin().astype("i4")
        column, odds = jnp.int32(0), jnp.zeros_like(least)
        for each, (rows, columns) in zip(costs, self.patterns.rectangles, strict=True):
            own = each.at[row - rows.start].get(mode="clip").argmin().astype("i4")
            column = jnp.where((row >= rows.start) & (row < rows.stop), own, column)
            in_row = jnp.arange(rows.start, rows.stop, dtype="i4")[:, None] == row
            # The leader is left out of the sum, and not subtracted, which would cancel.
            is_leader = in_row & (jnp.arange(columns, dtype="i4")[None] == own)
            odds += jnp.where(is_leader, 0, likelihood_ratio(each, least)).sum()
        return Leader(least, odds), jnp.stack([row, column])

    def _search(self, llrs: Array, basis: Basis) -> _Found:
        leader, pair = self._over_list(llrs, basis, self._listed_leader)
        bits, place = (llrs[basis.places] < 0).astype("u4"), jnp.arange(self.bits, dtype="i4")
        for k, half in enumerate(self.patterns.halves):
            flips = 2 * jnp.asarray(half.flips)[:, pair[k]] + k
            bits ^= (place[None] == flips[:, None]).any(axis=0).astype("u4")
        message = (basis.coordinates[:, self.width :] * bits[:, None]).sum(axis=0, dtype="u4") & 1
        unlisted = self._unlisted_odds(llrs, self._unlisted_share(llrs, basis), leader.cost)
        return _Found(self._total_odds(leader.odds, unlisted), leader.cost, message.astype("i4"))

    def decide(self, table: Array) -> tuple[Leader, Array]:
        llrs, never = self._llrs(table), jnp.array(jnp.inf, table.dtype)
        none = _Found(never, never, jnp.zeros(self.bits, "i4"))
        odds, cost, message = self._best_attempt(llrs, partial(self._search, llrs), none)
        return Leader(cost, odds), message

    def leader(self, table: Array) -> Leader:
        return self.decide(table)[0]

    def message(self, table: Array) -> Array:
        return self.decide(table)[1]

    # The rest are lower bounds on the odds, which spare most searches.

    def _by_reliabilities(self, table: Array, cost: Any = 0) -> Array:
        llrs = self._llrs(table)
        return self._total_odds(0, self._unlisted_odds(llrs, self._least_share(llrs), cost))

    def _by_basis(
        self, table: Array, cost_in: Callable[[Array, Basis], Any] | None = None
    ) -> Array:
        llrs = self._llrs(table)

        def least_odds(basis: Basis) -> Array:
            cost = cost_in(llrs, basis) if cost_in else 0
            unlisted = self._unlisted_odds(llrs, self._unlisted_share(llrs, basis), cost)
            return self._total_odds(0, unlisted)

        return jnp.asarray(self._best_attempt(llrs, least_odds, jnp.array(jnp.inf, table.dtype)))

    def _by_search_in_float32(self, table: Array) -> Array:
        def least_cost(llrs: Array, basis: Basis) -> Any:
            def least(costs: list[Array]) -> Array:
                return jnp.stack([each.min() for each in costs]).min()

            rounding = 1e-5 * jnp.abs(llrs).sum()
            return self._over_list(llrs.astype("f4"), basis, least).astype(llrs.dtype) - rounding

        return self._by_basis(table, least_cost)

    def _zero_by_reliabilities(self, table: Array) -> Array:
        return self._by_reliabilities(table, bit_costs(self._llrs(table))[0].sum())

    def _zero_by_basis(self, table: Array) -> Array:
        def cost_if_listed(llrs: Array, basis: Basis) -> Array:
            wrong, places = llrs[basis.places] < 0, []
            for k, half in enumerate(self.patterns.halves):
                differs = sum(
                    x != y for x, y in zip(half.words, packed(wrong[k::2, None], jnp), strict=True)
                )
                places.append(
                    jnp.where(
                        differs == 0, jnp.arange(half.words.shape[1], dtype="f4"), jnp.inf
                    ).min()
                )
            covering = sum(
                (places[0] < rows.stop) & (places[1] < columns)
                for rows, columns in self.patterns.rectangles
            )
            return jnp.where(covering > 0, bit_costs(llrs)[0].sum(), 1e9)

        return self._by_basis(table, cost_if_listed)

    def screens(self, against_zero: bool) -> Sequence[Screen]:
        if self.patterns.size == 2**self.bits:
            return ()
        if against_zero:
            quick, thorough = self._zero_by_reliabilities, self._zero_by_basis
            return Screen(quick, 16 * self.width), Screen(thorough, _UNBATCHED)
        return Screen(self._by_reliabilities, 16 * self.width), Screen(self._by_basis, _UNBATCHED)

    @property
    def leader_screen(self) -> Callable[[Array], Array] | None:
        return self._by_search_in_float32 if self.screens(False) else None


class ThresholdSearch(ListSearch):
    """Its odds stand for the error 2^k·e^−i, where i is the leader's information density."""

    def _grouped(self, matrix: Bits) -> tuple[Bits, Any]:
        return matrix, None  # for the proof, i must not depend on which columns coincide

    def _least_share(self, llrs: Array) -> Any:
        return 1.0

    def _unlisted_share(self, llrs: Array, basis: Basis) -> Any:
        return 1.0

    def _total_odds(self, listed: Any, unlisted: Array) -> Array:
        return jnp.minimum(unlisted / jnp.maximum(1 - unlisted, 0), math.exp(_VAST))
