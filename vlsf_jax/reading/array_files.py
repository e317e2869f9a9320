"""Arrays in the files of NumPy, SciPy, MATLAB, Octave and the Matrix Market."""

import io
import math
import re
import warnings
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from .tables import read_text

MOST_ENTRIES = 2**26


def _from_octave(block: str) -> Any:
    """One variable of Octave's text format, or None if it is not a matrix of numbers."""
    about = dict(re.findall(r"^# (\w+): (.*)", block, re.M))
    kind, words = about.get("type", ""), re.sub(r"(?m)^#.*", "", block).split()
    if not re.search("matrix|scalar|^bool", kind) or "permutation" in kind:
        return None
    values = np.array([complex(*map(float, word.strip("()").split(","))) for word in words])
    values = values if "complex" in kind else values.real
    if "ndims" in about:  # the shape comes first, and then one column after another
        shape, entries = np.split(values, [int(about["ndims"])])
        return entries.reshape(shape.real.astype(int), order="F")
    size = int(about.get("rows", 1)), int(about.get("columns", 1))
    if "sparse" in kind:
        from scipy.sparse import coo_array

        rows, columns, entries = values.reshape(-1, 3).T
        return coo_array((entries, (rows.real.astype(int) - 1, columns.real.astype(int) - 1)), size)
    return np.eye(*size)[:, : values.size] * values if "diagonal" in kind else values.reshape(size)


def _from_matlab(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    content = path.read_bytes()
    blocks = re.split(r"(?m)^# name: (\w+)\s*$", content.decode("latin-1").replace("\r", ""))
    try:
        if len(blocks) > 1 and content.startswith(b"#"):
            return dict(zip(blocks[1::2], map(_from_octave, blocks[2::2]), strict=True))
        with warnings.catch_warnings(action="ignore"):  # of SciPy's plans for sparse arrays
            return {name: x for name, x in loadmat(path).items() if not name.startswith("__")}
    except NotImplementedError:
        raise ValueError(f"{path} is in MATLAB's format 7.3: save it with -v7") from None
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise ValueError(f"{path} is not a MATLAB file ({error})") from None


def _from_numpy(path: Path) -> dict[str, Any]:
    from scipy.sparse import load_npz

    try:
        with path.open("rb") as file:
            stored = np.load(file, allow_pickle=False)
            found = {path.stem: stored} if isinstance(stored, np.ndarray) else dict(stored)
        return {path.stem: load_npz(path)} if {"format", "shape", "data"} <= set(found) else found
    except (ValueError, EOFError, BadZipFile):
        raise ValueError(f"{path} is not an array of numbers from numpy.save") from None


def _from_matrix_market(path: Path) -> dict[str, Any]:
    from scipy.io import mmread

    try:
        with warnings.catch_warnings(action="ignore"):  # of SciPy's plans for sparse arrays
            return {path.stem: mmread(io.StringIO(read_text(path)))}
    except ValueError as error:
        raise ValueError(f"{path} is not a Matrix Market file ({error})") from None


def load_array(path: Path, name: str | None) -> tuple[NDArray[Any], str]:
    """Return the file's only matrix or the one with this name, and its name."""
    readers = {".mat": _from_matlab, ".mtx": _from_matrix_market}
    found = readers.get(path.suffix.lower(), _from_numpy)(path)
    if name not in found and (name or len(found) != 1):
        raise ValueError(f"{path} holds {', '.join(found) or 'nothing'}: choose one as {path}:NAME")
    name = name or next(iter(found))
    array = found[name]
    if getattr(array, "ndim", 3) > 2 or array.dtype.kind not in "biufc" or 0 in array.shape:
        raise ValueError(f"{path} must hold one vector or matrix of numbers")
    if math.prod(array.shape) > MOST_ENTRIES:
        raise ValueError(f"{path} holds a matrix of shape {array.shape}, beyond every limit")
    array = np.atleast_2d(array.toarray() if hasattr(array, "toarray") else array)
    return array.astype(complex if array.dtype.kind == "c" else float), name
