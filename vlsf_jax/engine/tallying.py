"""A chunk's tally. An accelerator counts and sums its own record, and sends back only that."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..numerics.wide import as_integers, sum_of_products
from ..rules.true_error import error_columns
from ..statistics.estimate import Estimator
from ..statistics.tally import Tally
from ..support.lazy import Array, jnp
from .chunks import Chunk, fetch
from .inputs import Inputs
from .layout import Layout, WalkSpec
from .walk import Record

_CELLS = 2**20  # of the device's histogram, over all levels
_NEAR = 1024  # cells of each level that always come back. The rest come only if they are in use.


class DeviceTally(NamedTuple):
    least: Array  # the least n at each level, from which its cells count
    near: Array
    far: Array
    sums: tuple[Array, ...]
    fits: Array  # whether 32 bits held every value


def error_columns_of(spec: WalkSpec, inputs: Inputs, record: Record, xp: Any) -> dict[str, Any]:
    """Return the tally's columns for the error, if the rule weighs its errors."""
    if not spec.estimator.other_sums:
        return {}
    needed = inputs.levels.column().needed(inputs.information, record.n)
    return error_columns(spec.rule.accounting.weights(needed, record.report, xp), xp)


def _columns(spec: WalkSpec, inputs: Inputs, record: Record, xp: Any) -> dict[str, Any]:
    anchor = inputs.levels.column().steps
    columns = spec.estimator.columns(inputs.params.channel, record.position, anchor, xp)
    errors = error_columns_of(spec, inputs, record, xp)
    return {"t": record.n * spec.words.channel.uses_per_step, **columns, **errors}


def tally_on_device(layout: Layout, inputs: Inputs, record: Record) -> DeviceTally | None:
    """Count and sum a record on an accelerator. A CPU's is on the host, where NumPy is quicker."""
    if layout.on_cpu:
        return None
    estimator, levels = layout.spec.estimator, inputs.levels.size
    used = (jnp.arange(layout.rows, dtype="i4") < inputs.size)[None]
    columns = {
        k: jnp.where(used, x, 0) for k, x in _columns(layout.spec, inputs, record, jnp).items()
    }
    fits = jnp.stack([(abs(x) < 2.0**31).all() for x in columns.values()]).all()
    integers = {name: x.astype("i4") for name, x in columns.items()}
    one = jnp.ones_like(integers["t"])
    sums = tuple(
        sum_of_products(integers[name[0]], integers.get(name[1:], one)) for name in estimator.sums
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
    uses = estimator.channel.uses_per_step
    taus = [(first + cell) * uses for first, cell in zip(least, cells, strict=True)]
    table = (
        np.array([as_integers(words) for words in sums], object).reshape(len(sums), len(cells)).T
    )
    return Tally.from_histograms(
        estimator, trials, taus, [row[row > 0].astype(np.int64) for row in counts], table
    )


def tally_of(chunk: Chunk, record: Record | None = None) -> Tally:
    """Return a chunk's tally: the device's if there is one, or else from the record."""
    estimator, inputs = chunk.layout.spec.estimator, chunk.inputs
    found = next((x for x in chunk.progress.summaries if isinstance(x, DeviceTally)), None)
    tally = _from_device(estimator, found, int(inputs.size)) if found else None
    if tally is None:
        columns = _columns(chunk.layout.spec, inputs, record or chunk.record(), np)
        tally = Tally.of(estimator, columns.pop("t"), columns)
    anchor = inputs.levels.column().steps
    return replace(
        tally, sums=estimator.stored(tally.sums, tally.trials, inputs.params.channel, anchor)
    )
