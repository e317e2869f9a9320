"""How a message names an argument: as Python does, or by the flag of the running command."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_flags: ContextVar[Mapping[str, str] | None] = ContextVar("flags", default=None)


@contextmanager
def named_as(flags: Mapping[str, str]) -> Iterator[None]:
    """Let the messages inside call these arguments by their flags."""
    token = _flags.set(flags)
    try:
        yield
    finally:
        _flags.reset(token)


def argument(name: str, in_python: str = "") -> str:
    return (_flags.get() or {}).get(name, in_python or name)


def valued(name: str, value: Any, style: str = "g") -> str:
    """Write "snr = 0.1", or "--snr-db -10". A text is taken as it is."""
    flag = argument(name)
    if flag.endswith("-db") and not isinstance(value, str):
        value = round(10 * math.log10(value), 3) + 0.0
    text = value if isinstance(value, str) else format(value, style)
    return f"{name} = {text}" if flag == name else f"{flag} {text}"


def chosen(name: str, value: str) -> str:
    """Write "the rule 'threshold'", or "--rule threshold"."""
    return f"the {name} {value!r}" if argument(name) == name else f"{argument(name)} {value}"
