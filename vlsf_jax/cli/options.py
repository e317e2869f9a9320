"""The kinds of option that commands share."""

import os
import re
import tempfile
from collections.abc import Callable, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import click

from .. import registry
from ..reading.numbers import parse_number, without_db
from ..reading.ranges import parse_values
from ..support.text import note
from .replacing import check_outputs

PICTURE_TYPES = (".png", ".pdf", ".svg", ".eps")
_RENAMED = {"batch": "--trials", "key": "--seed", "path": "--out"}
_RENAMED |= {"snr": "--snr-db", "feedback_snr": "--feedback-snr-db"}
Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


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


def _run_output(text: str) -> Path:
    if Path(text).suffix.lower() == ".csv":
        note(f"warning: --out writes JSON, whatever the file's name. For a table, use --csv {text}")
    return _writable(text)


def _existing(text: str) -> Path:
    path = Path(text).expanduser()
    if not path.exists() or path.is_dir():
        reason = ", as it is a folder" if path.is_dir() else ""
        raise ValueError(f"the file {text!r} does not exist{reason}")
    return path


def _probabilities(text: str) -> Any:
    values = parse_values(text, by_decades=True)
    if re.search(r"(?<![\d.^eE-])1,\d", text):
        note(f"warning: {text} is a list that holds eps = 1. A fraction takes a point, not a comma")
    return values


def was_typed(name: str) -> bool:
    source = click.get_current_context().get_parameter_source(name)
    return source not in (None, click.core.ParameterSource.DEFAULT)


def seed_and_trials(given: dict[str, Any], usual: int | None = None) -> tuple[int, int]:
    """`usual` takes the place of the option's default."""
    from ..support import checks

    count = usual if usual and not was_typed("trials") else given["trials"]
    return checks.seed(given["seed"]), checks.batch(count)


def trials(default: str, purpose: str) -> Decorator:
    return click.option("--trials", type=NUMBER, default=default, help=f"Trajectories {purpose}.")


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def flags_of(command: click.Command) -> dict[str, str]:
    """Map the library's names of arguments to this command's flags."""
    typed = [option.opts[0] for option in command.params if isinstance(option, click.Option)]
    flags = {"calibrate": "vlsf curve --calibrate"}
    flags |= {flag.removeprefix("--").replace("-", "_"): flag for flag in typed}
    return flags | {name: flag for name, flag in _RENAMED.items() if flag in typed}


def one_of(*choices: str) -> click.Choice[str]:
    return click.Choice(choices, case_sensitive=False)


def together(*options: Decorator) -> Decorator:
    """Join options into one decorator. The help lists them in this order."""
    return lambda command: reduce(lambda inner, option: option(inner), options[::-1], command)


class Command(click.Command):
    """It guards the user's files, and warns of an option that is given twice.

    Args:
        columns: What every table of the command has, by which it knows one of its own.
        run_file: The option that writes a run file, which has checks of its own.
        keeps_all: Whether even its own files need --overwrite, since no rerun gives them again.
    """

    def __init__(
        self,
        *arguments: Any,
        columns: Sequence[str] = (),
        run_file: str = "",
        keeps_all: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(*arguments, **options)
        self.columns, self.run_file, self.keeps_all = columns, run_file, keeps_all

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words, typed = list(args), [word.partition("=")[0] for word in args]
        for option in self.params:
            takes_one = isinstance(option, click.Option) and not (option.is_flag or option.multiple)
            if takes_one and typed.count(option.opts[0]) > 1:
                note(
                    f"warning: {option.opts[0]} is given more than once, and only the last "
                    "counts. A list takes commas"
                )
        left = super().parse_args(ctx, args)
        try:
            check_outputs(ctx.params, words, self.columns, self.run_file, self.keeps_all)
        except ValueError as error:
            raise click.UsageError(str(error)) from None
        return left


NUMBER = Parsed("number", parse_number)
VALUES = Parsed("values", parse_values)
PROBABILITIES = Parsed("values", _probabilities)
DECIBELS = Parsed("number", lambda text: parse_number(without_db(text)))
DECIBEL_VALUES = Parsed("values", lambda text: parse_values(without_db(text)))
ADDRESS = Parsed("host:port", _address)
OUTPUT = Parsed("file", _writable)
RUN_OUTPUT = Parsed("file", _run_output)
PICTURE = Parsed("picture", _picture)
RUN_FILE = Parsed("file", _existing)

seed = click.option("--seed", type=NUMBER, default="0", help="Names the trajectories.")
rule = click.option(
    "--rule",
    type=one_of(*registry.RULES),
    help="The stopping rule.  [default: the paper's distance rule where it is defined, and "
    "otherwise the threshold rule of Polyanskiy, Poor and Verdu]",
)
method = click.option(
    "--method",
    type=one_of("screened", "leap"),
    default="screened",
    help="leap draws many steps at once, which is far faster for long messages or a low SNR. It "
    "needs a Gaussian channel, and the distance or the threshold rule.",
)
overwrite = click.option(
    "--overwrite", is_flag=True, help="Replace what the outputs hold, but never an input."
)
run_file = click.option("--out", type=RUN_OUTPUT, help="The run file. The same command resumes it.")
output_format = together(
    click.option("--format", "form", type=one_of("table", "csv", "json", "latex"), default="table"),
    click.option("--csv", type=OUTPUT, help="Also write the rows to this file."),
    overwrite,
)
one_point = together(
    click.option("--bits", type=NUMBER, default="30", help="Message size, log2 M."),
    click.option("--eps", type=NUMBER, default="1e-3", help="Error probability."),
)
_NAMES = Parsed("names", lambda text: re.findall(r"[^,\s]+", text.lower()))
table_options = together(
    output_format,
    click.option("--columns", type=_NAMES, help="Add any of ebn0, quantiles and bounds."),
    click.option("--pmf", is_flag=True, help="Give the law of the stopping time at each point."),
)


def axes_options(
    x: Sequence[str] = ("length", "bits", "snr", "ebn0", "eps"),
    y: Sequence[str] = ("rate", "length"),
    usual_x: str = "the setting with the most values",
) -> Decorator:
    return together(
        click.option(
            "--x", type=one_of(*x), help=f"The picture's horizontal axis.  [default: {usual_x}]"
        ),
        click.option("--y", type=one_of(*y), default=y[0], help="Its vertical axis."),
    )
