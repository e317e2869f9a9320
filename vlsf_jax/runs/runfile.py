"""Run files on disk: locked while in use, and replaced atomically."""

import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..results.curve_result import Curve
from ..support.files import write_whole
from ..support.naming import argument
from .runformat import Run, decode, encode


def read(path: Path) -> Run:
    return decode(path.read_bytes(), os.fspath(path))


def load(path: str | PathLike[str]) -> Any:
    """Read a run file. A truncated, changed or newer one raises a ValueError that says so.

    Args:
        path: What `save`, `vlsf curve --out` or `vlsf measure --out` wrote.

    Returns:
        The `Curve` or the `Measurement`. If an exact curve lacks some points, it warns, and those
        are NaN. No code of a user's is run or imported.

    Examples:
        >>> import tempfile, vlsf_jax
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save(vlsf_jax.curve(0, 1000, [8, 16], 1.0, 1e-3), f"{folder}/run.json")
        ...     load(f"{folder}/run.json").trials
        1000
    """
    run = read(Path(path).expanduser())
    if isinstance(run, Curve) and (missing := run.grid.size - len(run.data.solved)):
        warnings.warn(
            f"{path} lacks {missing:,} of its {run.grid.size:,} points: run the same command "
            "again, which finishes it or names the limit that they are past",
            stacklevel=2,
        )
    return run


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
    target = path.resolve()
    target.parent.stat()  # or the lock would make a mistyped folder
    with ExitStack() as stack:
        if not _has_locks(target.parent):
            warnings.warn(
                f"the file system of {path} has no locks: see that no other run writes it",
                stacklevel=2,
            )
        else:
            try:
                stack.enter_context(FileLock(target.with_name(f".{target.name}.lock"), timeout=0))
            except Timeout:
                raise ValueError(
                    f"{path} is in use by another process: wait for it, or run another seed into "
                    "another file and merge the two"
                ) from None
        yield


def write(run: Run, path: Path) -> None:
    """Call it under `locked`."""
    write_whole(path, encode(run))


def overwrite_remedy() -> str:
    return f"choose another {argument('path')}, or pass {argument('overwrite', 'overwrite=True')}"


def check_nothing_lost(run: Run, path: Path) -> None:
    """Refuse a path whose present file holds anything that the run does not."""
    if not path.exists():
        return
    try:
        old = read(path)
    except ValueError as error:
        raise ValueError(f"{error}; {overwrite_remedy()}") from None
    if not run._holds(old):
        raise ValueError(f"{path} holds another run; {overwrite_remedy()}")


def save(curve: Run, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a run file, which `load` and the `vlsf` command read.

    This is the stored format, which every later release will read. A pickle is not.

    Args:
        curve: A result of `curve`, `measure` or `load`. For one point, give `curve` scalars.
        path: The file. An existing one is replaced only if the curve contains all of it.
        overwrite: Replace it in any case.

    Returns:
        Nothing.

    Examples:
        >>> import tempfile, vlsf_jax
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save(vlsf_jax.curve(0, 1000, 8, 1.0, 1e-3), f"{folder}/run.json")
    """
    if not isinstance(curve, Run):
        raise TypeError(
            f"curve must be a Curve or a Measurement, got {type(curve).__name__}: call "
            "save(curve, path)"
        )
    path = Path(path).expanduser()
    with locked(path):
        if not overwrite:
            check_nothing_lost(curve, path)
        write(curve, path)
