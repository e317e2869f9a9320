"""Results on stdout; notes and progress on stderr; pictures and tables in files."""

import io
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..support.files import as_csv, write_whole
from ..support.meter import if_slow
from ..support.text import Row, as_text, note
from .replacing import PICTURE_MARK, check_no_column_lost

if TYPE_CHECKING:
    from ..channels.model import ChannelModel
    from ..results.curve_result import Curve
    from ..schemes.measurement import Measurement


def print_table(rows: Sequence[Row], styles: Mapping[str, str], keys: int = 1) -> None:
    click.echo(as_text(rows, styles, keys))


def note_fixed_length(channel: "ChannelModel", errors: Iterable[float]) -> None:
    """Say which bound or approximation stands for a fixed-length code at these values of eps."""
    from ..fixed_length.bounds import FixedLength

    methods = sorted({FixedLength(channel, eps).method for eps in errors})
    note(f"fixed length is by the {', or at the least eps by the '.join(methods)}")


def put_rows(rows: Sequence[Row], given: Mapping[str, Any], show: Callable[[], object]) -> None:
    """Print rows as `--format` asks, and write `--csv`. `show` prints the table for the eye."""
    if given["form"] == "table":
        show()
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
    from ..lengths.columns import table_with
    from ..results.curve_table import curve_text

    with if_slow("Tabulating"):
        rows = table_with(curve, given["columns"]) if given["columns"] else curve.table()
    note(curve.setting.summary)
    if warning := curve.warning():
        note(f"warning: {warning}")
    put_rows(rows, given, lambda: click.echo(curve_text(rows)))


def print_measurement(run: "Measurement", given: Mapping[str, Any], bound: bool = True) -> None:
    from ..schemes.report import measurement_text, remarks_on

    try:
        with if_slow("Bounding"):
            rows = run.table(bound)
    except BaseException:  # such as Ctrl-C, which must not cost the table
        if bound:
            print_measurement(run, given, bound=False)
        raise
    note(run._summary)
    for remark in remarks_on(rows, run._random_codes) if bound else ():
        note(remark)
    in_ebn0 = given.get("ebn0_db") is not None
    put_rows(rows, given, lambda: click.echo(measurement_text(rows, in_ebn0)))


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
