"""The file that keeps a run as it goes, and when a run may resume from it."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..results.curve_result import Curve
from ..results.grid import Grid
from ..support.meter import if_slow
from .runfile import locked, overwrite_remedy, read, write


def _compatible(path: Path, grid: Grid, seed: int, precision: str) -> Curve:
    curve = read(path)
    seeds = sorted({span.seed for span in curve.spans})
    conflict = curve.conflict(grid, precision)
    if not conflict and seeds and seed not in seeds:
        conflict = f"seed {', '.join(map(str, seeds))} against {seed}"
    if conflict:
        raise ValueError(f"{path} has other settings, {conflict}")
    return curve


@dataclass
class Checkpoint:
    """A curve as it grows, and the file that keeps it, if there is one."""

    path: Path | None
    overwrite: bool = False
    curve: Curve | None = None
    _written: Curve | None = None
    _next_write: float = 0

    @property
    def is_complete(self) -> bool:
        return self.curve is not None and len(self.curve.data.solved) == self.curve.grid.size

    @property
    def extent(self) -> str:
        """How much the curve holds, in words."""
        assert self.curve is not None
        if not self.curve.trials:
            return f"{len(self.curve.data.solved):,} of {self.curve.grid.size:,} points"
        done = sum(code is not None for code in self.curve.calibrations)
        return f"{self.curve.trials:,} trials" + (
            f" and {done:,} calibrated points" if done else ""
        )

    @contextmanager
    def resumed(self, grid: Grid, seed: int, precision: str, trials: int) -> Iterator[None]:
        """Lock the file, and take up its curve if this run adds to it."""
        with locked(self.path) if self.path else ExitStack():
            if self.path and self.path.exists():
                self._resume(self.path, grid, seed, precision, trials)
            try:
                yield
            finally:
                self._write()  # also after Ctrl-C

    @if_slow("Reading")
    def _resume(self, path: Path, grid: Grid, seed: int, precision: str, trials: int) -> None:
        try:
            curve = _compatible(path, grid, seed, precision)
        except ValueError as error:
            if self.overwrite:
                return
            raise ValueError(f"{error}; {overwrite_remedy()}") from None
        # Even `overwrite` resumes a file that is just the start of this very run.
        just_the_start = len(curve.spans) == 1 and curve.trials < trials and not curve.calibrations
        just_the_start |= len(curve.data.solved) < grid.size or None in curve.calibrations
        if just_the_start or not self.overwrite:
            self.curve = self._written = curve

    def keep(self, curve: Curve) -> None:
        """Take the curve as it now stands, and write it if that is due."""
        self.curve = curve
        if time.monotonic() >= self._next_write:
            self._write()

    @if_slow("Saving")
    def _write(self) -> None:
        if self.path is None or self.curve is None or self.curve is self._written:
            return
        began = time.monotonic()
        try:
            write(self.curve, self.path)
        except OSError as error:
            raise OSError(f"cannot write {self.path}: {error.strerror}") from None
        self._written, now = self.curve, time.monotonic()
        self._next_write = now + max(1, 10 * (now - began))  # a large file is written less often
