"""Run files on disk: locked while in use, and replaced atomically."""

import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path

from filelock import FileLock, Timeout

from ..results.curve_result import Curve
from ..support.naming import argument
from .runformat import decode, encode


def read(path: Path) -> Curve:
    return decode(path.read_bytes(), os.fspath(path))


def load(path: str | PathLike[str]) -> Curve:
    """Read a run file. A truncated, changed or newer one raises a ValueError that says so.

    Args:
        path: What `save` or `vlsf curve --out` wrote.

    Returns:
        The `Curve`. If an exact run lacks some points, it warns, and those are NaN.

    Examples:
        >>> import tempfile, vlsf_jax
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save(vlsf_jax.curve(0, 1000, [8, 16], 1.0, 1e-3), f"{folder}/run.json")
        ...     load(f"{folder}/run.json").trials
        1000
    """
    curve = read(Path(path).expanduser())
    if missing := curve.grid.size - len(curve.data.solved):
        warnings.warn(
            f"{path} lacks {missing:,} of its {curve.grid.size:,} points: run the same command "
            "again, which finishes it or names the limit that they are past",
            stacklevel=2,
        )
    return curve


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{suffix}")


def _has_locks(folder: Path) -> bool:
    """Whether the system can lock a file there. A marker file would outlive a killed run."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(prefix=".", dir=folder) as private:
        try:
            fcntl.flock(private, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the file against other processes. The system frees the lock if this one is killed."""
    path.resolve().parent.stat()  # or the lock would make a mistyped folder
    with ExitStack() as stack:
        if not _has_locks(path.resolve().parent):
            warnings.warn(
                f"the file system of {path} has no locks: see that no other run writes it",
                stacklevel=2,
            )
        else:
            try:
                stack.enter_context(FileLock(_beside(path.resolve(), "lock"), timeout=0))
            except Timeout:
                raise ValueError(
                    f"{path} is in use by another process: wait for it, or run another seed into "
                    "another file and merge the two"
                ) from None
        yield


def write(curve: Curve, path: Path) -> None:
    """Replace the file atomically, so it holds the old run or the new. Call it under `locked`."""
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


def overwrite_remedy() -> str:
    return f"choose another {argument('path')}, or pass {argument('overwrite', 'overwrite=True')}"


def check_nothing_lost(curve: Curve, path: Path) -> None:
    """Refuse a path whose present file holds anything that the curve does not."""
    if not path.exists():
        return
    try:
        old = read(path)
    except ValueError as error:
        raise ValueError(f"{error}; {overwrite_remedy()}") from None
    covered = all(
        any(a.seed == b.seed and b.start <= a.start and a.stop <= b.stop for b in curve.spans)
        for a in old.spans
    )
    kept = old.calibrations in ((), curve.calibrations) and set(old.data.solved) <= set(
        curve.data.solved
    )
    if old.conflict(curve.grid, curve.precision) or not covered or not kept:
        raise ValueError(f"{path} holds another run; {overwrite_remedy()}")


def save(curve: Curve, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a run file, which `load` and the `vlsf` command read.

    This is the stored format, which every later release will read. A pickle is not.

    Args:
        curve: A result of `curve` or `load`. For one point, give `curve` scalars.
        path: The file. An existing one is replaced only if the curve contains all of it.
        overwrite: Replace it in any case.

    Returns:
        Nothing.

    Examples:
        >>> import tempfile, vlsf_jax
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save(vlsf_jax.curve(0, 1000, 8, 1.0, 1e-3), f"{folder}/run.json")
    """
    if not isinstance(curve, Curve):
        raise TypeError(
            f"curve must be a Curve, got {type(curve).__name__}: call save(curve, path)"
        )
    path = Path(path).expanduser()
    with locked(path):
        if not overwrite:
            check_nothing_lost(curve, path)
        write(curve, path)
