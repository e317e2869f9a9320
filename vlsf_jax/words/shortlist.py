"""The words whose i has reached b, sampled exactly at any M. methods/posterior.md has the proof."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..channels.step import Cumulants, Step
from ..numerics.elementary import largest_row, total
from ..numerics.sharding import varying_like
from ..numerics.streams import RandomStream, exponential, uniform
from ..support.lazy import Array, jax, jnp, lax
from .candidates import PAIRS, SLOTS, Ahead, Slots, paths, rewound, while_far
from .codebook import Rivals
from .codewords import Block, HasHeadStart, Lanes, Params, Stage, State, where_lanes
from .listing import Listing, ListReport, ListThreshold, Unlisted

CANDIDATES = 24  # on average
EARLY_BLOCK = 8  # steps that a head start draws at once
# Steps, and steps of all rows together. No Ctrl-C is seen until a head start ends.
_LONGEST_HEAD_START, _MOST_WORK = 2**17, 2**32
_BEFORE_THE_WALK = -1  # a step that no walk reaches, for the draws that start a trajectory
# The head start ends where nC is this many √b below b. By then most lanes have a word at b.
_EARLY_MARGIN = 1.6


class Candidates(NamedTuple):
    drawn: Array  # how many
    slots: Slots  # within a block, as they stood before it
    best: Array  # the centred i of the best one that is listed
    sent_listed: Array
    posterior: Cumulants | None  # of a word's centred i, given the output


class Moves(NamedTuple):
    posterior: Cumulants | None
    sent: Array
    best: Array  # after the step


def _more_than(rivals: int, chance: float, mean: float) -> Any:
    """The binomial tail, summed from far out. It needs no number as large as M."""
    k = np.arange(4 * SLOTS)
    share = float(1 / rivals) if rivals < 2**1000 else 0.0
    ratios = np.maximum(1 - k * share, 0) * mean / ((k + 1) * (1 - chance))
    masses = np.cumprod(np.append(1, ratios))
    return (np.cumsum(masses[::-1])[::-1] / masses.sum())[1 : SLOTS + 2]


@dataclass(frozen=True)
class Shortlist(Listing, HasHeadStart):
    """Candidates step from the posterior until they reach b. There they are listed, or vanish."""

    with_cumulants: bool = False
    may_skip_head_start = True

    @property
    def cost(self) -> int:
        return (4 * SLOTS - 1) * self.channel.cost + super().cost

    def constants(self, M: int, information: Any, xp: ModuleType) -> ListThreshold:
        log_rivals, log_candidates = math.log(max(M - 1, 1)), math.log(CANDIDATES)
        b = log_rivals - log_candidates
        steps, rest = divmod(b, information) if xp is np else (0.0, b)
        more_than = _more_than(M - 1, math.exp(-b), CANDIDATES)
        return ListThreshold(
            steps, rest, math.exp(-b), log_candidates, math.exp(-log_rivals), more_than
        )

    def _start_bits(self, params: Params, trajectory: Array, indices: Array) -> tuple[Array, Array]:
        stream = self.rival_stream(
            params, trajectory[None], jnp.full((1, 1), _BEFORE_THE_WALK, "i4")
        )
        return stream._replace(second=indices[:, None]).bits()

    def relative_cost(self, params: Params, trajectory: Array) -> Array:
        """Draw the number of candidates."""
        high, low = self._start_bits(params, trajectory, jnp.full(1, SLOTS, "i4"))
        point = (high.astype(float) + uniform(low)) * 2.0**-32  # fine enough for 4e-12
        # Written out, or XLA would run the cipher again for each term.
        return total((point[0] < chance).astype("i4") for chance in params.words.more_than)

    def start_rivals(self, params: Params, trajectory: Array) -> Candidates:
        pair, zero = jnp.arange(PAIRS, dtype="i4"), jnp.zeros(trajectory.shape)
        drawn = self.relative_cost(params, trajectory)
        halves = (
            Slots(
                jnp.where(2 * pair[:, None] + half < drawn[None], zero[None], -jnp.inf),
                exponential(bits),
            )
            for half, bits in enumerate(self._start_bits(params, trajectory, pair))
        )
        cumulants = Cumulants(zero, zero, zero) if self.with_cumulants else None
        return Candidates(drawn, Slots.of_halves(*halves), zero - jnp.inf, zero > 0, cumulants)

    def draw_rivals(self, params: Params, step: Step, stream: RandomStream) -> Moves:
        cumulants = step.posterior_cumulants() if self.with_cumulants else None
        moves = Moves(cumulants, step.centred_i, jnp.full_like(step.centred_i, -jnp.inf))
        return Moves(*jax.tree.map(lambda x: x[:, 0], moves))

    def advance_rivals(self, params: Params, state: State, draws: Moves, n: Array) -> Candidates:
        rivals: Candidates = state.rivals
        threshold = self.list_threshold(params, n + 1)
        return rivals._replace(
            best=draws.best,
            sent_listed=rivals.sent_listed | (state.centred_i + draws.sent >= threshold),
            posterior=jax.tree.map(jnp.add, rivals.posterior, draws.posterior),
        )

    def _ahead(self, params: Params, block: Block) -> tuple[State, Ahead]:
        draws, step, stream = self._drawn(params, block.trajectory, block.steps, block.on_cpu)
        count = jnp.where(block.running, block.state.rivals.drawn, 0).max()
        n = block.steps.astype(float) + 1
        return draws, Ahead(step, stream, n, self.list_threshold(params, n), count)

    def run_block(self, params: Params, block: Block, run: Callable[[State], Lanes]) -> Lanes:
        """The candidates run first, and the walk's steps read only the best of them."""
        (draws, ahead), slots = self._ahead(params, block), block.state.rivals.slots
        found = paths(slots, ahead)
        lanes = run(draws._replace(rivals=draws.rivals._replace(best=found.best)))
        return lanes._replace(state=_with_slots(lanes.state, rewound(slots, found, ahead, lanes.n)))

    def head_start(self, params: Params, stage: Stage) -> Lanes:
        """Each lane stops before the block in which one of its words would reach b."""
        trajectory, used, max_steps, _, on_cpu = stage
        most = jnp.minimum(max_steps - 1, min(_LONGEST_HEAD_START, _MOST_WORK // used.size))

        def one_step(state: State, row: Any) -> tuple[State, Any]:
            return self.advance(params, state, *row), None

        def one_block(_: Array, lanes: Lanes) -> Lanes:
            steps = lanes.n.astype("i4")[None] + jnp.arange(EARLY_BLOCK, dtype="i4")[:, None]
            draws, ahead = self._ahead(
                params, Block(trajectory, steps, lanes.state, ~lanes.paused, on_cpu)
            )
            state, _ = lax.scan(one_step, lanes.state, (draws, ahead.n - 1), unroll=not on_cpu)
            slots = state.rivals.slots
            centred_i = while_far(slots.centred_i, ahead)
            far = largest_row(jnp.maximum(centred_i.real, centred_i.imag)) < jnp.inf
            paused = lanes.paused | ~far | state.rivals.sent_listed | ~self.is_sound(state)
            moved = ahead.n[-1], _with_slots(state, slots._replace(centred_i=centred_i))
            n, state = where_lanes(paused, (lanes.n, lanes.state), moved)
            return Lanes(n, state, paused)

        start = Lanes(jnp.zeros(trajectory.shape), self.start(params, trajectory), ~used)
        start = varying_like(start, params)
        n, state, _ = lax.fori_loop(jnp.int32(0), self.early_blocks(params, most), one_block, start)
        return Lanes(n, state, jnp.zeros_like(used))  # no word is listed yet, so none can stop

    def early_blocks(self, params: Params, most: Array) -> Array:
        """Count the head start's blocks: the same for all lanes, so that none affects another."""
        b = self.list_threshold(params, jnp.zeros(()))
        steps = jnp.minimum((b - _EARLY_MARGIN * jnp.sqrt(b)) / params.channel.information, most)
        return (jnp.maximum(steps, 0) / EARLY_BLOCK).astype("i4")

    def is_sound(self, state: State) -> Array:
        """A trajectory with more candidates than slots is ended, and the call then raises."""
        return jnp.asarray(super().is_sound(state) & (state.rivals.drawn <= SLOTS))

    def listed(self, state: State) -> tuple[Array, Rivals]:
        halves = (
            jnp.where(x.limit < 0, x.centred_i, -jnp.inf) for x in state.rivals.slots.halves()
        )
        return jnp.where(state.rivals.sent_listed, state.centred_i, -jnp.inf), Rivals(*halves)

    def best_rival(self, state: State, reused: bool = False) -> Array:
        return jnp.asarray(state.rivals.best)

    def unlisted(self, state: State) -> Unlisted:
        rivals: Candidates = state.rivals
        listed = self.listed(state)[1].sum(lambda x: x > -jnp.inf) + rivals.sent_listed.astype(
            float
        )
        return Unlisted(listed, rivals.drawn.astype(float) + 1, rivals.posterior)

    def report(self, params: Params, state: State, n: Array, passed: Array) -> ListReport:
        waits = ((x.limit >= 0) & (x.centred_i > -jnp.inf) for x in state.rivals.slots.halves())
        return ListReport(self.chance_of_right(state, n), Rivals(*waits).sum(lambda x: x))


def _with_slots(state: State, slots: Slots) -> State:
    return state._replace(rivals=state.rivals._replace(slots=slots))
