"""Stop when the information density reaches ln((M−1)/ε) (Polyanskiy, Poor and Verdú, 2011)."""

from typing import Any

from jax import Array

from ..channels.lattices import TIE, Lattice, StoppingSet
from ..channels.model import ChannelModel, Position, rounding_margin
from ..words.codebook import MAX_CODEBOOK
from ..words.sent import Link, SentWord
from ..words.shortlist import Shortlist
from .levels import union_level
from .rule import Rule


def reaches(lattice: Lattice, level: float) -> StoppingSet:
    return lambda n, counts: lattice.information(n, counts) >= level - TIE


def surplus_with_ties(channel: ChannelModel, at: Position) -> Array:
    """The surplus, raised so that a word which lands on a level passes despite rounding."""
    return at.surplus + rounding_margin(at.n) if channel.on_lattice else at.surplus


class Threshold(Rule):
    name = "threshold"

    def level(self, M: int, eps: Any) -> Any:
        return union_level(M, eps)

    def score(self, channel: ChannelModel, link: Link, at: Position) -> Array:
        return surplus_with_ties(channel, at)

    def codebook(self, channel: ChannelModel, M: int) -> SentWord:
        """The level lies above the shortlist's, so only a listed word can pass."""
        return Shortlist(channel) if M > MAX_CODEBOOK else super().codebook(channel, M)

    def monotone(self) -> Rule:
        return self

    def stopping_set(self, lattice: Lattice, M: int, eps: float) -> StoppingSet:
        return reaches(lattice, self.level(M, eps))


RULE = Threshold()
