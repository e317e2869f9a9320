"""The codewords that a walk follows. Here it is the sent word alone, and subclasses add rivals."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, NamedTuple

from ..channels.model import ChannelModel
from ..channels.parts.tilting import Tilt
from ..channels.step import Constants, Position, Step, rounding_margin
from ..codes.code import Code
from ..numerics.streams import Key, RandomStream, substream
from ..support.lazy import Array, jax, jnp


class Params(NamedTuple):
    """What words and rules read at run time. New values need no new compilation."""

    key: Key
    channel: Constants
    log_rivals: Array  # ln(M − 1). A walk that serves several M holds NaN here.
    log_other_rivals: Array  # ln(M − 2)
    words: Any  # `Codewords.constants`
    tilt: Tilt = Tilt(None, None)  # for words that are `tilted`


class State(NamedTuple):
    """Where a trajectory stands, or its increments in a step. Lanes run along the last axis."""

    centred_i: Array  # of the sent word
    energy: Any  # as in `Position`
    log_weight: Any  # the likelihood ratio that undoes a tilt, or None without one
    rivals: Any  # the named state that a subclass adds


class Block(NamedTuple):
    """Some steps that the lanes are about to take."""

    trajectory: Array
    steps: Array  # their numbers, as [step, lane]
    state: State  # before them
    running: Array  # the lanes that have not paused
    on_cpu: bool


class Lanes(NamedTuple):
    n: Array
    state: State
    paused: Array


class Stage(NamedTuple):
    """Some trajectories that are about to have their head start."""

    trajectory: Array
    used: Array  # the others only fill the array
    max_steps: Array
    gap: Callable[[Array, State], Array]  # after n steps: the first level less the rule's ceiling
    on_cpu: bool


def where_lanes(mask: Array, new: Any, old: Any) -> Any:
    """Choose between two trees of arrays, lane by lane."""
    return jax.tree.map(lambda a, b: jnp.where(jnp.broadcast_to(mask, b.shape), a, b), new, old)


@dataclass(frozen=True)
class Codewords:
    """Subclasses override the methods from `constants` down to `run_decoder`."""

    channel: ChannelModel
    tilted: bool = field(default=False, kw_only=True)  # whether steps are tilted by e^(−s·i)

    @property
    def cost(self) -> int:
        """Rough work for a step, as in `ChannelModel.cost`. It sizes blocks and chunks."""
        return self.channel.cost * (self.channel.tilt_cost if self.tilted else 1)

    @property
    def codes(self) -> tuple[Code, ...]:
        """The explicit code that these words make up. Random words have none."""
        return ()

    @property
    def decoder_work(self) -> int:
        """Multiplications that `run_decoder` takes for one lane. With 0 it is not called."""
        return 0

    def constants(self, M: Any, information: Any, xp: ModuleType) -> Any:
        """Return the numbers for `Params.words`. M is None on a walk that serves several."""
        return ()

    def start_rivals(self, params: Params, trajectory: Array) -> Any:
        return ()

    def draw_rivals(self, params: Params, step: Step, stream: RandomStream) -> Any:
        """Draw the rivals' increments for a `step` of the axes [step, 1, lane]."""
        return ()

    def advance_rivals(self, params: Params, state: State, draws: Any, n: Array) -> Any:
        """Move the rivals on from their state after n steps, by one row of `draw_rivals`."""
        return ()

    def watched(self, params: Params, state: State, n: Array) -> tuple[Position, ...]:
        """Return the words to which the rule is applied. The first one's passages are recorded."""
        return (Position(n, state.centred_i, state.energy),)

    def is_sound(self, state: State) -> Array:
        """Say whether the state is usable. If not, the trajectory ends and the host reports it."""
        return jnp.isfinite(state.centred_i)

    def is_wrong(self, state: State, n: Array) -> Array | None:
        """Say whether a decision now would be wrong, if the rivals are followed."""
        return None

    def report(self, params: Params, state: State, n: Array, passed: Array) -> Any:
        """Return more to record at a passage, given each watched word's count of earlier levels."""
        return None

    def run_decoder(
        self, params: Params, state: State, n: Array, asked: Array, needed: Any, on_cpu: bool
    ) -> tuple[State, Array]:
        """Do the work that steps put off, on the paused lanes that are `asked` for.

        A score below `needed` may stay an upper bound. Also return the lanes that must wait for
        another call. Unless `on_cpu`, nothing may make an accelerator wait on its host.
        """
        return state, jnp.zeros_like(asked)

    def step(self, params: Params, stream: RandomStream) -> tuple[Step, Array | None]:
        """Draw the channel's step, and its log weight if it is tilted."""
        if self.tilted:
            return self.channel.tilted_step(params.channel, stream, params.tilt)
        return self.channel.step(params.channel, stream), None

    def start(self, params: Params, trajectory: Array) -> State:
        zero = jnp.zeros(trajectory.shape)
        energy, log_weight = zero if self.channel.energy else None, zero if self.tilted else None
        return State(zero, energy, log_weight, self.start_rivals(params, trajectory))

    def rival_stream(self, params: Params, trajectory: Array, steps: Array) -> RandomStream:
        """Return the trajectory's own stream for rivals, whose indices go in its `second`."""
        key = substream(params.key, trajectory)
        return RandomStream(key, steps, jnp.zeros((1,) * steps.ndim, "i4"))

    def _drawn(
        self, params: Params, trajectory: Array, steps: Array, on_cpu: bool
    ) -> tuple[State, Step, RandomStream]:
        """The increments of a block, with the step and the stream from which rivals are drawn."""
        trajectory, steps = trajectory[None, None], steps[:, None]
        stream = RandomStream(params.key, trajectory, steps, on_cpu=on_cpu)
        step, log_weight = self.step(params, stream)
        sent = jax.tree.map(lambda x: x[:, 0], State(step.centred_i, step.energy, log_weight, ()))
        stream = self.rival_stream(params, trajectory, steps)._replace(on_cpu=on_cpu)
        return State(*sent)._replace(rivals=self.draw_rivals(params, step, stream)), step, stream

    def draw(self, params: Params, trajectory: Array, steps: Array, on_cpu: bool = False) -> State:
        """Draw a block of increments. `steps` has a row for each, and a column for each lane."""
        return self._drawn(params, trajectory, steps, on_cpu)[0]

    def draw_sent(self, params: Params, trajectory: Array, n: Array) -> State:
        """Draw the sent word's increments in step n + 1, in arrays with no axis but the lanes'."""
        step, log_weight = self.step(params, RandomStream(params.key, trajectory, n.astype("i4")))
        return State(step.centred_i, step.energy, log_weight, ())

    def run_block(self, params: Params, block: Block, run: Callable[[State], Lanes]) -> Lanes:
        """Draw a block, and have the walk `run` through its rows until each lane pauses."""
        return run(self.draw(params, block.trajectory, block.steps, block.on_cpu))

    def advance(self, params: Params, state: State, draws: State, n: Array) -> State:
        """Return the state after step n + 1."""
        sent = jax.tree.map(jnp.add, state._replace(rivals=()), draws._replace(rivals=()))
        return State(*sent)._replace(rivals=self.advance_rivals(params, state, draws.rivals, n))

    def no_farther(self, rival: Array, sent: Array, n: Array) -> Array:
        """Say whether a rival is at least as close to the output. A tie counts, as in the paper."""
        return rival + rounding_margin(n) >= sent if self.channel.may_tie else rival >= sent


@dataclass(frozen=True)
class HasHeadStart(Codewords, ABC):
    """Words that have a cheap early stretch, which runs as a stage before the walk."""

    tile_size = 1  # on a CPU, the trajectories that have it together, for each lane of the walk

    @property
    @abstractmethod
    def may_skip_head_start(self) -> bool:
        """Whether the walk alone gives the same trajectories. If not, it never skips the stage."""

    def relative_cost(self, params: Params, trajectory: Array) -> Array | None:
        """Rank trajectories by the work of their steps, if that differs between them."""
        return None

    @abstractmethod
    def head_start(self, params: Params, stage: Stage) -> Lanes:
        """Start the trajectories, and take them through that stretch.

        The lanes that come back `paused` are judged where they stand, and so may stop there.
        """
