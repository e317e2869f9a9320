"""Checks on the fields that every kind of run file has."""

from typing import Any

from ..statistics.spans import Span, joined
from ..support import checks


def require(condition: Any, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def stored_spans(ranges: Any, trials: Any) -> tuple[Span, ...]:
    """Read `ranges`, which must hold so many trials."""
    spans = joined(
        Span(*(checks.integer(name, span[name], 0) for name in Span._fields)) for span in ranges
    )
    held = sum(span.stop - span.start for span in spans)
    require(held == trials, f"its ranges hold {held} trials, not {trials}")
    return spans
