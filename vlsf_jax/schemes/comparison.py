"""How far a scheme is from random codes that decode at the same times."""

import math
import warnings
from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np

from ..bounds import random_coding_length
from ..channels.model import ChannelModel
from ..channels.parameters import to_db
from ..fixed_length.bounds import FixedLength
from ..lengths.snr_search import bracketed_root, fixed_length_db
from ..links.given_times import GivenTimes
from ..support import checks
from ..support.meter import in_parts
from ..support.programs import remembered
from ..support.text import Row

FEWEST_ERRORS = 10  # below which a measured error is too rough to compare at
_USUAL_GAP_DB, _TOLERANCE_DB = 1.5, 0.004


class Comparison(NamedTuple):
    """Fields are NaN where there is no figure to give."""

    bound_error: float
    bound: float = math.nan
    gap: float = math.nan
    gap_db: float = math.nan


def _gap_db(codes: GivenTimes, value: float, mean: float, error: float) -> float:
    from scipy.special import ndtri  # slow to import

    def spare(db: float) -> float:
        """It compares the normal quantiles of the errors, which are nearly straight in dB."""
        least = codes.error(10 ** (db / 10), mean, near=error)
        return float(ndtri(error) - ndtri(min(max(least, 1e-300), 1 - 1e-15)))

    db = float(to_db(value))
    return db - bracketed_root(spare, db - _USUAL_GAP_DB, _TOLERANCE_DB)


def _bound_and_gap(
    codes: GivenTimes, value: float, mean: float, error: float, in_db: bool
) -> tuple[float, float]:
    return codes.length(value, error), _gap_db(codes, value, mean, error) if in_db else math.nan


def compare(
    codes: GivenTimes, value: float, mean: float, error: float, in_db: bool = True
) -> Comparison:
    """Set the bound beside a scheme that has this mean length and this error."""
    if codes.why_none() or not error < 1:  # a scheme that always fails needs no channel
        return Comparison(error)
    parameter = codes.channel.parameter
    point = value, mean, error, in_db and parameter.in_db
    identity = codes.channel.description(), hex(codes.M), codes.times, astuple(codes.feedback)
    try:
        bound, gap_db = remembered(_bound_and_gap, [identity, point], codes, *point)
    except Exception as failure:  # no fault of the bound's may cost a user the measurement
        message = f"the bound could not be computed at {parameter.describe(value)}: {failure!r}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        return Comparison(error)
    figures = bound, mean - bound, gap_db
    return Comparison(error, *(x if math.isfinite(x) else math.nan for x in figures))


def fixed_length(channel: ChannelModel, bits: int, value: Any, error: float) -> int | None:
    """Return the length of a good code with no feedback, if there is a figure to give."""
    if not (error < 1 and channel.constants(value, np).information > 0):
        return None
    identity = channel.description(), bits, value, error
    found: int | None = remembered(FixedLength(channel, error).length, identity, bits, value)
    return found


def fixed_length_snr_db(channel: ChannelModel, bits: int, length: int, error: float) -> float:
    """Return the SNR that such a code needs for this length and this error, or NaN."""
    identity, code = (channel.description(), bits, length, error), FixedLength(channel, error)
    db = remembered(fixed_length_db, identity, code, length, bits) if error < 1 else math.nan
    return db if math.isfinite(db) else math.nan


def point_columns(channel: ChannelModel, value: Any, bits: int, mean: float, first: int) -> Row:
    """Return the channel's parameter, and Eb/N0 at the mean length and at the first attempt."""
    row: Row = dict(channel.parameter.cell(value))
    if channel.parameter.in_db:
        for name, length in (("ebn0_db", mean), ("first_ebn0_db", first)):
            db = round(float(channel.use.ebn0_db(value, bits / length)), 10) + 0.0
            row[name] = db if math.isfinite(db) else None
    return row


def bound_table(
    channel: ChannelModel, bits: int, times: tuple[int, ...], values: Any, eps: float
) -> list[Row]:
    """Tabulate the bound with no scheme, beside a code of fixed length."""

    def row(value: Any) -> Row:
        bound = float(random_coding_length(times, 1 << bits, value, eps, channel=channel))
        figures = {"bound": bound, "throughput": bits * (1 - eps) / bound}
        return {
            **point_columns(channel, value, bits, bound, times[0]),
            "eps": eps,
            **(figures if bound < math.inf else dict.fromkeys(figures)),
            "fixed_length": fixed_length(channel, bits, value, eps),
            "bits": bits,
            "channel": channel.name,
        }

    return in_parts(row, list(map(channel.parameter.check, checks.axis("snr", values)[0])))
