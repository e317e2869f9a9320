"""The one reader of an option that holds an array: text, or the name of a file."""

import re
from itertools import takewhile
from pathlib import Path
from typing import Any

from ..support.naming import argument
from ..support.text import note
from .array_text import Words, split_rows
from .numbers import parse_complex
from .tables import read_text, split_cells

Number = complex | float
Rows = list[list[Number]]

_FILE_NAME = re.compile(r"(.*\.(?:csv|tsv|txt|dat|npy|npz|mat|mtx|alist))(?::(\w+))?", re.I | re.S)
ARRAY_FILES = ".npy", ".npz", ".mat", ".mtx"
_MOST_BYTES = 2**26


def _is_heading(line: str) -> bool:
    """Whether it has a word, and no cell that is a number. "I,Q" counts, and "i" does not."""
    cells = re.split(r"[,;\t]", line.strip())
    has_word = re.search(r"[^\W\deij_]", line.lower()) and not re.search(r"[=[(]\s*[-\d[]", line)
    return bool(has_word) and not any(re.match(r"\s*[-+[]?\.?\d\S*(\s+\W?\d|$)", x) for x in cells)


def _is_not_quadrature(first: str, second: str) -> bool:
    """Whether these head a point and its phase or probability, and not I and Q or a matrix."""
    return any(x in second.lower() and x not in first.lower() for x in ("phase", "angle", "prob"))


def _check_unambiguous(headings: list[str], lines: list[str]) -> None:
    """Refuse the forms of a table that would be read as other numbers than were meant."""
    first, *others = [re.split(r"\s*[,;\t]\s*", line.strip()) for line in lines] or [[]]
    cells = [cell.strip('"') for row in others for cell in row]
    counts_columns = first == [str(column) for column in range(len(first))]
    if not headings and cells and counts_columns and all(re.search("[.j]", x) for x in cells):
        raise ValueError(
            f"the first line, {lines[0].strip()!r}, could be the heading that pandas writes: save "
            "with header=False, or write 0.0 for 0"
        )
    if not headings and first == ["I"]:
        raise ValueError(
            "the first line, 'I', could be a heading or a number: drop it, or write 1j"
        )
    if bracketed := [x for x in (*first, *cells) if re.fullmatch(r"\([\d.]+\)", x)]:
        raise ValueError(f"{bracketed[0]} is negative to a spreadsheet: write it with its sign")
    names = re.split(r"[,;\t]", headings[-1].strip(" \t,;")) if headings else []
    if len(names) == 2 and _is_not_quadrature(*names):
        raise ValueError(
            f"the column {names[1].strip()!r} would be taken for Q: give points as I and Q or as "
            f"1+2j, and their probabilities in {argument('probabilities')}"
        )


def _without_index(headings: list[str], lines: list[str]) -> tuple[list[str], list[str]]:
    """Drop the row numbers that pandas writes, which stand under an empty heading."""
    cells = re.split(r"[,;\t]", lines[0].rstrip()) if lines else [""]
    if cells[0] in ("", '""') and cells[1:] == list(map(str, range(len(cells) - 1))) != []:
        # The heading of a table with no column names.
        headings, lines = [*headings, lines[0]], lines[1:]
    corner = re.match(r'(?i)"?(?:index|unnamed: 0|)"?[,;\t]', headings[-1]) if headings else None
    rows = [re.fullmatch(rf'"?{number}"?[,;\t](.*)', line) for number, line in enumerate(lines)]
    if corner and all(rows):
        return [*headings[:-1], headings[-1][corner.end() :]], [row[1] for row in rows if row]
    return headings, lines


