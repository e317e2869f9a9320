"""The shortlist's candidates, through a block of steps.

Given the output they are independent, so one pair at a time can run the whole block. One draw
serves a pair, which is one complex number: XLA's CPU kernels have a single output.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from ..channels.step import Step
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
    in_use: Array | None  # slots. An accelerator has None, and runs all pairs at once.

    def stream_of(self, first: Any, pairs: int) -> RandomStream:
        return self.stream._replace(second=first + jnp.arange(pairs, dtype="i4")[None, :, None])

    def over_pairs(self, add: Callable[[Array, Carry], Carry], start: Carry) -> Carry:
        """Fold `add` over the pairs in use."""
        assert self.in_use is not None
        found: Carry = lax.fori_loop(
            jnp.int32(0), (jnp.minimum(self.in_use, SLOTS) + 1) // 2, add, start
        )
        return found


class Paths(NamedTuple):
    surplus: Any  # of [pair, step, lane], or on an accelerator a list of [pair, lane]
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


def _rows(ahead: Ahead, first: Any, pairs: int) -> tuple[Array, ...]:
    laws = map(lax.complex, *ahead.step.from_both(ahead.stream_of(first, pairs)))
    return ahead.n, ahead.entry, *laws


def _best(surplus: Array, limit: Array, n: Array) -> Array:
    """The largest surplus among the pairs that had arrived by the step n."""
    listed = (
        jnp.where((part(limit) < 0) & (-part(limit) <= n), part(surplus), -jnp.inf)
        for part in (jnp.real, jnp.imag)
    )
    return jnp.maximum(*listed)


def paths(slots: Slots, ahead: Ahead) -> Paths:
    """Run the block, and keep every step, since a lane may pause at any."""
    if ahead.in_use is None:
        steps = []
        for row in zip(*_rows(ahead, 0, PAIRS), strict=True):
            slots, surplus = _one_step(slots, row)
            steps.append(surplus)
        # Without the barrier, a GPU's compiler also stores the parts of each step.
        steps, limit = lax.optimization_barrier((steps, slots.limit))
        best = [_best(x, limit, n[None]).max(axis=0) for x, n in zip(steps, ahead.n, strict=True)]
        return Paths(steps, limit, jnp.stack(best))

    def add(pair: Array, found: Paths) -> Paths:
        one = Slots(*(lax.dynamic_slice_in_dim(x, pair, 1) for x in slots))
        end, surplus = lax.scan(_one_step, one, _rows(ahead, pair, 1))
        return Paths(
            lax.dynamic_update_index_in_dim(found.surplus, surplus[:, 0], pair, 0),
            lax.dynamic_update_slice_in_dim(found.limit, end.limit, pair, 0),
            jnp.maximum(found.best, _best(surplus[:, 0], end.limit, ahead.n)),
        )

    nothing = jnp.zeros_like(slots.surplus, shape=(PAIRS, *ahead.n.shape))
    return ahead.over_pairs(add, Paths(nothing, slots.limit, jnp.full_like(ahead.n, -jnp.inf)))


def rewound(slots: Slots, found: Paths, ahead: Ahead, n: Array) -> Slots:
    """Return the slots at the step n of each lane, from where they stood before the block."""

    def at_n(surplus: Array, steps: Any) -> Array:
        for after, row in zip(ahead.n, steps, strict=True):
            surplus = jnp.where(jnp.broadcast_to(n >= after, row.shape), row, surplus)
        return surplus

    def add(pair: Array, surplus: Array) -> Array:
        one = at_n(surplus[pair], found.surplus[pair])
        return jnp.asarray(lax.dynamic_update_index_in_dim(surplus, one, pair, 0))

    limits = (
        jnp.where(-part(found.limit) <= n[None], part(found.limit), part(slots.limit))
        for part in (jnp.real, jnp.imag)
    )
    if ahead.in_use is None:
        return Slots(at_n(slots.surplus, found.surplus), lax.complex(*limits))
    return Slots(ahead.over_pairs(add, slots.surplus), lax.complex(*limits))


def while_far(surplus: Array, ahead: Ahead) -> Array:
    """Run the block with every candidate waiting. One that reaches b ends at +inf or NaN."""

    def one_step(surplus: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
        moved, entry = surplus + row[0], row[1][None]
        return lax.complex(
            *(jnp.where(x < entry, x, jnp.inf) for x in (moved.real, moved.imag))
        ), None

    def at_end(some: Array, first: Any) -> Array:
        moves = lax.complex(*ahead.step.from_posterior(ahead.stream_of(first, len(some))))
        return jnp.asarray(lax.scan(one_step, some, (moves, ahead.entry), unroll=True)[0])

    def add(pair: Array, surplus: Array) -> Array:
        one = at_end(lax.dynamic_slice_in_dim(surplus, pair, 1), pair)
        return jnp.asarray(lax.dynamic_update_slice_in_dim(surplus, one, pair, 0))

    return at_end(surplus, 0) if ahead.in_use is None else ahead.over_pairs(add, surplus)
