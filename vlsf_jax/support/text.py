"""Rows of figures as text, HTML or LaTeX. Imports nothing heavy."""

import re
import sys
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

Row = dict[str, Any]

WIDTH = 80
_GAP = "  "
_LATEX = {sign: f"\\{sign}" for sign in "_%&#${}"} | {sign: f"{{{sign}}}" for sign in "[]*"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "ε": r"$\varepsilon$"}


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


class Shown(NamedTuple):
    """A table that is meant to be read, with a format for some of its columns."""

    rows: Sequence[Row]
    styles: Mapping[str, str]
    keys: int = 1  # the first columns, which tell the rows apart


def as_text(rows: Sequence[Row], styles: Mapping[str, str], keys: int = 1) -> str:
    """Lay out a table. Columns that do not fit go in a block that repeats the `keys`."""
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


def _in_latex(cell: str) -> str:
    """Set a number as mathematics, and keep any other text as text."""
    if number := re.fullmatch(r"(-?\d[\d,.]*)(?:e([-+]\d+))?", cell):
        if number[2] and not float(cell):
            return "$0$"
        power = rf"\times10^{{{int(number[2])}}}" if number[2] else ""
        return f"${number[1].replace(',', '{,}')}{power}$"
    return "".join(_LATEX.get(sign, sign) for sign in " ".join(cell.split())).replace("--", "-{}-")


def as_latex(rows: Sequence[Row], styles: Mapping[str, str]) -> str:
    """Lay out a table for the package booktabs."""
    sides = "".join("l" if isinstance(first, str) else "r" for first in rows[0].values())
    cells = zip(*_columns(rows, styles), strict=True)
    head, *body = (" & ".join(map(_in_latex, line)) + r" \\" for line in cells)
    lines = r"\toprule", head, r"\midrule", *body, r"\bottomrule"
    return "\n".join([rf"\begin{{tabular}}{{{sides}}}", *lines, r"\end{tabular}"])
