"""Trajectories that have had their head start, and wait for a lane.

On a CPU, a step takes as long as its costliest lane. So there the rows are sorted by their cost,
and get their head start a tile at a time. An accelerator starts its whole chunk at once.
"""

from typing import Any, NamedTuple

from ..support.lazy import Array, jax, jnp, lax
from ..words.codewords import HasHeadStart, Lanes
from .inputs import Inputs

# Steps, and steps of all rows together. No Ctrl-C is seen until a head start ends.
_LONGEST_HEAD_START, _MOST_WORK = 2**17, 2**32


class StartQueue(NamedTuple):
    rows: Array  # every row, in the order in which they are handed out
    end: Array  # the place in that order which follows the tile
    tile: Lanes


def _started(words: HasHeadStart, inputs: Inputs, rows: Array, on_cpu: bool) -> Lanes:
    most = jnp.minimum(inputs.max_steps - 1, min(_LONGEST_HEAD_START, _MOST_WORK // rows.size))
    return words.head_start(inputs.params, inputs.first + rows, rows < inputs.size, most, on_cpu)


def full_queue(words: HasHeadStart, inputs: Inputs, size: int) -> StartQueue:
    rows = jnp.arange(size + 1, dtype="i4")
    return StartQueue(rows, jnp.int32(size), _started(words, inputs, rows[:-1], on_cpu=False))


def empty_queue(words: HasHeadStart, inputs: Inputs, size: int, tile: Lanes) -> StartQueue:
    """`tile` gives only the shapes."""
    row = jnp.arange(size, dtype="i4")
    cost = jnp.where(row < inputs.size, words.relative_cost(inputs.params, inputs.first + row), -1)
    rows = jnp.append(jnp.argsort(-cost).astype("i4"), jnp.full(tile.n.size, size, "i4"))
    return StartQueue(rows, jnp.int32(0), tile)


def refilled(words: HasHeadStart, inputs: Inputs, queue: StartQueue, issued: Array) -> StartQueue:
    """Make the next tile, if this one is used up."""

    def next_tile() -> StartQueue:
        rows = lax.dynamic_slice_in_dim(queue.rows, queue.end, queue.tile.n.size)
        return StartQueue(queue.rows, queue.end + rows.size, _started(words, inputs, rows, True))

    used_up = (issued == queue.end) & (issued < inputs.size)
    return StartQueue(*lax.cond(used_up, next_tile, lambda: queue))


def taken(queue: StartQueue, place: Array) -> tuple[Any, ...]:
    """Return the row and its lane's fields at these places. Past the tile, there is no row."""
    row = queue.rows.at[jnp.where(place < queue.end, place, -1)].get(mode="clip")
    lane = place - (queue.end - queue.tile.n.size)
    return row, *jax.tree.map(lambda x: x.at[..., lane].get(mode="clip"), queue.tile)
