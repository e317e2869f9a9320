"""A real codebook: M codewords, drawn afresh for each trajectory."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ..channels.step import Position, Step
from ..numerics.streams import RandomStream
from ..support.lazy import Array, jnp
from .codewords import Codewords, Params, State

MAX_CODEBOOK = 2**16


class Rivals(NamedTuple):
    """Centred i of [pair, lane]. One draw serves two words, and a word too many is at −inf."""

    even: Array
    odd: Array

    @property
    def best(self) -> Array:
        return jnp.maximum(self.even, self.odd).max(axis=0)

    def sum(self, term: Callable[[Array], Array]) -> Array:
        """Add up a function of the centred i over the rivals."""
        return (term(self.even).astype(float) + term(self.odd).astype(float)).sum(axis=0)


def pair_indices(stream: RandomStream, pairs: int) -> RandomStream:
    return stream._replace(second=jnp.arange(pairs, dtype="i4")[None, :, None])


@dataclass(frozen=True)
class Codebook(Codewords):
    """Every word of a codebook of `size` words. The rule reads the closest."""

    size: int

    @property
    def cost(self) -> int:
        return self.size * self.channel.cost

    def start_rivals(self, params: Params, trajectory: Array) -> Rivals:
        even = jnp.zeros((self.size // 2, trajectory.size))
        spare = 2 * jnp.arange(self.size // 2)[:, None] + 1 >= self.size - 1
        return Rivals(even, jnp.where(spare, -jnp.inf, even))

    def draw_rivals(self, params: Params, step: Step, stream: RandomStream) -> Rivals:
        return Rivals(*step.other_words(pair_indices(stream, self.size // 2)).prior)

    def advance_rivals(self, params: Params, state: State, draws: Rivals, n: Array) -> Rivals:
        return Rivals(state.rivals.even + draws.even, state.rivals.odd + draws.odd)

    def watched(self, params: Params, state: State, n: Array) -> tuple[Position, ...]:
        return (Position(n, jnp.maximum(state.centred_i, state.rivals.best), state.energy),)

    def is_wrong(self, state: State, n: Array) -> Array:
        return self.no_farther(state.rivals.best, state.centred_i, n)
