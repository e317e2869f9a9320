"""Grow a curve in short segments, so that it can be saved, shown or stopped between them."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from ..results.curve_result import Curve
from ..statistics.spans import Span, trials_of

_SEGMENT_SECONDS = 2.0


def _milestone(done: int) -> int:
    """The first number of trials, from `done` on, at which `stderr` is checked.

    The counts are fixed, so a resumed run ends where an unbroken one does.
    """
    milestone = 4096
    while milestone < done:
        milestone += milestone // 4
    return milestone


def largest_stderr(curve: Curve) -> float:
    return float(np.max(curve.data.estimate()[1]))


def is_precise(curve: Curve | None, stderr: float | None) -> bool:
    return curve is not None and stderr is not None and largest_stderr(curve) <= stderr


def grow(
    curve: Curve | None,
    seed: int,
    trials: int,
    stderr: float | None,
    compute: Callable[[Span], Curve],
    least: int,
) -> Iterator[Curve]:
    """Yield the curve after each segment, until it has `trials` of this seed or meets `stderr`.

    A segment has `least` trajectories or more.
    """
    done, size = trials_of(curve.spans if curve else (), seed), least
    while done < trials and not (done == _milestone(done) and is_precise(curve, stderr)):
        stop = min(done + size, trials, trials if stderr is None else _milestone(done + 1))
        began = time.perf_counter()
        segment = compute(Span(seed, done, stop))
        pace = (stop - done) / (time.perf_counter() - began)
        size = max(min(int(pace * _SEGMENT_SECONDS), 8 * size), least)
        curve, done = curve + segment if curve else segment, stop
        yield curve
