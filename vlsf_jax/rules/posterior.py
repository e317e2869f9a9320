"""Stop when one message has a posterior of at least 1 − ε."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..channels.model import ChannelModel, Position
from ..words.codebook import Codebook
from ..words.sent import Link, SentWord, State
from .levels import odds_level
from .rule import Rule


@dataclass(frozen=True)
class PosteriorCodebook(Codebook):
    """The rule reads the leader's posterior odds, offset by ln(M−1) − nC to suit the level."""

    @property
    def cost(self) -> int:
        return 2 * super().cost

    def watched(self, link: Link, state: State, n: Array) -> tuple[Array, ...]:
        surpluses = jnp.concatenate([state.surplus[None], *state.others])
        best = surpluses.max(axis=0)
        behind = surpluses < best[None]
        others = jnp.where(behind, surpluses, -jnp.inf)
        second = jnp.maximum(others.max(axis=0), -1e30)  # a matrix can rule out every rival
        log_odds = best - second - jnp.log(jnp.exp(others - second[None]).sum(axis=0))
        log_odds = jnp.where((~behind).sum(axis=0) > 1, -jnp.inf, log_odds)  # a tie for the lead
        return (log_odds + link.log_rivals - n * link.channel.information,)


class Posterior(Rule):
    name = "posterior"

    def objection(self, channel: ChannelModel) -> str | None:
        return (
            None if channel.matched else "a mismatched metric gives no posterior. Use 'threshold'"
        )

    def level(self, M: int, eps: Any) -> Any:
        return odds_level(M, eps)

    def score(self, channel: ChannelModel, link: Link, at: Position) -> Array:
        return at.surplus

    def words(self, channel: ChannelModel, M: int) -> SentWord:
        raise ValueError("rule 'posterior' needs a whole codebook: use decode")

    def codebook(self, channel: ChannelModel, M: int) -> SentWord:
        return PosteriorCodebook(channel, M)


RULE = Posterior()
