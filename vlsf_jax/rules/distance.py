"""The paper's rule: stop when λ, the chance that the closest word is wrong, is at most ε.

With hazards h₁ and h₂ of the sent word's and one rival's distance, λ ≤ ε exactly when the score
T = ln(h₁/h₂) = i − ln S₁ + ln S₂ reaches the level. Where words can tie, `_tie_cost` lowers T.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..channels.model import ChannelModel
from ..channels.parts.distances import ContinuousTails, CountTails, DistanceTails
from ..channels.step import Position
from ..laws.counts import NEGLIGIBLE, TIE, Counts, Lattice, StoppingSet
from ..support.lazy import Array, jnp
from ..words.codewords import Params
from .accounting import Accounting, UnionBound
from .levels import log_rivals, odds_level
from .rule import Bracket, Rule
from .threshold import centred_i_with_ties, reaches

_THEOREMS = {"gaussian": 2, "bsc": 1, "bec": 1}  # as the paper numbers them


def _tie_cost(log_hazard: Any, log_rivals: Any, xp: Any) -> Any:
    """ln[((1−h₂)^−(M−1) − 1) / ((M−1)·h₂)]: Theorem 1's odds over their form with no ties."""
    hazard = xp.exp(xp.clip(log_hazard, -40, 0))
    per_rival = xp.log(-xp.log1p(-hazard) / hazard)
    rivals = xp.exp(xp.clip(log_rivals + log_hazard + per_rival, -40, 80))
    return per_rival + rivals + xp.log(-xp.expm1(-rivals) / rivals)


def _tails(channel: ChannelModel) -> DistanceTails:
    assert channel.tails is not None  # `why_undefined` refuses any other channel
    return channel.tails


class Distance(Rule):
    name, allows_leaps, allows_traced_size = "distance", True, True
    rank_slope = 0.9

    @property
    def accounting(self) -> Accounting:
        return UnionBound(self, MonotoneDistance())

    def label_on(self, channel: ChannelModel) -> str:
        theorem = _THEOREMS.get(channel.name)
        return f"Theorem {theorem} ({self.label})" if theorem else self.label

    def why_undefined(self, channel: ChannelModel) -> str | None:
        if channel.tails:
            return None
        return (
            "the paper defines it for the real and complex Gaussian channels, the BSC and the BEC. "
            "Use 'threshold', or give no rule"
        )

    def level(self, M: int, eps: Any) -> Any:
        return odds_level(M, eps)

    def depends_on_message_size(self, channel: ChannelModel) -> bool:
        return channel.may_tie

    def _score(self, channel: ChannelModel, params: Params, at: Position, change: Array) -> Array:
        """`change` is ln S₂ − ln S₁."""
        score = centred_i_with_ties(channel, at) + change
        if not isinstance(channel.tails, CountTails):
            return score
        total = at.n * params.channel.information + at.centred_i + change
        rival_hazard = channel.tails.log_hazard(params.channel, at) - total
        return jnp.asarray(score - _tie_cost(rival_hazard, params.log_rivals, jnp))

    def score(self, channel: ChannelModel, params: Params, at: Position) -> Array:
        tails = _tails(channel).exact(params.channel, at)
        return self._score(channel, params, at, tails.correction)

    def ceiling(self, channel: ChannelModel, params: Params, at: Position) -> Array:
        return at.centred_i + _tails(channel).ceiling(params.channel, at)  # it drops ln S₂ ≤ 0

    def bracket(self, channel: ChannelModel, params: Params, at: Position) -> Bracket | None:
        if not isinstance(channel.tails, ContinuousTails):
            return None
        tails = channel.tails.estimated(params.channel, at)
        low, high = tails.correction - tails.margin, tails.correction + tails.margin
        return self._score(channel, params, at, low), self._score(channel, params, at, high)

    def stopping_set(self, lattice: Lattice, M: int, eps: float) -> StoppingSet:
        if M == 1 or eps == 1:
            return reaches(lattice, 0.0)
        level = log_rivals(M) + math.log((1 - eps) / eps)

        def stops(n: int, counts: Counts) -> NDArray[np.bool_]:
            # h₁/h₂ ≤ e^i/S₁, and the band's survival S₁ is at least the negligible mass.
            if lattice.information(n, counts[[0, -1]]).max() < level + math.log(NEGLIGIBLE):
                return np.zeros(counts.size, bool)
            sent, rival = lattice.log_hazards(n, counts)
            with np.errstate(divide="ignore"):  # at a hazard of 1 the cost is infinite
                score = sent - rival - _tie_cost(rival, log_rivals(M), np)
            return np.asarray(score >= level - TIE)

        return stops


class MonotoneDistance(Distance):
    """The score with no cost for ties, held on the first step to its value at distance 0."""

    def depends_on_message_size(self, channel: ChannelModel) -> bool:
        return False

    def _score(self, channel: ChannelModel, params: Params, at: Position, change: Array) -> Array:
        score, tails = centred_i_with_ties(channel, at) + change, channel.tails
        if not (isinstance(tails, ContinuousTails) and tails.first_step_is_irregular):
            return score
        return jnp.where(at.n == 1, jnp.minimum(score, tails.centred_i_at_zero(at)), score)


RULE = Distance()
