"""The shortlist's candidates, through a block of steps.

Given the output they are independent, so one pair at a time can run the whole block. One draw
serves a pair, which is one complex number: XLA's CPU kernels have a single output.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from ..channels.step import Step
from ..numerics.elementary import largest_row
from ..numerics.lazy import Array, jnp, lax
from ..numerics.streams import RandomStream

Carry = TypeVar("Carry")

SLOTS = 64  # more candidates than this come once in 3e11 trajectories
PAIRS = SLOTS // 2


class Slots(NamedTuple):
    """Complex arrays of [pair, lane]."""

    surplus: Array  # −inf in an empty slot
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
    entry: Array  # b − nC there
    count: Array | None  # of the slots that are in use, if the others are to be skipped

    def stream_of(self, first: Any, pairs: int) -> RandomStream:
        return self.stream._replace(second=first + jnp.arange(pairs, dtype="i4")[None, :, None])

    def over_pairs(self, add: Callable[[Any, int, Carry], Carry], start: Carry) -> Carry:
        """Fold `add(first pair, pairs, carry)` over each pair in use, or over all at once."""
        if self.count is None:
            return add(0, PAIRS, start)
        pairs = (jnp.minimum(self.count, SLOTS) + 1) // 2
        found: Carry = lax.fori_loop(jnp.int32(0), pairs, lambda pair, x: add(pair, 1, x), start)
        return found


class Paths(NamedTuple):
    surplus: Array  # of [pair, step, lane]
    limit: Array  # at the block's end
    best: Array  # the surplus of the best listed candidate, as [step, lane]


def _moved(half: Slots, prior: Array, posterior: Array, n: Array, entry: Array) -> Slots:
    surplus = half.surplus + jnp.where(half.limit < 0, prior, posterior)
    arrives = (half.limit >= 0) & (surplus >= entry)
    # The limit is exponential, so a candidate stays with the probability e^(b − i).
    surplus = jnp.where(arrives & (surplus - entry > half.limit), -jnp.inf, surplus)
    return Slots(surplus, jnp.where(arrives, -n, half.limit))


def _one_step(slots: Slots, row: tuple[Array, ...]) -> tuple[Slots, Array]:
    n, entry, *laws = row
    halves = (
        _moved(half, law.real, law.imag, n[None], entry[None])
        for half, law in zip(slots.halves(), laws, strict=True)
    )
    slots = Slots.of_halves(*halves)
    return slots, slots.surplus


def paths(slots: Slots, ahead: Ahead) -> Paths:
    """Run the block, and keep every step, since a lane may pause at any."""

    def add(first: Any, pairs: int, found: Paths) -> Paths:
        some = Slots(*(lax.dynamic_slice_in_dim(x, first, pairs) for x in slots))
        laws = map(lax.complex, *ahead.step.from_both(ahead.stream_of(first, pairs)))
        rows = ahead.n, ahead.entry, *laws
        end, surplus = lax.scan(_one_step, some, rows, unroll=ahead.count is None)
        listed = (
            jnp.where((half.limit < 0)[None] & (-half.limit[None] <= ahead.n[:, None]), x, -jnp.inf)
            for half, x in zip(end.halves(), (surplus.real, surplus.imag), strict=True)
        )
        best = largest_row(jnp.maximum(*listed).swapaxes(0, 1))
        return Paths(
            lax.dynamic_update_slice_in_dim(found.surplus, surplus.swapaxes(0, 1), first, 0),
            lax.dynamic_update_slice_in_dim(found.limit, end.limit, first, 0),
            jnp.maximum(found.best, best),
        )

    still = jnp.zeros_like(slots.surplus, shape=(PAIRS, *ahead.n.shape))
    return ahead.over_pairs(add, Paths(still, slots.limit, jnp.full_like(ahead.n, -jnp.inf)))


def rewound(slots: Slots, found: Paths, ahead: Ahead, n: Array) -> Slots:
    """Return the slots at the step n of each lane, from where they stood before the block."""

    def add(first: Any, pairs: int, surplus: Array) -> Array:
        some = lax.dynamic_slice_in_dim(surplus, first, pairs)
        path = lax.dynamic_slice_in_dim(found.surplus, first, pairs).swapaxes(0, 1)
        for after, row in zip(ahead.n, path, strict=True):
            some = jnp.where((n >= after)[None], row, some)
        return jnp.asarray(lax.dynamic_update_slice_in_dim(surplus, some, first, 0))

    limits = (
        jnp.where(-part(found.limit) <= n[None], part(found.limit), part(slots.limit))
        for part in (jnp.real, jnp.imag)
    )
    return Slots(ahead.over_pairs(add, slots.surplus), lax.complex(*limits))


def while_far(surplus: Array, ahead: Ahead) -> Array:
    """Run the block with every candidate waiting. One that reaches b ends at +inf or NaN."""

    def one_step(surplus: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
        moved, entry = surplus + row[0], row[1][None]
        return lax.complex(
            *(jnp.where(x < entry, x, jnp.inf) for x in (moved.real, moved.imag))
        ), None

    def add(first: Any, pairs: int, surplus: Array) -> Array:
        moves = lax.complex(*ahead.step.from_posterior(ahead.stream_of(first, pairs)))
        some = lax.dynamic_slice_in_dim(surplus, first, pairs)
        some, _ = lax.scan(one_step, some, (moves, ahead.entry), unroll=True)
        return jnp.asarray(lax.dynamic_update_slice_in_dim(surplus, some, first, 0))

    return ahead.over_pairs(add, surplus)
