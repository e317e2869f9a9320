"""A curve: the law of τ at every point of a grid."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib import metadata
from platform import python_version
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import __version__
from ..text import WIDTH, Row, as_html, as_text
from . import estimate
from .distribution import Distribution
from .error_result import Calibration
from .grid import Grid
from .tally import Tally
from .true_error import TrueError, doubt_about, true_error

_MOST_PMF_ENTRIES = 2**27
_MOST_ROWS = 100  # that a curve prints
_CALIBRATED_SHOWN = "mean", "rate", "error"
_CALIBRATED_DETAILS = "stderr", "level", "stop_at_zero", "confidence", "trials"
_STYLES = {
    "trials": ",",
    "error": ".2e",
    "error_stderr": ".0e",
    "calibrated_error": ".3e",
    "ebn0_db": ".3f",
}
_STYLES |= dict.fromkeys(("mean", "stderr", "calibrated_mean"), ".4f")
_STYLES |= dict.fromkeys(("rate", "calibrated_rate"), "#.5g")
_STYLES |= dict.fromkeys(
    ("feedback_converse", "fixed_converse", "fixed_achievability", "fixed_normal"), ".4f"
)


class Span(NamedTuple):
    """Trajectories `start` to `stop − 1` of one seed."""

    seed: int
    start: int
    stop: int


def joined(spans: Iterable[Span]) -> tuple[Span, ...]:
    """Sorted, with neighbours fused. An overlap is an error."""
    result: list[Span] = []
    for span in sorted(spans):
        last = result[-1] if result and result[-1].seed == span.seed else None
        if last and span.start < last.stop:
            raise ValueError(
                f"trajectories {span.start:,} to {min(span.stop, last.stop) - 1:,} of seed "
                f"{span.seed} would be counted twice: give each run its own seed"
            )
        if last and span.start == last.stop:
            result[-1] = last._replace(stop=span.stop)
        else:
            result.append(span)
    return tuple(result)


@cache
def current_versions() -> tuple[dict[str, str], ...]:
    libraries = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return ({"vlsf-jax": __version__, "python": python_version(), **libraries},)


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """Results over the axes (snr, eps, bits), less those that were given as scalars.

    Adding two curves pools their trajectories. `save` keeps one.

    Attributes:
        mean: E[τ] at each point, in channel uses. `stderr` and `rate` have the same shape.
        error: Under the posterior rule, the true error at each point, with `error_stderr`.
        trials: Trajectories behind each point: 0 on an exact curve.
        bits: The axes, as they were given. So are `snr` and `eps`.
        channel: The channel's name, as `rule` is the rule's.
    """

    grid: Grid
    data: Tally | tuple[Distribution | None, ...]  # simulated, or exact. None is not solved yet.
    spans: tuple[Span, ...] = ()
    precision: str = "float64"
    calibrations: tuple[Calibration | None, ...] = ()
    versions: tuple[dict[str, str], ...] = field(default_factory=current_versions)

    def _axis(self, position: int, values: tuple[float, ...]) -> Any:
        return values[0] if self.grid.scalar[position] else np.array(values)

    @property
    def snr(self) -> Any:
        """The linear SNRs, or the BSC's or the BEC's probabilities, or None if there are none."""
        return self._axis(0, self.grid.parameters)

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
    def trials(self) -> int:
        """Trajectories behind each point: 0 on an exact curve."""
        return self.data.trials if isinstance(self.data, Tally) else 0

    @cached_property
    def solved(self) -> list[int]:
        """The points that have a result: all, unless an exact run was interrupted."""
        return [i for i in range(self.grid.size) if isinstance(self.data, Tally) or self.data[i]]

    @cached_property
    def columns(self) -> tuple[NDArray[np.float64], ...]:
        """Mean, standard error and rate at each point, flat."""
        if isinstance(self.data, Tally):
            mean, stderr = self.data.estimate()
        else:
            mean, stderr = np.array(
                [(law.mean, law.stderr) if law else (np.nan, np.nan) for law in self.data]
            ).T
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
        """Flat, like `columns`."""
        if not isinstance(self.data, Tally) or not self.grid.rule.weighs_errors:
            return None
        grid, moments, found = self.grid, self.data.moments(), []
        for i, (_, eps, bits) in enumerate(grid.points):
            point, M = {name: values[i] for name, values in moments.items()}, 1 << bits
            proven = grid.rule.error_is_proven(grid.channel, M)
            found.append(true_error(point, self.trials, M, grid.rule.level(M, eps), proven, np))
        return TrueError(*np.transpose(found))

    @property
    def error(self) -> Any:
        """Under the posterior rule, the true error probability at each point. Otherwise None."""
        return self.grid.shaped(self.errors.value) if self.errors else None

    @property
    def error_stderr(self) -> Any:
        return self.grid.shaped(self.errors.stderr) if self.errors else None

    def doubt(self) -> str | None:
        """What is wrong with the errors that are measured and not proven."""
        if self.errors is None:
            return None
        _, eps, bits = map(np.array, zip(*self.grid.points, strict=True))
        measured = [
            not self.grid.rule.error_is_proven(self.grid.channel, 1 << k) for k in bits.tolist()
        ]
        return doubt_about(TrueError(*(x[measured] for x in self.errors)), eps[measured])

    @property
    def calibration(self) -> Any:
        """A `Calibration` for each point if `vlsf curve --calibrate` made the curve, else None."""
        return self.grid.shaped(self.calibrations) if self.calibrations else None

    @cached_property
    def pmf(self) -> NDArray[np.float64]:
        """pmf[..., n] = P(τ = n). On a large grid `at` takes far less memory."""
        if isinstance(self.data, Tally):
            length = self.data.longest + 1
        else:
            length = max(self.law(point).pmf.size for point in range(self.grid.size))
        if self.grid.size * length > _MOST_PMF_ENTRIES:
            raise ValueError(
                f"pmf would take {self.grid.size * length * 8 / 1e9:.1f} GB for these "
                f"{self.grid.size:,} points: use at(bits=...).pmf, one point at a time"
            )
        table = np.zeros((self.grid.size, length))
        for point, row in enumerate(table):
            pmf = self.law(point).pmf
            row[: pmf.size] = pmf
        return np.asarray(self.grid.shaped(table))

    def law(self, point: int) -> Distribution:
        if not isinstance(self.data, Tally):
            if law := self.data[point]:
                return law
            raise ValueError(
                "the run was interrupted before this point: run the same command again"
            )
        mean, stderr, rate = (float(column[point]) for column in self.columns)
        return Distribution(
            mean, stderr, rate, self.data.pmf(point), trials=self.trials, setting=self.grid.setting
        )

    def at(
        self,
        *,
        bits: int | None = None,
        snr: float | None = None,
        snr_db: float | None = None,
        eps: float | None = None,
    ) -> Distribution:
        """The whole distribution at one point. An axis with a single value need not be named."""
        return self.law(self.grid.index(bits=bits, snr=snr, snr_db=snr_db, eps=eps))

    def table(self) -> list[Row]:
        """A dict for each point, as `pandas.DataFrame` and `csv.DictWriter` take them."""
        parameter, rows = self.grid.channel.parameter, []
        for i in self.solved:
            value, eps, bits = self.grid.points[i]
            row: Row = {"bits": bits}
            if value is not None:
                row[parameter.column] = float(parameter.displayed(value))
            row |= {"eps": eps, "trials": self.trials}
            row |= {
                name: float(column[i])
                for name, column in zip(("mean", "stderr", "rate"), self.columns, strict=True)
            }
            if self.errors:
                row |= {
                    "error": float(self.errors.value[i]),
                    "error_stderr": float(self.errors.stderr[i]),
                }
            if self.calibrations:
                names = *_CALIBRATED_SHOWN, *_CALIBRATED_DETAILS
                row |= {
                    f"calibrated_{name}": getattr(self.calibrations[i], name, None)
                    for name in names
                }
            rows.append(row)
        return rows

    def as_text(self, rows: list[Row]) -> str:
        """Rows of `table`, to be read by eye."""
        keys = list(rows[0]).index("eps") + 1
        return as_text(_without_details(rows), _STYLES, keys)

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """A two-sided confidence interval for E[τ] at each point."""
        return estimate.interval(self.mean, self.stderr, self.trials, confidence)

    def quantile(self, q: ArrayLike) -> Any:
        """The least n with P(τ ≤ n) ≥ q at each point."""
        return self.grid.shaped([self.law(i).quantile(q) for i in range(self.grid.size)])

    def conflict(self, grid: Grid, precision: str) -> str | None:
        """What keeps this curve from sharing a file with a run of these settings."""
        if precision == self.precision or not self.trials:
            return self.grid.difference(grid)
        return self.grid.difference(grid) or f"precision {self.precision} against {precision}"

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
        new_versions = tuple(each for each in other.versions if each not in self.versions)
        return replace(
            self,
            spans=joined(self.spans + other.spans),
            data=self.data + other.data,
            versions=self.versions + new_versions,
        )

    def _heading_and_rows(self) -> tuple[str, list[Row]]:
        source = f"{self.trials:,} trajectories" if self.trials else "exact"
        rows, ends = self.table(), _MOST_ROWS // 2
        if len(rows) < self.grid.size:
            source += f", {len(rows):,} points solved"
        if len(rows) > _MOST_ROWS:
            source, rows = f"{source}, first and last {ends} shown", rows[:ends] + rows[-ends:]
        return f"Curve(shape {np.shape(self.mean)}, {source}; {self.grid.setting.summary})", rows

    def __repr__(self) -> str:
        heading, rows = self._heading_and_rows()
        return f"{textwrap.fill(heading, WIDTH)}\n{self.as_text(rows)}"

    def _repr_html_(self) -> str:
        heading, rows = self._heading_and_rows()
        return as_html(_without_details(rows), _STYLES, heading)


def _without_details(rows: list[Row]) -> list[Row]:
    details = {f"calibrated_{name}" for name in _CALIBRATED_DETAILS}
    return [{name: value for name, value in row.items() if name not in details} for row in rows]
