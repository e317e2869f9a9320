"""The shortlist's candidates, through a block of steps.

Given the output they are independent, so one pair at a time can run the whole block. One draw
serves a pair, which is one complex number: XLA's CPU kernels have a single output.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from ..channels.step import Step
from ..numerics.streams import RandomStream
from ..support.lazy import Array, jnp, lax

Carry = TypeVar("Carry")

SLOTS = 64  # more candidates than this come once in 3e11 trajectories
PAIRS = SLOTS // 2


class Slots(NamedTuple):
    """Complex arrays of [pair, lane]."""

    centred_i: Array  # −inf in an empty slot
    # The most by which a waiting candidate may overshoot b and stay. From the step n at which it
    # arrives there, this is −n.
    limit: Array

    def halves(self) -> tuple["Slots", "Slots"]:
        return Slots(*map(jnp.real, self)), Slots(*map(jnp.imag, self))

    @classmethod
    def of_halves(cls, even: "Slots", odd: "Slots") -> "Slots":
        return cls(*map(lax.complex, even, odd))


class Ahead(NamedTuple):
    """A block, as the candidates see it."""

    step: Step  # of the axes [step, 1, lane]
    stream: RandomStream
    n: Array  # after each step, as [step, lane]
    threshold: Array  # b − nC there
    in_use: Array  # slots. A CPU skips the others, for which an accelerator would wait on its host.

    def stream_of(self, first: Any, pairs: int) -> RandomStream:
        return self.stream._replace(second=first + jnp.arange(pairs, dtype="i4")[None, :, None])

    def over_pairs(self, add: Callable[[Array, Carry], Carry], start: Carry) -> Carry:
        """Fold `add` over the pairs in use."""
        found: Carry = lax.fori_loop(
            jnp.int32(0), (jnp.minimum(self.in_use, SLOTS) + 1) // 2, add, start
        )
        return found


class Paths(NamedTuple):
    centred_i: Any  # of [pair, step, lane], or on an accelerator a list of [pair, lane]
    limit: Array  # at the block's end
    best: Array  # the centred i of the best listed candidate, as [step, lane]


def _moved(half: Slots, prior: Array, posterior: Array, n: Array, threshold: Array) -> Slots:
    centred_i = half.centred_i + jnp.where(half.limit < 0, prior, posterior)
    arrives = (half.limit >= 0) & (centred_i >= threshold)
    # The limit is exponential, so a candidate stays with the probability e^(b − i).
    centred_i = jnp.where(arrives & (centred_i - threshold > half.limit), -jnp.inf, centred_i)
    return Slots(centred_i, jnp.where(arrives, -n, half.limit))


def _one_step(slots: Slots, row: tuple[Array, ...]) -> tuple[Slots, Array]:
    n, threshold, *laws = row
    halves = (
        _moved(half, law.real, law.imag, n[None], threshold[None])
        for half, law in zip(slots.halves(), laws, strict=True)
    )
    slots = Slots.of_halves(*halves)
    return slots, slots.centred_i


def _rows(ahead: Ahead, first: Any, pairs: int) -> tuple[Array, ...]:
    laws = map(lax.complex, *ahead.step.other_words(ahead.stream_of(first, pairs)))
    return ahead.n, ahead.threshold, *laws


def _best(centred_i: Array, limit: Array, n: Array) -> Array:
    """The largest centred i among the pairs that had arrived by the step n."""
    listed = (
        jnp.where((part(limit) < 0) & (-part(limit) <= n), part(centred_i), -jnp.inf)
        for part in (jnp.real, jnp.imag)
    )
    return jnp.maximum(*listed)


def paths(slots: Slots, ahead: Ahead) -> Paths:
    """Run the block, and keep every step, since a lane may pause at any."""
    if not ahead.stream.on_cpu:
        steps = []
        for row in zip(*_rows(ahead, 0, PAIRS), strict=True):
            slots, centred_i = _one_step(slots, row)
            steps.append(centred_i)
        # Without the barrier, a GPU's compiler also stores the parts of each step.
        steps, limit = lax.optimization_barrier((steps, slots.limit))
        best = [_best(x, limit, n[None]).max(axis=0) for x, n in zip(steps, ahead.n, strict=True)]
        return Paths(steps, limit, jnp.stack(best))

    def add(pair: Array, found: Paths) -> Paths:
        one = Slots(*(lax.dynamic_slice_in_dim(x, pair, 1) for x in slots))
        end, centred_i = lax.scan(_one_step, one, _rows(ahead, pair, 1))
        return Paths(
            lax.dynamic_update_index_in_dim(found.centred_i, centred_i[:, 0], pair, 0),
            lax.dynamic_update_slice_in_dim(found.limit, end.limit, pair, 0),
            jnp.maximum(found.best, _best(centred_i[:, 0], end.limit, ahead.n)),
        )

    nothing = jnp.zeros_like(slots.centred_i, shape=(PAIRS, *ahead.n.shape))
    return ahead.over_pairs(add, Paths(nothing, slots.limit, jnp.full_like(ahead.n, -jnp.inf)))


def rewound(slots: Slots, found: Paths, ahead: Ahead, n: Array) -> Slots:
    """Return the slots at the step n of each lane, from where they stood before the block."""

    def at_n(centred_i: Array, steps: Any) -> Array:
        for after, row in zip(ahead.n, steps, strict=True):
            centred_i = jnp.where(jnp.broadcast_to(n >= after, row.shape), row, centred_i)
        return centred_i

    def add(pair: Array, centred_i: Array) -> Array:
        one = at_n(centred_i[pair], found.centred_i[pair])
        return jnp.asarray(lax.dynamic_update_index_in_dim(centred_i, one, pair, 0))

    limits = (
        jnp.where(-part(found.limit) <= n[None], part(found.limit), part(slots.limit))
        for part in (jnp.real, jnp.imag)
    )
    if not ahead.stream.on_cpu:
        return Slots(at_n(slots.centred_i, found.centred_i), lax.complex(*limits))
    return Slots(ahead.over_pairs(add, slots.centred_i), lax.complex(*limits))


def while_far(centred_i: Array, ahead: Ahead) -> Array:
    """Run the block with every candidate waiting. One that reaches b ends at +inf or NaN."""

    def one_step(centred_i: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
        moved, threshold = centred_i + row[0], row[1][None]
        return lax.complex(
            *(jnp.where(x < threshold, x, jnp.inf) for x in (moved.real, moved.imag))
        ), None

    def at_end(some: Array, first: Any) -> Array:
        moves = lax.complex(*ahead.step.other_words(ahead.stream_of(first, len(some))).posterior)
        return jnp.asarray(lax.scan(one_step, some, (moves, ahead.threshold), unroll=True)[0])

    def add(pair: Array, centred_i: Array) -> Array:
        one = at_end(lax.dynamic_slice_in_dim(centred_i, pair, 1), pair)
        return jnp.asarray(lax.dynamic_update_slice_in_dim(centred_i, one, pair, 0))

    return ahead.over_pairs(add, centred_i) if ahead.stream.on_cpu else at_end(centred_i, 0)