def file_words(text: str, is_vector: bool) -> Words:
    """Split a text file's entries, without the headings and the dialect of a spreadsheet."""
    lines = [line for line in text.splitlines() if line.strip(' \t,;"')]
    if any("[" in line for line in lines[:1]):
        return split_rows("\n".join(lines), is_vector)
    headings = list(takewhile(lambda line: _is_heading(line.replace('"', "")), lines))
    headings, lines = _without_index(headings, lines[len(headings) :])
    _check_unambiguous(headings, lines)
    lines = [line.strip().rstrip(";") for line in lines]
    text, by_semicolon = "\n".join(lines), len(lines) > 1 and all(";" in line for line in lines)
    delimiter = "\t" if "\t" in text else ";" if by_semicolon else ","
    # Within a cell, a comma between digits can only be a decimal mark.
    rows = (
        [re.sub(r"(?<=\d),(?=\d)", ".", x) for x in row] for row in split_cells(text, delimiter)
    )
    return split_rows("\n".join(map(delimiter.replace(";", ",").join, rows)), is_vector)


def named_file(text: str) -> tuple[Path, str | None] | None:
    """Return the file that a text names and the variable after its colon, or None for no file."""
    found = _FILE_NAME.fullmatch(text)
    try:
        path = Path(found[1] if found else text).expanduser()
        exists = path.is_file()
    except (OSError, RuntimeError):  # such as a text too long for a name
        return None
    if found and not exists:
        raise ValueError(f"the file {str(path)!r} does not exist")
    if exists and path.stat().st_size > _MOST_BYTES:
        raise ValueError(
            f"{path} is larger than any array within the limits: is it the right file?"
        )
    return (path, found[2] if found else None) if exists else None


def as_numbers(words: Words) -> Rows:
    return [list(map(parse_complex, row)) for row in words]


def _rows(text: str, is_vector: bool) -> Rows:
    """Read the numbers in this text, or in the file that it names."""
    if (file := named_file(text)) is None:
        return as_numbers(split_rows(text, is_vector))
    path, name = file
    if path.suffix.lower() in ARRAY_FILES:
        from .array_files import load_array

        return list(load_array(path, name)[0].tolist())
    try:
        return as_numbers(file_words(read_text(path), is_vector))
    except ValueError as error:
        raise ValueError(f"in {path}, {error}") from None


def _shape(rows: Rows) -> tuple[int, int]:
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"row {number} has {len(row)} entries, but row 1 has {len(rows[0])}: even them out"
            )
    return len(rows), len(rows[0])


def real_matrix(rows: Rows) -> list[list[float]]:
    _shape(rows)
    if not_real := [x for row in rows for x in row if x.imag]:
        raise ValueError(f"{not_real[0]} is complex, but every entry must be real")
    return [[x.real for x in row] for row in rows]


def read_matrix(text: str) -> list[list[float]]:
    return real_matrix(_rows(text, is_vector=False))


def _vector(rows: Rows) -> list[Any]:
    height, width = _shape(rows)
    if min(height, width) > 1:
        raise ValueError(
            f"it has {height} rows of {width}, but must be one row or one column. A comma "
            "separates entries, so write fractions with a point"
        )
    return [x for row in rows for x in row]


def read_vector(text: str) -> list[float]:
    return _vector(list(real_matrix(_rows(text, is_vector=True))))  # type: ignore[arg-type]


def read_points(text: str) -> list[Number]:
    """Read a row or a column, or two columns of real and imaginary parts."""
    rows = _rows(text, is_vector=True)
    height, width = _shape(rows)
    if height < 2 or width != 2 or any(isinstance(x, complex) for row in rows for x in row):
        return _vector(rows)
    first, second = ([x.real for x in column] for column in zip(*rows, strict=True))
    if first in (list(range(height)), list(range(1, height + 1))):
        raise ValueError("its first column looks like an index: drop it, or write points as 1+2j")
    if all(x >= 0 and x.is_integer() for x in second) and all(x.is_integer() for x in first):
        raise ValueError(
            "its two columns could be I and Q, or numbers with decimal commas: write fractions "
            "with a point, and complex points as 1+2j"
        )
    note(f"the two columns of {argument('points')} are read as I and Q")
    return list(map(complex, first, second))
