"""A chunk's tally. An accelerator counts and sums its own record, and sends back only that."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..channels.model import Position
from ..numerics.wide import as_integers, sum_of_products
from ..results.estimate import Estimator
from ..results.tally import Tally
from ..results.true_error import error_columns
from .chunks import Passages, fetch
from .job import Job
from .walk import Plan, Record, Task

_CELLS = 2**20  # of the device's histogram, over all levels
_NEAR = 1024  # cells of each level that always come back. The rest come only if they are in use.


class DeviceTally(NamedTuple):
    least: Array  # the least n at each level, from which its cells count
    near: Array
    far: Array
    sums: tuple[Array, ...]
    fits: Array  # whether 32 bits held every value


def error_columns_of(task: Task, job: Job, record: Record, xp: Any) -> dict[str, Any]:
    if not task.rule.weighs_errors:
        return {}
    needed = job.levels.column().needed(job.information, record.n)
    return error_columns(task.rule.error_weights(needed, record.report, xp), xp)


def _columns(task: Task, job: Job, record: Record, xp: Any) -> dict[str, Any]:
    at = Position(record.n, record.surplus, record.controls)
    columns = task.estimator.columns(job.link.channel, at, job.levels.column().steps, xp)
    errors = error_columns_of(task, job, record, xp)
    return {"t": record.n * task.words.channel.uses_per_step, **columns, **errors}


def tally_on_device(plan: Plan, job: Job, record: Record) -> DeviceTally | None:
    """A digest. A CPU's record is on the host already, where NumPy is quicker."""
    if not plan.accelerated:
        return None
    estimator, levels = plan.task.estimator, job.levels.size
    used = (jnp.arange(plan.rows, dtype="i4") < job.size)[None]
    columns = {k: jnp.where(used, x, 0) for k, x in _columns(plan.task, job, record, jnp).items()}
    fits = jnp.stack([(abs(x) < 2.0**31).all() for x in columns.values()]).all()
    whole = {name: x.astype("i4") for name, x in columns.items()}
    one = jnp.ones_like(whole["t"])
    sums = tuple(
        sum_of_products(whole[name[0]], whole.get(name[1:], one)) for name in estimator.sums
    )

    n, width = record.n.astype("i4"), max(_CELLS // levels, _NEAR)
    least = jnp.where(used, n, 2**30).min(axis=1)
    cell = jnp.where(used, n - least[:, None], width)
    level = jnp.arange(levels, dtype="i4")[:, None]
    counts = jnp.zeros((levels, width), "i4").at[level, cell].add(1, mode="drop")
    return DeviceTally(least, counts[:, :_NEAR], counts[:, _NEAR:], sums, fits)


def _from_device(estimator: Estimator, found: DeviceTally, trials: int) -> Tally | None:
    """None if the stopping times spread too wide, or a value was too large."""
    least, counts, sums, fits = fetch((found.least, found.near, found.sums, found.fits))
    if np.any(counts.sum(axis=1) < trials):
        counts = np.hstack([counts, fetch(found.far)])
    if not fits or np.any(counts.sum(axis=1) < trials):
        return None
    cells = [np.flatnonzero(row) for row in counts]
    taus = [
        (first + cell) * estimator.channel.uses_per_step
        for first, cell in zip(least, cells, strict=True)
    ]
    table = (
        np.array([as_integers(words) for words in sums], object).reshape(len(sums), len(cells)).T
    )
    return Tally.from_histograms(
        estimator, trials, taus, [row[row > 0].astype(np.int64) for row in counts], table
    )


def tally_of(chunk: Passages, record: Record | None = None) -> Tally:
    """From the device's tally if the task has one, or else from the record."""
    estimator, job = chunk.plan.task.estimator, chunk.job
    found = next((x for x in chunk.progress.digests if isinstance(x, DeviceTally)), None)
    tally = _from_device(estimator, found, int(job.size)) if found else None
    if tally is None:
        columns = _columns(chunk.plan.task, job, record or chunk.record(), np)
        tally = Tally.of(estimator, columns.pop("t"), columns)
    anchor = job.levels.column().steps
    return replace(tally, sums=estimator.stored(tally.sums, tally.trials, job.link.channel, anchor))
