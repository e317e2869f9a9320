"""Grow a curve in short segments, so that it can be saved, shown or stopped between them."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..meter import in_parts, part
from ..numerics.runtime import enable_x64, precision
from ..results.curve_result import Curve, Span, current_versions
from ..results.grid import Grid
from ..storage import runfile
from ..storage.resume import resumable
from .calibrate import Trial, calibrate_points
from .curve import check_size, curve_of
from .exact import exact_curve, is_exact

if TYPE_CHECKING:
    from ..engine.hosts import Membership

_TRIALS, _BUDGET = 10**5, 10**7  # by default, without and with a standard error to reach
_FIRST_SEGMENT = 2048
_SEGMENT_SECONDS = 2.0
_CALIBRATED_TOGETHER = 16


def trials_of(curve: Curve | None, seed: int) -> int:
    """How many of this seed's trajectories, from the first on, the curve holds."""
    spans = curve.spans if curve else ()
    return next((span.stop for span in spans if (span.seed, span.start) == (seed, 0)), 0)


def _milestone(done: int) -> int:
    """The first count, from `done` on, at which precision is checked.

    The counts are fixed, so a resumed run ends where an unbroken one does.
    """
    milestone = 4096
    while milestone < done:
        milestone += milestone // 4
    return milestone


def is_precise(curve: Curve | None, stderr: float | None) -> bool:
    return curve is not None and stderr is not None and bool(np.max(curve.stderr) <= stderr)


def grow(
    curve: Curve | None,
    seed: int,
    trials: int,
    stderr: float | None,
    compute: Callable[[Span], Curve],
) -> Iterator[Curve]:
    """Yield the curve after each segment, until it has `trials` of this seed or meets `stderr`."""
    done, size = trials_of(curve, seed), _FIRST_SEGMENT
    while done < trials and not (done == _milestone(done) and is_precise(curve, stderr)):
        stop = min(done + size, trials, trials if stderr is None else _milestone(done + 1))
        began = time.perf_counter()
        segment = compute(Span(seed, done, stop))
        pace = (stop - done) / (time.perf_counter() - began)
        size = max(min(int(pace * _SEGMENT_SECONDS), 8 * size), _FIRST_SEGMENT)
        curve, done = curve + segment if curve else segment, stop
        yield curve


def calibrated(
    curve: Curve, seed: int, confidence: float, keep: Callable[[Curve], object] = id
) -> Curve:
    """The curve with a calibration on this seed's trajectories. What it has of just that stays.

    Points go in groups that share their walks, and `keep` gets the curve after each.
    """
    grid, trials = curve.grid, trials_of(curve, seed)
    codes = [
        code
        if code and (code.seed, code.trials, code.confidence) == (seed, trials, confidence)
        else None
        for code in curve.calibrations or [None] * grid.size
    ]
    per_channel = grid.levels.size
    size = 1 if grid.rule.monotone().reads_messages(grid.channel) else _CALIBRATED_TOGETHER
    order = np.argsort(grid.levels, kind="stable")
    groups = [
        (first + order[i : i + size]).tolist()
        for first in range(0, grid.size, per_channel)
        for i in range(0, per_channel, size)
    ]

    def calibrate(group: list[int]) -> None:
        values, errors, bits = zip(*(grid.points[index] for index in group), strict=True)
        trial = Trial(seed, trials, grid.channel, grid.rule, values[0], confidence)
        for index, code in zip(
            group,
            calibrate_points(trial, [(1 << k, eps) for k, eps in zip(bits, errors, strict=True)]),
            strict=True,
        ):
            codes[index] = code
        keep(replace(curve, calibrations=tuple(codes)))

    groups = [group for group in groups if not all(codes[index] for index in group)]
    in_parts(calibrate, groups, [grid.levels[group[-1] % per_channel] + 10 for group in groups])
    return replace(curve, calibrations=tuple(codes))


def default_trials(grid: Grid, stderr: float | None) -> int:
    trials = _TRIALS if stderr is None else _BUDGET
    # A rule that walks each point apart, and with rivals, costs far more for a trajectory.
    return trials // 10 if grid.rule.reads_messages(grid.channel) else trials


