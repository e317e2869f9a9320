"""Count a scheme's outcomes at each SNR, until there are enough trials or enough errors."""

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
from .scheme import Scheme, digest_of_object, outline_of, rehearse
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
    issued = [trials_of(count.spans, seed) for count in counts]
    pending: deque[tuple[int, Span, Callable[[], Any]]] = deque()

    def is_enough(count: Count) -> bool:
        return errors is not None and count.errors >= errors

    def expected_trials(count: Count) -> float:
        return min(trials, count.trials * errors / max(count.errors, 0.5)) if errors else trials

    def issue() -> bool:
        wanted = [
            k for k, count in enumerate(counts) if issued[k] < trials and not is_enough(count)
        ]
        if not wanted:
            return False
        point = min(wanted, key=issued.__getitem__)
        span = Span(seed, issued[point], min(chunk_of(issued[point], outline).stop, trials))
        pending.append((point, span, runner.start(Task(outline, modem, run._values[point], span))))
        issued[point] = span.stop
        return True

    before = sum(count.trials for count in counts)
    while True:
        while len(pending) < runner.window and issue():
            pass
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
        done = sum(count.trials for count in counts) - before
        report(done / max(sum(map(expected_trials, counts)) - before, done))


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
    outline = outline_of(scheme)._replace(digest=digest_of_object(scheme))
    run = Measurement._empty(outline, channel_of(channel), snr)
    with meter("Measuring", progress):
        rehearse(scheme, outline)
        try:
            for longer in extend(run, _InProcess(scheme), seed, batch, errors):
                run = longer
        except BaseException as error:
            vars(error)["measurement"] = run
            error.add_note("The trials so far are in this exception's attribute `measurement`.")
            raise
    return run
