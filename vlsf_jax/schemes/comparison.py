"""How far a scheme is from random codes that decode at the same times."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..bounds import random_coding_length
from ..bounds.fixed_length import FixedLength
from ..bounds.given_times import GivenTimes
from ..channels.model import ChannelModel
from ..channels.parameters import to_db
from ..lengths.snr_search import bracketed_root
from ..support import checks
from ..support.meter import in_parts
from ..support.text import Row

FEWEST_ERRORS = 10  # below which a measured error is too rough to compare at
_USUAL_GAP_DB, _TOLERANCE_DB = 1.5, 0.004


class Comparison(NamedTuple):
    """Fields are NaN where there is no figure to give."""

    bound_error: float
    bound: float = math.nan
    gap: float = math.nan
    gap_db: float = math.nan


def compare(codes: GivenTimes, value: float, mean: float, error: float) -> Comparison:
    """Set the bound beside a scheme that has this mean length and this error."""
    if codes.why_none() or not error < 1:  # a scheme that always fails needs no channel
        return Comparison(error)

    def spare(db: float) -> float:
        """It compares the normal quantiles of the errors, which are nearly straight in dB."""
        from scipy.special import ndtri  # slow to import

        least = codes.error(10 ** (db / 10), mean, near=error)
        return float(ndtri(error) - ndtri(min(max(least, 1e-300), 1 - 1e-15)))

    bound, gap_db = codes.length(value, error), math.nan
    if codes.channel.parameter.in_db:
        db = float(to_db(value))
        gap_db = db - bracketed_root(spare, db - _USUAL_GAP_DB, _TOLERANCE_DB)
    figures = bound, mean - bound, gap_db
    return Comparison(error, *(x if math.isfinite(x) else math.nan for x in figures))


def fixed_length(channel: ChannelModel, bits: int, value: Any, error: float) -> int | None:
    """Return the length of a good code with no feedback, if there is a figure to give."""
    if error < 1 and channel.constants(value, np).information > 0:
        return FixedLength(channel, error).length(bits, value)
    return None


def fixed_length_error(channel: ChannelModel, bits: int, value: Any, length: float) -> float:
    """Bound the error of a random code with no feedback, within this length."""
    codes = GivenTimes(channel, 1 << bits, (int(length),))
    return math.nan if codes.why_none() else codes.error(value, length, near=1e-3)


def point_columns(channel: ChannelModel, value: Any, first_rate: float) -> Row:
    """Return the SNR and Eb/N0 in dB, or the channel's other parameter."""
    row: Row = dict(channel.parameter.cell(value))
    if channel.parameter.in_db:
        row["ebn0_db"] = round(float(channel.use.ebn0_db(value, first_rate)), 10) + 0.0
    return row


def bound_table(
    channel: ChannelModel, bits: int, times: tuple[int, ...], values: Any, eps: float
) -> list[Row]:
    """Tabulate the bound with no scheme, beside a code of fixed length."""

    def row(value: Any) -> Row:
        bound = float(random_coding_length(times, 1 << bits, value, eps, channel=channel))
        figures = {"bound": bound, "throughput": bits * (1 - eps) / bound}
        return {
            **point_columns(channel, value, bits / times[0]),
            "eps": eps,
            **(figures if bound < math.inf else dict.fromkeys(figures)),
            "fixed_length": fixed_length(channel, bits, value, eps),
            "bits": bits,
            "channel": channel.name,
        }

    return in_parts(row, list(map(channel.parameter.check, checks.axis("snr", values)[0])))
