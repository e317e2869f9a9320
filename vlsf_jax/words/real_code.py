"""All the words of a real code, with the zero word sent. See docs/codes.md.

The odds take a sum over every word, so a step only stores its LLRs and lowers a bound on the odds.
The sum is taken once that bound reaches the level.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..channels.step import Position, Step, rounding_margin
from ..codes.code import Code
from ..codes.decoder import Decoder, bit_costs
from ..numerics.lazy import Array, jax, jnp, lax
from ..numerics.sparse import count_true, first_true
from ..numerics.streams import RandomStream
from .codewords import Codewords, Params, State

_CERTAIN = 1e3  # stands for any larger LLR, such as the BEC's infinite one
# Logs of odds that overflowed, and of odds below every level. Those need no second sum.
_VAST, _NEGLIGIBLE = 40.0, -60.0
_SLACK = 4e-3  # wider than the walk's, so that a lane which goes on does not pause again at once
_WORK_PER_GROUP, _WORK_PER_ROUND, _WORK_ON_ACCELERATOR = 2**16, 2**30, 2**30


class Evidence(NamedTuple):
    table: Array  # of [entry, lane], as in `Decoder`
    log_odds: Array  # exact where a level is passed, and otherwise a lower bound
    wrong: Array  # whether the receiver's leader, at the last sum, was another word
    loses_tie: Array | None = None  # a fair coin for the receiver, in case two words lead


def _tie_margin(n: Array) -> Array:
    """Log odds this close count as equal. Their sums round more than a surplus does."""
    return jnp.minimum(8 * rounding_margin(n), 1e-3)


def _log_odds(odds: Array) -> Array:
    return jnp.where(odds < math.exp(_VAST), jnp.log(odds), _VAST)


@dataclass(frozen=True)
class AgainstSent(Codewords):
    """The rule reads the odds against the sent word, which needs no search for the leader."""

    code: Code

    @property
    def decoder(self) -> Decoder:
        return self.code._decoder

    @property
    def cost(self) -> int:
        return super().cost + self.decoder.size // 16

    @property
    def settling_work(self) -> int:
        return self.decoder.work

    def _most_lost(self, llrs: Array) -> Array:
        """The most by which each LLR lowers the log odds."""
        return jnp.maximum(llrs, 0)

    def _screen(self, tables: Array) -> Any:
        return _log_odds(self.decoder.least_odds_against_zero(tables))

    def _summed(self, table: Array) -> tuple[Array, Array]:
        return _log_odds(self.decoder.odds_against_zero(table)), jnp.zeros((), bool)

    def _log_error(self, log_odds: Array) -> Array:
        """The log of a weight whose mean at the stop bounds the receiver's error."""
        return log_odds

    def start_rivals(self, params: Params, trajectory: Array) -> Evidence:
        zero = jnp.zeros(trajectory.shape)
        table = jnp.zeros((self.decoder.size, trajectory.size))
        return Evidence(table, zero + math.log(2**self.code.bits - 1), zero > 0)

    def draw_rivals(self, params: Params, step: Step, stream: RandomStream) -> Array:
        return jnp.clip(step.llrs(), -_CERTAIN, _CERTAIN)

    def advance_rivals(self, params: Params, state: State, draws: Array, n: Array) -> Evidence:
        evidence: Evidence = state.rivals
        (width, lanes), order = draws.shape, jnp.asarray(self.decoder.order, "i4")
        sent = n.astype("i4")[None] * width + jnp.arange(width, dtype="i4")[:, None]
        place = order[sent % order.size], jnp.arange(lanes, dtype="i4")[None]
        log_odds = evidence.log_odds - self._most_lost(draws).sum(axis=0)
        # With j bits of the message still unknown, 2^j words tie.
        unknown = self.code.bits - (n + 1) * width
        log_odds = jnp.maximum(
            log_odds, jnp.where(unknown > 0, (unknown - 1) * math.log(2), -jnp.inf)
        )
        return evidence._replace(table=evidence.table.at[place].add(draws), log_odds=log_odds)

    def _as_score(self, params: Params, n: Array, log_odds: Array) -> Array:
        return jnp.asarray(params.log_rivals - n * params.channel.information - log_odds)

    def watched(self, params: Params, state: State, n: Array) -> tuple[Position, ...]:
        # Odds that equal the level's must stop despite rounding. That happens on a lattice, and
        # on any channel at even odds, where one bit of the message is still unknown.
        log_odds, margin = state.rivals.log_odds, _tie_margin(n)
        may_tie = self.channel.on_lattice or abs(log_odds) <= margin
        score = self._as_score(params, n, log_odds - jnp.where(may_tie, margin, 0))
        return (Position(n, state.surplus, rivals=score),)

    def report(self, params: Params, state: State, n: Array, passed: Array) -> Array:
        return self._as_score(params, n, self._log_error(state.rivals.log_odds))

    def settle(
        self, params: Params, state: State, n: Array, asked: Array, needed: Any, loops: bool
    ) -> tuple[State, Array]:
        tables, log_odds, wrong, _ = state.rivals
        asked &= log_odds > -jnp.inf
        log_odds = jnp.where(asked, jnp.maximum(log_odds, self._screen(tables)), log_odds)
        waiting = asked & (self._as_score(params, n, log_odds) + _SLACK >= needed)

        work = self.decoder.work
        width = (_WORK_PER_GROUP if loops else _WORK_ON_ACCELERATOR) // work
        width = min(max(width, 1), max(n.size // 4, 1))
        groups = min(max(_WORK_PER_ROUND // (width * work), 1), -(-n.size // width)) if loops else 1
        lanes, left = first_true(waiting, groups * width)

        def sum_group(group: Any, found: tuple[Array, Array]) -> tuple[Array, Array]:
            some = lax.dynamic_slice_in_dim(lanes, group * width, width)
            chosen = tables.at[:, some].get(mode="clip").T
            if width == 1:  # the extra axis would slow a CPU's kernels
                exact, is_wrong = self._summed(chosen[0])
            else:
                exact, is_wrong = jax.vmap(self._summed)(chosen)
            exact = jnp.where(exact < _NEGLIGIBLE, -jnp.inf, exact)
            return found[0].at[some].set(exact, mode="drop"), found[1].at[some].set(
                is_wrong, mode="drop"
            )

        used = jnp.minimum((count_true(waiting) + width - 1) // width, groups) if loops else 1
        log_odds, wrong = lax.fori_loop(0, used, sum_group, (log_odds, wrong))
        return state._replace(rivals=state.rivals._replace(log_odds=log_odds, wrong=wrong)), left


class AgainstLeader(AgainstSent):
    """The real receiver: the rule reads the odds against the most likely word."""

    @property
    def settling_work(self) -> int:
        return 8 * self.decoder.work

    def start_rivals(self, params: Params, trajectory: Array) -> Evidence:
        coin, _ = self.rival_stream(params, trajectory, jnp.zeros_like(trajectory)).bits()
        return super().start_rivals(params, trajectory)._replace(loses_tie=coin & 1 == 1)

    def _most_lost(self, llrs: Array) -> Array:
        return jnp.abs(llrs)

    def _screen(self, tables: Array) -> float:
        return -math.inf

    def _summed(self, table: Array) -> tuple[Array, Array]:
        leader = self.decoder.leader(table)
        log_odds, lead = _log_odds(leader.odds), bit_costs(table)[0].sum() - leader.cost
        # A wrong leader is ahead of the zero word by −log_odds at least.
        return log_odds, lead > jnp.minimum(-log_odds / 2, 1)

    def _log_error(self, log_odds: Array) -> Array:
        return log_odds - jnp.log1p(jnp.exp(log_odds))

    def is_wrong(self, state: State, n: Array) -> Array:
        """At even odds any choice errs half the time, so the zero word must not be favoured."""
        evidence = state.rivals
        is_even = abs(evidence.log_odds) <= _tie_margin(n)
        return jnp.where(is_even, evidence.loses_tie, evidence.wrong)
