"""The one reader of tables, in the encoding and the dialect in which a spreadsheet saved them."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Mapping
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from ..support.files import FORMULA_STARTS
from ..support.text import note
from .numbers import decimal_mark, parse_cell

_ENCODINGS = [
    "utf-8",
    "utf-8-sig",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "utf-32-le",
    "utf-32-be",
    "cp1252",
]
_RULE = re.compile(r"[-:= ]*")  # as under the header of a Markdown table
_SUMMARY = re.compile(r"(?i)\s*((grand )?totals?|sum|overall|average|mean):?\s*")


def read_text(path: Path, quiet: bool = False, most_bytes: int = -1) -> str:
    import chardet  # slow to import

    with path.open("rb") as file:
        content = file.read(most_bytes)
    encoding = chardet.detect(content, include_encodings=_ENCODINGS)["encoding"] or "utf-8"
    text = content.decode(encoding, "replace")
    if not (quiet or text.isascii() or encoding.lower().startswith("utf")):
        note(
            f"warning: {path} is not Unicode, so it is read as Windows-1252. If a name looks "
            "wrong, save the file as UTF-8"
        )
    return unicodedata.normalize("NFKC", text).lstrip("\ufeff").replace("\0", "").rstrip("\x1a")


def is_run_file(path: Path) -> bool:
    """Judge by the content, since a run file may have any name."""
    return bool(re.match(r'\s*\{\s*"', read_text(path, quiet=True, most_bytes=4096)))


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
    headings: dict[str, str]  # of those columns, as they were written
    ignored: list[str]  # the other columns' headings


def _find_header(
    text: str, is_header: Callable[[list[str]], bool]
) -> tuple[list[str], dict[int, list[str]], str] | None:
    """The header, the lines below it by their numbers, and the delimiter.

    A comment serves only if no other line does. That is where `numpy.savetxt` puts its header.
    """
    body, uncommented = (
        re.sub(r"(?m)^ *[#%]+ [^\r\n]*", "", text),
        re.sub(r"(?m)^ *[#%]+ *", "", text),
    )
    for source, delimiter in product((body, uncommented), ",;\t| "):
        for start, line in enumerate(split_cells(source, delimiter), 1):
            if is_header(line):
                return (
                    line,
                    dict(enumerate(split_cells(body, delimiter)[start:], start + 1)),
                    delimiter,
                )
    return None


def _parsed(cell: str, name: str, kind: type, mark: str | None) -> Any:
    if kind is str:  # our own CSV puts an apostrophe before what could pass for a formula
        return cell.removeprefix("'") if cell[1:].startswith(FORMULA_STARTS) else cell
    try:
        return parse_cell(cell, kind, mark)
    except ValueError as error:
        raise ValueError(f"has {cell!r} for {name}, {error}") from None


def read_table(
    path: Path,
    kinds: Mapping[str, type],
    suffices: Callable[[list[str]], bool],
    needed: str,
    name_of: Callable[[str], str] = column_name,
) -> Table:
    """Read the columns that `kinds` names, each as that type.

    The header is the first line whose names `suffices` accepts, and `needed` says so in words.
    Titles, comments, empty rows and totals are passed over.
    """
    found = _find_header(read_text(path), lambda line: suffices(list(map(name_of, line))))
    if found is None:
        raise ValueError(f"it has no header with {needed}")
    written, lines, delimiter = found
    header, rows = list(map(name_of, written)), {}
    for name in kinds:
        if header.count(name) > 1:
            raise ValueError(f"{header.count(name)} columns give {name}: keep one")
    for number, line in lines.items():
        cells = {
            name: " ".join(cell.split())
            for name, cell in zip(header, line, strict=False)
            if name in kinds and cell.strip()
        }
        if not cells or list(map(name_of, line)) == header or _RULE.fullmatch("".join(line)):
            continue
        if _SUMMARY.fullmatch(label := next(filter(str.strip, line))):
            note(f"line {number} of {path} is left out, since {label.strip()!r} sums up the others")
        elif any(line[len(header) :]) or not suffices(list(cells)):
            raise ValueError(
                f"line {number} does not have one value for each column: mend or delete it"
            )
        else:
            rows[number] = cells
    numbers = [x for row in rows.values() for name, x in row.items() if kinds[name] is not str]
    mark = decimal_mark(numbers, delimiter)
    for number, row in rows.items():
        try:
            rows[number] = {name: _parsed(x, name, kinds[name], mark) for name, x in row.items()}
        except ValueError as error:
            raise ValueError(f"line {number} {error}") from None
    headings = {name: x.strip() for name, x in zip(header, written, strict=True) if name in kinds}
    ignored = [x.strip() for x in written if x.strip() and name_of(x) not in kinds]
    return Table(rows, headings, ignored)
