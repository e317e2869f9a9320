"""The one reader of `--points`, `--probabilities`, `--matrix` and `--code`: text, or a file."""

import re
from collections.abc import Callable
from itertools import takewhile
from pathlib import Path
from typing import Any

from .array_text import Number, Rows, parse_rows
from .output import note
from .spreadsheet import read_text

_FILE_NAME = re.compile(r"(.*\.(?:csv|tsv|txt|dat|npy|mat))(?::(\w+))?", re.I | re.S)
_MOST_BYTES = 2**26


def _matlab_array(path: Path, name: str | None) -> Any:
    from scipy.io import loadmat
    from scipy.sparse import issparse

    try:
        found = {key: value for key, value in loadmat(path).items() if not key.startswith("__")}
    except NotImplementedError:
        raise ValueError(f"{path} is in MATLAB's format 7.3: save it with -v7") from None
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise ValueError(f"{path} is not a MATLAB file ({error})") from None
    if name not in found and (name or len(found) != 1):
        raise ValueError(f"{path} holds {', '.join(found) or 'nothing'}: choose one as {path}:NAME")
    array = found[name] if name else next(iter(found.values()))
    return array.toarray() if issparse(array) else array


def _binary_rows(path: Path, name: str | None) -> Rows:
    import numpy as np

    if path.suffix.lower() == ".mat":
        array = _matlab_array(path, name)
    else:
        try:
            array = np.load(path, allow_pickle=False)
        except (ValueError, EOFError):
            raise ValueError(f"{path} is not an array of numbers from numpy.save") from None
    if getattr(array, "ndim", 3) > 2 or array.dtype.kind not in "biufc" or not array.size:
        raise ValueError(f"{path} must hold one vector or matrix of numbers")
    rows: Rows = np.atleast_2d(array).astype(complex if array.dtype.kind == "c" else float).tolist()
    return rows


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
            "1+2j, and their probabilities in --probabilities"
        )


def _file_text(path: Path) -> str:
    """A text file's numbers, without the headings and the dialect of a spreadsheet."""
    lines = [line for line in read_text(path).splitlines() if line.strip(' \t,;"')]
    if any("[" in line for line in lines[:1]):
        return "\n".join(lines)
    headings = list(takewhile(lambda line: _is_heading(line.replace('"', "")), lines))
    lines = lines[len(headings) :]
    _check_unambiguous(headings, lines)
    text = "\n".join(line.strip().rstrip(";") for line in lines)
    text = re.sub(r'"([^"]*)"', lambda cell: cell[1].replace(",", "."), text)
    if "\t" in text or (len(lines) > 1 and all(";" in line for line in text.splitlines())):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text).replace(";", ",")  # with decimal commas
    return text


def is_file(text: str) -> bool:
    try:
        return bool(_FILE_NAME.fullmatch(text)) or Path(text).expanduser().is_file()
    except (OSError, RuntimeError):  # such as a text too long for a name
        return False


def _rows(text: str, is_vector: bool, prepare: Callable[[str], str] = str) -> Rows:
    """Read the numbers in this text, or in the file that it names. `prepare` may edit a text."""
    if not is_file(text):
        return parse_rows(prepare(text), is_vector)
    found = _FILE_NAME.fullmatch(text)
    path, name = Path(found[1] if found else text).expanduser(), found[2] if found else None
    if not path.is_file():
        raise ValueError(f"the file {str(path)!r} does not exist")
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(
            f"{path} is larger than any array within the limits: is it the right file?"
        )
    if path.suffix.lower() in (".npy", ".mat"):
        return _binary_rows(path, name)
    try:
        return parse_rows(prepare(_file_text(path)), is_vector)
    except ValueError as error:
        raise ValueError(f"in {path}, {error}") from None


def _shape(rows: Rows) -> tuple[int, int]:
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"row {number} has {len(row)} entries, but row 1 has {len(rows[0])}: even them out"
            )
    return len(rows), len(rows[0])


def _all_real(rows: Rows) -> list[list[float]]:
    if not_real := [x for row in rows for x in row if x.imag]:
        raise ValueError(f"{not_real[0]} is complex, but every entry must be real")
    return [[x.real for x in row] for row in rows]


def read_matrix(text: str, prepare: Callable[[str], str] = str) -> list[list[float]]:
    rows = _rows(text, False, prepare)
    _shape(rows)
    return _all_real(rows)


def _vector(rows: Rows) -> list[Any]:
    height, width = _shape(rows)
    if min(height, width) > 1:
        raise ValueError(
            f"it has {height} rows of {width}, but must be one row or one column. A comma "
            "separates entries, so write fractions with a point"
        )
    return [x for row in rows for x in row]


def read_vector(text: str) -> list[float]:
    return _vector(list(_all_real(_rows(text, is_vector=True))))  # type: ignore[arg-type]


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
    note("the two columns of --points are read as I and Q")
    return list(map(complex, first, second))
