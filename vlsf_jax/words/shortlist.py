"""The words whose i has reached b, sampled exactly at any M. docs/posterior.md has the proof."""

import math
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..channels.model import Cumulants, Step, rounding_margin
from ..numerics.elementary import largest_row
from ..numerics.streams import Dice, exponential, uniform
from .codebook import pair_indices
from .sent import Link, SentWord, State

CANDIDATES = 24  # on average
SLOTS = 64  # more candidates than this come once in 3e11 trajectories
_GROUP = 4  # pairs that a CPU draws at once
_LISTED = -1.0  # in place of an allowance
_BEFORE_THE_WALK = -1  # a step that no walk reaches, for the draws that start a trajectory


class Entry(NamedTuple):
    """The level b = steps·C + rest at which a word is listed, and what follows from it."""

    steps: Any
    rest: Any
    chance: Any  # e^−b
    log_candidates: Any  # ln(M − 1) − b
    per_rival: Any  # 1/(M − 1)
    more_than: Any  # P(there are more than k candidates), for k = 0 to SLOTS


class Half(NamedTuple):
    """Every other rival, as arrays of [pair, lane]: one draw serves two."""

    surplus: Array  # −inf in an empty slot
    allowance: Array  # the most by which a waiting candidate may overshoot b and stay


class Others(NamedTuple):
    trajectory: Array
    candidates: Array
    halves: tuple[Half, Half]
    sent_listed: Array
    posterior: Cumulants | None  # of a word's surplus, given the output


class Moves(NamedTuple):
    rivals: tuple[Array, Array] | None  # of a whole codebook
    posterior: Cumulants | None
    sent: Array


class Standings(NamedTuple):
    """The shortlist as the decoder sees it."""

    leader: Array  # its surplus, or −inf if nobody is listed
    log_others: Array  # ln Σ e^i over the other listed words, less the leader's i
    listed: Array
    least_others: Array  # a cheap lower bound on `log_others`, from one of them


def _more_than(rivals: int, chance: float, mean: float) -> Any:
    """The binomial tail, summed from far out. It needs no number as large as M."""
    k = np.arange(4 * SLOTS)
    share = float(1 / rivals) if rivals < 2**1000 else 0.0
    ratios = np.maximum(1 - k * share, 0) * mean / ((k + 1) * (1 - chance))
    masses = np.cumprod(np.append(1, ratios))
    return (np.cumsum(masses[::-1])[::-1] / masses.sum())[1 : SLOTS + 2]


