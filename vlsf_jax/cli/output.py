"""Results on stdout; notes and progress on stderr; pictures and tables in files."""

import csv
import io
import json
import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import click

from ..text import Row as Row, as_text

if TYPE_CHECKING:
    from ..results.curve_result import Curve


def note(message: str) -> None:
    click.echo(f"vlsf: {message}", err=True)


def print_table(rows: Sequence[Row], styles: Mapping[str, str], keys: int = 1) -> None:
    click.echo(as_text(rows, styles, keys))


def _write_csv(rows: Sequence[Row], file: TextIO) -> None:
    writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


def print_rows(rows: Sequence[Row], form: str) -> None:
    """Print CSV, or a JSON list of objects in which an infinite value is null."""
    if form == "csv":
        _write_csv(rows, sys.stdout)
    else:
        finite = [
            {k: None if v in (math.inf, -math.inf) else v for k, v in row.items()} for row in rows
        ]
        click.echo("[\n" + ",\n".join(map(json.dumps, finite)) + "\n]")


def print_curve(curve: "Curve", form: str, columns: Sequence[str], csv_path: Path | None) -> None:
    from ..results.curve_table import curve_text
    from .columns import table_with

    rows = table_with(curve, columns) if columns else curve.table()
    note(curve.setting.summary)
    if warning := curve.warning():
        note(f"warning: {warning}")
    if form == "table":
        click.echo(curve_text(rows))
    else:
        print_rows(rows, form)
    if csv_path:
        with csv_path.open("w", newline="", encoding="utf-8") as file:
            _write_csv(rows, file)


def progress(label: str) -> AbstractContextManager[None]:
    """Show a bar with the time remaining, on a terminal only."""
    from ..meter import meter

    return meter(label, sys.stderr.isatty())


@contextmanager
def picture(path: Path) -> Iterator[Any]:
    """Yield axes that are saved on leaving. No display is needed."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    from ..plot.style import FIGURE_SIZE, OWN_FIGURE

    figure = Figure(FIGURE_SIZE, layout="constrained")
    yield figure.add_subplot(label=OWN_FIGURE)
    with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):  # publishers refuse Type 3 fonts
        figure.savefig(path, dpi=300)


def tolerate_any_console() -> None:
    """Print "?" for a letter that the console lacks, such as ε."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
