"""Count a scheme's outcomes at each SNR, until there are enough trials or enough errors."""

import heapq
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..channels.lookup import channel_of
from ..sampling.arguments import seed_of
from ..statistics.spans import Span, trials_of
from ..support import checks
from ..support.docstrings import with_shared_arguments
from ..support.meter import ProgressOption, meter, progress_reporter
from .measurement import Count, Measurement, modem_of
from .rehearsal import rehearse
from .scheme import Scheme, outline_of
from .transmit import Task, chunk_of, transmit


class Runner(Protocol):
    """Where a scheme runs."""

    window: int  # tasks that may be under way at once

    def start(self, task: Task) -> Callable[[], Any]:
        """Return a function that waits for the task's outcomes."""


@dataclass
class _InProcess:
    scheme: Scheme
    window: int = 1

    def start(self, task: Task) -> Callable[[], Any]:
        return partial(transmit, self.scheme, task)


def checked_errors(errors: Any) -> int | None:
    return None if errors is None else checks.integer("errors", errors, 1)


def extend(
    run: Measurement, runner: Runner, seed: int, trials: int, errors: int | None
) -> Iterator[Measurement]:
    """Yield the run after each chunk. The points take turns, so a short run has them all.

    A point's chunks are added in order, and it ends at the very trial that brings the last error.
    """
    outline, counts = run._outline, list(run._counts)
    modem, report = modem_of(run._channel), progress_reporter()
    # A heap of each point's next trial, so that the point which is furthest behind goes first.
    turns = sorted((trials_of(count.spans, seed), point) for point, count in enumerate(counts))
    pending: deque[tuple[int, Span, Callable[[], Any]]] = deque()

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

    done, planned = 0, sum(expected_trials(count) - count.trials for count in counts)
    while True:
        while turns and len(pending) < runner.window:
            issue()
        if not pending:
            return
        point, span, wait = pending.popleft()
        if is_enough(count := counts[point]):
            continue
        outcomes = wait()
        if errors:
            failures = np.cumsum(outcomes >= len(outline.lengths))
            outcomes = outcomes[: failures.searchsorted(errors - count.errors) + 1]
        span = span._replace(stop=span.start + outcomes.size)
        counts[point] = count.plus(Count(np.bincount(outcomes, None, count.outcomes.size), (span,)))
        yield replace(run, _counts=tuple(counts))
        done += outcomes.size
        planned += expected_trials(counts[point]) - expected_trials(count)
        report(done / max(planned, done))


@with_shared_arguments
def measure(
    key: Any,
    batch: int | float,
    scheme: Scheme,
    snr: Any,
    channel: Any = "bpsk",
    errors: int | None = None,
    *,
    progress: ProgressOption = None,
) -> Measurement:
    """Run a scheme of your own on random messages, and count its lengths and its errors.

    It runs in this process. The command `vlsf measure` gives the same numbers on every core. If
    the scheme raises, or on Ctrl-C, the exception's `measurement` holds the trials so far.

    Args:
        batch: The most messages at each SNR, such as 1e5.
        scheme: A `Scheme`, or a ready-made one from `vlsf_jax.schemes`.
        snr: As in `simulate`, or a list of them.
        channel: "bpsk", "qpsk", a square QAM or a PAM of 2**k points, "bsc", "bec", or fading with
            no pilots. A Gaussian channel sends BPSK or QPSK, beside the bound for its own input.
        errors: End each SNR as soon as this many messages are wrong or lost.

    Returns:
        A `Measurement`, with the `mean` length, the `error`, the `throughput` and the `bound`.

    Examples:
        >>> from vlsf_jax.schemes import Chase
        >>> class Sure(Scheme):
        ...     bits, lengths = 1, [1]
        ...     def encode(self, messages):
        ...         return messages
        ...     def decode(self, llr):
        ...         return llr < 0, abs(llr[:, 0]) > 4
        >>> r = measure(0, 100_000, Chase(Sure(), rounds=20), 1.0)
        >>> print(f"{r.mean:.1f} channel uses, error {r.error:.3f}")
        2.8 channel uses, error 0.006
    """
    seed, batch, errors = seed_of(key), checks.batch(batch), checked_errors(errors)
    run = Measurement._empty(outline_of(scheme), channel_of(channel), snr)
    with meter("Measuring", progress):
        run = replace(run, _outline=rehearse(scheme, modem_of(run._channel), run._values))
        try:
            for longer in extend(run, _InProcess(scheme), seed, batch, errors):
                run = longer
        except BaseException as error:
            vars(error)["measurement"] = run
            error.add_note("The trials so far are in this exception's attribute `measurement`.")
            raise
    return run
