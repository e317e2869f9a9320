"""The error bound's pair: the sent word, and a rival under a change of measure."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from ..channels.model import Step
from ..numerics.streams import Dice
from .sent import Link, SentWord, State


@dataclass(frozen=True)
class PosteriorPair(SentWord):
    """Adds the surplus of a *twin*, drawn from the posterior along the same output.

    Under a matched metric the two words have one law, and they swap parts: the sent word plays
    the rival, so that the same record also gives E[τ].
    """

    @property
    def cost(self) -> int:
        return 2 * self.channel.cost

    def start_others(self, link: Link, trajectory: Array) -> Array:
        return jnp.zeros(trajectory.shape)

    def draw_others(self, link: Link, step: Step, dice: Dice) -> Array:
        twin, _ = step.from_posterior(dice)
        return twin[:, 0]

    def advance_others(self, link: Link, state: State, draws: Array, n: Array) -> Array:
        return jnp.asarray(state.others + draws)

    def watched(self, link: Link, state: State, n: Array) -> tuple[Array, ...]:
        """The word that plays the rival, then the one that plays the sent word."""
        pair = state.surplus, state.others
        return pair if self.channel.matched else pair[::-1]

    def report(self, link: Link, state: State, n: Array, passed: Array) -> dict[str, Array]:
        rival, sent = self.watched(link, state, n)
        report = {"rival_closer": self.no_farther(rival, sent, n), "sent_had_passed": passed[1]}
        return report if self.channel.matched else {**report, "rival": rival}
