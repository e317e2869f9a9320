"""The sent word alone. Every other set of words extends it, and sees the same output."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..channels.model import ChannelModel, Constants, Step, rounding_margin
from ..numerics.streams import Dice, Key, substream


class Link(NamedTuple):
    """What words and rules read at run time. New values need no new compilation."""

    key: Key
    channel: Constants
    log_rivals: Array  # ln(M − 1). A walk that serves several M holds NaN here.
    log_other_rivals: Array  # ln(M − 2)
    words: Any  # `SentWord.constants`
    tilt: Any = None  # a `Tilt`, for words that are `tilted`


class State(NamedTuple):
    """Where a trajectory stands. Lanes run along the last axis of every array."""

    surplus: Array  # of the sent word
    controls: Mapping[str, Array]
    others: Any  # the named state that a subclass adds


class Draws(NamedTuple):
    """Increments for a block of steps, which run along the first axis of every array."""

    surplus: Array
    controls: Mapping[str, Array]
    others: Any


@dataclass(frozen=True)
class SentWord:
    """Subclasses override the methods whose names hold `others`, and those down to `report`."""

    channel: ChannelModel
    # Whether steps are tilted by e^(−s·i). The control "log_weight" then undoes that.
    tilted: bool = field(default=False, kw_only=True)

    @property
    def cost(self) -> int:
        """Rough work for a step, as in `ChannelModel.cost`. It sizes blocks and chunks."""
        return self.channel.cost * (self.channel.tilt_cost if self.tilted else 1)

    def step(self, link: Link, dice: Dice) -> tuple[Step, Mapping[str, Array]]:
        """The channel's step, and its controls."""
        if not self.tilted:
            step = self.channel.step(link.channel, dice)
            return step, step.controls
        step, log_weight = self.channel.tilted_step(link.channel, dice, link.tilt)
        return step, {**step.controls, "log_weight": log_weight}

    def constants(self, M: Any, information: Any, xp: ModuleType) -> Any:
        """Numbers for `Link.words`. M is None on a walk that serves several."""
        return ()

    def start_others(self, link: Link, trajectory: Array) -> Any:
        return ()

    def draw_others(self, link: Link, step: Step, dice: Dice) -> Any:
        """`step` has the axes [step, 1, lane]. Put the words' indices in `dice.second`."""
        return ()

    def advance_others(self, link: Link, state: State, draws: Any, n: Array) -> Any:
        """From the state after n steps, with one step's row of `draw_others`."""
        return ()

    def watched(self, link: Link, state: State, n: Array) -> tuple[Array, ...]:
        """The surpluses to which the rule is applied. The first one's passages are recorded."""
        return (state.surplus,)

    def features(self, link: Link, state: State, n: Array) -> Mapping[str, Array]:
        """What else the rule may read, as `Position.controls`."""
        return state.controls

    def is_sound(self, state: State) -> Array:
        """A trajectory that is not ends with no passage, which the host then reports."""
        return jnp.isfinite(state.surplus)

    def report(self, link: Link, state: State, n: Array, passed: Array) -> dict[str, Array]:
        """More to record at a passage. `passed` counts each watched word's earlier levels."""
        return {}

    def start(self, link: Link, trajectory: Array) -> State:
        lanes = trajectory.shape
        controls = {name: jnp.zeros(lanes) for name in self.channel.control_names}
        if self.tilted:
            controls["log_weight"] = jnp.zeros(lanes)
        return State(jnp.zeros(lanes), controls, self.start_others(link, trajectory))

    def side_dice(self, link: Link, trajectory: Array, steps: Array) -> Dice:
        """Other words draw from a key of the trajectory's own."""
        return Dice(substream(link.key, trajectory), steps, jnp.zeros((1,) * steps.ndim, "i4"))

    def draw(self, link: Link, trajectory: Array, steps: Array, staged: bool = False) -> Draws:
        """`steps` has a row for each step of the block, and a column for each lane."""
        trajectory, steps = trajectory[None, None], steps[:, None]
        step, controls = self.step(link, Dice(link.key, trajectory, steps, staged=staged))
        controls = {name: value[:, 0] for name, value in controls.items()}
        dice = self.side_dice(link, trajectory, steps)._replace(staged=staged)
        return Draws(step.surplus[:, 0], controls, self.draw_others(link, step, dice))

    def advance(self, link: Link, state: State, draws: Draws, n: Array) -> State:
        """The state after step n + 1."""
        return State(
            state.surplus + draws.surplus,
            {name: value + draws.controls[name] for name, value in state.controls.items()},
            self.advance_others(link, state, draws.others, n),
        )

    def no_farther(self, rival: Array, sent: Array, n: Array) -> Array:
        """Whether a rival is at least as close to the output. A tie counts, as in the paper."""
        return rival + rounding_margin(n) >= sent if self.channel.may_tie else rival >= sent
