"""All the words of an explicit code. See docs/methods/decoders.md.

The decoder is costly, so a step only stores its LLRs and lowers a bound on the odds. The decoder
runs once that bound reaches the level.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from ..channels.step import Position, Step, rounding_margin
from ..codes.code import Code
from ..codes.decoder import bit_costs
from ..numerics.sparse import count_true, first_true
from ..numerics.streams import RandomStream
from ..support.lazy import Array, jax, jnp, lax
from .codewords import Codewords, Params, State

_CERTAIN = 1e3  # stands for any larger LLR, such as the BEC's infinite one
# Logs of odds that overflowed, and of odds below every level. Those need no second sum.
_VAST, _NEGLIGIBLE = 40.0, -60.0
_SLACK = 4e-3  # wider than the walk's, so that a lane which goes on does not pause again at once
_WORK_PER_GROUP, _WORK_PER_ROUND, _WORK_ON_ACCELERATOR = 2**16, 2**30, 2**30
_SCREENED_STEP = 1024  # what a step costs if it ends in a screen, so that such steps go singly


class Evidence(NamedTuple):
    table: Array  # of [entry, lane], as in `Decoder`. It holds the LLRs as if zeros were sent.
    log_odds: Array  # the decoder's where a level is passed, and otherwise a lower bound
    wrong: Array  # whether the decoder's last leader was not the sent word
    coins: Array  # fair bits of [bit, lane], drawn once for each trajectory


def _tie_margin(n: Array) -> Array:
    """Log odds this close count as equal. They round more than the centred i does."""
    return jnp.minimum(8 * rounding_margin(n), 1e-3)


def _log_odds(odds: Array) -> Array:
    return jnp.where(odds < math.exp(_VAST), jnp.log(odds), _VAST)


def _on_some_lanes(
    function: Callable[..., Any], work: int, wanted: Array, inputs: Any, old: Any, on_cpu: bool
) -> tuple[Any, Array]:
    """Replace `old` by a costly function of one lane's inputs. Also return the lanes left over."""
    width = (_WORK_PER_GROUP if on_cpu else _WORK_ON_ACCELERATOR) // work
    width = min(max(width, 1), max(wanted.size // 4, 1))
    affordable = max(_WORK_PER_ROUND // (width * work), 1) if on_cpu else 1
    groups = min(affordable, -(-wanted.size // width))
    lanes, left = first_true(wanted, groups * width)

    def on_group(group: Any, found: Any) -> Any:
        some = lax.dynamic_slice_in_dim(lanes, group * width, width)
        chosen = [x.at[:, some].get(mode="clip").T for x in inputs]
        # With one lane, the extra axis would slow a CPU's kernels.
        fresh = function(*(x[0] for x in chosen)) if width == 1 else jax.vmap(function)(*chosen)
        return jax.tree.map(lambda old, new: old.at[some].set(new, mode="drop"), found, fresh)

    used = jnp.minimum((count_true(wanted) + width - 1) // width, groups) if on_cpu else 1
    return lax.fori_loop(0, used, on_group, old), left


@dataclass(frozen=True)
class Receiver(Codewords):
    """Any decoder, on a random message and after every step. The rule reads its leader's odds."""

    code: Code
    rule: str = "posterior"
    against_zero = False  # whether the rule reads the odds against the zero word instead

    @property
    def codes(self) -> tuple[Code, ...]:
        return (self.code,)

    @property
    def decoder(self) -> Any:
        return self.code._decoder_under(self.rule)

    @property
    def cost(self) -> int:
        screening = _SCREENED_STEP * bool(self.decoder.screens(self.against_zero))
        return int(super().cost + self.decoder.size // 16 + screening)

    @property
    def decoder_work(self) -> int:
        return int(8 * self.decoder.work)

    def _coin_count(self) -> int:
        return self.code.bits  # they are the message

    def _lowered(self, log_odds: Array, llrs: Array) -> Array:
        """Bound the log odds from below after a step with these LLRs."""
        return jnp.full_like(log_odds, _NEGLIGIBLE)

    def _screen(self, tables: Array) -> Any:
        """Bound them from below by less work than `_decoded` takes."""
        return -math.inf

    def _as_received(self, table: Array, coins: Array) -> Array:
        """Turn one lane's table into that of the message in its coins."""
        ones = jnp.asarray(self.code._matrix, "i4") * coins[:, None].astype("i4")
        flipped = jnp.zeros(table.shape, bool).at[self.decoder.order].set(ones.sum(axis=0) % 2 == 1)
        return jnp.where(flipped, -table, table)

    def _bounded(self, least_odds: Callable[[Array], Array], table: Array, coins: Array) -> Array:
        return _log_odds(least_odds(self._as_received(table, coins)))

    def _decoded(self, table: Array, coins: Array) -> tuple[Array, Array]:
        """Return one lane's log odds, and whether its decision is wrong."""
        leader, message = self.decoder.decide(self._as_received(table, coins))
        return _log_odds(leader.odds), (message.astype(bool) != coins).any()

    def _log_error(self, log_odds: Array) -> Array:
        """The log of a weight whose mean at the stop bounds the receiver's error."""
        return log_odds - jnp.log1p(jnp.exp(log_odds))

    def is_wrong(self, state: State, n: Array) -> Array | None:
        return jnp.asarray(state.rivals.wrong)

    def start_rivals(self, params: Params, trajectory: Array) -> Evidence:
        zero, table = jnp.zeros(trajectory.shape), jnp.zeros((self.decoder.size, trajectory.size))
        counters = jnp.arange(self._coin_count(), dtype="i4")[:, None]
        coins = self.rival_stream(params, trajectory[None], counters).bits()[0] & 1 == 1
        return Evidence(table, zero + math.log(2**self.code.bits - 1), zero > 0, coins)

    def draw_rivals(self, params: Params, step: Step, stream: RandomStream) -> Array:
        return jnp.clip(step.llrs(), -_CERTAIN, _CERTAIN)

    def advance_rivals(self, params: Params, state: State, draws: Array, n: Array) -> Evidence:
        evidence: Evidence = state.rivals
        (width, lanes), order = draws.shape, jnp.asarray(self.decoder.order, "i4")
        sent = n.astype("i4")[None] * width + jnp.arange(width, dtype="i4")[:, None]
        place = order[sent % order.size], jnp.arange(lanes, dtype="i4")[None]
        # With j bits of the message still unknown, 2^j words tie.
        unknown = self.code.bits - (n + 1) * width
        by_ties = jnp.where(unknown > 0, (unknown - 1) * math.log(2), -jnp.inf)
        log_odds = jnp.maximum(self._lowered(evidence.log_odds, draws), by_ties)
        return evidence._replace(table=evidence.table.at[place].add(draws), log_odds=log_odds)

    def _as_score(self, params: Params, n: Array, log_odds: Array) -> Array:
        return jnp.asarray(params.log_rivals - n * params.channel.information - log_odds)

    def watched(self, params: Params, state: State, n: Array) -> tuple[Position, ...]:
        # Odds that equal the level's must stop despite rounding. That happens on a lattice, and
        # on any channel at even odds, where one bit of the message is still unknown.
        log_odds, margin = state.rivals.log_odds, _tie_margin(n)
        may_tie = self.channel.on_lattice or abs(log_odds) <= margin
        score = self._as_score(params, n, log_odds - jnp.where(may_tie, margin, 0))
        return (Position(n, state.centred_i, rivals=score),)

    def report(self, params: Params, state: State, n: Array, passed: Array) -> Array:
        return self._as_score(params, n, self._log_error(state.rivals.log_odds))

    def run_decoder(
        self, params: Params, state: State, n: Array, asked: Array, needed: Any, on_cpu: bool
    ) -> tuple[State, Array]:
        tables, log_odds, wrong, coins = state.rivals

        def may_pass(log_odds: Array) -> Array:
            return jnp.logical_and(asked, self._as_score(params, n, log_odds) + _SLACK >= needed)

        asked &= log_odds > -jnp.inf
        log_odds = jnp.where(asked, jnp.maximum(log_odds, self._screen(tables)), log_odds)
        for least_odds, work in self.decoder.screens(self.against_zero):
            bound = partial(self._bounded, least_odds)
            lanes = may_pass(log_odds), (tables, coins)
            log_odds, _ = _on_some_lanes(bound, work, *lanes, log_odds, on_cpu)
        lanes = may_pass(log_odds), (tables, coins)
        (log_odds, wrong), left = _on_some_lanes(
            self._decoded, self.decoder.work, *lanes, (log_odds, wrong), on_cpu
        )
        # Odds below every level need no second sum.
        log_odds = jnp.where(lanes[0] & ~left & (log_odds < _NEGLIGIBLE), -jnp.inf, log_odds)
        return state._replace(rivals=Evidence(tables, log_odds, wrong, coins)), left


class ZeroSent(Receiver):
    """A search that treats all words alike is run only where it could stop on the sent word.

    So the zero word is sent, and the walk stops where the receiver would unless it had erred.
    """

    against_zero = True

    @property
    def decoder_work(self) -> int:
        return int(self.decoder.work // 8)

    def _coin_count(self) -> int:
        return 0

    def _as_received(self, table: Array, coins: Array) -> Array:
        return table

    def _decoded(self, table: Array, coins: Array) -> tuple[Array, Array]:
        leader, message = self.decoder.decide(table)
        return jnp.where(message.any(), _VAST, _log_odds(leader.odds)), jnp.zeros((), bool)

    def is_wrong(self, state: State, n: Array) -> None:
        return None


class ExactReceiver(Receiver):
    """An `ExactDecoder` treats all words alike, so the zero word is sent, and steps are skipped."""

    def _coin_count(self) -> int:
        return 1  # to break a tie

    def _lowered(self, log_odds: Array, llrs: Array) -> Array:
        return jnp.asarray(log_odds - self.decoder.most_change(llrs).sum(axis=0))

    def _decoded(self, table: Array, coins: Array) -> tuple[Array, Array]:
        leader = self.decoder.leader(table)
        log_odds, lead = _log_odds(leader.odds), bit_costs(table)[0].sum() - leader.cost
        # A wrong leader is ahead of the zero word by −log_odds at least.
        return log_odds, lead > jnp.minimum(-log_odds / 2, 1)

    def is_wrong(self, state: State, n: Array) -> Array:
        """At even odds any choice errs half the time, so the zero word must not be favoured."""
        _, log_odds, wrong, coins = state.rivals
        return jnp.where(abs(log_odds) <= _tie_margin(n), coins[0], wrong)


class AgainstSent(ZeroSent):
    """The rule reads the exact odds against the sent zero word, which needs no search."""

    @property
    def decoder_work(self) -> int:
        return int(self.decoder.work)

    def _lowered(self, log_odds: Array, llrs: Array) -> Array:
        return log_odds - jnp.maximum(llrs, 0).sum(axis=0)

    def _screen(self, tables: Array) -> Any:
        return _log_odds(self.decoder.least_odds_against_zero(tables))

    def _decoded(self, table: Array, coins: Array) -> tuple[Array, Array]:
        return _log_odds(self.decoder.odds_against_zero(table)), jnp.zeros((), bool)

    def _log_error(self, log_odds: Array) -> Array:
        return log_odds
