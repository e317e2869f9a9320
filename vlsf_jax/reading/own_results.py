"""Read a user's own results from a CSV."""

import math
import re
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..registry import PARAMETERS
from ..support.text import note
from .tables import Table, column_name, read_table


class OwnPoint(NamedTuple):
    bits: float
    length: float  # the mean
    stderr: float  # of that, or 0
    snr: float | None  # in dB, or the BSC's or the BEC's probability
    eps: float | None
    error: float | None = None  # as measured, which differs from point to point
    name: str = ""  # of its line, where a table holds several
    parameter: str = "snr_db"  # what `snr` is, as a channel's tables name it


_NUMBERS = {
    "bits": "k bits message_bits message_size info_bits information_bits payload log2m log2_m",
    "length": "n mean length mean_length average_length avg_length blocklength mean_blocklength "
    "average_blocklength block_length mean_block_length channel_uses mean_channel_uses tau e_tau",
    "rate": "r rate mean_rate average_rate",
    "throughput": "throughput goodput",
    "stderr": "se sem stderr std_err std_error standard_error",
    "snr_db": "snr_db snrdb snr_in_db",
    **{name: name for name in PARAMETERS},
    "snr": "snr",
    "snr_linear": "snr_linear linear_snr",
    "eps": "eps epsilon ε",
    "error": "error fer bler wer cer per pe p_e error_rate error_probability frame_error_rate "
    "block_error_rate word_error_rate packet_error_rate",
}
_WORDS = "schedule", "scheme", "code", "decoder", "rule", "channel", "label", "name"
_SIZES = "bits", "length", "rate", "throughput", "stderr"
_OTHER_UNIT = " in another unit"  # follows the meaning of such a column
# Columns that a code's designer gives, and beside which these headings count code bits.
_CODING = {"modulation": "modulation", "mod": "modulation", "code_rate": "code_rate"}
_OF_CODE_BITS = "n", "r", "blocklength", "block_length"
_KINDS: dict[str, type] = dict.fromkeys((*_NUMBERS, "Es/N0", "Eb/N0"), float)
_KINDS |= dict.fromkeys((*_WORDS, *_CODING.values(), *(x + _OTHER_UNIT for x in _SIZES)), str)
_MEANING = {name: meaning for meaning, names in _NUMBERS.items() for name in names.split()}
_MEANING |= {name: name for name in _WORDS} | _CODING
_OUR_UNITS = re.compile(
    r"(?:(?:bits?|b|bpcu|channel|ch|cu|uses?|symbols?|real|complex|per|in|mean|average|[knr]|tau"
    r"|(?:bits?/s|b/s|bps)/hz)\b|\W)*"
)
_MISMATCH = 0.03  # of bits against length × rate, which rounding could explain


def _meaning(cell: str) -> str:
    """A unit in brackets is dropped, unless it changes the numbers' scale."""
    whole = column_name(re.sub(r"[][()]", " ", cell))
    bare, unit = re.fullmatch(r"(?s)(.*?)(?:[(\[](.*)[)\]])?\s*", cell.lower()).groups("")  # type: ignore[union-attr]
    if whole not in _MEANING and _MEANING.get(column_name(bare)) in _SIZES:
        return _MEANING[column_name(bare)] + _OTHER_UNIT * (not _OUR_UNITS.fullmatch(unit))
    for name in [whole] if re.search("%|percent|linear|log", unit) else [whole, column_name(bare)]:
        if energy := re.fullmatch(r"e_?([sb])_?/?_?n_?[0o](?:_?(?:in_)?db)?", name):
            return f"E{energy[1]}/N0"
        if name in _MEANING:
            return _MEANING[name]
    return ""


def _has_two_sizes(names: Any) -> bool:
    names = {name.removesuffix(_OTHER_UNIT) for name in names}
    return sum(bool(names & x) for x in ({"bits"}, {"length"}, {"rate", "throughput"})) >= 2


def _check_units(table: Table) -> None:
    """Refuse sizes that may not be in message bits and channel uses."""
    other = {name: x for name, x in table.headings.items() if name.endswith(_OTHER_UNIT)}
    if not _has_two_sizes(table.headings.keys() - other.keys()):
        raise ValueError(
            f"the column {next(iter(other.values()))!r} may have another unit: give sizes in bits, "
            "lengths in channel uses and rates in bits per channel use"
        )
    table.ignored.extend(other.values())
    is_coded = table.headings.keys() & _CODING.values()
    if is_coded and any(row.get("modulation", "").lower() != "bpsk" for row in table.rows.values()):
        for heading in table.headings.values():
            if column_name(heading) in _OF_CODE_BITS:
                raise ValueError(
                    f"beside a code rate or a modulation, {heading!r} counts code bits: give the "
                    "channel uses, which are those over the bits of a symbol, as channel_uses"
                )


