"""The file that keeps a run as it goes, and when a run may resume from it."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from ..statistics.spans import Span
from ..support.meter import if_slow
from ..support.naming import argument
from ..support.text import note
from .runfile import locked, overwrite_remedy, read, write
from .runformat import Run

Kind = TypeVar("Kind", bound=Run)


def other_seed(spans: Iterable[Span], seed: int) -> str | None:
    """Name the seeds of a stored run, if this is not one of them."""
    seeds = sorted({span.seed for span in spans})
    if seeds and seed not in seeds:
        return f"{argument('key', 'seed')} {', '.join(map(str, seeds))} against {seed}"
    return None


def _compatible(path: Path, kind: type[Kind], conflict: Callable[[Kind], str | None]) -> Kind:
    run = read(path)
    if not isinstance(run, kind):
        raise ValueError(f"{path} holds a {type(run).__name__.lower()}, from another command")
    if difference := conflict(run):
        raise ValueError(f"{path} has other settings, {difference}")
    return run


@dataclass
class Checkpoint(Generic[Kind]):
    """A run as it grows, and the file that keeps it, if there is one."""

    path: Path | None
    overwrite: bool = False
    run: Kind | None = None
    _written: Kind | None = None
    _next_write: float = 0

    @contextmanager
    def resumed(
        self,
        kind: type[Kind],
        conflict: Callable[[Kind], str | None],
        is_unfinished: Callable[[Kind], bool] = lambda run: False,
    ) -> Iterator[None]:
        """Lock the file, and take up its run unless a `conflict` names another setting.

        Even `overwrite` resumes one that `is_unfinished`, as it is just the start of this run.
        """
        with locked(self.path) if self.path else ExitStack():
            if self.path and self.path.exists():
                try:
                    with if_slow("Reading"):
                        run = _compatible(self.path, kind, conflict)
                    if not self.overwrite or is_unfinished(run):
                        self.run = self._written = run
                        note(f"resuming {self.path}, which holds {run._extent}")
                except ValueError as error:
                    if not self.overwrite:
                        raise ValueError(f"{error}; {overwrite_remedy()}") from None
            try:
                yield
            except BaseException as error:
                vars(error)["stopped_run"] = self.run
                raise
            finally:
                self._write()  # also after Ctrl-C

    @property
    def less_overwrite(self) -> str:
        """Words for any advice to go on with the run, which `overwrite` could erase."""
        return f" without {argument('overwrite')}" if self.path and self.overwrite else ""

    def keep(self, run: Kind) -> None:
        """Take the run as it now stands, and write it if that is due."""
        self.run = run
        if time.monotonic() >= self._next_write:
            self._write()

    def _write(self) -> None:
        if self.path is None or self.run is None or self.run is self._written:
            return
        began = time.monotonic()
        with if_slow("Saving"):
            write(self.run, self.path)
        self._written, now = self.run, time.monotonic()
        self._next_write = now + max(1, 10 * (now - began))  # a large file is written less often
