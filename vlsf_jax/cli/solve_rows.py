"""The rows of `vlsf solve`, which set our figures beside those of fixed-length codes."""

import math
from itertools import product
from typing import Any

from .. import checks
from ..bounds.fixed_length import FixedLength
from ..channels.parameters import to_db
from ..lengths.solve import Unreachable, checked_length, max_bits, required_snr, rising_root
from ..meter import in_parts
from ..text import Row


def _bits_row(options: dict[str, Any], length: float, value: Any, eps: float) -> Row:
    channel = options["channel"]
    bits = max_bits(length=length, snr=value, eps=eps, **options)
    n = int(length) - int(length) % channel.uses_per_step
    fixed = max(math.floor(FixedLength(channel).bits(n, value, eps)), 0) if n else 0
    row = {"length": length, **channel.parameter.cell(value), "eps": eps, "bits": bits}
    row |= {"rate": bits / length, "fixed_length_bits": fixed, "gain_bits": bits - fixed}
    remark = "" if bits else f"length = {length:g} is unreachable: not even one bit fits"
    return row | {"remark": remark}


def _snr_row(options: dict[str, Any], length: float, bits: int, eps: float) -> Row:
    channel, row = options["channel"], {"length": length, "bits": bits, "eps": eps}
    figures: Row = dict.fromkeys(("snr_db", "ebn0_db", "fixed_length_snr_db", "gain_db"))
    try:
        snr = required_snr(M=1 << bits, length=length, eps=eps, **options)
    except Unreachable as error:
        return row | figures | {"remark": str(error)}
    ours, fixed = float(to_db(snr)), FixedLength(channel)
    figures |= {"snr_db": ours, "ebn0_db": channel.use.ebn0_db(snr, bits / length).item()}
    n = max(int(length) - int(length) % channel.uses_per_step, 1)
    theirs = rising_root(lambda db: fixed.bits(n, 10 ** (db / 10), eps) - bits, ours + 1, 1e-4)
    if math.isfinite(theirs):
        figures |= {"fixed_length_snr_db": theirs, "gain_db": theirs - ours}
    return row | figures | {"remark": ""}


def solve_rows(length: Any, bits: Any, values: Any, eps: Any, **options: Any) -> list[Row]:
    """Answer `max_bits`, or with `bits` given `required_snr`, at every combination."""
    lengths = [checked_length(each) for each in checks.axis("length", length)[0]]
    errors = [checks.eps(each) for each in checks.axis("eps", eps)[0]]
    if bits is None:
        middle = list(map(options["channel"].parameter.check, checks.axis("snr", values)[0]))
    else:
        middle = [checks.bits(checks.integer("bits", k, 1)) for k in checks.axis("bits", bits)[0]]

    checks.points(len(lengths) * len(middle) * len(errors))
    one_row = _bits_row if bits is None else _snr_row
    return in_parts(lambda point: one_row(options, *point), list(product(lengths, middle, errors)))
