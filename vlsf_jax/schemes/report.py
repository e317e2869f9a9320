"""The rows of `Measurement.table`, as they are shown to be read by eye."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..support.text import Row, Shown
from .comparison import FEWEST_ERRORS
from .ready_made import FREE_CHECK

if TYPE_CHECKING:
    from .measurement import Measurement

_ERRORS = "trials", "errors", "error", "error_low", "error_high", "undetected"
_LENGTHS = "mean", "stderr", "latency", "latency_ms", "throughput", "bound", "gap", "gap_db"
STYLES = dict.fromkeys(_ERRORS, ".2e") | dict.fromkeys(_LENGTHS, "z.2f")
STYLES |= {"trials": ",", "errors": ",", "throughput": ".4f", "ebn0_db": ".2f", "latency_ms": ".4g"}


def measurement_shown(rows: list[Row], in_ebn0: bool = False) -> tuple[Shown, Shown]:
    """Choose what the eye gets: the errors, and then the lengths."""
    keys = [name for name in ("scheme", "bits", "channel") if len({x[name] for x in rows}) > 1]
    keys += ["first_ebn0_db"] if in_ebn0 else dict.fromkeys(next(iter(row)) for row in rows)
    errors, lengths = (
        [{x: row.get(x) for x in (*keys, *names) if x in keys or x in row} for row in rows]
        for names in (_ERRORS, ("ebn0_db",) * in_ebn0 + _LENGTHS)
    )
    for shown, row in zip(lengths, rows, strict=True):
        shown[""] = "*" * row.get("few_errors", 0)
    return Shown(errors, STYLES, len(keys)), Shown(lengths, STYLES, len(keys))


def remarks_on(run: "Measurement", rows: list[Row], bound: bool) -> Iterator[str]:
    """Say what the figures in these rows are, and why any row lacks a bound."""
    codes = run._random_codes
    if FREE_CHECK in run._outline.name:
        yield "an ideal CRC is free: it takes no bits and never errs. A real one would cost both"
    if run._request:
        yield (
            "the figures and the bound are on the given link, where mean is the service time. "
            "errors counts only those of the forward channel"
        )
    if not bound:
        return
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
