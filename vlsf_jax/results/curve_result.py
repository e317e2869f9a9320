"""A curve: the law of τ at every point of a grid."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..codes.code import Code
from ..numerics import Floats
from ..rules.true_error import TrueError, is_unconfirmed, true_error, why_unconfirmed
from ..statistics import estimate
from ..statistics.spans import Span, covers, joined
from ..statistics.tally import Tally
from ..support.naming import argument
from ..support.text import Row, counted
from ..support.versions import Versions, current_versions, pooled
from .curve_table import calibration_columns, curve_repr
from .distribution import Distribution, ExactLaws
from .error_result import Calibration
from .grid import Grid
from .law import HasLaw
from .setting import ESTIMATE, Setting

_MOST_PMF_ENTRIES = 2**27


@dataclass(frozen=True, eq=False, repr=False)
class Curve(HasLaw):
    """Results over the axes (snr, eps, bits), less those that were given as scalars.

    Adding two curves pools their trajectories. `save` keeps one.

    Attributes:
        mean: E[τ] at each point, in channel uses. `stderr` and `rate` have the same shape.
            On an exact curve, `stderr` is a limit on the numerical error. All three are NaN where
            nothing gets through, or where the error is neither proven nor confirmed.
        error: Under the posterior rule or with an explicit code, an estimate of the error
            probability at each point, with `error_stderr`. Otherwise None.
        trials: Trajectories behind each point: 0 on an exact curve.
        bits: The axes, as they were given. So are `snr` and `eps`.
        channel: The channel's name, as `rule` is the rule's and `method` the method's.
    """

    grid: Grid
    data: Tally | ExactLaws
    spans: tuple[Span, ...] = ()
    precision: str = "float64"
    calibrations: tuple[Calibration | None, ...] = ()
    versions: Versions = field(default_factory=current_versions)
    shows_unconfirmed: bool = False  # as a run from before version 0.6 does

    def _axis(self, position: int, values: tuple[float, ...]) -> Any:
        return values[0] if self.grid.scalar[position] else np.array(values)

    @property
    def snr(self) -> Any:
        """The linear SNRs, or the BSC's or the BEC's probabilities, or None if there are none."""
        return self._axis(0, self.grid.asked_parameters)

    @property
    def eps(self) -> Any:
        return self._axis(1, self.grid.eps)

    @property
    def bits(self) -> Any:
        return self._axis(2, self.grid.bits)

    @property
    def channel(self) -> str:
        return self.grid.channel.name

    @property
    def rule(self) -> str:
        return self.grid.rule.name

    @property
    def method(self) -> str:
        return self.grid.method

    @property
    def codes(self) -> tuple[Code, ...]:
        """The explicit codes that were run, one for each size. It is empty for random codes."""
        each = (self.grid.rule.words(self.grid.channel, 1 << k) for k in self.grid.bits)
        return tuple(dict.fromkeys(code for words in each for code in words.codes))

    @property
    def setting(self) -> Setting:
        grid = self.grid
        if not self.calibrations:
            return grid.setting
        M = 1 << max(grid.bits)
        remark = grid.rule.accounting.remark(grid.channel, M) + "; calibrated error measured"
        return Setting.of(grid.channel, grid.rule, M, remark)

    @property
    def trials(self) -> int:
        """Trajectories behind each point: 0 on an exact curve."""
        return self.data.trials

    @cached_property
    def columns(self) -> tuple[Floats, ...]:
        """Mean, standard error and rate at each point, flat."""
        mean, stderr = np.array(self.data.estimate(), float)
        if not self.shows_unconfirmed:
            mean[self.unconfirmed] = stderr[self.unconfirmed] = np.nan
        return mean, stderr, estimate.rate(np.resize(self.grid.bits, mean.size), mean, np)

    @property
    def mean(self) -> Any:
        return self.grid.shaped(self.columns[0])

    @property
    def stderr(self) -> Any:
        return self.grid.shaped(self.columns[1])

    @property
    def rate(self) -> Any:
        return self.grid.shaped(self.columns[2])

    @cached_property
    def errors(self) -> TrueError | None:
        """The true errors, flat like `columns`, if the rule weighs them."""
        if not isinstance(self.data, Tally) or not self.data.estimator.other_sums:
            return None
        grid, moments, found = self.grid, self.data.moments(), []
        for i, (_, eps, bits) in enumerate(grid.points):
            point, M = {name: values[i] for name, values in moments.items()}, 1 << bits
            level = grid.rule.level(M, eps)
            found.append(true_error(point, self.trials, grid.channel, grid.rule, M, level))
        return TrueError(*np.transpose(np.array(found)))

    @property
    def error(self) -> Any:
        """An estimate of the error probability at each point, if the rule gives one."""
        return self.grid.shaped(self.errors.value) if self.errors else None

    @property
    def error_kind(self) -> str | None:
        """It is "estimate", or None where there is no `error`."""
        return ESTIMATE if self.errors else None

    @property
    def error_stderr(self) -> Any:
        return self.grid.shaped(self.errors.stderr) if self.errors else None

    @cached_property
    def unconfirmed(self) -> list[int]:
        """The points whose error is only measured, and may exceed eps."""
        if self.errors is None:
            return []
        must_confirm = partial(self.grid.rule.accounting.must_confirm, self.grid.channel)
        _, eps, bits = zip(*self.grid.points, strict=True)
        doubtful = np.flatnonzero(is_unconfirmed(self.errors, np.array(eps))).tolist()
        return [point for point in doubtful if must_confirm(1 << bits[point])]

    def warning(self) -> str | None:
        """Say what is wrong with those points, or return None."""
        if not (self.errors and (points := self.unconfirmed)):
            return None
        eps = [self.grid.points[point][1] for point in points]
        reason = why_unconfirmed(TrueError(*(x[points] for x in self.errors)), eps)
        what = "the length is no bound" if self.shows_unconfirmed else "there is no length"
        return f"{what} at {len(points):,} of {counted(self.grid.size, 'point')}, since {reason}"

    def check_has_lengths(self) -> None:
        """Refuse a curve that confirms none of its points."""
        if len(self.unconfirmed) == self.grid.size and not any(self.calibrations):
            raise ValueError(self.warning())

    @property
    def calibration(self) -> Any:
        """A `Calibration` for each point if `vlsf curve --calibrate` made the curve, else None."""
        return self.grid.shaped(self.calibrations) if self.calibrations else None

    @cached_property
    def pmf(self) -> Floats:
        """pmf[..., n] = P(τ = n). On a large grid `at` takes far less memory."""
        length = self.data.longest + 1
        if self.grid.size * length > _MOST_PMF_ENTRIES:
            raise ValueError(
                f"pmf would take {self.grid.size * length * 8 / 1e9:.1f} GB for these "
                f"{self.grid.size:,} points: use at(bits=...).pmf, one point at a time"
            )
        table = np.zeros((self.grid.size, length))
        for point, row in enumerate(table):
            pmf = self.data.pmf(point)
            row[: pmf.size] = pmf
        return np.asarray(self.grid.shaped(table))

    def law(self, point: int) -> Distribution:
        mean, stderr, rate = (float(column[point]) for column in self.columns)
        pmf, (value, eps, bits) = self.data.pmf(point), self.grid.points[point]
        setting = self.grid.setting.at(self.grid.channel, 1 << bits, value, eps)
        law = Distribution(mean, stderr, rate, pmf, trials=self.trials, setting=setting)
        exact = self.data.laws[point] if isinstance(self.data, ExactLaws) else None
        return replace(exact, setting=setting) if exact else law

    def at(
        self,
        *,
        bits: int | None = None,
        snr: float | None = None,
        snr_db: float | None = None,
        eps: float | None = None,
    ) -> Distribution:
        """Return the distribution at one point. An axis with a single value need not be named."""
        return self.law(self.grid.index(bits=bits, snr=snr, snr_db=snr_db, eps=eps))

    def table(self) -> list[Row]:
        """Return a dict for each point, as `pandas.DataFrame` and `csv.DictWriter` take them."""
        figures = dict(zip(("mean", "stderr", "rate"), self.columns, strict=True))
        if self.errors:
            figures |= {"error": self.errors.value, "error_stderr": self.errors.stderr}
        rows = []
        for i in self.data.solved:
            value, eps, bits = self.grid.points[i]
            row: Row = {"bits": bits, **self.grid.channel.parameter.cell(value), "eps": eps}
            row |= {"trials": self.trials}
            row |= {name: None if np.isnan(x[i]) else float(x[i]) for name, x in figures.items()}
            rows.append(
                row | (calibration_columns(self.calibrations[i]) if self.calibrations else {})
            )
        return rows

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """Return a two-sided confidence interval for E[τ] at each point."""
        return estimate.interval(self.mean, self.stderr, self.trials, confidence)

    def quantile(self, q: ArrayLike) -> Any:
        """Return the least n with P(τ ≤ n) ≥ q at each point, or inf beyond the law's reach."""
        return self.grid.shaped([self.law(i).quantile(q) for i in range(self.grid.size)])

    def conflict(self, grid: Grid, precision: str) -> str | None:
        """Say what keeps this curve from sharing a file with a run of these settings."""
        if precision == self.precision or not self.trials:
            return self.grid.difference(grid)
        return (
            self.grid.difference(grid)
            or f"{argument('precision')} {self.precision} against {precision}"
        )

    @property
    def _extent(self) -> str:
        """Say how much it holds."""
        if not self.trials:
            return f"{len(self.data.solved):,} of {self.grid.size:,} points"
        done = sum(code is not None for code in self.calibrations)
        return f"{self.trials:,} trials" + (f" and {done:,} calibrated points" if done else "")

    def _holds(self, other: object) -> bool:
        """Say whether it has all that another run has."""
        return (
            isinstance(other, Curve)
            and not other.conflict(self.grid, self.precision)
            and other.grid.settings() == self.grid.settings()  # and a user's channel is known
            and covers(self.spans, other.spans)
            and other.calibrations in ((), self.calibrations)
            and set(other.data.solved) <= set(self.data.solved)
        )

    def __add__(self, other: "Curve") -> "Curve":
        if not isinstance(other, Curve):
            return NotImplemented
        if conflict := self.conflict(other.grid, other.precision):
            raise ValueError(f"the runs have different settings: {conflict}")
        if not isinstance(self.data, Tally) or not isinstance(other.data, Tally):
            raise ValueError("exact curves hold no trajectories to add: use either one as it is")
        if other.calibrations:
            raise ValueError(
                "calibrations do not add: put the calibrated run first, and it keeps its "
                "calibration, but only one run may have one"
            )
        spans, data = joined(self.spans + other.spans), self.data + other.data
        versions = pooled(self.versions, other.versions)
        shows = self.shows_unconfirmed and other.shows_unconfirmed
        return replace(self, spans=spans, data=data, versions=versions, shows_unconfirmed=shows)

    def __repr__(self) -> str:
        return curve_repr(self.table(), self.grid, self.setting)

    def _repr_html_(self) -> str:
        return curve_repr(self.table(), self.grid, self.setting, html=True)
