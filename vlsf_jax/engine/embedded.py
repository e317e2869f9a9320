"""The walk as part of a caller's program, where no host thread can run."""

from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from ..numerics.sharding import on_each_shard, varying_like, with_leading_axis
from . import walk
from .job import Job


def _record(plan: walk.Plan, batch: int, job: Job) -> walk.Record:
    def chunk(first: Array) -> walk.Record:
        return walk.complete(
            plan, job._replace(first=first, size=jnp.clip(job.size - first, 0, plan.rows))
        )

    job = varying_like(job, job)
    record = lax.map(chunk, jnp.arange(0, batch, plan.rows, dtype="i4"))
    return jax.tree.map(lambda table: table.ravel()[:batch], record)  # type: ignore[no-any-return]


def _mappable(function: Any, side_by_side: bool) -> Any:
    """`function` of a job, with a rule of its own for `jax.vmap`.

    Under plain vmap every job waits for the slowest, and each round copies the record. That pays
    only where lanes are to spare.
    """
    mappable: Any = custom_vmap(function)

    def mapped(size: int, batched: Any, job: Job) -> Any:
        (job,) = with_leading_axis(size, tuple(batched), (job,))
        each = jax.vmap(function) if side_by_side else partial(lax.map, function)
        record = _mappable(partial(on_each_shard, each, leading=1), side_by_side)(job)
        return record, jax.tree.map(lambda _: True, record)

    mappable.def_vmap(mapped)
    return mappable


@lru_cache(maxsize=128)
def _program(plan: walk.Plan, batch: int) -> Any:
    return jax.jit(_mappable(partial(_record, plan, batch), side_by_side=plan.accelerated))


def embedded_record(plan: walk.Plan, batch: int, job: Job) -> walk.Record:
    """Vectors of `batch` entries for a job of one level, whose size is `batch` or 0."""
    return _program(plan, batch)(lax.stop_gradient(job))  # type: ignore[no-any-return]
