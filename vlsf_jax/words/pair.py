"""The error bound's pair: the sent word, and a rival under a change of measure."""

from dataclasses import dataclass
from typing import NamedTuple

from ..channels.model import MetricKind
from ..channels.step import Position, Step
from ..numerics.streams import RandomStream
from ..support.lazy import Array, jnp
from .codewords import Codewords, Params, State


class PairReport(NamedTuple):
    rival_closer: Array
    sent_had_passed: Array  # levels
    twin: Array | None  # its centred i, if it plays the rival


@dataclass(frozen=True)
class PosteriorPair(Codewords):
    """Adds the centred i of a *twin*, drawn from the posterior along the same output.

    Under a matched metric the two words have one law, so they can swap roles: the sent word plays
    the rival, so that the same record also gives E[τ].
    """

    @property
    def cost(self) -> int:
        return 2 * self.channel.cost

    def start_rivals(self, params: Params, trajectory: Array) -> Array:
        return jnp.zeros(trajectory.shape)

    def draw_rivals(self, params: Params, step: Step, stream: RandomStream) -> Array:
        twin, _ = step.other_words(stream).posterior
        return twin[:, 0]

    def advance_rivals(self, params: Params, state: State, draws: Array, n: Array) -> Array:
        return jnp.asarray(state.rivals + draws)

    def watched(self, params: Params, state: State, n: Array) -> tuple[Position, ...]:
        """Return the word that plays the rival, then the one that plays the sent word."""
        pair = tuple(Position(n, x, state.energy) for x in (state.centred_i, state.rivals))
        return pair if self.channel.metric_kind is MetricKind.MATCHED else pair[::-1]

    def report(self, params: Params, state: State, n: Array, passed: Array) -> PairReport:
        rival, sent = (word.centred_i for word in self.watched(params, state, n))
        twin = None if self.channel.metric_kind is MetricKind.MATCHED else rival
        return PairReport(self.no_farther(rival, sent, n), passed[1], twin)
