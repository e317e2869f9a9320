"""Sums over the closed paths of a shift register's trellis, which are a tail-biting code's words.

A state is the last `memory` inputs, with the newest in its highest bit. So states 2s and 2s + 1
both lead to s on a 0, and to s + S/2 on a 1. Paths from several start states advance together, as
arrays of [state, column].
"""

from collections.abc import Callable
from functools import partial
from operator import mul
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.lazy import Array, jax, jnp, lax
from .decoder import ExactDecoder, Leader, bit_costs, likelihood_ratio

_COLUMNS = 64  # start states in one pass. A CPU's kernels are several times slower on fewer.
_CUTS = 3


def _section(paths: Any, branches: Array, extend: Callable[..., Any], join: Any) -> Any:
    """Advance by one section. `branches` is of [oldest bit, input, state pair, 1 or column]."""

    def arriving(oldest: int, newest: int) -> Any:
        sources = jax.tree.map(lambda x: x.reshape(len(x) // 2, 2, -1)[:, oldest], paths)
        return extend(sources, branches[oldest, newest])

    # Joined by concatenation, which keeps XLA from fusing sections and so repeating their work.
    halves = (join(arriving(0, newest), arriving(1, newest)) for newest in (0, 1))
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *halves)


def _summed_section(weights: Array, zero_word: Array, branches: Array) -> Array:
    """The zero word's weight is kept apart, or float32 would lose the others beside it."""
    weights = _section(weights, branches, mul, jnp.add)
    middle = len(weights) // 2
    leaving = weights[middle] + zero_word * branches[0, 1, 0]
    return jnp.asarray(lax.dynamic_update_index_in_dim(weights, leaving, middle, 0))


def _joined(a: Leader, b: Leader) -> Leader:
    first_leads = a.cost <= b.cost
    least, most = jnp.where(first_leads, a.cost, b.cost), jnp.where(first_leads, b.cost, a.cost)
    ahead, behind = jnp.where(first_leads, a.odds, b.odds), jnp.where(first_leads, b.odds, a.odds)
    odds = ahead + (1 + behind) * likelihood_ratio(most, least)
    vast = float(jnp.finfo(odds.dtype).max) / 8  # which only float32 reaches, long before a stop
    return Leader(least, jnp.where(odds < vast, odds, vast))


def _extended(leader: Leader, cost: Array) -> Leader:
    return Leader(leader.cost + cost, leader.odds)


def branch_outputs(generators: Any, memory: int) -> NDArray[np.uint8]:
    """Return the code bits on each branch, as [oldest bit, input, state pair, generator]."""
    oldest, newest, pair = np.indices((2, 2, 2 ** (memory - 1)))
    register = newest << memory | pair << 1 | oldest
    return np.asarray(np.bitwise_count(register[..., None] & np.array(generators)) & 1)


class Trellis(ExactDecoder):
    """A table lists the mother codeword's bits, section by section."""

    def __init__(self, sections: int, outputs: Any, order: NDArray[Any]) -> None:
        self.sections, self.outputs, self.order = sections, outputs, order
        self.states, self.size = 2 * outputs.shape[2], sections * outputs.shape[3]
        self.work = self.states * max(self.states, _COLUMNS) * sections

    def _over_ones(self, values: Array, ones: Any) -> Array:
        """Sum a table's values over the bits that are 1 in `ones`, for each section's branches."""
        by_section, ones = values.reshape(self.sections, -1), jnp.asarray(ones, values.dtype)
        return jnp.einsum("tj,onpj->tonp", by_section, ones, precision="highest")[..., None]

    def _branch_costs(self, table: Array) -> Array:
        of_zero, of_one = bit_costs(table)
        return self._over_ones(of_zero, 1 - self.outputs) + self._over_ones(of_one, self.outputs)

    def _from_each_start(self, lap: Callable[[Array], Any]) -> Any:
        """Give `lap` a mask of [state, column] for each group of start states."""
        columns, states = min(self.states, _COLUMNS), jnp.arange(self.states, dtype="i4")
        found = lax.map(lambda x: lap(states[:, None] == x[None]), states.reshape(-1, columns))
        return jax.tree.map(jnp.ravel, found)

    def odds_against_zero(self, table: Array) -> Array:
        branches = jnp.exp(-self._over_ones(table, self.outputs))

        def lap(starts: Array) -> Array:
            ones = starts + jnp.zeros_like(table, shape=starts.shape)

            def section(weights: Array, branches: Array) -> tuple[Array, None]:
                return _summed_section(weights, ones[0], branches), None

            weights, _ = lax.scan(section, ones.at[0].set(0), branches, unroll=2)
            return jnp.where(starts, weights, 0).sum()

        return jnp.asarray(self._from_each_start(lap).sum())

    def least_odds_against_zero(self, tables: Array) -> Array:
        """Sum over the words that are in state 0 at one of a few cuts, each at its first."""
        sections = self.sections
        cuts = np.unique(np.arange(_CUTS) * sections // _CUTS)
        llrs = tables.reshape(sections, -1, tables.shape[1])
        # Many branches send the same bits, and so share an exponential.
        outputs = self.outputs.reshape(-1, self.outputs.shape[-1])
        patterns, pattern_of = np.unique(outputs, axis=0, return_inverse=True)
        # For each cut, the sections in its order, and whether an earlier cut follows each.
        times = (cuts[:, None] + np.arange(sections)) % sections
        following = (times + 1) % sections
        counted = np.isin(following, cuts) & (following < cuts[:, None])

        def section(carry: tuple[Array, Array], at: tuple[Array, Array]) -> tuple[Any, None]:
            (weights, zero_word), (time, is_counted) = carry, at
            costs = jnp.matmul(patterns.astype(llrs.dtype), llrs[time], precision="highest")
            branches = jnp.exp(-costs)[pattern_of.ravel()].reshape(*self.outputs.shape[:3], -1)
            weights = _summed_section(weights, zero_word, branches)
            in_zero, zero_word = (jnp.where(is_counted, 0, x) for x in (weights[0], zero_word))
            return (lax.dynamic_update_index_in_dim(weights, in_zero, 0, 0), zero_word), None

        def lap(schedule: tuple[Array, Array]) -> Array:
            nothing = jnp.zeros_like(tables, shape=(self.states, tables.shape[1]))
            (weights, _), _ = lax.scan(section, (nothing, nothing[0] + 1), schedule, unroll=2)
            return jnp.asarray(weights[0])

        return jnp.asarray(lax.map(lap, (times.astype("i4"), counted)).sum(axis=0))

    def _start_costs(self, table: Array, starts: Array) -> Array:
        """Finite, so that a state which is not reached yet gives no NaN."""
        never = float(jnp.finfo(table.dtype).max) / 4
        return jnp.where(starts, jnp.zeros_like(table, shape=starts.shape), never)

    def _closed_paths(self, branches: Array, extend: Any, join: Any, start: Any) -> Any:
        """Join the words of each start state. `start` turns a mask of those into path values."""

        def section(paths: Any, branches: Array) -> tuple[Any, None]:
            return _section(paths, branches, extend, join), None

        def lap(starts: Array) -> Any:
            ends, _ = lax.scan(section, start(starts), branches, unroll=2)
            return jax.tree.map(lambda x: jnp.where(starts, x, 0).sum(axis=0), ends)

        return self._from_each_start(lap)

    @property
    def leader_screen(self) -> Callable[[Array], Array]:
        return self._least_odds_against_leader

    def _least_odds_against_leader(self, table: Array) -> Array:
        """All the likelihoods over the largest, less 1. It is 0 where rounding could hide them."""
        branches, limits = jnp.exp(-self._branch_costs(table)), jnp.finfo(table.dtype)

        def likelihoods(join: Any) -> Any:
            return self._closed_paths(branches, mul, join, lambda x: x.astype(table.dtype))

        total, largest = likelihoods(jnp.add).sum(), likelihoods(jnp.maximum).max()
        ratio = total / largest * (1 - 16 * self.sections * float(limits.eps))
        return jnp.where(largest > limits.tiny / limits.eps, jnp.maximum(ratio - 1, 0), 0)

    def leader(self, table: Array) -> Leader:
        def start(starts: Array) -> Leader:
            costs = self._start_costs(table, starts)
            return Leader(costs, jnp.zeros_like(costs))

        costs, odds = self._closed_paths(self._branch_costs(table), _extended, _joined, start)
        least, leads = costs.min(), jnp.arange(self.states) == costs.argmin()
        others = (1 + odds) * likelihood_ratio(costs, least)
        return Leader(least, jnp.where(leads, odds, others).sum())

    def message(self, table: Array) -> Array:
        """Viterbi's algorithm, from the leader's start state round to the same."""
        branches, at_start = self._branch_costs(table), partial(self._start_costs, table)
        least = self._closed_paths(branches, jnp.add, jnp.minimum, at_start)
        start, half = least.argmin().astype("i4"), self.states // 2

        def forward(costs: Array, branches: Array) -> tuple[Array, Array]:
            from_odd = _section(costs, branches, jnp.add, jnp.greater)
            return _section(costs, branches, jnp.add, jnp.minimum), from_odd[:, 0]

        def back(state: Array, from_odd: Array) -> tuple[Array, Array]:
            return 2 * (state % half) + from_odd[state].astype("i4"), state // half

        _, choices = lax.scan(
            forward, at_start(jnp.arange(self.states)[:, None] == start), branches
        )
        return jnp.asarray(lax.scan(back, start, choices, reverse=True)[1])
