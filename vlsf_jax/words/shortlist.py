"""The words whose i has reached b, sampled exactly at any M. docs/posterior.md has the proof."""

import math
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..channels.step import Cumulants, Step
from ..numerics.lazy import Array, jax, jnp, lax
from ..numerics.streams import RandomStream, exponential, uniform
from .codebook import Rivals
from .codewords import Params, State
from .listing import Entry, Listing, ListReport, Unlisted

CANDIDATES = 24  # on average
SLOTS = 64  # more candidates than this come once in 3e11 trajectories
_PAIRS, _GROUP = SLOTS // 2, 4  # in all, and those that a CPU draws at once
_LISTED = -1.0  # in place of a candidate's `max_overshoot`
_BEFORE_THE_WALK = -1  # a step that no walk reaches, for the draws that start a trajectory


class Half(NamedTuple):
    """Every other rival, as arrays of [pair, lane]: one draw serves two."""

    surplus: Array  # −inf in an empty slot
    max_overshoot: Array  # the most by which a waiting candidate may overshoot b and stay


class Candidates(NamedTuple):
    trajectory: Array
    drawn: Array  # how many
    halves: tuple[Half, Half]
    sent_listed: Array
    posterior: Cumulants | None  # of a word's surplus, given the output


class Moves(NamedTuple):
    posterior: Cumulants | None
    sent: Array


def _more_than(rivals: int, chance: float, mean: float) -> Any:
    """The binomial tail, summed from far out. It needs no number as large as M."""
    k = np.arange(4 * SLOTS)
    share = float(1 / rivals) if rivals < 2**1000 else 0.0
    ratios = np.maximum(1 - k * share, 0) * mean / ((k + 1) * (1 - chance))
    masses = np.cumprod(np.append(1, ratios))
    return (np.cumsum(masses[::-1])[::-1] / masses.sum())[1 : SLOTS + 2]


