"""Rows of figures as text or HTML. Imports nothing heavy."""

import sys
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

Row = dict[str, Any]

WIDTH = 80
_GAP = "  "


def note(message: str) -> None:
    """Tell the command's user something on stderr, so that stdout holds results alone."""
    print(f"vlsf: {message}", file=sys.stderr, flush=True)


def counted(number: int, noun: str) -> str:
    """Write "1 pilot", or "2 pilots"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _cell(value: Any, style: str | None) -> str:
    if value is None:
        return "-"
    return format(value, style or ("g" if isinstance(value, float) else ""))


def _columns(rows: Sequence[Row], styles: Mapping[str, str]) -> list[list[str]]:
    return [[name, *(_cell(row[name], styles.get(name)) for row in rows)] for name in rows[0]]


def as_text(rows: Sequence[Row], styles: Mapping[str, str], keys: int = 1) -> str:
    """Lay out a table. Columns that do not fit go in a block that repeats the first `keys`."""
    columns = []
    for cells, first in zip(_columns(rows, styles), rows[0].values(), strict=True):
        justified = str.ljust if isinstance(first, str) else str.rjust
        width = max(map(len, cells))
        columns.append([justified(cell, width) for cell in cells])
    blocks = [columns[: keys + 1]]
    for column in columns[keys + 1 :]:
        is_mark = not column[0].strip()  # with no heading, it would mean nothing on its own
        if not is_mark and len(_GAP.join(each[0] for each in (*blocks[-1], column))) > WIDTH:
            blocks.append(columns[:keys])
        blocks[-1].append(column)
    return "\n\n".join(
        "\n".join(_GAP.join(line).rstrip() for line in zip(*block, strict=True)) for block in blocks
    )


def as_html(rows: Sequence[Row], styles: Mapping[str, str], caption: str) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    head, *body = zip(*_columns(rows, styles), strict=True)
    lines = "".join(line("td", cells) for cells in body)
    return f"<table><caption>{escape(caption)}</caption>{line('th', head)}{lines}</table>"
