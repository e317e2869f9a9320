"""A decoder that weighs a list of words against each other, as the posterior rule does."""

import math
from abc import ABC, abstractmethod
from types import ModuleType
from typing import Any, NamedTuple

from ..channels.step import Cumulants, Position, rounding_margin
from ..numerics.elementary import largest_row
from ..support.lazy import Array, jnp
from .codebook import Codebook, Rivals
from .codewords import Codewords, Params, State


class ListThreshold(NamedTuple):
    """The level b = steps·C + rest at which a word is listed, and what follows from it."""

    steps: Any
    rest: Any
    chance: Any  # e^−b
    log_candidates: Any  # ln(M − 1) − b
    per_rival: Any  # 1/(M − 1)
    more_than: Any  # P(there are more than k candidates), for k = 0, 1, ...


class Unlisted(NamedTuple):
    """What the decoder knows of the words that are not on its list."""

    listed: Array  # how many are
    most_listed: Array  # a cheap upper bound on that
    posterior: Cumulants | None  # of a word's centred i, given the output


class ListSummary(NamedTuple):
    """The list as the decoder sees it, beside its leader's centred i."""

    threshold: Array  # b − nC
    log_others: Array  # ln Σ e^i over the other listed words, less the leader's i
    least_others: Array  # a cheap lower bound on `log_others`, from one of them
    unlisted: Unlisted | None = None


class ListReport(NamedTuple):
    right: Array  # the chance that the decoder outputs the sent word
    waiting: Array | None = None  # candidates that have not reached b


class Listing(Codewords, ABC):
    """The rule reads the leading listed word."""

    @abstractmethod
    def listed(self, state: State) -> tuple[Array, Rivals]:
        """Return the centred i of the sent word and the rivals, or −inf for an unlisted one."""

    def unlisted(self, state: State) -> Unlisted | None:
        return None

    def best_rival(self, state: State, reused: bool = False) -> Array:
        """Return the largest listed centred i. If it is `reused`, XLA must store it."""
        table = jnp.maximum(*self.listed(state)[1])
        return table.max(axis=0) if reused else largest_row(table)

    def list_threshold(self, params: Params, n: Array) -> Array:
        """Return b − nC."""
        threshold: ListThreshold = params.words
        return jnp.asarray(threshold.rest + (threshold.steps - n) * params.channel.information)

    def watched(self, params: Params, state: State, n: Array) -> tuple[Position, ...]:
        sent, rivals = self.listed(state)
        best = self.best_rival(state)
        top = jnp.maximum(self.best_rival(state, reused=True), -1e30)  # so that no NaN comes
        # The best rival is left out of the sum, and not subtracted, which would cancel.
        behind = rivals.sum(lambda x: jnp.where(x < top[None], jnp.exp(x - top[None]), 0))
        if self.channel.may_tie:
            behind += jnp.maximum(rivals.sum(lambda x: x >= top[None]) - 1, 0)
        if_rival_leads = jnp.logaddexp(jnp.log(behind), jnp.minimum(sent - top, 0))
        log_others = jnp.where(sent > top, top - sent + jnp.log1p(behind), if_rival_leads)
        leader = jnp.maximum(sent, best)
        least = jnp.minimum(sent, best) - jnp.maximum(leader, -1e30)
        summary = ListSummary(
            self.list_threshold(params, n), log_others, least, self.unlisted(state)
        )
        return (Position(n, leader, state.energy, summary),)

    def chance_of_right(self, state: State, n: Array) -> Array:
        """Return the chance that the sent word is output, if a tie for the lead goes at random."""
        margin = rounding_margin(n) if self.channel.may_tie else 0
        sent, rivals = self.listed(state)
        leads = (sent > -jnp.inf) & (sent + margin >= self.best_rival(state))
        tied = rivals.sum(lambda x: x >= (state.centred_i - margin)[None])
        return jnp.asarray(jnp.where(leads, 1 / (1 + tied), 0))

    def is_wrong(self, state: State, n: Array) -> Array:
        return self.chance_of_right(state, n) < 1

    def report(self, params: Params, state: State, n: Array, passed: Array) -> ListReport:
        return ListReport(self.chance_of_right(state, n))


class ListedCodebook(Listing, Codebook):
    """A real codebook, in which b = 0 and every word is listed from the start."""

    @property
    def cost(self) -> int:
        return super().cost * 2 + Codewords(self.channel, tilted=self.tilted).cost

    def constants(self, M: int, information: Any, xp: ModuleType) -> ListThreshold:
        return ListThreshold(0.0, 0.0, 1.0, math.log(max(M - 1, 1)), 0.0, None)

    def listed(self, state: State) -> tuple[Array, Rivals]:
        return state.centred_i, state.rivals