@dataclass(frozen=True)
class Shortlist(Listing):
    """Candidates step from the posterior until they reach b. There they are listed, or vanish."""

    with_cumulants: bool = False

    @property
    def cost(self) -> int:
        return (4 * SLOTS - 1) * self.channel.cost + super().cost

    def constants(self, M: int, information: Any, xp: ModuleType) -> Entry:
        log_rivals, log_candidates = math.log(max(M - 1, 1)), math.log(CANDIDATES)
        b = log_rivals - log_candidates
        steps, rest = divmod(b, information) if xp is np else (0.0, b)
        more_than = _more_than(M - 1, math.exp(-b), CANDIDATES)
        return Entry(steps, rest, math.exp(-b), log_candidates, math.exp(-log_rivals), more_than)

    def start_rivals(self, params: Params, trajectory: Array) -> Candidates:
        pair, zero = jnp.arange(_PAIRS, dtype="i4")[:, None], jnp.zeros(trajectory.shape)
        before = jnp.full((1, 1), _BEFORE_THE_WALK, "i4")
        stream = self.rival_stream(params, trajectory[None], before)
        high, low = stream._replace(second=jnp.full((1, 1), SLOTS, "i4")).bits()
        point = (high.astype(float) + uniform(low)) * 2.0**-32  # fine enough for 4e-12
        drawn = (point < params.words.more_than[:, None]).sum(axis=0, dtype="i4")
        even, odd = (
            Half(jnp.where(2 * pair + half < drawn[None], zero[None], -jnp.inf), exponential(bits))
            for half, bits in enumerate(stream._replace(second=pair).bits())
        )
        cumulants = Cumulants(zero, zero, zero) if self.with_cumulants else None
        return Candidates(trajectory, drawn, (even, odd), jnp.zeros(zero.shape, bool), cumulants)

    def draw_rivals(self, params: Params, step: Step, stream: RandomStream) -> Moves:
        moves = Moves(step.posterior_cumulants() if self.with_cumulants else None, step.surplus)
        return Moves(*jax.tree.map(lambda x: x[:, 0], moves))

    def _candidate_moves(self, params: Params, rivals: Candidates, n: Array) -> tuple[Array, Array]:
        """Draw for one step and not a block, because a word's law changes when it is listed."""
        trajectory, index = rivals.trajectory[None, None], n.astype("i4")[None, None]
        step, _ = self.step(params, RandomStream(params.key, trajectory, index))
        stream = self.rival_stream(params, trajectory, index)

        def of_pairs(first: Any, count: int) -> Array:
            part = stream._replace(second=first + jnp.arange(count, dtype="i4")[None, :, None])
            limits = (
                lax.dynamic_slice_in_dim(x.max_overshoot, first, count) for x in rivals.halves
            )
            laws = zip(limits, step.from_prior(part), step.from_posterior(part), strict=True)
            even, odd = (jnp.where(x < 0, prior[0], posterior[0]) for x, prior, posterior in laws)
            return lax.complex(even, odd)  # one array, so that a CPU runs the cipher once

        def slots_in_use() -> Array:
            def fill(group: Array, moves: Array) -> Array:
                first = group * _GROUP
                return lax.dynamic_update_slice_in_dim(moves, of_pairs(first, _GROUP), first, 0)

            groups = (rivals.drawn.max() + (2 * _GROUP - 1)) // (2 * _GROUP)
            empty = lax.complex(*(jnp.zeros_like(half.surplus) for half in rivals.halves))
            groups = jnp.minimum(groups, _PAIRS // _GROUP)
            return jnp.asarray(lax.fori_loop(jnp.int32(0), groups, fill, empty))

        # A third of the slots are seldom in use. To skip them, a GPU would wait on its host.
        moves = lax.platform_dependent(cpu=slots_in_use, default=lambda: of_pairs(0, _PAIRS))
        return moves.real, moves.imag

    def advance_rivals(self, params: Params, state: State, draws: Moves, n: Array) -> Candidates:
        rivals: Candidates = state.rivals
        entry = self.entry_level(params, n + 1)

        def moved(half: Half, move: Array) -> Half:
            surplus = half.surplus + move
            overshoot = surplus - entry[None]
            arrives = (half.max_overshoot >= 0) & (overshoot >= 0)
            # The limit is exponential, so a candidate stays with the probability e^(b − i).
            surplus = jnp.where(arrives & (overshoot > half.max_overshoot), -jnp.inf, surplus)
            return Half(surplus, jnp.where(arrives, _LISTED, half.max_overshoot))

        even, odd = map(moved, rivals.halves, self._candidate_moves(params, rivals, n))
        sent_listed = rivals.sent_listed | (state.surplus + draws.sent >= entry)
        posterior = jax.tree.map(jnp.add, rivals.posterior, draws.posterior)
        return Candidates(rivals.trajectory, rivals.drawn, (even, odd), sent_listed, posterior)

    def is_sound(self, state: State) -> Array:
        """A trajectory with more candidates than slots fails aloud."""
        return jnp.asarray(super().is_sound(state) & (state.rivals.drawn <= SLOTS))

    def listed(self, state: State) -> tuple[Array, Rivals]:
        halves = (jnp.where(x.max_overshoot < 0, x.surplus, -jnp.inf) for x in state.rivals.halves)
        return jnp.where(state.rivals.sent_listed, state.surplus, -jnp.inf), Rivals(*halves)

    def unlisted(self, state: State) -> Unlisted:
        rivals: Candidates = state.rivals
        listed = self.listed(state)[1].sum(lambda x: x > -jnp.inf) + rivals.sent_listed.astype(
            float
        )
        return Unlisted(listed, rivals.drawn.astype(float) + 1, rivals.posterior)

    def report(self, params: Params, state: State, n: Array, passed: Array) -> ListReport:
        waits = ((x.max_overshoot >= 0) & (x.surplus > -jnp.inf) for x in state.rivals.halves)
        return ListReport(self.chance_of_right(state, n), Rivals(*waits).sum(lambda x: x))
