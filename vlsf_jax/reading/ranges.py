"""Lists and ranges of numbers, as in 8,16,32 or MATLAB's 8:8:64."""

import re
from decimal import Decimal

from .numbers import int_or_float, parse_decimal

# Ranges are refused here before they are expanded. The limit on a whole grid is lower.
_LONGEST_RANGE = 100_000


def _geometric(text: str, start: Decimal, factor: Decimal | None, stop: Decimal) -> list[Decimal]:
    """With no factor, each power of ten."""
    if min(start, stop) <= 0 or (factor is not None and (factor <= 0 or factor == 1)):
        raise ValueError(
            f"{text} is not a logarithmic range: its ends and its factor must be positive"
        )
    factor = factor or Decimal(10 if stop > start else "0.1")
    steps = (stop / start).ln() / factor.ln()
    if steps < 0 or abs(steps - round(steps)) > Decimal("1e-9") or steps > _LONGEST_RANGE:
        raise ValueError(
            f"{text} does not land on its end: factors of {factor} from {start} miss {stop}"
        )
    return [start * factor**i for i in range(round(steps) + 1)]


def _expand(text: str, by_decades: bool) -> list[Decimal]:
    if powers := re.fullmatch(r"10\.?\^\((.*:.*)\)", text):
        return [
            parse_decimal(f"10^{exponent}") for exponent in _expand(powers[1], by_decades=False)
        ]
    words = text.split(":")
    if len(words) > 3:
        raise ValueError(f"{text!r} is not a range: write start:step:stop")
    if len(words) == 3 and words[1][:1] in ("x", "*"):
        return _geometric(
            text, parse_decimal(words[0]), parse_decimal(words[1][1:]), parse_decimal(words[2])
        )
    parts = [parse_decimal(word) for word in words]
    if len(parts) == 1:
        return parts
    if len(parts) == 2 and by_decades:
        return _geometric(text, parts[0], None, parts[1])
    start, step, stop = parts if len(parts) == 3 else (parts[0], Decimal(1), parts[1])
    steps = (stop - start) / step if step else Decimal(-1)
    # 2:10:2 lands on its end at once, but is far more likely in Python's order than 8:8:8 is.
    in_pythons_order = len(parts) == 3 and stop and (step - start) / stop >= 1 and steps < 2
    if steps == steps.to_integral_value() and steps >= (1 if in_pythons_order else 0):
        if steps > _LONGEST_RANGE:
            raise ValueError(f"{text} has too many points for the limit: use a larger step")
        return [start + i * step for i in range(int(steps) + 1)]
    if in_pythons_order:
        raise ValueError(
            f"{text} looks like Python's order, start:stop:step, but ranges here are MATLAB's "
            f"start:step:stop: write {words[0]}:{words[2]}:{words[1]}"
        )
    raise ValueError(
        f"{text} does not land on its end: steps of {step} from {start} miss {stop}. "
        "Ranges are start:step:stop, with the end included"
    )


def parse_values(text: str, by_decades: bool = False) -> int | float | list[int | float]:
    """Read a number, or a list from numbers and ranges joined by commas."""
    text = re.sub(r"\s*([:,])\s*", r"\1", text.strip().removeprefix("[").removesuffix("]").strip())
    items = re.split(r"[,\s]+", text)
    for item in items[1:]:
        if re.match(r"0\d", item):
            raise ValueError(
                f"{item!r} in {text!r} has a leading zero. A comma separates values here: write "
                "thousands as 1024, and fractions with a point"
            )
    values = [int_or_float(value) for item in items for value in _expand(item, by_decades)]
    return values if len(values) > 1 else values[0]