@dataclass
class Campaign:
    """A curve as it grows, and the file that keeps it. Even a failed `run` leaves `curve`."""

    grid: Grid
    seed: int
    trials: int
    stderr: float | None  # stop early once every mean is this precise
    confidence: float | None  # calibrate, at this confidence
    precision: str | None
    out: Path | None
    overwrite: bool
    membership: "Membership | None"
    note: Callable[[str], None]
    progress: Callable[[str], AbstractContextManager[None]]
    curve: Curve | None = None
    _written: Curve | None = None
    _next_write: float = 0

    def run(self) -> None:
        if is_exact(self.grid) and (self.confidence is not None or self.membership):
            raise ValueError(
                f"--channel {self.grid.channel.name} is exact: leave out --calibrate and "
                "--distributed"
            )
        if self.confidence is not None:
            self.grid.rule.monotone()  # refuses, before any work, a rule with no error bound
        check_size(self.grid, self.trials)
        double = (self.precision or precision()) == "float64"
        with enable_x64(double), ExitStack() as holding, ExitStack() as joined:
            compute: Callable[[Span], Curve] = partial(curve_of, self.grid, planned=self.trials)
            if self.membership:
                # Imported here, because they lean on a private JAX name: spare other runs that.
                from ..engine.hosts import team
                from .team import CurveTeam

                members = CurveTeam(
                    joined.enter_context(team(self.membership)), self.grid, self.seed, self.trials
                )
                if self.membership.rank > 0:
                    members.team.serve(members.answer)
                    return
                compute = members.compute
            if self.out:
                holding.enter_context(runfile.locked(self.out))
                self._resume(self.out)
                holding.callback(self._write)  # also after Ctrl-C
            if is_exact(self.grid):
                self._solve()
            else:
                self._simulate(compute)
            joined.close()
            if self.confidence is not None:
                self._calibrate(self.confidence)

    def _resume(self, path: Path) -> None:
        self.curve = resumable(path, self.grid, self.seed, precision(), self.trials, self.overwrite)
        self._written = self.curve
        if self.curve and self.curve.trials:
            self.note(f"resuming {path}, which holds {self.curve.trials:,} trials")
        elif self.curve and len(self.curve.solved) < self.grid.size:
            self.note(f"resuming {path}, which holds {len(self.curve.solved):,} points")

    def how_far(self) -> str:
        assert self.curve is not None
        if not self.curve.trials:
            return f"after {len(self.curve.solved):,} of {self.grid.size:,} points"
        done = sum(code is not None for code in self.curve.calibrations)
        return f"after {self.curve.trials:,} trials" + (
            f" and {done:,} calibrated points" if done else ""
        )

    def _write(self) -> None:
        if self.out is None or self.curve is None or self.curve is self._written:
            return
        began = time.monotonic()
        try:
            runfile.write(self.curve, self.out)
        except OSError as error:
            raise OSError(f"cannot write {self.out}: {error.strerror}") from None
        self._written, now = self.curve, time.monotonic()
        self._next_write = now + max(1, 10 * (now - began))  # a large file is written less often

    def _keep(self, curve: Curve) -> None:
        self.curve = curve
        if time.monotonic() >= self._next_write:
            self._write()

    def _simulate(self, compute: Callable[[Span], Curve]) -> None:
        trials, stderr, first = self.trials, self.stderr, trials_of(self.curve, self.seed)

        def shown(span: Span) -> Curve:
            needed = (
                span.start * (np.max(self.curve.stderr) / stderr) ** 2
                if stderr and self.curve
                else trials
            )
            whole = max(min(needed, trials), span.stop) - first
            with part((span.start - first) / whole, (span.stop - first) / whole):
                return compute(span)

        with self.progress("Simulating"):
            for curve in grow(self.curve, self.seed, trials, stderr, shown):
                self._keep(curve)
        if self.curve is not None and (doubt := self.curve.doubt()):
            self.note(f"warning: {doubt}")
        if stderr is not None and self.curve is not None:
            worst = f"the largest stderr is {np.max(self.curve.stderr):.3g}"
            if is_precise(self.curve, stderr):
                self.note(
                    f"reached --stderr {stderr:g} after {self.curve.trials:,} trials: {worst}"
                )
            else:
                self.note(
                    f"the budget of {trials:,} trials ended the run short of --stderr {stderr:g}: "
                    f"{worst}. Raise --trials to go on"
                )

    def _calibrate(self, confidence: float) -> None:
        assert self.curve is not None
        with self.progress("Calibrating"):
            codes = calibrated(self.curve, self.seed, confidence, self._keep).calibrations
        if missed := sum(not code.confirmed for code in codes if code):
            self.note(f"--trials is too small to confirm a shorter code at {missed} of the points")

    def _solve(self) -> None:
        versions = self.curve.versions if self.curve else current_versions()
        with self.progress("Solving"):
            exact_curve(
                self.grid,
                self.curve,
                lambda laws: self._keep(Curve(self.grid, tuple(laws), versions=versions)),
            )