def _bits_and_length(row: dict[str, Any]) -> tuple[float, float]:
    """A throughput may count only the delivered bits, and so lie below bits/length."""
    delivered = 1 - row.get("error", 0)
    if "bits" in row and "length" in row:
        full = row["bits"] / row["length"]
        for name, least in (("rate", delivered), ("throughput", 0)):
            if not least - _MISMATCH <= row.get(name, full) / full <= 1 + _MISMATCH:
                raise ValueError(
                    f"has the {name} {row[name]:g}, but bits/length is {full:.3g}: keep two of "
                    "the three columns"
                )
        return row["bits"], row["length"]
    rate = row.get("rate") or (delivered and row["throughput"] / delivered)
    if rate <= 0:
        raise ValueError("delivers nothing, and so needs both bits and mean length")
    if "bits" in row:
        return row["bits"], row["bits"] / rate
    bits = row["length"] * rate
    return round(bits) if abs(bits - round(bits)) < 0.005 * bits else bits, row["length"]


def _snr_db(row: dict[str, Any], rate: float, is_complex: bool | None) -> float | None:
    for name in (*PARAMETERS, "snr_db", "snr"):
        if name in row:
            return float(row[name])
    if "snr_linear" in row:
        return 10 * math.log10(row["snr_linear"])
    for name, bits_per_use in (("Es/N0", 1), ("Eb/N0", rate)):
        if name in row and is_complex is not None:
            return float(row[name] + 10 * math.log10(bits_per_use * (1 if is_complex else 2)))
    return None


def _point(row: dict[str, Any], naming: list[str], is_complex: bool | None) -> OwnPoint | None:
    if row.get("length") == 0 or row.get("bits") == 0:  # nothing is sent, so there is no rate
        return None
    for name, value in row.items():
        if _KINDS[name] is float and not math.isfinite(value):
            raise ValueError(f"has {value:g} for {name}, which must be finite")
        if name in ("bits", "length", "rate", "snr_linear", "eps") and value <= 0:
            raise ValueError(f"has {value:g} for {name}, which must be positive")
    if not 0 <= row.get("error", 0) <= 1:
        raise ValueError(f"has the error rate {row['error']:g}, which must be from 0 to 1")
    bits, length = _bits_and_length(row)
    # With no length, the standard error can only be the rate's.
    stderr = abs(row.get("stderr", 0)) * (1 if "length" in row else length**2 / bits)
    snr, name = _snr_db(row, bits / length, is_complex), ", ".join(row.get(x, "") for x in naming)
    parameter = next((x for x in PARAMETERS if x in row), "snr_db")
    return OwnPoint(bits, length, stderr, snr, row.get("eps"), row.get("error"), name, parameter)


def _say_how_it_is_read(path: Path, columns: set[str], is_complex: bool | None) -> None:
    if "snr" in columns:
        note(f"the SNR in {path} is read as dB. Name its column snr_db or snr_linear to be sure")
    needs_throughput = "rate" not in columns and not {"bits", "length"} <= columns
    if needs_throughput and {"throughput", "error"} <= columns:
        note(f"the throughput in {path} is read as that of the delivered bits alone")
    energies = [name for name in ("Es/N0", "Eb/N0") if name in columns]
    if not energies or columns & {"snr", "snr_db", "snr_linear"}:
        return
    if is_complex is None:
        note(
            f"{energies[0]} in {path} is ignored: to turn it into an SNR, the runs beside it must "
            "all be on real signals, or all on complex ones"
        )
    else:
        rate = " at the rate bits/mean length" * (energies[0] == "Eb/N0")
        snr = "Es/N0" if is_complex else "2 Es/N0"
        note(f"{energies[0]} in {path} is read as dB{rate}, and drawn at the SNR {snr}")


def read_points(path: Path, is_complex: bool | None = None) -> list[OwnPoint]:
    """Read a table. Es/N0 and Eb/N0 give an SNR only if we know whether a use `is_complex`."""
    needed, points = "two of the columns bits, mean_length and rate", []
    try:
        rows, _, ignored = table = read_table(path, _KINDS, _has_two_sizes, needed, _meaning)
        _check_units(table)
        naming = [
            x for x in (*_WORDS, "modulation") if len({row.get(x) for row in rows.values()}) > 1
        ]
        for number, row in rows.items():
            try:
                points.append(_point(row, naming, is_complex))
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
    if ignored:
        note(f"these columns of {path} are ignored: {', '.join(ignored)}")
    _say_how_it_is_read(path, {name for row in rows.values() for name in row}, is_complex)
    return kept


def within(points: list[OwnPoint], **wanted: Any) -> list[OwnPoint]:
    """Keep the points that have the wanted values, as far as they give any."""
    for name, values in wanted.items():
        if values is not None and points and getattr(points[0], name) is not None:
            values = values if isinstance(values, list) else [values]
            is_close = partial(math.isclose, rel_tol=1e-4)
            points = [x for x in points if any(is_close(getattr(x, name), y) for y in values)]
    return points
