"""Lower the level until the error bound meets ε, then confirm it on fresh trajectories.

All the points of a curve move together, so each pass of the search is one walk.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from ..numerics import Floats
from ..results.error_result import Calibration
from ..rules.accounting import MEASURED
from ..rules.levels import log_rivals, odds_level, union_level
from ..rules.rule import bounded_form
from ..sampling.arguments import Messages, Point, Sizes, checked_point
from ..sampling.late_stops import late_stops
from ..statistics import estimate
from ..statistics.confidence import Weights, binomial_limit, last_confirmed
from ..statistics.spans import Span
from ..support import checks
from ..support.docstrings import with_shared_arguments
from ..support.meter import ProgressOption, meter, part
from ..support.naming import argument, chosen, valued
from .counting import count_errors
from .weights import WeightSample, sample_weights

_SEARCH_START = 2**30  # far beyond any batch, so the confirming trajectories are fresh
_PILOT_PASSES = 8
_LOWEST_LEVEL = 1e-3
# Standard errors of slack, so that the confirmation seldom fails.
_SAFETY = 3.3
# The risk is shared, so that the limits at the tuned and the paper's level hold together.
_TUNED_SHARE = 0.9
_LEAST_USEFUL_GUESSING = 1e-4
_COUNTED_STEPS = np.arange(-30, 31) / 10  # nats from the untuned level


class _Candidate(NamedTuple):
    """A code for each point."""

    mean: Floats  # inf where the code is not confirmed
    stderr: Floats
    level: Floats
    stop_at_zero: Floats
    error: Floats


class _Search:
    """For each point, the level at which the confirmation is expected to pass with least length."""

    def __init__(self, point: Point, risk: float, sizes: list[int]) -> None:
        self.point, self.risk = point, risk
        self.log_rivals = np.array([log_rivals(M) for M in sizes])
        self.batch, self.size = point.batch, max(point.batch // 2, 4096)
        self.nats_per_use = point.constants.information / point.channel.uses_per_step

    def sample(self, start: int, trials: int, levels: Floats) -> WeightSample:
        # A weight far below −√batch would raise the confidence limit instead of lowering it.
        span, cap = Span(self.point.seed, start, start + trials), 0.4 * math.sqrt(self.batch)
        return sample_weights(self.point, span, levels, cap)

    def _miss(self, levels: Floats, eps: Floats, trials: int) -> tuple[Floats, Weights]:
        """ln(expected limit/goal), which falls by about 1 per nat of level."""
        weights, length, _ = self.sample(_SEARCH_START, trials, levels)
        noise = weights.stderr(trials) * np.sqrt(trials / self.size + trials / self.batch)
        limit = weights.upper(self.batch, self.risk, weights.square) + _SAFETY * noise
        # Beyond this error, guessing at n = 0 buys more length than a lower level does.
        best = _guess_error(self.log_rivals) / (1 + length * self.nats_per_use)
        return self.log_rivals - levels + np.log(limit / np.minimum(eps, best)), weights

    def run(self, eps: Floats) -> tuple[Floats, Floats]:
        """The levels, and the mean square weight to expect there."""
        start = np.maximum(-np.log(eps), np.log(2 + self.log_rivals))
        levels = np.maximum(self.log_rivals + start - 0.4, _LOWEST_LEVEL)
        low, high = np.zeros_like(levels), np.full_like(levels, np.inf)
        slope, before, missed = np.ones_like(levels), levels, np.zeros_like(levels)
        for _ in range(_PILOT_PASSES):
            with part(0, 0):
                miss, _ = self._miss(levels, eps, max(self.size // 16, 4096))
            moved = np.abs(levels - before) > 0.1  # a shorter secant is mostly noise
            secant = (missed - miss) / np.where(moved, levels - before, 1)
            slope = np.where(moved, np.clip(secant, 0.25, 4), slope)
            low, high = np.where(miss > 0, levels, low), np.where(miss > 0, high, levels)
            before, missed, levels = levels, miss, np.maximum(levels + miss / slope, _LOWEST_LEVEL)
            levels = np.where((levels < low) | (levels > high), (low + high) / 2, levels)
            if np.abs(levels - before).max() < 0.05:
                break
        with part(0.1, 0.4):
            miss, weights = self._miss(levels, eps, self.size)
        # At a high SNR the error can jump between close levels. The slope is no guide after such
        # a jump, so return to the lowest level that is known to meet the goal.
        step = np.where(miss > -0.1, miss / slope, 0)
        step = np.where((miss > 0.1) & (high < np.inf), np.maximum(step, high - levels), step)
        return np.maximum(levels + step, _LOWEST_LEVEL), weights.square


def _guess_error(log_rivals: Any) -> Any:
    """(M−1)/M."""
    return 1 / (1 + np.exp(-log_rivals))


def _tuned_codes(setup: Point, points: Sizes, confidence: float) -> list[Calibration]:
    eps = np.array([eps for _, eps in points])
    paper = np.array([setup.rule.level(*point) for point in points])
    proven = np.array([union_level(*point) for point in points])
    has_proof, risk = setup.rule.accounting.is_proven(setup.channel, setup.M), 1 - confidence
    rule = setup.rule.accounting.tuned_rule or bounded_form(setup.rule)  # raises if there is none
    search = _Search(setup._replace(rule=rule), risk * _TUNED_SHARE, [M for M, _ in points])

    rivals = search.log_rivals
    tuned, square = search.run(eps)

    def candidate(levels: Floats, risk: float | None) -> _Candidate:
        with part(0.4, 1):
            weights, length, stderr = search.sample(0, setup.batch, levels)
        error = eps
        if risk is not None:
            error = np.exp(rivals - levels) * weights.upper(setup.batch, risk, square)
        # Guessing with probability p spends what is left: p(M−1)/M + (1−p)·error = ε.
        valid = error <= eps
        p = (eps - error) / np.where(valid, _guess_error(rivals) - error, np.inf)
        p = np.where(p >= _LEAST_USEFUL_GUESSING, p, 0)
        # A level above the proven one can only gain by guessing, however a small sample falls.
        if has_proof:
            valid &= (levels <= proven) | (p * length > stderr)
        length = np.where(valid, (1 - p) * length, np.inf)
        return _Candidate(length, (1 - p) * stderr, levels, p, np.where(p > 0, eps, error))

    best = candidate(tuned, search.risk)
    if has_proof and np.any(np.isinf(best.mean) | (tuned > paper)):
        for other in (candidate(paper, risk - search.risk), candidate(proven, None)):
            best = _Candidate(*np.where(other.mean < best.mean, other, best))
    elif np.isinf(best.mean).any():  # there is no proof to fall back on
        best = candidate(paper, risk - search.risk)
        if np.isinf(best.mean).any():
            raise ValueError(
                f"{valued('batch', setup.batch, ',')} confirms no code within "
                f"{valued('eps', eps[0])}: raise it, or use {chosen('rule', 'threshold')}"
            )

    codes = []
    for (M, _), row, untuned in zip(points, np.transpose(best).tolist(), paper, strict=True):
        code = _Candidate(*row)
        moved = code.level < untuned if has_proof else code.level != untuned
        codes.append(_code(setup, M, code, confidence, bool(moved or code.stop_at_zero > 0)))
    return codes


def _counted_codes(setup: Point, points: Sizes, confidence: float) -> list[Calibration]:
    """Lower the level for as long as the count of the real receiver's errors confirms eps."""

    def code(M: int, eps: float) -> Calibration:
        point, untuned = setup._replace(eps=eps), setup.rule.level(M, eps)
        late_stops(point).check_batch()
        levels = np.unique(np.maximum(untuned + _COUNTED_STEPS, _LOWEST_LEVEL))
        errors, tally = count_errors(point, levels)
        limits = np.array([binomial_limit(count, point.batch, confidence) for count in errors])
        lowered = last_confirmed(limits[::-1], eps)
        k = np.argmin(abs(levels - untuned)) if lowered is None else -1 - lowered
        mean, stderr = (column[k] for column in tally.estimate())
        figures: Any = map(float, (mean, stderr, levels[k], 0, limits[k]))
        return _code(setup, M, _Candidate(*figures), confidence, confirmed=lowered is not None)

    return [code(*point) for point in points]


