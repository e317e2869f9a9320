"""The ordered-statistics search, and its estimate of the words that it does not list.

methods/decoders.md has the method. It treats all words alike: adding a codeword to what was sent
changes no basis, no list and no odds.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...numerics.sharding import varying_like
from ...support.lazy import Array, jax, jnp, lax
from ...support.runtime import by_platform
from ..decoder import Decoder, Leader, Screen, bit_costs
from ..matrices import Bits
from .basis import Basis, chosen_basis, surplus
from .light_words import LightWords
from .listed_words import is_listed, least_listed_cost, listed_leader, pattern_costs
from .patterns import Patterns, packed, patterns_for

_CERTAIN = 1e5  # stands for any larger LLR. The matrix product would cancel more digits beyond.
_VAST = 80.0  # log odds, which float32 still holds
_LATE = 0.2  # the surplus from which a second basis is searched
# The unlisted words get at least this share, and the leader's cost counts as at most so many
# deviations below its mean. Both can only delay a stop, and they give bounds that spare searches.
_LEAST_SHARE, _MOST_LUCK = 1e-3, 2.0
_LOOKED_UP = 16  # light rivals that are looked up in the list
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


class ListSearch(Decoder):
    """The odds against its leader are those of the listed rivals, and an estimate of the rest."""

    treats_words_alike = finds_message = True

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

    def _unlisted_share(self, llrs: Array, basis: Basis) -> Any:
        """The chance, by the basis bits alone, that the sent word's pattern is not on the list."""
        if self.patterns.size == 2**self.bits:
            return 0.0
        sizes = jnp.abs(llrs[basis.places])
        first, second = (jnp.exp(-costs) for costs in pattern_costs(self.patterns, sizes))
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

    def _search(self, llrs: Array, basis: Basis) -> _Found:
        leader, message = listed_leader(self.patterns, llrs, basis)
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
            rounding = 1e-5 * jnp.abs(llrs).sum()
            cost = least_listed_cost(self.patterns, llrs.astype("f4"), basis)
            return cost.astype(llrs.dtype) - rounding

        return self._by_basis(table, least_cost)

    def _zero_by_reliabilities(self, table: Array) -> Array:
        return self._by_reliabilities(table, bit_costs(self._llrs(table))[0].sum())

    def _zero_by_basis(self, table: Array) -> Array:
        def cost_if_listed(llrs: Array, basis: Basis) -> Array:
            has_zero = is_listed(self.patterns, llrs[basis.places] < 0)
            return jnp.where(has_zero, bit_costs(llrs)[0].sum(), 1e9)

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


class SearchWithLightWords(ListSearch):
    """For a user's matrix, whose unlisted words need not look random.

    So it also weighs the unlisted rivals that differ from the leader by a word of low weight.
    """

    def __init__(self, matrix: Bits, list_size: int) -> None:
        super().__init__(matrix, list_size)
        self.matrix = matrix

    @cached_property
    def light_words(self) -> LightWords:
        return LightWords(self.matrix)

    def _in_distinct_columns(self, words: Bits) -> Array:
        if self.groups is not None:
            groups, entries = np.unique(self.groups, return_index=True)
            words = words[:, entries[groups >= 0]]
        return jnp.asarray(np.pad(words, [(0, 0), (0, self.width - words.shape[1])]))

    def _search(self, llrs: Array, basis: Basis) -> _Found:
        found = super()._search(llrs, basis)
        rows, light = map(self._in_distinct_columns, (self.matrix, self.light_words.lightest()))
        leader = (rows.astype("i4") * found.message[:, None]).sum(axis=0) % 2
        support = jnp.where(leader == 1, -llrs, llrs)
        odds = _odds(-jnp.matmul(light.astype(llrs.dtype), support, precision="highest"))
        # Only the likeliest are looked up. Any other that is listed counts twice, which is safe.
        _, likeliest = lax.top_k(odds.astype("f4"), min(_LOOKED_UP, len(light)))
        leader_flips = (leader == 1)[basis.places] ^ (llrs[basis.places] < 0)
        flips = (light[likeliest][:, basis.places] == 1) ^ leader_flips[None]
        is_counted = jax.vmap(partial(is_listed, self.patterns))(flips)
        odds = odds.at[likeliest].multiply((~is_counted).astype(odds.dtype))
        return found._replace(odds=found.odds + odds.sum())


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