@dataclass(frozen=True)
class Shortlist(SentWord):
    """The rule reads the leading listed word."""

    whole: int | None = None  # M, if b = 0 and every word is listed: a real codebook
    with_cumulants: bool = False

    @property
    def _pairs(self) -> int:
        return (self.whole or SLOTS) // 2

    @property
    def cost(self) -> int:
        return (2 * self.whole if self.whole else 4 * SLOTS - 1) * self.channel.cost + super().cost

    def constants(self, M: int, information: Any, xp: ModuleType) -> Entry:
        log_rivals = math.log(max(M - 1, 1))
        if self.whole:
            return Entry(0.0, 0.0, 1.0, log_rivals, 0.0, None)
        b = log_rivals - math.log(CANDIDATES)
        steps, rest = divmod(b, information) if xp is np else (0.0, b)
        more_than = _more_than(M - 1, math.exp(-b), CANDIDATES)
        return Entry(
            steps, rest, math.exp(-b), math.log(CANDIDATES), math.exp(-log_rivals), more_than
        )

    def start_others(self, link: Link, trajectory: Array) -> Others:
        pair, zero = jnp.arange(self._pairs, dtype="i4")[:, None], jnp.zeros(trajectory.shape)
        allowances: Any = [jnp.full((self._pairs, *trajectory.shape), _LISTED)] * 2
        count: Any = jnp.full(trajectory.shape, (self.whole or 1) - 1, "i4")
        if not self.whole:
            dice = self.side_dice(link, trajectory[None], jnp.full((1, 1), _BEFORE_THE_WALK, "i4"))
            allowances = map(exponential, dice._replace(second=pair).bits())
            high, low = dice._replace(second=jnp.full((1, 1), SLOTS, "i4")).bits()
            point = (high.astype(float) + uniform(low)) * 2.0**-32  # fine enough for 4e-12
            count = (point < link.words.more_than[:, None]).sum(axis=0, dtype="i4")
        even, odd = (
            Half(jnp.where(2 * pair + half < count[None], zero[None], -jnp.inf), allowance)
            for half, allowance in enumerate(allowances)
        )
        sent_listed = jnp.full(trajectory.shape, bool(self.whole))
        cumulants = Cumulants(zero, zero, zero) if self.with_cumulants else None
        return Others(trajectory, count, (even, odd), sent_listed, cumulants)

    def entry_level(self, link: Link, n: Array) -> Array:
        """b − nC."""
        return jnp.asarray(link.words.rest + (link.words.steps - n) * link.channel.information)

    def draw_others(self, link: Link, step: Step, dice: Dice) -> Moves:
        rivals = step.from_prior(pair_indices(dice, self._pairs)) if self.whole else None
        cumulants = (
            Cumulants(*(x[:, 0] for x in step.posterior_cumulants()))
            if self.with_cumulants
            else None
        )
        return Moves(rivals, cumulants, step.surplus[:, 0])

    def _candidate_moves(self, link: Link, others: Others, n: Array) -> tuple[Array, Array]:
        """Drawn for one step and not a block, because a word's law changes when it is listed."""
        trajectory, index = others.trajectory[None, None], n.astype("i4")[None, None]
        step, _ = self.step(link, Dice(link.key, trajectory, index))
        dice = self.side_dice(link, trajectory, index)

        def of_pairs(first: Any, count: int) -> Array:
            own = dice._replace(second=first + jnp.arange(count, dtype="i4")[None, :, None])
            laws = zip(others.halves, step.from_prior(own), step.from_posterior(own), strict=True)
            even, odd = (
                jnp.where(
                    lax.dynamic_slice_in_dim(half.allowance, first, count) < 0,
                    prior[0],
                    posterior[0],
                )
                for half, prior, posterior in laws
            )
            return lax.complex(even, odd)  # one array, so that a CPU runs the cipher once

        def slots_in_use() -> Array:
            def fill(group: Array, moves: Array) -> Array:
                first = group * _GROUP
                return lax.dynamic_update_slice_in_dim(moves, of_pairs(first, _GROUP), first, 0)

            groups = (others.candidates.max() + (2 * _GROUP - 1)) // (2 * _GROUP)
            empty = lax.complex(*(jnp.zeros_like(half.surplus) for half in others.halves))
            return jnp.asarray(
                lax.fori_loop(jnp.int32(0), jnp.minimum(groups, self._pairs // _GROUP), fill, empty)
            )

        # A third of the slots are seldom in use. To skip them, a GPU would wait on its host.
        moves = lax.platform_dependent(cpu=slots_in_use, default=lambda: of_pairs(0, self._pairs))
        return moves.real, moves.imag

    def advance_others(self, link: Link, state: State, draws: Moves, n: Array) -> Others:
        others = state.others
        entry = self.entry_level(link, n + 1)

        def moved(half: Half, move: Array) -> Half:
            surplus = half.surplus + move
            if self.whole:
                return half._replace(surplus=surplus)
            overshoot = surplus - entry[None]
            arrives = (half.allowance >= 0) & (overshoot >= 0)
            # An exponential allowance lets it stay with the probability e^(b − i).
            surplus = jnp.where(arrives & (overshoot > half.allowance), -jnp.inf, surplus)
            return Half(surplus, jnp.where(arrives, _LISTED, half.allowance))

        even, odd = map(
            moved, others.halves, draws.rivals or self._candidate_moves(link, others, n)
        )
        sent_listed = others.sent_listed | (state.surplus + draws.sent >= entry)
        posterior = jax.tree.map(jnp.add, others.posterior, draws.posterior)
        return Others(others.trajectory, others.candidates, (even, odd), sent_listed, posterior)

    def is_sound(self, state: State) -> Array:
        """A trajectory with more candidates than slots fails aloud."""
        return jnp.asarray(super().is_sound(state) & (state.others.candidates <= 2 * self._pairs))

    def standings(self, state: State) -> Standings:
        even, odd = (
            jnp.where(half.allowance < 0, half.surplus, -jnp.inf) for half in state.others.halves
        )
        sent = jnp.where(state.others.sent_listed, state.surplus, -jnp.inf)
        best = largest_row(jnp.maximum(even, odd))
        # Finite, so that an empty list gives no NaN. XLA would redo `best` for every rival.
        top = jnp.maximum(even, odd).max(axis=0, initial=-1e30)

        def over_rivals(term: Any) -> Array:
            return jnp.asarray((term(even) + term(odd)).sum(axis=0))

        # The best rival is left out of the sum, and not subtracted, which would cancel.
        behind = over_rivals(lambda x: jnp.where(x < top[None], jnp.exp(x - top[None]), 0))
        if self.channel.may_tie:
            behind += jnp.maximum(over_rivals(lambda x: (x >= top[None]).astype(float)) - 1, 0)
        log_others = jnp.where(
            sent > top,
            top - sent + jnp.log1p(behind),
            jnp.logaddexp(jnp.log(behind), jnp.minimum(sent - top, 0)),
        )
        listed = over_rivals(
            lambda x: (x > -jnp.inf).astype(float)
        ) + state.others.sent_listed.astype(float)
        leader = jnp.maximum(sent, best)
        return Standings(
            leader, log_others, listed, jnp.minimum(sent, best) - jnp.maximum(leader, -1e30)
        )

    def watched(self, link: Link, state: State, n: Array) -> tuple[Array, ...]:
        return (self.standings(state).leader,)

    def features(self, link: Link, state: State, n: Array) -> dict[str, Array]:
        standings, posterior = self.standings(state), state.others.posterior
        return {
            **state.controls,
            **(posterior._asdict() if posterior else {}),
            "log_others": standings.log_others,
            "least_others": standings.least_others,
            "most_listed": state.others.candidates.astype(float) + 1,
            "entry": self.entry_level(link, n),
            **({} if self.whole else {"listed": standings.listed}),
        }

    def waiting(self, state: State) -> Array:
        """Candidates that have not reached b."""
        even, odd = (
            (half.allowance >= 0) & (half.surplus > -jnp.inf) for half in state.others.halves
        )
        return jnp.sum(even.astype(float) + odd.astype(float), axis=0)

    def chance_of_right(self, state: State, n: Array) -> Array:
        """That the decoder outputs the sent word, if it breaks a tie for the lead at random."""
        margin = rounding_margin(n) if self.channel.may_tie else 0
        standings = self.standings(state)
        leads = state.others.sent_listed & (state.surplus + margin >= standings.leader)
        tied = sum(
            ((half.allowance < 0) & (half.surplus >= (state.surplus - margin)[None])).astype(float)
            for half in state.others.halves
        )
        return jnp.asarray(jnp.where(leads, 1 / (1 + jnp.sum(tied, axis=0)), 0))

    def report(self, link: Link, state: State, n: Array, passed: Array) -> dict[str, Array]:
        return {"wrong": self.chance_of_right(state, n) < 1}
