"""The paper's rule: stop when λ, the chance that the closest word is wrong, is at most ε.

With hazards h₁ and h₂ of the sent word's and one rival's distance, λ ≤ ε exactly when the score
T = ln(h₁/h₂) = i − ln S₁ + ln S₂ reaches the level. Where words can tie, `_tie_cost` lowers T.
"""

import math
from typing import Any, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from ..channels.lattices import NEGLIGIBLE, TIE, Counts, Lattice, StoppingSet
from ..channels.model import ChannelModel, KnownTails, Position
from ..words.sent import Link
from .levels import log_rivals, odds_level
from .rule import Rule
from .threshold import reaches, surplus_with_ties


def _tie_cost(log_hazard: Any, log_rivals: Any, xp: Any) -> Any:
    """ln[((1−h₂)^−(M−1) − 1) / ((M−1)·h₂)]: Theorem 1's odds over their form with no ties."""
    hazard = xp.exp(xp.clip(log_hazard, -40, 0))
    per_rival = xp.log(-xp.log1p(-hazard) / hazard)
    rivals = xp.exp(xp.clip(log_rivals + log_hazard + per_rival, -40, 80))
    return per_rival + rivals + xp.log(-xp.expm1(-rivals) / rivals)


class Distance(Rule):
    name = "distance"
    rank_slope = 0.9

    def objection(self, channel: ChannelModel) -> str | None:
        if isinstance(channel, KnownTails):
            return None
        return (
            "the paper defines it for the real and complex Gaussian channels, the BSC and the BEC. "
            "Use 'threshold', or give no rule"
        )

    def level(self, M: int, eps: Any) -> Any:
        return odds_level(M, eps)

    def reads_messages(self, channel: ChannelModel) -> bool:
        return channel.may_tie

    def _score(self, channel: KnownTails, link: Link, at: Position, correction: Array) -> Array:
        score = surplus_with_ties(channel, at) + correction
        if not self.reads_messages(channel):
            return score
        total = at.n * link.channel.information + at.surplus + correction
        rival_hazard = channel.log_hazard(link.channel, at) - total
        return jnp.asarray(score - _tie_cost(rival_hazard, link.log_rivals, jnp))

    def score(self, channel: ChannelModel, link: Link, at: Position) -> Array:
        channel = cast(KnownTails, channel)
        return self._score(channel, link, at, channel.tails(link.channel, at).correction)

    def ceiling(self, channel: ChannelModel, link: Link, at: Position) -> Array:
        """It drops ln S₂ ≤ 0."""
        return at.surplus + cast(KnownTails, channel).tail_ceiling(link.channel, at)

    def bracket(
        self, channel: ChannelModel, link: Link, at: Position
    ) -> tuple[Array, Array] | None:
        channel = cast(KnownTails, channel)
        tails = channel.estimated_tails(link.channel, at)
        if tails is None:
            return None
        low, high = tails.correction - tails.margin, tails.correction + tails.margin
        return self._score(channel, link, at, low), self._score(channel, link, at, high)

    def monotone(self) -> Rule:
        return MonotoneDistance()

    def is_monotone(self, channel: ChannelModel) -> bool:
        return not cast(KnownTails, channel).first_step_is_irregular

    def stopping_set(self, lattice: Lattice, M: int, eps: float) -> StoppingSet:
        if M == 1 or eps == 1:
            return reaches(lattice, 0.0)
        level = log_rivals(M) + math.log((1 - eps) / eps)

        def stops(n: int, counts: Counts) -> NDArray[np.bool_]:
            # h₁/h₂ ≤ e^i/S₁, and the band's survival S₁ is at least the negligible mass.
            if lattice.information(n, counts[[0, -1]]).max() < level + math.log(NEGLIGIBLE):
                return np.zeros(counts.size, bool)
            sent, rival = lattice.log_hazards(n, counts)
            with np.errstate(divide="ignore"):  # a hazard of 1 costs everything
                score = sent - rival - _tie_cost(rival, log_rivals(M), np)
            return np.asarray(score >= level - TIE)

        return stops


class MonotoneDistance(Distance):
    """The score with no cost for ties, held on the first step to its value at distance 0."""

    def reads_messages(self, channel: ChannelModel) -> bool:
        return False

    def is_monotone(self, channel: ChannelModel) -> bool:
        return True

    def _score(self, channel: KnownTails, link: Link, at: Position, correction: Array) -> Array:
        score = super()._score(channel, link, at, correction)
        if not channel.first_step_is_irregular:
            return score
        return jnp.where(at.n == 1, jnp.minimum(score, channel.surplus_at_zero(at)), score)


RULE = Distance()
