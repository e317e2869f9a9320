"""A progress bar for long calls. Work at any depth tells it a fraction of its own part."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, TypeVar

from .text import note

Item = TypeVar("Item")
Reporter = Callable[[float], object]
ProgressOption = bool | Reporter | None

_TICK_SECONDS, LINE_SECONDS = 1.0, 30.0  # between two updates of a bar, and two lines in a log
_ALMOST = 0.99  # the most that is shown while work goes on
_current: ContextVar[Reporter | None] = ContextVar("progress", default=None)


def progress_reporter() -> Reporter:
    """Return the function to which the work in hand reports its fraction done, from any thread."""
    return _current.get() or (lambda fraction: None)


@contextmanager
def _reporting_to(report_progress: Reporter) -> Iterator[None]:
    outer = _current.get()
    _current.set(report_progress)
    try:
        yield
    finally:
        _current.set(outer)


@contextmanager
def part(start: float, stop: float) -> Iterator[None]:
    """Make the work inside count as this stretch of the work around it."""
    report_progress = progress_reporter()
    with _reporting_to(lambda fraction: report_progress(start + (stop - start) * fraction)):
        yield
    report_progress(stop)


def in_parts(work: Callable[[Item], Any], items: Sequence[Item], weights: Any = None) -> list[Any]:
    """Apply `work` to each item, as a stretch of the progress in proportion to its weight."""
    weights = [1] * len(items) if weights is None else list(weights)
    total, done, results = sum(weights) or 1, 0, []
    for item, weight in zip(items, weights, strict=True):
        with part(done / total, (done + weight) / total):
            results.append(work(item))
        done += weight
    return results


def _someone_watches() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def _every(seconds: float, action: Callable[[], object]) -> Iterator[None]:
    """Repeat an action on a thread of its own, so that it goes on while the work compiles."""
    ended = threading.Event()

    def repeat() -> None:
        while not ended.wait(seconds):
            action()

    thread = threading.Thread(target=repeat, name="vlsf progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


@contextmanager
def _bar(label: str, delay: float) -> Iterator[None]:
    from tqdm import tqdm

    style = "{desc} {percentage:3.0f}% |{bar}| {elapsed} gone, {remaining} left"
    # The size is given, since tqdm shows nothing on a terminal that reports none.
    options: Any = {"leave": False, "ncols": 70, "nrows": 24, "miniters": 0, "smoothing": 0}
    with (
        tqdm(desc=label, total=1, bar_format=style, delay=delay, **options) as bar,
        _every(_TICK_SECONDS, lambda: bar.update(0)),
        _reporting_to(lambda fraction: bar.update(max(min(fraction, _ALMOST) - bar.n, 0))),
    ):
        yield


@contextmanager
def _lines(label: str) -> Iterator[None]:
    began, latest = time.monotonic(), deque([0.0], maxlen=1)

    def write() -> None:
        done, seconds = min(latest[0], _ALMOST), time.monotonic() - began
        note(f"{label.lower()}: {done:.0%} done after {seconds:.0f} s")

    with _every(LINE_SECONDS, write), _reporting_to(latest.append):
        yield


@contextmanager
def meter(label: str, shown: ProgressOption = None, delay: float = 1.5) -> Iterator[None]:
    """Show progress as a caller's `progress=` asks. Inside another meter, None adds to that one."""
    if not (shown is None or isinstance(shown, bool) or callable(shown)):
        raise TypeError(f"progress must be None, True, False or a function, got {shown!r}")
    if shown is None and _current.get():
        yield
    elif callable(shown):
        with _reporting_to(lambda fraction: shown(min(fraction, _ALMOST))):
            yield
        shown(1.0)
    elif shown or (shown is None and _someone_watches()):
        with _bar(label, 0 if shown else delay):
            yield
    else:
        with _reporting_to(lambda fraction: None):
            yield


def command_meter(label: str, delay: float = 0) -> AbstractContextManager[None]:
    """Show a bar on a terminal. Into a file or a pipe, write a plain line now and then."""
    return _bar(label, delay) if sys.stderr.isatty() else _lines(label)


@contextmanager
def if_slow(label: str) -> Iterator[None]:
    """The same for a command's step that is usually quick, so its bar comes after two seconds."""
    with nullcontext() if _current.get() else command_meter(label, delay=2):
        yield
