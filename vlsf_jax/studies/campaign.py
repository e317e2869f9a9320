"""Grow a curve in short segments, so that it can be saved, shown or stopped between them."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.runtime import enable_x64, precision
from ..results.curve_result import Curve, Span
from ..results.grid import Grid
from ..storage import runfile
from ..storage.resume import resumable
from .calibrate import Trial, calibrate_points
from .curve import curve_of
from .exact import exact_curve, is_exact

if TYPE_CHECKING:
    from ..engine.hosts import Membership

_TRIALS, _BUDGET = 10**5, 10**7  # by default, without and with a standard error to reach
_FIRST_SEGMENT = 2048
_SEGMENT_SECONDS = 2.0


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


def calibrated(curve: Curve, seed: int, confidence: float) -> Curve:
    """The curve with a calibration on this seed's trajectories, unless it has just that one."""
    grid, trials = curve.grid, trials_of(curve, seed)
    if any(
        (c.seed, c.trials, c.confidence) == (seed, trials, confidence) for c in curve.calibrations
    ):
        return curve
    points = [(1 << bits, eps) for eps in grid.eps for bits in grid.bits]
    codes = [
        code
        for snr in grid.parameters
        for code in calibrate_points(
            Trial(seed, trials, grid.channel, grid.rule, snr, confidence), points
        )
    ]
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
    progress: Callable[..., AbstractContextManager[Callable[..., None]]]
    curve: Curve | None = None

    def run(self) -> None:
        if is_exact(self.grid) and (self.confidence is not None or self.membership):
            raise ValueError(
                f"--channel {self.grid.channel.name} is exact: leave out --calibrate and "
                "--distributed"
            )
        if self.confidence is not None:
            self.grid.rule.monotone()  # refuses, before any work, a rule with no error bound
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
            if is_exact(self.grid):
                self._solve()
            else:
                self._simulate(compute)
            joined.close()
            if self.confidence is not None:
                self._calibrate(self.confidence)

    def _resume(self, path: Path) -> None:
        self.curve = resumable(path, self.grid, self.seed, precision(), self.trials, self.overwrite)
        if self.curve and self.curve.trials:
            self.note(f"resuming {path}, which holds {self.curve.trials:,} trials")

    def _keep(self, curve: Curve) -> None:
        self.curve = curve
        if self.out is not None:
            try:
                runfile.write(curve, self.out)
            except OSError as error:
                raise OSError(f"cannot write {self.out}: {error.strerror}") from None

    def _simulate(self, compute: Callable[[Span], Curve]) -> None:
        trials, stderr = self.trials, self.stderr
        with self.progress("Simulating", trials, trials_of(self.curve, self.seed)) as update:
            for curve in grow(self.curve, self.seed, trials, stderr, compute):
                self._keep(curve)
                done = trials_of(curve, self.seed)
                shortfall = (np.max(curve.stderr) / stderr) ** 2 if stderr else trials
                update(completed=done, total=min(max(done * shortfall, done), trials))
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
        with self.progress("Calibrating", None):
            self._keep(calibrated(self.curve, self.seed, confidence))
        if missed := sum(not code.confirmed for code in self.curve.calibrations):
            self.note(f"--trials is too small to confirm a shorter code at {missed} of the points")

    def _solve(self) -> None:
        with self.progress("Solving", self.grid.size) as update:
            self._keep(self.curve or exact_curve(self.grid, partial(update, advance=1)))
