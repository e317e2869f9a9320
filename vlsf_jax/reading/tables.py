"""The one reader of tables, in the encoding and the dialect in which a spreadsheet saved them."""

import csv
import io
import json
import re
import unicodedata
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..support.text import note
from .numbers import parse_cell


def read_text(path: Path) -> str:
    content = path.read_bytes()
    try:
        # JSON's rule finds UTF-16 and UTF-32, by a byte-order mark or the zeros around ASCII.
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:  # a legacy code page, which the file does not name
        text = content.decode("cp1252", "replace")
        note(
            f"warning: {path} is not Unicode, so it is read as Windows-1252. If a name looks "
            "wrong, save the file as UTF-8"
        )
    return unicodedata.normalize("NFKC", text).lstrip("\ufeff").replace("\0", "").rstrip("\x1a")


def column_name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.strip().lower())


def split_cells(text: str, delimiter: str) -> list[list[str]]:
    try:
        file = io.StringIO(text, newline=None)
        return list(csv.reader(file, delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(error) from None


class Table(NamedTuple):
    rows: dict[int, dict[str, Any]]  # the filled cells under each known name, by line number
    ignored: list[str]  # the other columns' headings


def _find_header(
    text: str, is_header: Callable[[list[str]], bool]
) -> tuple[list[list[str]], int, str] | None:
    """The lines, the index of the header, and the delimiter under which there is one."""
    for delimiter in ",;\t| ":
        lines = split_cells(text, delimiter)
        for start, line in enumerate(lines):
            if is_header(line):
                return lines, start, delimiter
    return None


def read_table(
    path: Path,
    kinds: Mapping[str, type],
    suffices: Callable[[list[str]], bool],
    needed: str,
    name_of: Callable[[str], str] = column_name,
) -> Table:
    """Read the columns that `kinds` names, each as that type.

    The header is the first line whose names `suffices` accepts, and `needed` says so in words.
    Titles and empty rows are passed over.
    """
    found = _find_header(read_text(path), lambda line: suffices(list(map(name_of, line))))
    if found is None:
        raise ValueError(f"it has no header with {needed}")
    lines, start, delimiter = found
    header, rows = list(map(name_of, lines[start])), {}
    for name in kinds:
        if header.count(name) > 1:
            raise ValueError(f"{header.count(name)} columns give {name}: keep one")
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells: dict[str, Any] = {
            name: " ".join(cell.split())
            for name, cell in zip(header, line, strict=False)
            if name in kinds and cell.strip()
        }
        if not cells or list(map(name_of, line)) == header or line[0].split()[:1] == ["#"]:
            continue
        if any(line[len(header) :]) or not suffices(list(cells)):
            raise ValueError(
                f"line {number} does not have one value for each column: mend or delete it"
            )
        for name, cell in cells.items():
            try:
                if kinds[name] is not str:
                    cells[name] = parse_cell(cell, kinds[name], delimiter == ",")
            except ValueError:
                raise ValueError(
                    f"line {number} has {cell!r} for {name}, which must be a number"
                ) from None
        rows[number] = cells
    ignored = [x.strip() for x in lines[start] if x.strip() and name_of(x) not in kinds]
    return Table(rows, ignored)
