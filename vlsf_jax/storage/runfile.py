"""Run files on disk: locked while in use, and replaced atomically."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path

from filelock import FileLock, Timeout

from ..results.curve_result import Curve
from .runformat import decode, encode


def load(path: str | PathLike[str]) -> Curve:
    """Read a run file. A truncated, inconsistent or newer one raises a ValueError that says so."""
    return decode(Path(path).read_bytes(), os.fspath(path))


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{suffix}")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the file against other processes. The system frees the lock if this one is killed."""
    path.resolve().parent.stat()  # or the lock would make a mistyped folder
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(_beside(path.resolve(), "lock"), timeout=0))
        except Timeout:
            raise ValueError(
                f"{path} is in use by another process: wait for it, or run another seed into "
                "another file and merge the two"
            ) from None
        yield


def write(curve: Curve, path: Path) -> None:
    """Whatever happens, the path holds the old file or the new one. Call it under `locked`."""
    path = path.resolve()
    draft = _beside(path, "tmp")
    try:
        with draft.open("wb") as file:
            file.write(encode(curve))
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_nothing_lost(curve: Curve, path: Path, remedy: str) -> None:
    """Refuse a path whose present file holds anything that the curve does not."""
    if not path.exists():
        return
    try:
        old = load(path)
    except ValueError as error:
        raise ValueError(f"{error}; {remedy}") from None
    covered = all(
        any(a.seed == b.seed and b.start <= a.start and a.stop <= b.stop for b in curve.spans)
        for a in old.spans
    )
    kept = old.calibrations in ((), curve.calibrations)
    if old.conflict(curve.grid, curve.precision) or not covered or not kept:
        raise ValueError(f"{path} holds another run; {remedy}")


def save(curve: Curve, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a run file, which `load` and the `vlsf` command read.

    An existing file is replaced only if the curve contains all of it, or with `overwrite`.
    """
    if not isinstance(curve, Curve):
        raise TypeError(
            f"curve must be a Curve, got {type(curve).__name__}: call save(curve, path)"
        )
    path = Path(path)
    with locked(path):
        if not overwrite:
            check_nothing_lost(curve, path, "choose another path or pass overwrite=True")
        write(curve, path)
