"""Trajectories that are past their cheap early stretch, and wait for a lane.

A CPU's step takes as long as its costliest lane. So there the rows are sorted by their effort, and
get their head start a tile at a time. An accelerator starts its whole chunk at once.
"""

from typing import Any, NamedTuple

from ..numerics.lazy import Array, jax, jnp, lax
from ..words.codewords import HasHeadStart, State
from .inputs import Inputs

# Steps, and steps of all rows together. No Ctrl-C is seen until a head start ends.
_LONGEST_HEAD_START, _MOST_WORK = 2**17, 2**32


class Stock(NamedTuple):
    queue: Array  # every row, in the order in which they are handed out
    end: Array  # the place in the queue that follows the tile
    n: Array
    state: State


def _started(words: HasHeadStart, inputs: Inputs, rows: Array, on_cpu: bool) -> tuple[Array, State]:
    most = jnp.minimum(inputs.max_steps - 1, min(_LONGEST_HEAD_START, _MOST_WORK // rows.size))
    trajectory, used = inputs.first + rows, rows < inputs.size
    n, state, _ = words.head_start(inputs.params, trajectory, used, most, on_cpu)
    return n, state


def full_stock(words: HasHeadStart, inputs: Inputs, rows: int) -> Stock:
    queue = jnp.arange(rows + 1, dtype="i4")
    return Stock(queue, jnp.int32(rows), *_started(words, inputs, queue[:-1], on_cpu=False))


def empty_stock(words: HasHeadStart, inputs: Inputs, rows: int, n: Array, state: State) -> Stock:
    """`n` and `state` give a tile its shape."""
    row = jnp.arange(rows, dtype="i4")
    effort = jnp.where(row < inputs.size, words.effort(inputs.params, inputs.first + row), -1)
    queue = jnp.append(jnp.argsort(-effort).astype("i4"), jnp.full(n.size, rows, "i4"))
    return Stock(queue, jnp.int32(0), n, state)


def restocked(words: HasHeadStart, inputs: Inputs, stock: Stock, issued: Array) -> Stock:
    """Make the next tile, if this one is used up."""

    def next_tile() -> Stock:
        rows = lax.dynamic_slice_in_dim(stock.queue, stock.end, stock.n.size)
        return Stock(
            stock.queue, stock.end + rows.size, *_started(words, inputs, rows, on_cpu=True)
        )

    used_up = (issued == stock.end) & (issued < inputs.size)
    return Stock(*lax.cond(used_up, next_tile, lambda: stock))


def taken(stock: Stock, place: Array) -> tuple[Array, Array, Any]:
    """Return the row, n and state at these places of the queue. Past the tile, there is no row."""
    row = stock.queue.at[jnp.where(place < stock.end, place, -1)].get(mode="clip")
    lane = place - (stock.end - stock.n.size)
    n, state = jax.tree.map(lambda x: x.at[..., lane].get(mode="clip"), (stock.n, stock.state))
    return row, n, state
