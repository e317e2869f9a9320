"""A real codebook: M codewords, drawn afresh for each trajectory."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..channels.model import Step
from ..numerics.streams import Dice
from .sent import Link, SentWord, State

MAX_CODEBOOK = 2**16


class Rivals(NamedTuple):
    """Surpluses of [pair, lane]. One draw serves two words, and a word too many is at −inf."""

    even: Array
    odd: Array

    @property
    def best(self) -> Array:
        return jnp.maximum(self.even, self.odd).max(axis=0)


def pair_indices(dice: Dice, pairs: int) -> Dice:
    return dice._replace(second=jnp.arange(pairs, dtype="i4")[None, :, None])


@dataclass(frozen=True)
class Codebook(SentWord):
    """The rule reads the closest word."""

    size: int

    @property
    def cost(self) -> int:
        return self.size * self.channel.cost

    def start_others(self, link: Link, trajectory: Array) -> Rivals:
        even = jnp.zeros((self.size // 2, trajectory.size))
        spare = 2 * jnp.arange(self.size // 2)[:, None] + 1 >= self.size - 1
        return Rivals(even, jnp.where(spare, -jnp.inf, even))

    def draw_others(self, link: Link, step: Step, dice: Dice) -> Rivals:
        return Rivals(*step.from_prior(pair_indices(dice, self.size // 2)))

    def advance_others(self, link: Link, state: State, draws: Rivals, n: Array) -> Rivals:
        return Rivals(state.others.even + draws.even, state.others.odd + draws.odd)

    def watched(self, link: Link, state: State, n: Array) -> tuple[Array, ...]:
        return (jnp.maximum(state.surplus, state.others.best),)

    def report(self, link: Link, state: State, n: Array, passed: Array) -> dict[str, Array]:
        return {"wrong": self.no_farther(state.others.best, state.surplus, n)}
