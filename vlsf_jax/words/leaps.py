"""The sent word, which leaps over many steps at once while it is far below the level.

A leap draws the state after its last step exactly. A passage inside it goes unseen, which can only
delay the stop. See docs/methods/walk.md.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics.sharding import varying_like
from ..support.lazy import Array, jnp, lax
from .codewords import HasHeadStart, Lanes, Params, Stage, State, where_lanes

MISS = 1e-6  # the chance that one leap hides a passage is at most this
SHORTEST = 8  # steps. A shorter leap costs about as much as the steps that it spares.
_SHORTEST_FIRST = 48  # steps. On a shorter walk, leaps cost more than they spare.
_MOST_TURNS = 256  # on the weakest channels, a few trajectories would keep all others waiting


@dataclass(frozen=True)
class Leaping(HasHeadStart):
    """It needs a channel that has `leaps`, and a walk to a single level."""

    may_skip_head_start, tile_size = False, 4

    def ever_leaps(self, value: Any, level: float) -> bool:
        """If not, the plain words give the same trajectories, and need no head start."""
        assert self.channel.leaps
        constants = self.channel.constants(value, np)
        return bool(
            self.channel.leaps.longest(constants, level, -math.log(MISS), np) >= _SHORTEST_FIRST
        )

    def length(self, params: Params, gap: Array) -> Array:
        """Return the steps of the next leap, from `gap` nats below the level."""
        assert self.channel.leaps
        steps = self.channel.leaps.longest(params.channel, gap, -math.log(MISS), jnp)
        # Rounded down to 9 binary digits, so that the floats' last digits seldom change a leap.
        return jnp.floor(lax.reduce_precision(steps * (1 - 2**-8), 8, 8))

    def leaps(self, params: Params, stage: Stage) -> tuple[Array, Lanes]:
        """Leap until every lane is near the level. Also return how many turns that took."""
        channel = self.channel.leaps
        assert channel
        stream = self.rival_stream(params, stage.trajectory, jnp.zeros(1, "i4"))

        def next_length(n: Array, state: State) -> Array:
            return jnp.where(
                stage.used & (n < stage.max_steps), self.length(params, stage.gap(n, state)), 0
            )

        def one_turn(carry: tuple[Array, Array, Array, State]) -> tuple[Array, Array, Array, State]:
            turn, steps, n, state = carry
            numbers = stream._replace(first=stream.first + turn, on_cpu=stage.on_cpu)
            leap = channel.draw(params.channel, jnp.maximum(steps, SHORTEST), numbers)
            sums = state.centred_i + leap.centred_i, state.energy + leap.energy
            moved = n + steps, state._replace(centred_i=sums[0], energy=sums[1])
            # A lane whose draw was rejected stays, and tries the same leap in the next turn.
            n, state = where_lanes(leap.accepted & (steps >= SHORTEST), moved, (n, state))
            return turn + 1, next_length(n, state), n, state

        def any_far(carry: tuple[Array, Array, Array, State]) -> Array:
            turn, steps, _, _ = carry
            return (steps.max() >= SHORTEST) & (turn < _MOST_TURNS)

        n, state = jnp.zeros(stage.trajectory.shape), self.start(params, stage.trajectory)
        first = next_length(n, state)
        start = jnp.int32(0), jnp.where(first >= _SHORTEST_FIRST, first, 0), n, state
        turns, _, n, state = lax.while_loop(any_far, one_turn, varying_like(start, params))
        return turns, Lanes(
            n, state, (n > 0) & ((stage.gap(n, state) <= 0) | (n >= stage.max_steps))
        )

    def head_start(self, params: Params, stage: Stage) -> Lanes:
        """A trajectory that leaps past `max_steps` had not stopped by then, so it ends unsound."""
        _, (n, state, paused) = self.leaps(params, stage)
        centred_i = jnp.where(n > stage.max_steps, -jnp.inf, state.centred_i)
        return Lanes(n, state._replace(centred_i=centred_i), paused)
