"""Rows that set our figures beside those of fixed-length codes."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from .. import checks
from ..channels.model import ChannelModel
from ..channels.parameters import to_db
from ..meter import in_parts
from ..results.curve_result import Curve
from ..text import Row
from .fixed_length import FixedLength, bounds_on
from .solve import Unreachable, checked_length, max_bits, required_snr, rising_root

COLUMNS = "ebn0", "quantiles", "bounds"


def check_columns(names: Sequence[str], channel: ChannelModel) -> None:
    for name in names:
        checks.choice("column", name, COLUMNS)
    if "ebn0" in names and channel.is_complex is None:
        raise ValueError(
            f"the column 'ebn0' has no meaning on channel {channel.name!r}: leave it out"
        )


def table_with(curve: Curve, names: Sequence[str]) -> list[Row]:
    """The curve's table, with these groups of columns added."""
    channel, rows = curve.grid.channel, curve.table()
    check_columns(names, channel)
    for row, index in zip(rows, curve.solved, strict=True):
        value, _, _ = curve.grid.points[index]
        if "ebn0" in names:
            row["ebn0_db"] = channel.ebn0_db(value, row["rate"]).item()
        if "quantiles" in names:
            quantiles = curve.law(index).quantile([0.5, 0.9, 0.99]).tolist()
            row |= dict(zip(("p50", "p90", "p99"), quantiles, strict=True))
    if "bounds" in names:  # each as the rate of a code of the same mean length
        values, errors, _ = zip(*(curve.grid.points[index] for index in curve.solved), strict=True)
        n = np.maximum(np.ceil([row["mean"] for row in rows]), 1)
        for name, bound in bounds_on(channel).items():
            for row, rate in zip(
                rows, bound(n, np.array(values), np.array(errors)) / n, strict=True
            ):
                row[name] = float(rate)
    return rows


def _bits_row(options: dict[str, Any], length: float, value: Any, eps: float) -> Row:
    channel = options["channel"]
    bits = max_bits(length=length, snr=value, eps=eps, **options)
    whole_steps = int(length) - int(length) % channel.uses_per_step
    fixed = (
        max(math.floor(FixedLength(channel).bits(whole_steps, value, eps)), 0) if whole_steps else 0
    )
    setting = (
        {}
        if value is None
        else {channel.parameter.column: float(channel.parameter.displayed(value))}
    )
    figures = {
        "bits": bits,
        "rate": bits / length,
        "fixed_length_bits": fixed,
        "gain_bits": bits - fixed,
    }
    remark = "" if bits else f"length = {length:g} is unreachable: not even one bit fits"
    return {"length": length, **setting, "eps": eps, **figures, "remark": remark}


def _snr_row(options: dict[str, Any], length: float, bits: int, eps: float) -> Row:
    channel, row = options["channel"], {"length": length, "bits": bits, "eps": eps}
    figures: Row = dict.fromkeys(("snr_db", "ebn0_db", "fixed_length_snr_db", "gain_db"))
    try:
        snr = required_snr(M=1 << bits, length=length, eps=eps, **options)
    except Unreachable as error:
        return row | figures | {"remark": str(error)}
    ours, fixed = float(to_db(snr)), FixedLength(channel)
    figures |= {"snr_db": ours, "ebn0_db": channel.ebn0_db(snr, bits / length).item()}
    whole_steps = max(int(length) - int(length) % channel.uses_per_step, 1)
    theirs = rising_root(
        lambda db: fixed.bits(whole_steps, 10 ** (db / 10), eps) - bits, ours + 1, 1e-4
    )
    if math.isfinite(theirs):
        figures |= {"fixed_length_snr_db": theirs, "gain_db": theirs - ours}
    return row | figures | {"remark": ""}


def solve_rows(length: Any, bits: Any, values: Any, eps: Any, **options: Any) -> list[Row]:
    """`max_bits`, or with `bits` given `required_snr`, at every combination."""
    lengths = [checked_length(each) for each in checks.axis("length", length)[0]]
    errors = [checks.eps(each) for each in checks.axis("eps", eps)[0]]
    if bits is None:
        middle = [
            options["channel"].parameter.check(each) for each in checks.axis("snr", values)[0]
        ]
    else:
        middle = [
            checks.bits(checks.whole("bits", each, 1)) for each in checks.axis("bits", bits)[0]
        ]
    checks.points(len(lengths) * len(middle) * len(errors))
    one_row = _bits_row if bits is None else _snr_row
    return in_parts(lambda point: one_row(options, *point), list(product(lengths, middle, errors)))
