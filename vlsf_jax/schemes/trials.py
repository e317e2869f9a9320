"""Count a scheme's outcomes at each SNR, until there are enough trials or enough errors."""

import heapq
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import numpy as np

from ..statistics.spans import Span, trials_of
from ..support.meter import progress_reporter
from .measurement import Count, Measurement, modem_of
from .transmit import Kinds, Task, chunk_of
from .workers import Runner, checked_answer


def extend(
    run: Measurement,
    values: Sequence[float],
    runner: Runner,
    seed: int,
    trials: int,
    errors: int | None,
) -> Iterator[Measurement]:
    """Yield the run after each chunk. The `values` take turns, so a short run has them all.

    A point's chunks are added in order, and it ends at the very trial that brings the last error.
    """
    outline, counts = run._outline, list(run._counts)
    modem, report = modem_of(run._channel), progress_reporter()
    # A heap of each point's next trial, so that the point which is furthest behind goes first.
    points = [point for point, value in enumerate(run._values) if value in values]
    turns = sorted((trials_of(counts[point].spans, seed), point) for point in points)
    pending: deque[tuple[int, Span, Future[Any]]] = deque()

    def is_enough(count: Count) -> bool:
        return errors is not None and count.errors >= errors

    def expected_trials(count: Count) -> float:
        return min(trials, count.trials * errors / max(count.errors, 0.5)) if errors else trials

    def issue() -> None:
        first, point = heapq.heappop(turns)
        if first < trials and not is_enough(counts[point]):
            span = Span(seed, first, min(chunk_of(first, outline).stop, trials))
            task = Task(outline, modem, run._values[point], span)
            pending.append((point, span, runner.start(task)))
            heapq.heappush(turns, (span.stop, point))

    done, planned = 0, sum(expected_trials(counts[k]) - counts[k].trials for k in points)
    while True:
        while turns and len(pending) < runner.window:
            issue()
        if not pending:
            return
        point, span, future = pending.popleft()
        if is_enough(count := counts[point]):
            continue
        outcomes = checked_answer(future.result())
        if errors:
            failures = np.cumsum(outcomes >= Kinds.of(len(outline.lengths)).wrong.start)
            outcomes = outcomes[: failures.searchsorted(errors - count.errors) + 1]
        span = span._replace(stop=span.start + outcomes.size)
        counts[point] = count.plus(Count(np.bincount(outcomes, None, count.outcomes.size), (span,)))
        if is_enough(counts[point]):
            for future in (future for each, _, future in pending if each == point):
                future.cancel()
        yield replace(run, _counts=tuple(counts))
        done += outcomes.size
        planned += expected_trials(counts[point]) - expected_trials(count)
        report(done / max(planned, done))
