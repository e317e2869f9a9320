"""Trajectories that have had their head start, and wait for a lane.

On a CPU, a step takes as long as its costliest lane. So there the rows are sorted by their cost,
and get their head start a tile at a time. An accelerator starts its whole chunk at once.
"""

from typing import Any, NamedTuple

from ..numerics.sparse import count_true, rank_of_true
from ..rules.rule import Rule
from ..support.lazy import Array, jax, jnp, lax
from ..words.codewords import HasHeadStart, Lanes, Stage, State
from .inputs import PAUSE_SLACK, Inputs


class StartQueue(NamedTuple):
    rows: Array  # every row, in the order in which they are handed out
    end: Array  # the place in that order which follows the tile
    tile: Lanes

    @property
    def start(self) -> Array:
        return self.end - self.tile.n.size


def stage_of(words: HasHeadStart, rule: Rule, inputs: Inputs, rows: Array, on_cpu: bool) -> Stage:
    def gap(n: Array, state: State) -> Array:
        # Before the first step there is no distance, and so no ceiling.
        at = words.watched(inputs.params, state, jnp.maximum(n, 1))[0]
        needed = inputs.levels.pick(jnp.int32(0)).needed(inputs.information, n)
        return needed - PAUSE_SLACK - rule.ceiling(words.channel, inputs.params, at)

    return Stage(inputs.first + rows, rows < inputs.size, inputs.max_steps, gap, on_cpu)


def full_queue(words: HasHeadStart, rule: Rule, inputs: Inputs, size: int) -> StartQueue:
    rows = jnp.arange(size + 1, dtype="i4")
    stage = stage_of(words, rule, inputs, rows[:-1], on_cpu=False)
    return StartQueue(rows, jnp.int32(size), words.head_start(inputs.params, stage))


def queue_of(waiting: Array, lanes: Lanes, count: Array) -> tuple[StartQueue, Array]:
    """Queue the waiting rows as the last of `count`. Also return the place of the first."""
    size, first = waiting.size, count - count_true(waiting)
    place = jnp.where(waiting, first + rank_of_true(waiting) - 1, size + 1)
    rows = jnp.full(size + 1, size, "i4").at[place].set(lax.iota("i4", size), mode="drop")
    return StartQueue(rows, jnp.int32(size), lanes), first


def empty_queue(words: HasHeadStart, inputs: Inputs, size: int, width: int) -> StartQueue:
    shapes = jax.eval_shape(words.start, inputs.params, jnp.zeros(width, "i4"))
    state = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    tile = Lanes(jnp.zeros(width), state, jnp.zeros(width, bool))
    rows = jnp.arange(size, dtype="i4")
    if (cost := words.relative_cost(inputs.params, inputs.first + rows)) is not None:
        rows = jnp.argsort(-jnp.where(rows < inputs.size, cost, -1)).astype("i4")
    return StartQueue(jnp.append(rows, jnp.full(width, size, "i4")), jnp.int32(0), tile)


def refilled(
    words: HasHeadStart, rule: Rule, inputs: Inputs, queue: StartQueue, issued: Array, slot: Array
) -> tuple[StartQueue, Array]:
    """Make the next tile if this one is used up, and count the wanted slots from its start."""

    def is_used_up(carry: tuple[Array, Lanes, Array]) -> Array:
        return (issued == carry[0]) & (issued < inputs.size)

    def next_tile(carry: tuple[Array, Lanes, Array]) -> tuple[Array, Lanes, Array]:
        end, tile, slot = carry
        rows = lax.dynamic_slice_in_dim(queue.rows, end, tile.n.size)
        tile = words.head_start(inputs.params, stage_of(words, rule, inputs, rows, on_cpu=True))
        return end + rows.size, tile, slot - rows.size

    # This runs once at most. As a loop, it makes XLA store the slots, which each gather in `taken`
    # would otherwise compute again, without vector instructions.
    end, tile, slot = lax.while_loop(is_used_up, next_tile, (queue.end, queue.tile, slot))
    return StartQueue(queue.rows, end, tile), slot


def _at(array: Array, index: Array) -> Array:
    return jnp.take(array, index, axis=-1, mode="clip")


def taken(queue: StartQueue, slot: Array) -> tuple[Any, ...]:
    """Return the row and its lane's fields in these slots of the tile. Past it, there is no row."""
    place = jnp.where(slot < queue.tile.n.size, queue.start + slot, queue.rows.size - 1)
    return _at(queue.rows, place), *jax.tree.map(lambda x: _at(x, slot), queue.tile)


def taken_by_row(queue: StartQueue, place: Array) -> tuple[Any, ...]:
    """The same at these places of an accelerator's queue, whose tile has every row in order."""
    row = _at(queue.rows, place)
    return row, *jax.tree.map(lambda x: _at(x, row), queue.tile)
