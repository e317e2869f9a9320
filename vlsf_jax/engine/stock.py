"""Trajectories that are past their cheap early stretch, and wait for a lane.

A CPU's step takes as long as its costliest lane. So the rows are sorted by their effort, and get
their head start a tile at a time.
"""

from typing import Any, NamedTuple

from ..numerics.lazy import Array, jax, jnp, lax
from ..words.codewords import HasHeadStart, State
from .inputs import Inputs

_LONGEST_HEAD_START = 2**17  # steps. No Ctrl-C is seen until it ends.


class Stock(NamedTuple):
    queue: Array  # every row, in the order in which they are handed out
    end: Array  # the place in the queue that follows the tile
    n: Array
    state: State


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
        most = jnp.minimum(inputs.max_steps - 1, _LONGEST_HEAD_START)
        n, state, _ = words.head_start(inputs.params, inputs.first + rows, rows < inputs.size, most)
        return Stock(stock.queue, stock.end + stock.n.size, n, state)

    used_up = (issued == stock.end) & (issued < inputs.size)
    return Stock(*lax.cond(used_up, next_tile, lambda: stock))


def taken(stock: Stock, place: Array) -> tuple[Array, Array, Any]:
    """Return the row, n and state at these places of the queue. Past the tile, there is no row."""
    row = stock.queue.at[jnp.where(place < stock.end, place, -1)].get(mode="clip")
    lane = place - (stock.end - stock.n.size)
    n, state = jax.tree.map(lambda x: x.at[..., lane].get(mode="clip"), (stock.n, stock.state))
    return row, n, state
