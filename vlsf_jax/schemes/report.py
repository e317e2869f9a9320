"""The rows of `Measurement.table`, as they are shown to be read by eye."""

from collections.abc import Iterator

from ..links.given_times import GivenTimes
from ..support.text import Row, as_text
from .comparison import FEWEST_ERRORS

_ERRORS = "trials", "errors", "error", "error_low", "error_high", "undetected"
_LENGTHS = "mean", "stderr", "throughput", "bound", "gap", "gap_db"
STYLES = dict.fromkeys(_ERRORS, ".2e") | dict.fromkeys(_LENGTHS, ".2f")
STYLES |= {"trials": ",", "errors": ",", "throughput": ".4f", "ebn0_db": ".2f"}


def measurement_text(rows: list[Row], in_ebn0: bool = False) -> str:
    first = "first_ebn0_db" if in_ebn0 else next(iter(rows[0]))
    errors, lengths = (
        [{name: row[name] for name in (first, *names) if name in row} for row in rows]
        for names in (_ERRORS, ("ebn0_db",) * in_ebn0 + _LENGTHS)
    )
    for shown, row in zip(lengths, rows, strict=True):
        shown[""] = "*" * row.get("few_errors", 0)
    return f"{as_text(errors, STYLES)}\n\n{as_text(lengths, STYLES)}"


def remarks_on(rows: list[Row], codes: GivenTimes) -> Iterator[str]:
    """Say what the bound beside these rows is, and why any row lacks it."""
    if reason := codes.why_none():
        yield f"there is no bound, because {reason}"
        return
    yield "bound is the mean length of random codes at the same times and the same error"
    if any(row["few_errors"] for row in rows):
        yield (
            f"a row with * has fewer than {FEWEST_ERRORS} errors, so its bound is at error_high, "
            "and its gap may be overstated"
        )
    if any(row["bound"] is None and row["bound_error"] < 1 for row in rows):
        yield "a row has no bound where that cannot reach the row's error by the last time"
    if codes.channel.parameter.in_db and any(x["bound"] and x["gap_db"] is None for x in rows):
        yield (
            "a row has no gap_db where the bound is longer than the scheme at every SNR, or where "
            "every message arrived at the first attempt"
        )
