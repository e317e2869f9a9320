"""Not a decoder: its score is nC, so its levels are times at which to look at a walk."""

from typing import Any

from ..channels.model import ChannelModel
from ..channels.step import Position
from ..numerics.lazy import Array, jnp
from ..words.codewords import Params
from .rule import Rule


class Clock(Rule):
    name = "clock"

    def level(self, M: int, eps: Any) -> Any:
        raise ValueError("the clock's levels are times, which M and eps do not give")

    def score(self, channel: ChannelModel, params: Params, at: Position) -> Array:
        return jnp.zeros_like(at.n)