def _code(setup: Point, M: int, figures: Any, confidence: float, confirmed: bool) -> Calibration:
    rate = float(estimate.rate(math.log2(M), figures.mean, np))
    setting = setup._replace(M=M).setting_with(MEASURED)
    origin: Any = {"confidence": confidence, "trials": setup.batch, "seed": setup.seed}
    return Calibration(
        **figures._asdict(), rate=rate, confirmed=confirmed, setting=setting, **origin
    )


def calibrate_points(setup: Point, points: Sizes, confidence: float) -> list[Calibration]:
    """Tune a code for each (M, eps), in place of `setup`'s. A rule that reads M takes just one."""
    hard = [(M, eps) for M, eps in points if odds_level(M, eps) > 0]
    tune = _counted_codes if setup.rule.accounting.counts_errors else _tuned_codes
    tuned = iter(tune(setup._replace(M=hard[0][0]), hard, confidence) if hard else [])

    def guess(M: int) -> Calibration:
        figures: Any = 0.0, 0.0, 0.0, 1.0, (M - 1) / M
        return _code(setup, M, _Candidate(*figures), confidence, confirmed=True)

    return [next(tuned) if odds_level(M, eps) > 0 else guess(M) for M, eps in points]


@with_shared_arguments
def calibrate(
    key: Any,
    batch: int | float,
    M: Messages,
    snr: float,
    eps: float,
    *,
    channel: Any = "gaussian",
    rule: Any = None,
    confidence: float = 0.99,
    progress: ProgressOption = None,
) -> Calibration:
    """The shortest code of this rule whose error bound is confirmed to be at most eps.

    The level is tuned on trajectories of its own, and confirmed on the `batch` that `simulate`
    would use. If they are too few to confirm a gain, it warns and returns the untuned code.

    Args:
        confidence: With which the error is at most eps.

    Returns:
        A `Calibration`, with the code's `mean` length, its `level` and the limit on its `error`.

    Examples:
        >>> code = calibrate(0, 200_000, 2**30, 1.0, 1e-3)
        >>> print(f"{code.mean:.0f} channel uses", code.error <= 1e-3)
        77 channel uses True
    """
    point = checked_point(key, batch, M, snr, eps, channel, rule)
    confidence = checks.confidence(confidence)

    with meter("Calibrating", progress):
        (code,) = calibrate_points(point, [(point.M, point.eps)], confidence)
    if not code.confirmed:
        warnings.warn(
            f"{valued('batch', point.batch, ',')} is too small to confirm a shorter code at "
            f"{100 * confidence:g}% confidence, so the result is not calibrated: raise "
            f"{argument('batch')}",
            RuntimeWarning,
            stacklevel=2,
        )
    return code
