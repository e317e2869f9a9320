"""Results on stdout; notes and progress on stderr; pictures in files."""

import csv
import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ..results.curve_result import Curve

Row = dict[str, Any]

_CURVE_STYLES = {
    "trials": ",",
    "mean": ".4f",
    "stderr": ".4f",
    "rate": "#.5g",
    "error": ".2e",
    "error_stderr": ".0e",
    "calibrated_mean": ".4f",
    "calibrated_rate": "#.5g",
    "calibrated_error": ".3e",
}


def note(message: str) -> None:
    click.echo(f"vlsf: {message}", err=True)


def print_table(rows: Sequence[Row], styles: Mapping[str, str]) -> None:
    """Columns are those of the first row. Floats without a style print in their short form."""
    from rich.console import Console
    from rich.table import Table

    table = Table(box=None, pad_edge=False)
    for name, value in rows[0].items():
        table.add_column(name, justify="left" if isinstance(value, str) else "right", no_wrap=True)
    for row in rows:
        table.add_row(
            *(
                format(value, styles.get(name, "g" if isinstance(value, float) else ""))
                for name, value in row.items()
            )
        )
    # Wide, because a narrow terminal should wrap a line and never cut a number.
    Console(width=10_000, markup=False, highlight=False).print(table)


def print_rows(rows: Sequence[Row], form: str) -> None:
    """CSV, or a JSON list of objects in which an infinite value is null."""
    if form == "csv":
        writer = csv.DictWriter(sys.stdout, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    else:
        finite = [{k: None if v == math.inf else v for k, v in row.items()} for row in rows]
        click.echo("[\n" + ",\n".join(map(json.dumps, finite)) + "\n]")


def print_curve(curve: "Curve", form: str) -> None:
    parameter = curve.grid.channel.parameter
    note(curve.grid.setting.summary)
    rows = []
    for i, (value, eps, bits) in enumerate(curve.grid.points):
        mean, stderr, rate = (float(column[i]) for column in curve.columns)
        row: Row = {"bits": bits}
        if value is not None:
            row[parameter.column] = float(parameter.displayed(value))
        row |= {"eps": eps, "trials": curve.trials, "mean": mean, "stderr": stderr, "rate": rate}
        if curve.errors:
            row |= {
                "error": float(curve.errors.value[i]),
                "error_stderr": float(curve.errors.stderr[i]),
            }
        if curve.calibrations:
            names = ["mean", "rate", "error"]
            if form != "table":
                names += ["stderr", "level", "stop_at_zero", "confidence", "trials"]
            row |= {f"calibrated_{name}": getattr(curve.calibrations[i], name) for name in names}
        rows.append(row)
    if form == "table":
        print_table(rows, _CURVE_STYLES)
    else:
        print_rows(rows, form)


@contextmanager
def progress(label: str, total: int | None, done: int = 0) -> Iterator[Callable[..., None]]:
    """A bar with the time remaining, on a terminal only. Yields Rich's `update` for it."""
    from rich.console import Console
    from rich.progress import Progress

    terminal = sys.stderr.isatty()
    console = Console(stderr=True, quiet=not terminal)
    with Progress(
        console=console, transient=True, disable=not terminal, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=total, completed=done)
        yield lambda **changes: bar.update(task, **changes)


@contextmanager
def picture(path: Path) -> Iterator[Any]:
    """Axes that are saved on leaving. No display is needed."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    from ..plot import FIGURE_SIZE

    figure = Figure(FIGURE_SIZE, layout="constrained")
    yield figure.add_subplot()
    with rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        figure.savefig(path, dpi=300)
