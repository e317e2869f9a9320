"""Numbers, ranges and paths as users type them, and the options that commands share."""

import os
import re
import tempfile
from collections.abc import Callable
from decimal import Decimal, DecimalException
from pathlib import Path
from typing import Any

import click

from .. import registry

# Ranges are refused here before they are expanded. The limit on a whole grid is lower.
_LONGEST_RANGE = 100_000
PICTURE_TYPES = (".png", ".pdf", ".svg")


def _decimal(text: str) -> Decimal:
    try:
        value = Decimal(text.strip().replace("−", "-"))
    except DecimalException:
        raise ValueError(f"{text.strip()!r} is not a number, such as 8, 2.5 or 1e-3") from None
    if not value.is_finite() or abs(value.adjusted()) > 307:
        raise ValueError(f"{text.strip()!r} is not a finite number from 1e-307 to 1e307 in size")
    return value


def _plain(value: Decimal) -> int | float:
    return int(value) if value == value.to_integral_value() else float(value)


def _expand(text: str) -> list[Decimal]:
    words = text.split(":")
    if len(words) > 3:
        raise ValueError(f"{text!r} is not a range: write start:step:stop")
    parts = [_decimal(word) for word in words]
    if len(parts) == 1:
        return parts
    start, step, stop = parts if len(parts) == 3 else (parts[0], Decimal(1), parts[1])
    steps = (stop - start) / step if step else Decimal(-1)
    if steps == steps.to_integral_value() and steps >= (len(parts) == 3):
        if steps > _LONGEST_RANGE:
            raise ValueError(f"{text} has too many points for the limit: use a larger step")
        return [start + i * step for i in range(int(steps) + 1)]
    if len(parts) == 3 and stop and (step - start) / stop >= 1 and steps < 2:
        raise ValueError(
            f"{text} looks like Python's order, start:stop:step, but ranges here are MATLAB's "
            f"start:step:stop: write {words[0]}:{words[2]}:{words[1]}"
        )
    raise ValueError(
        f"{text} does not land on its end: steps of {step} from {start} miss {stop}. "
        "Ranges are start:step:stop, with the end included"
    )


def parse_values(text: str) -> int | float | list[int | float]:
    """A number, or a list from numbers and ranges joined by commas."""
    text = re.sub(r"\s*([:,])\s*", r"\1", text.strip().removeprefix("[").removesuffix("]").strip())
    values = [_plain(value) for item in re.split(r"[,\s]+", text) for value in _expand(item)]
    return values if len(values) > 1 else values[0]


class Parsed(click.ParamType):  # type: ignore[type-arg]
    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self.parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.parse(str(value))
        except ValueError as error:
            self.fail(str(error), param, ctx)


def _address(text: str) -> str:
    host, _, port = text.rpartition(":")
    if not host or not port.isdigit() or not 0 < int(port) < 2**16:
        raise ValueError(f"{text!r} is not host:port, such as node1:29500")
    return text


def _picture(text: str) -> Path:
    if Path(text).suffix.lower() not in PICTURE_TYPES:
        raise ValueError(f"{text} must end in {', '.join(PICTURE_TYPES)}")
    return _writable(text)


def _writable(text: str) -> Path:
    path = Path(text).expanduser()
    try:
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise ValueError(f"cannot write {text}: it is read-only, or not a plain file")
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise ValueError(f"cannot write {text}: {error.strerror}. Check its folder") from None
    return path


NUMBER = Parsed("number", lambda text: _plain(_decimal(text)))
VALUES = Parsed("values", parse_values)
ADDRESS = Parsed("host:port", _address)
OUTPUT = Parsed("file", _writable)
PICTURE = Parsed("picture", _picture)
RUN_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)

seed = click.option("--seed", type=NUMBER, default="0", help="Names the trajectories.")
rule = click.option(
    "--rule",
    type=click.Choice(registry.RULES),
    help="The stopping rule.  [default: the paper's distance rule where it is defined, and "
    "otherwise the threshold rule of Polyanskiy, Poor and Verdu]",
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace whatever --out holds.")
output_format = click.option(
    "--format", "form", type=click.Choice(["table", "csv", "json"]), default="table"
)


def one_point(command: Callable[..., Any]) -> Callable[..., Any]:
    """--bits and --eps, for commands that take one value of each."""
    for option in (
        click.option("--eps", type=NUMBER, default="1e-3", help="Error probability."),
        click.option("--bits", type=NUMBER, default="30", help="Message size, log2 M."),
    ):
        command = option(command)
    return command
