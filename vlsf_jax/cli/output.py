"""Results on stdout; notes and progress on stderr; pictures and tables in files."""

import io
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from functools import reduce
from operator import or_
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..support.files import as_csv, write_whole
from ..support.meter import if_slow
from ..support.text import Row, Shown, as_latex, as_text, note
from .link_options import latency_ms
from .replacing import PICTURE_MARK, check_no_column_lost

if TYPE_CHECKING:
    from ..channels.model import ChannelModel
    from ..results.curve_result import Curve
    from ..schemes.measurement import Measurement


def note_fixed_length(channel: "ChannelModel", errors: Iterable[float]) -> None:
    """Say which bound or approximation stands for a fixed-length code at these values of eps."""
    from ..fixed_length.bounds import FixedLength

    methods = sorted({FixedLength(channel, eps).method for eps in errors})
    note(f"fixed length is by the {', or at the least eps by the '.join(methods)}")


def put_rows(
    rows: Sequence[Row], given: Mapping[str, Any], *shown: Shown, before: str = "", after: str = ""
) -> None:
    """Print rows as `--format` asks, and write `--csv`.

    The eye gets the `shown` parts of them between two texts, and LaTeX gets those parts as one.
    """
    if given["form"] == "table":
        click.echo("\n\n".join(filter(None, [before, *(as_text(*part) for part in shown), after])))
    elif given["form"] == "latex":
        joined = [reduce(or_, parts) for parts in zip(*(part.rows for part in shown), strict=True)]
        click.echo(as_latex(joined, shown[0].styles))
    elif given["form"] == "csv":
        click.echo(as_csv(rows), nl=False)
    else:  # JSON has no infinite value
        finite = [
            {k: None if v in (math.inf, -math.inf) else v for k, v in row.items()} for row in rows
        ]
        click.echo("[\n" + ",\n".join(map(json.dumps, finite)) + "\n]")
    if given["csv"]:
        text = as_csv(rows)
        check_no_column_lost(given, text.partition("\n")[0])
        write_whole(given["csv"], text.encode())


def setting_columns(
    channel: "ChannelModel", rule: str | None, M: Any, value: Any, eps: float | None
) -> Row:
    """Return the columns by which the rows of different commands can be joined."""
    from ..sampling.arguments import checked_coding

    count, _, chosen = checked_coding(M, channel, rule, has_deadline=True)
    row: Row = {"bits": count.bit_length() - 1, **channel.parameter.cell(value), "eps": eps}
    row |= {"channel": channel.name, "rule": chosen.name}
    return row if isinstance(M, int) else row | {"code": chosen.label}


def print_curve(curve: "Curve", given: Mapping[str, Any]) -> None:
    from ..lengths.columns import law_table, table_with
    from ..results.curve_table import curve_shown

    with if_slow("Tabulating"):
        rows = table_with(curve, given["columns"]) if given["columns"] else curve.table()
        shown = curve_shown(rows)
        if given["pmf"]:
            names, rows = [*list(rows[0])[: shown.keys], "n", "pmf", "survival"], law_table(curve)
            styles = dict.fromkeys(("pmf", "survival"), ".3e")
            shown = Shown([{name: row[name] for name in names} for row in rows], styles)
    note(curve.setting.summary)
    if warning := curve.warning():
        note(f"warning: {warning}")
    put_rows(rows, given, shown)


def print_measurements(
    runs: Sequence["Measurement"], given: Mapping[str, Any], bound: bool = True
) -> None:
    from ..schemes.report import measurement_shown, remarks_on

    try:
        with if_slow("Bounding"):
            tables = [run.table(bound) for run in runs]
    except BaseException:  # such as Ctrl-C, which must not cost the table
        if bound:
            print_measurements(runs, given, bound=False)
        raise
    remarks = (
        x for run, rows in zip(runs, tables, strict=True) for x in remarks_on(run, rows, bound)
    )
    for remark in dict.fromkeys([*(run._summary for run in runs), *remarks]):
        note(remark)
    rows = [row for table in tables for row in table]
    if rate := given["symbol_rate"]:
        rows = [row | latency_ms(row["latency"], rate) for row in rows]
    put_rows(rows, given, *measurement_shown(rows, in_ebn0=given.get("ebn0_db") is not None))


@contextmanager
def even_if_stopped(given: Mapping[str, Any], show: Callable[[Any], object]) -> Iterator[None]:
    """If the work inside ends early, say how to resume its run, and `show` what that holds."""
    try:
        yield
    except BaseException as error:
        if run := vars(error).get("stopped_run"):
            again = f"the same command{' without --overwrite' * given['overwrite']} resumes"
            advice = again if given["out"] else "--out makes a run resumable"
            note(f"interrupted after {run._extent}; {advice}")
            show(run)
        elif isinstance(error, KeyboardInterrupt):
            note("interrupted before the first results")
        raise


@contextmanager
def even_if_interrupted(rows: Sized, show: Callable[[], object]) -> Iterator[None]:
    """`show` the rows that the work inside has finished, however it ends."""
    try:
        yield
    except BaseException:
        if len(rows):
            note("interrupted, so the table has only the rows that were finished")
        raise
    finally:
        if len(rows):
            show()


def save_figure(figure: Any, path: Path, dpi: int) -> None:
    content, kind = io.BytesIO(), path.suffix[1:].lower()
    figure.savefig(content, format=kind, dpi=dpi, metadata={"Creator": PICTURE_MARK})
    write_whole(path, content.getvalue())


@contextmanager
def picture(path: Path) -> Iterator[Any]:
    """Yield axes that are saved on leaving. No display is needed."""
    with if_slow("Drawing"):
        from matplotlib.figure import Figure

        from ..plot.style import own_axes

        ax: Any = own_axes(Figure)
        yield ax
        save_figure(ax.figure, path, dpi=300)


def tolerate_any_console() -> None:
    """Print "?" for a letter that the console lacks, such as ε."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
