"""Read a CSV that a spreadsheet may have saved again, in its own encoding and dialect."""

import csv
import io
import json
import re
import unicodedata
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from .output import note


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


def _whole(text: str) -> int:
    grouped = re.fullmatch(r"\d{1,3}([,. '’])\d{3}(\1\d{3})*", text)
    value = _real(text.replace(grouped[1], "") if grouped else text)
    if value % 1:
        raise ValueError
    return int(value)


def _real(text: str, comma_separates: bool = False) -> float:
    """Of a point and a comma, the last is the decimal mark. One that repeats groups thousands."""
    text = re.sub(r"[ '’]", "", text).replace("−", "-")
    if comma_separates and re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        return float(text.replace(",", ""))  # such a file has points for its decimals
    marks = re.findall(r"[.,]", text)
    for mark in set(marks):
        if mark != marks[-1] or marks.count(mark) > 1:
            text = text.replace(mark, "")
    return float(text.replace(",", "."))


def _table(
    text: str, is_header: Callable[[list[str]], bool]
) -> tuple[list[list[str]], int, str] | None:
    """The lines, the index of the header, and the delimiter under which there is one."""
    for delimiter in ",;\t| ":
        try:
            file = io.StringIO(text, newline=None)
            lines = list(csv.reader(file, delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise ValueError(error) from None
        for start, line in enumerate(lines):
            if is_header(line):
                return lines, start, delimiter
    return None


def read_rows(
    path: Path,
    kinds: Mapping[str, type],
    suffices: Callable[[list[str]], bool],
    needed: str,
    name_of: Callable[[str], str] = column_name,
) -> dict[int, dict[str, Any]]:
    """Return the filled cells under each name of `kinds`, as that type, by the line's number.

    The header is the first line whose names `suffices` accepts, and `needed` says so in words.
    Titles and empty rows are passed over.
    """
    found = _table(read_text(path), lambda line: suffices(list(map(name_of, line))))
    if found is None:
        raise ValueError(f"it has no header with {needed}")
    lines, start, delimiter = found
    header, rows = list(map(name_of, lines[start])), {}
    for name in kinds:
        if header.count(name) > 1:
            raise ValueError(f"{header.count(name)} columns give {name}: keep one")
    readers: dict[type, Any] = {
        int: _whole,
        float: partial(_real, comma_separates=delimiter == ","),
    }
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
                cells[name] = readers.get(kinds[name], str)(cell)
            except ValueError:
                raise ValueError(
                    f"line {number} has {cell!r} for {name}, which must be a number"
                ) from None
        rows[number] = cells
    return rows
