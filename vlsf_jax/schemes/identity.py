"""A digest of a user's source and settings, the same in Python and in the command.

Nothing of ours or of another library enters it, so an upgrade leaves it as it is.
"""

import ast
import hashlib
import inspect
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .ready_made import ReadyMade
from .scheme import Scheme

PACKAGE = Path(__file__).resolve().parents[1]
_STANDARD_LIBRARY = Path(os.__file__).resolve().parent


def is_users(file: Path) -> bool:
    is_installed = {"site-packages", "dist-packages"} & {*file.parts}
    is_shared = file.is_relative_to(PACKAGE) or file.is_relative_to(_STANDARD_LIBRARY)
    return file.is_file() and not (is_installed or is_shared)


def import_roots(file: Path) -> list[Path]:
    """List the file's folder, and each above it up to the first that is no package."""
    roots = [file.parent]
    while (roots[-1] / "__init__.py").is_file() and roots[-1].parent != roots[-1]:
        roots.append(roots[-1].parent)
    return roots


def _imported_by(file: Path) -> Iterator[Path]:
    """Yield every file that an import statement could mean, inside a function too."""
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            roots, names = import_roots(file), [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            roots = list(file.parents[node.level - 1 :][:1]) if node.level else import_roots(file)
            module = node.module or ""
            names = [module, *(f"{module}.{alias.name}" for alias in node.names)]
        else:
            continue
        for place in (root.joinpath(*name.split(".")) for root in roots for name in names):
            yield from (Path(f"{place}.py"), place / "__init__.py")


def _with_neighbours(files: set[Path]) -> set[Path]:
    found, waiting = set(files), list(files)
    while waiting:
        with suppress(SyntaxError):  # a neighbour that is never imported may not even parse
            fresh = set(filter(is_users, _imported_by(waiting.pop()))) - found
            found |= fresh
            waiting += fresh
    return found


def _files_of(*definitions: Any) -> set[Path]:
    """The user's files that define these classes or functions. A notebook's have none."""
    names = (getattr(sys.modules.get(x.__module__), "__file__", None) for x in definitions)
    paths = (Path(name).resolve() for name in names if name and name.endswith(".py"))
    return set(filter(is_users, paths))


def _attributes(value: Any) -> dict[Any, Any]:
    if isinstance(value, dict):
        return value
    if isinstance(value, ReadyMade):
        return {name: x for name, x in vars(value).items() if name[0] != "_"} | value._arguments
    is_own = isinstance(value, Scheme) or _files_of(*type(value).__mro__)
    return getattr(value, "__dict__", {}) if is_own else {}


def _described(value: Any, within: tuple[int, ...]) -> Iterator[tuple[str, Any]]:
    """Yield each number, text and array in a value by its place, and the user's files behind it."""
    if id(value) in within:
        return
    within = *within, id(value)
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.dtype == object):
        value = value.tolist()
    if isinstance(value, np.ndarray):
        yield "", (value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest())
    elif isinstance(value, int | float | complex | range | str):
        is_file = isinstance(value, str) and os.path.exists(value)  # such as a scratch folder
        yield "", None if is_file else value
    elif isinstance(value, list | tuple):
        parts = [pair for part in value for pair in _described(part, within)]
        yield from (pair for pair in parts if isinstance(pair[1], Path))
        yield "", _hashed(repr([pair for pair in parts if not isinstance(pair[1], Path)]))
    else:
        is_code = inspect.isfunction(value) or inspect.isclass(value)
        files = _files_of(value) if is_code else _files_of(*type(value).__mro__)
        yield from (("", file) for file in files)
        if is_code or isinstance(value, Scheme):
            yield "", (value if is_code else type(value)).__qualname__
        for name, part in _attributes(value).items():
            yield from ((f".{name}{place}", x) for place, x in _described(part, within))


def settings_of(scheme: Scheme) -> set[tuple[str, Any]]:
    return {(place, x if isinstance(x, Path) else repr(x)) for place, x in _described(scheme, ())}


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def digest_of_files(files: Iterable[Path], settings: Sequence[Any]) -> str:
    """Hash some source files, whatever their line ends and their places."""
    sources = sorted({path.read_bytes().replace(b"\r\n", b"\n") for path in files})
    return _hashed(repr([sources, list(settings)]))


def digest_of(settings: set[tuple[str, Any]]) -> str:
    """Hash a scheme's settings, the files of its classes, and the neighbours that they import."""
    files = {value for _, value in settings if isinstance(value, Path)}
    others = sorted(pair for pair in settings if not isinstance(pair[1], Path))
    return digest_of_files(_with_neighbours(files), others)
