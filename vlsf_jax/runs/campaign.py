"""One run of `vlsf curve`: resume, sample or solve, and calibrate."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..engine.hosts import Membership, team
from ..lengths.curve import check_size, curve_of
from ..lengths.exact_curve import exact_curve
from ..results.curve_result import Curve
from ..results.grid import Grid
from ..rules.rule import bounded_form
from ..sampling.methods import mention_leaps
from ..statistics.spans import Span, trials_of
from ..support.compat import enable_x64
from ..support.meter import command_meter, part
from ..support.naming import argument, valued
from ..support.runtime import precision
from ..support.text import note
from .calibration import calibrated
from .checkpoint import Checkpoint, other_seed
from .growth import grow, is_precise, largest_stderr
from .team import CurveTeam

_TRIALS, _BUDGET = 10**5, 10**7  # by default, without and with a standard error to reach


def default_trials(grid: Grid, stderr: float | None) -> int:
    trials = _TRIALS if stderr is None else _BUDGET
    # A rule that walks each point apart, and with rivals, costs far more for a trajectory.
    return trials // 10 if grid.rule.depends_on_message_size(grid.channel) else trials


def _least_segment(grid: Grid) -> int:
    """Count the trajectories that keep the lanes busy, and still let a run be saved often."""
    if grid.rule.words(grid.channel, 1 << max(grid.bits)).decoder_work:  # a trellis can be slow
        return 256
    return 10_000 if grid.rule.depends_on_message_size(grid.channel) else 2048


@dataclass
class Campaign:
    """The settings of a run. Even a failed `run` leaves its curve in the checkpoint."""

    grid: Grid
    seed: int
    trials: int
    stderr: float | None  # stop early once every mean is this precise
    confidence: float | None  # calibrate, at this confidence
    precision: str | None
    checkpoint: Checkpoint[Curve]
    membership: Membership | None

    def run(self) -> None:
        check_size(self.grid, self.trials)
        if self.grid.exact:
            self._solve()
            return
        if self.confidence is not None:
            bounded_form(self.grid.rule)  # refuses, before any work, a rule with no error bound
        double = (self.precision or precision()) == "float64"
        with enable_x64(double), ExitStack() as holding, ExitStack() as joined:
            compute: Callable[[Span], Curve] = partial(curve_of, self.grid, planned=self.trials)
            if self.membership:
                processes = joined.enter_context(team(self.membership))
                members = CurveTeam(processes, self.grid, self.seed, self.trials)
                if self.membership.rank > 0:
                    members.team.serve(members.answer)
                    return
                compute = members.compute
            holding.enter_context(self._resumed(precision()))
            self._simulate(compute)
            joined.close()
            if self.confidence is not None:
                self._calibrate(self.confidence)

    def _resumed(self, precision: str) -> AbstractContextManager[None]:
        def conflict(curve: Curve) -> str | None:
            return curve.conflict(self.grid, precision) or other_seed(curve.spans, self.seed)

        def is_unfinished(curve: Curve) -> bool:
            if len(curve.data.solved) < self.grid.size or None in curve.calibrations:
                return True
            return len(curve.spans) == 1 and curve.trials < self.trials and not curve.calibrations

        return self.checkpoint.resumed(Curve, conflict, is_unfinished)

    def _solve(self) -> None:
        if self.confidence is not None or self.membership:
            raise ValueError(
                f"this curve on {self.grid.channel.name} is exact: leave out "
                f"{argument('calibrate')} and {argument('distributed')}"
            )
        kept = self.checkpoint
        with self._resumed("float64"), command_meter("Solving"):
            exact_curve(self.grid, kept.run, kept.keep)

    def _mention_leaps(self, done: int) -> None:
        grid = self.grid
        if grid.method == "leap":
            return
        trials: float = self.trials
        if self.stderr:  # a trajectory's estimate deviates by about 0.7 nats, at C nats a step
            least = min(grid.channel.constants(x, np).information for x in grid.parameters)
            trials = min(trials, (0.7 / (least * self.stderr)) ** 2)
        walks = [(value, grid.levels) for value in grid.parameters]
        mention_leaps(grid.channel, grid.rule, walks, trials - done)

    def _simulate(self, compute: Callable[[Span], Curve]) -> None:
        trials, stderr, kept = self.trials, self.stderr, self.checkpoint
        first = trials_of(kept.run.spans if kept.run else (), self.seed)

        def shown(span: Span) -> Curve:
            needed: float = trials
            if stderr and kept.run:
                needed = span.start * (largest_stderr(kept.run) / stderr) ** 2
            total = max(min(needed, trials), span.stop) - first
            with part((span.start - first) / total, (span.stop - first) / total):
                return compute(span)

        self._mention_leaps(first)
        with command_meter("Simulating"):
            least = _least_segment(self.grid)
            for curve in grow(kept.run, self.seed, trials, stderr, shown, least):
                kept.keep(curve)
        assert kept.run is not None
        worst = f"the largest stderr is {largest_stderr(kept.run):.3g}"
        if is_precise(kept.run, stderr):
            note(f"reached {valued('stderr', stderr)} after {kept.run.trials:,} trials: {worst}")
        elif stderr is not None:
            note(
                f"the budget of {trials:,} trials ended the run short of "
                f"{valued('stderr', stderr)}: {worst}. To go on, raise {argument('batch')}"
                + kept.less_overwrite
            )

    def _calibrate(self, confidence: float) -> None:
        kept = self.checkpoint
        assert kept.run is not None
        with command_meter("Calibrating"):
            codes = calibrated(kept.run, self.seed, confidence, kept.keep).calibrations
        if missed := sum(not code.confirmed for code in codes if code):
            too_small = f"{argument('batch')} is too small to confirm a shorter code"
            note(f"{too_small} at {missed} of the points")
