"""The walk as part of a caller's program, where no host thread can run."""

from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from ..numerics.sharding import on_each_shard, varying_like, with_leading_axis
from . import walk
from .inputs import Inputs
from .layout import Layout


def _complete(layout: Layout, inputs: Inputs) -> walk.Record:
    """Walk all trajectories of a chunk to a single level."""
    start = varying_like(walk.start(layout, inputs), inputs)
    more, advance = partial(walk.is_unfinished, inputs), partial(walk.some_rounds, layout, inputs)
    return lax.while_loop(more, advance, start).record


def _record(layout: Layout, batch: int, inputs: Inputs) -> walk.Record:
    def chunk(first: Array) -> walk.Record:
        size = jnp.clip(inputs.size - first, 0, layout.rows)
        return _complete(layout, inputs._replace(first=first, size=size))

    inputs = varying_like(inputs, inputs)
    record = lax.map(chunk, jnp.arange(0, batch, layout.rows, dtype="i4"))
    return jax.tree.map(lambda table: table.ravel()[:batch], record)  # type: ignore[no-any-return]


def _mappable(function: Any, side_by_side: bool) -> Any:
    """`function` of the inputs, with a rule of its own for `jax.vmap`.

    Under plain vmap every walk waits for the slowest, and each round copies the record. That pays
    only on a device with idle lanes.
    """
    mappable: Any = custom_vmap(function)

    def mapped(size: int, batched: Any, inputs: Inputs) -> Any:
        (inputs,) = with_leading_axis(size, tuple(batched), (inputs,))
        each = jax.vmap(function) if side_by_side else partial(lax.map, function)
        record = _mappable(partial(on_each_shard, each, leading=1), side_by_side)(inputs)
        return record, jax.tree.map(lambda _: True, record)

    mappable.def_vmap(mapped)
    return mappable


@lru_cache(maxsize=128)
def _program(layout: Layout, batch: int) -> Any:
    return jax.jit(_mappable(partial(_record, layout, batch), side_by_side=not layout.on_cpu))


def embedded_record(layout: Layout, batch: int, inputs: Inputs) -> walk.Record:
    """Walk to one level, for inputs whose size is `batch` or 0. Each field has `batch` entries."""
    return _program(layout, batch)(lax.stop_gradient(inputs))  # type: ignore[no-any-return]
