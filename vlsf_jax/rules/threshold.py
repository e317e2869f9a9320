"""Stop when the information density reaches ln((M−1)/ε) (Polyanskiy, Poor and Verdú, 2011)."""

from typing import Any

from ..channels.model import ChannelModel
from ..channels.step import Position, rounding_margin
from ..laws.counts import TIE, Lattice, StoppingSet
from ..support.lazy import Array
from ..words.codebook import MAX_CODEBOOK
from ..words.codewords import Codewords, Params
from ..words.shortlist import Shortlist
from .accounting import Accounting, UnionBound
from .levels import union_level
from .rule import Rule


def reaches(lattice: Lattice, level: float) -> StoppingSet:
    return lambda n, counts: lattice.information(n, counts) >= level - TIE


def centred_i_with_ties(channel: ChannelModel, at: Position) -> Array:
    """Raise the centred i a hair, so that a word which lands on a level passes despite rounding."""
    return at.centred_i + rounding_margin(at.n) if channel.on_lattice else at.centred_i


class Threshold(Rule):
    name, scores_density, allows_leaps, allows_traced_size = "threshold", True, True, True

    def level(self, M: int, eps: Any) -> Any:
        return union_level(M, eps)

    def score(self, channel: ChannelModel, params: Params, at: Position) -> Array:
        return centred_i_with_ties(channel, at)

    def least_information(self, M: int, eps: float) -> float:
        return float(self.level(M, eps))  # by Wald's identity

    def codebook(self, channel: ChannelModel, M: int) -> Codewords:
        """The level lies above the shortlist's, so only a listed word can pass."""
        return Shortlist(channel) if M > MAX_CODEBOOK else super().codebook(channel, M)

    @property
    def accounting(self) -> Accounting:
        return UnionBound(self, self)

    def stopping_set(self, lattice: Lattice, M: int, eps: float) -> StoppingSet:
        return reaches(lattice, self.level(M, eps))


RULE = Threshold()
