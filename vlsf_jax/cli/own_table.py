"""Read a user's own results from a CSV."""

import math
import re
from pathlib import Path
from typing import Any

from ..plot.own_points import OwnPoint
from .output import note
from .spreadsheet import column_name, read_rows

_NAMES = {
    "bits": "k bits message_bits message_size info_bits information_bits payload log2m log2_m",
    "length": "n mean length mean_length average_length avg_length blocklength mean_blocklength "
    "average_blocklength block_length mean_block_length channel_uses mean_channel_uses tau e_tau",
    "rate": "r rate throughput mean_rate average_rate",
    "stderr": "se sem stderr std_err std_error standard_error",
    "snr_db": "snr_db snrdb snr_in_db crossover erasure",
    "snr": "snr",
    "snr_linear": "snr_linear linear_snr",
    "eps": "eps epsilon ε",
}
_MEANING = {name: meaning for meaning, names in _NAMES.items() for name in names.split()}
_SIZES = {"bits", "length", "rate"}
_MISMATCH = 0.03  # of bits against length × rate, which rounding could explain


def _meaning(cell: str) -> str:
    """A unit in brackets is dropped, unless it tells dB from linear."""
    for name in (re.sub(r"[][()]", " ", cell), re.sub(r"\(.*\)|\[.*\]", "", cell)):
        if meaning := _MEANING.get(column_name(name)):
            return meaning
    return ""


def _point(row: dict[str, Any]) -> OwnPoint | None:
    sizes = {name: row[name] for name in _SIZES & set(row)}
    if sizes.get("length") == 0 or sizes.get("bits") == 0:  # nothing is sent, so there is no rate
        return None
    if len(sizes) < 2:
        raise ValueError("needs two of bits, mean length and rate")
    for name, value in row.items():
        if not math.isfinite(value):
            raise ValueError(f"has {value:g} for {name}, which must be finite")
        if value <= 0 and name in (*_SIZES, "snr_linear", "eps"):
            raise ValueError(f"has {value:g} for {name}, which must be positive")
    length = sizes.get("length") or sizes["bits"] / sizes["rate"]
    bits = sizes.get("bits") or length * sizes["rate"]
    if abs(sizes.get("rate", bits / length) * length / bits - 1) > _MISMATCH:
        raise ValueError(
            f"has the rate {sizes['rate']:g}, but bits/length is {bits / length:.3g}: keep two of "
            "the three columns"
        )
    if abs(bits - round(bits)) < 0.005 * bits:
        bits = sizes.get("bits", round(bits))
    # With no length, the standard error can only be the rate's.
    stderr = abs(row.get("stderr", 0)) * (1 if "length" in sizes else length / sizes["rate"])
    linear = row.get("snr_linear")
    snr = row.get("snr_db", row.get("snr", linear and 10 * math.log10(linear)))
    return OwnPoint(bits, length, stderr, snr, row.get("eps"))


def read_points(path: Path) -> list[OwnPoint]:
    try:
        rows = read_rows(
            path,
            dict.fromkeys(_NAMES, float),
            lambda names: len(_SIZES & set(names)) >= 2,
            "two of the columns bits, mean_length and rate",
            _meaning,
        )
        points = []
        for number, row in rows.items():
            try:
                points.append(_point(row))
            except ValueError as error:
                raise ValueError(f"line {number} {error}") from None
    except ValueError as error:
        raise ValueError(f"{path} is neither a run file nor a table of codes: {error}") from None
    kept = [point for point in points if point]
    if not kept:
        raise ValueError(f"{path} has no row with a rate to draw")
    for name in ("snr", "eps"):
        if len({getattr(point, name) is None for point in kept}) > 1:
            raise ValueError(f"{path} gives {name} in only some rows: fill in the others")
    if any("snr" in row for row in rows.values()):
        note(f"the SNR in {path} is read as dB. Name its column snr_db or snr_linear to be sure")
    return kept


def within(points: list[OwnPoint], **wanted: Any) -> list[OwnPoint]:
    """Keep the points that have the wanted values, as far as they give any."""
    for name, values in wanted.items():
        if values is not None and points and getattr(points[0], name) is not None:
            values = values if isinstance(values, list) else [values]
            points = [
                point
                for point in points
                if any(math.isclose(getattr(point, name), x, rel_tol=1e-4) for x in values)
            ]
    return points
