"""The rows of `vlsf solve`, which set our figures beside those of fixed-length codes."""

import math
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from ..channels.parameters import to_db
from ..fixed_length.bounds import FixedLength, converse, why_no_bound
from ..sampling.arguments import Hopeless, checked_pair, checked_point
from ..sampling.methods import mention_leaps
from ..sampling.tallies import tally_point
from ..support import checks
from ..support.meter import in_parts
from ..support.naming import valued
from ..support.text import Row
from .exact_laws import exact_laws, has_exact_law
from .snr_search import db_for, fixed_length_db
from .solve import Unreachable, checked_length, max_bits, required_snr

_WALKS_IN_A_SEARCH = 5  # roughly


def share_longer(length: float, method: str, **arguments: Any) -> float:
    """Return the chance that a message takes more than `length` channel uses."""
    point = checked_point(**arguments)
    channel, rule, value = point.channel, point.rule, point.snr
    if has_exact_law(channel, rule, value, point.level):
        pmf = exact_laws(channel, rule, value, [(point.M, point.eps)], 1e-7)[0].pmf
    else:
        pmf = tally_point(point, method).pmf(0)
    return float(pmf[int(length) + 1 :].sum())


def _bits_row(options: dict[str, Any], length: float, value: Any, eps: float) -> Row:
    channel = options["channel"]
    remark = f"{valued('length', length)} is unreachable: not even one bit fits"
    try:
        bits = max_bits(length=length, snr=value, eps=eps, **options)
    except Hopeless as error:
        bits, remark = 0, str(error)
    n, code = int(length), FixedLength(channel, eps)
    fixed = code.whole_bits(n, value) if n else 0
    row = {"length": length, **channel.parameter.cell(value), "eps": eps, "bits": bits}
    gain = None if fixed is None else bits - fixed
    row |= {"rate": bits / length, "fixed_length_bits": fixed, "gain_bits": gain}
    if not why_no_bound(channel, eps, converse=True):
        limit = float(converse(channel)(n, value, eps)) if n else -math.log2(1 - eps or 1e-300)
        row["converse_bits"] = math.floor(limit + 1e-9) if limit < math.inf else None
    late = share_longer(M=1 << bits, snr=value, length=length, eps=eps, **options) if bits else None
    return row | {"late": late, "remark": "" if bits else remark}


def _snr_row(options: dict[str, Any], length: float, bits: int, eps: float) -> Row:
    channel, row = options["channel"], {"length": length, "bits": bits, "eps": eps}
    figures: Row = dict.fromkeys(("snr_db", "ebn0_db", "fixed_length_snr_db", "gain_db"))
    try:
        snr = required_snr(M=1 << bits, length=length, eps=eps, **options)
    except Unreachable as error:
        return row | figures | {"late": None, "remark": str(error)}
    ours, code = float(to_db(snr)), FixedLength(channel, eps)
    n = int(length) or 1
    figures |= {"snr_db": ours, "ebn0_db": channel.use.ebn0_db(snr, bits / length).item()}

    theirs = fixed_length_db(code, n, bits)
    if math.isfinite(theirs) and code.possible(n, 10 ** (theirs / 10)):
        figures |= {"fixed_length_snr_db": theirs, "gain_db": theirs - ours}
    if not why_no_bound(channel, eps, converse=True):
        least = db_for(lambda snr: float(converse(channel)(n, snr, eps)), code, n, bits)
        figures["converse_snr_db"] = least if math.isfinite(least) else None
    late = share_longer(M=1 << bits, snr=snr, length=length, eps=eps, **options)
    return row | figures | {"late": late, "remark": ""}


def _mention_leaps(options: dict[str, Any], points: list[Any], given_bits: bool) -> None:
    channel, rule = checked_pair(options["channel"], options["rule"])
    if options["method"] == "leap" or not channel.leaps:
        return
    walks = []
    for length, middle, _ in points:
        # With the bits given, the answer lies near the SNR whose capacity is their rate.
        snr = (
            2 ** min(2 * middle / (channel.cost * length), 20) - 1 + 1e-9 if given_bits else middle
        )
        level = length * channel.constants(snr, np).information
        if not has_exact_law(channel, rule, snr, level):
            walks += [(snr, [level])] * _WALKS_IN_A_SEARCH
    mention_leaps(channel, rule, walks, options["batch"])


def solve_rows(
    length: Any, bits: Any, values: Any, eps: Any, keep: Callable[[Row], object], **options: Any
) -> None:
    """`keep` a row of `max_bits`, or with `bits` given of `required_snr`, at every combination."""
    lengths = [checked_length(each) for each in checks.axis("length", length)[0]]
    errors = [checks.eps(each) for each in checks.axis("eps", eps)[0]]
    if bits is None:
        middle = list(map(options["channel"].parameter.check, checks.axis("snr", values)[0]))
    else:
        middle = [checks.bits(checks.integer("bits", k, 1)) for k in checks.axis("bits", bits)[0]]

    checks.points(len(lengths) * len(middle) * len(errors))
    points = list(product(lengths, middle, errors))
    _mention_leaps(options, points, given_bits=bits is not None)
    one_row = _bits_row if bits is None else _snr_row
    in_parts(lambda point: keep(one_row(options, *point)), points)
