"""Read a CSV that a spreadsheet may have saved again, in its own encoding and dialect."""

import csv
import io
import json
import re
import unicodedata
from collections.abc import Mapping, Sequence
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


def _name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.strip().lower())


def _whole(text: str) -> int:
    grouped = re.fullmatch(r"\d{1,3}([,. '’])\d{3}(\1\d{3})*", text)
    value = _real(text.replace(grouped[1], "") if grouped else text)
    if value % 1:
        raise ValueError
    return int(value)


def _real(text: str) -> float:
    """Of a point and a comma, the last is the decimal mark. One that repeats groups thousands."""
    text = re.sub(r"[ '’]", "", text)
    marks = re.findall(r"[.,]", text)
    for mark in set(marks):
        if mark != marks[-1] or marks.count(mark) > 1:
            text = text.replace(mark, "")
    return float(text.replace(",", "."))


def read_rows(
    path: Path, kinds: Mapping[str, type], required: Sequence[str]
) -> list[dict[str, Any]]:
    """The cells under each name of `kinds`, as that type. Titles and empty rows are passed over."""
    text = read_text(path)
    for delimiter in ",;\t|":
        try:
            lines = list(
                csv.reader(
                    io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
                )
            )
        except csv.Error as error:
            raise ValueError(error) from None
        start = next(
            (i for i, line in enumerate(lines) if set(required) <= set(map(_name, line))), None
        )
        if start is not None:
            break
    else:
        raise ValueError(f"it has no header with the columns {', '.join(required)}")

    header, rows = list(map(_name, lines[start])), []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells: dict[str, Any] = {
            name: " ".join(cell.split())
            for name, cell in zip(header, line, strict=False)
            if name in kinds
        }
        if not any(cells.values()) or list(map(_name, line)) == header:
            continue
        if any(line[len(header) :]) or not all(cells.get(name) for name in required):
            raise ValueError(
                f"line {number} does not have one value for each column: mend or delete it"
            )
        for name, cell in cells.items():
            try:
                cells[name] = {int: _whole, float: _real}.get(kinds[name], str)(cell)
            except ValueError:
                raise ValueError(
                    f"line {number} has {cell!r} for {name}, which must be a number"
                ) from None
        rows.append(cells)
    return rows
