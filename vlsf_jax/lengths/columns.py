"""The groups of columns that `--columns` adds to a curve's table."""

from collections.abc import Sequence

import numpy as np

from ..channels.model import ChannelModel
from ..fixed_length.bounds import bounds_on
from ..results.curve_result import Curve
from ..results.law import survival_of
from ..support import checks
from ..support.text import Row

COLUMNS = "ebn0", "quantiles", "bounds"


def check_columns(names: Sequence[str], channel: ChannelModel) -> None:
    for name in names:
        checks.choice("column", name, COLUMNS)
    if "ebn0" in names and channel.use.is_complex is None:
        raise ValueError(
            f"the column 'ebn0' has no meaning on channel {channel.name!r}: leave it out"
        )


def table_with(curve: Curve, names: Sequence[str]) -> list[Row]:
    """Return the curve's table, with these groups of columns added."""
    channel, rows = curve.grid.channel, curve.table()
    check_columns(names, channel)
    # A row with no length gets empty cells.
    known = {
        k: row for k, row in zip(curve.data.solved, rows, strict=True) if row["mean"] is not None
    }
    for index, row in known.items():
        value, _, _ = curve.grid.points[index]
        if "ebn0" in names:
            row["ebn0_db"] = channel.use.ebn0_db(value, row["rate"]).item()
        if "quantiles" in names:
            quantiles = curve.law(index).quantile([0.5, 0.9, 0.99]).tolist()
            row |= dict(zip(("p50", "p90", "p99"), quantiles, strict=True))
    if "bounds" in names and known:  # each as the rate of a code of the same mean length
        values, errors, _ = zip(*(curve.grid.points[index] for index in known), strict=True)
        n = np.maximum(np.ceil([row["mean"] for row in known.values()]), 1)
        for name, bound in bounds_on(channel, min(errors)).items():
            rates = bound(n, np.array(values), np.array(errors)) / n
            for row, rate in zip(known.values(), rates, strict=True):
                row[name] = None if np.isnan(rate) else float(rate)
    empty = dict.fromkeys(name for row in known.values() for name in row)
    return [empty | row for row in rows]


def law_table(curve: Curve) -> list[Row]:
    """Return a row for each point and stopping time n, with P(τ = n) and P(τ > n)."""
    rows = []
    for index, row in zip(curve.data.solved, curve.table(), strict=True):
        pmf = curve.law(index).pmf if row["mean"] is not None else np.zeros(1)
        survival = survival_of(pmf)
        rows += [
            row | {"n": n, "pmf": float(pmf[n]), "survival": float(survival[n])}
            for n in np.flatnonzero(pmf).tolist()
        ]
    return rows
