"""The options that describe a link's feedback, and times that are typed in seconds."""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypedDict

import click

from ..reading.numbers import parse_number
from ..reading.ranges import parse_values
from ..support.text import Row
from .options import DECIBELS, NUMBER, VALUES, Parsed, flag_of, together, was_typed

FEEDBACK_FLAGS = "feedback_snr_db", "feedback_errors", "delay", "symbol_rate"
_UNIT = re.compile(r"(?i)(?<=[\d.])\s*([muµμ]?s)\b")


def _symbol_rate(text: str) -> float:
    if (rate := parse_number(text)) <= 0:
        raise ValueError(f"{text} must be positive: give the channel uses in a second")
    return rate


def duration(rounded: Callable[[Any], int], parse: Callable[[str], Any] = parse_values) -> Parsed:
    """Channel uses, or ms or us, which are `rounded` to whole uses."""

    def in_uses(text: str) -> Any:
        units = {unit.lower() for unit in _UNIT.findall(text)}
        if not units:
            return parse(text)
        rate = click.get_current_context().params.get("symbol_rate")
        if not isinstance(rate, int | float):
            raise ValueError(f"{text} has a unit, which needs --symbol-rate, such as 1.92e6")
        if len(units) > 1:
            raise ValueError(f"{text} mixes units: give all its values in one")
        scale = Decimal(str(rate)) / {"s": 1, "ms": 1000}.get(units.pop(), 10**6)
        values = parse(_UNIT.sub("", text))
        if isinstance(values, list):
            return [rounded(Decimal(str(value)) * scale) for value in values]
        return rounded(Decimal(str(values)) * scale)

    return Parsed("uses" if parse is parse_number else "values", in_uses)


def _times(text: str) -> Any:
    return "best" if text.strip().lower() == "best" else duration(round).parse(text)


times = click.option(
    "--times",
    type=Parsed("values", _times),
    help="In place of --frame: the forward channel uses by each look, or best, with --rounds.",
)
feedback = together(
    click.option(
        "--feedback-snr-db", type=DECIBELS, help="Of the feedback link.  [default: --snr-db]"
    ),
    click.option(
        "--feedback-errors",
        type=VALUES,
        help="Or its chances of a missed stop and of a false one, such as 1e-2,1e-7.",
    ),
    click.option(
        "--delay",
        type=duration(math.ceil, parse_number),
        default="0",
        help="The sender's wait after each answer.",
    ),
    click.option(
        "--symbol-rate",
        type=Parsed("number", _symbol_rate),
        is_eager=True,  # so that the times can read it
        help="Channel uses in a second. Times may then be typed in ms or us.",
    ),
)

of_a_scheme = together(
    click.option("--feedback-uses", type=NUMBER, default="0", help="After each attempt."),
    feedback,
    click.option("--detector", type=NUMBER, help="Fix the sender's threshold for hearing stop."),
    click.option(
        "--deadline", type=duration(math.floor, parse_number), help="The longest latency."
    ),
)
SCHEME_FLAGS = "feedback_uses", *FEEDBACK_FLAGS, "detector", "deadline"


class FeedbackArguments(TypedDict):
    feedback_snr: float | None
    feedback_errors: Any
    delay: float


def feedback_arguments(given: dict[str, Any]) -> FeedbackArguments:
    """Return those flags as the library names them."""
    from ..channels.parameters import from_db

    db = given["feedback_snr_db"]
    snr = None if db is None else from_db(db, "feedback_snr_db")
    return {
        "feedback_snr": snr,
        "feedback_errors": given["feedback_errors"],
        "delay": given["delay"],
    }


def latency_ms(latency: float, symbol_rate: float | None) -> Row:
    return {"latency_ms": 1000 * latency / symbol_rate} if symbol_rate else {}


def scheme_link(given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `Measurement.on_link`, or none if no flag describes a link."""
    if not any(map(was_typed, SCHEME_FLAGS)):
        return {}
    others = {name: given[name] for name in ("feedback_uses", "detector", "deadline")}
    return others | feedback_arguments(given)


def refuse_link_flags(cause: str) -> None:
    for name in filter(was_typed, SCHEME_FLAGS):
        raise ValueError(f"{flag_of(name)} is for a measured scheme: {cause}")
