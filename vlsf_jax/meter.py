"""A progress bar for long calls. Work at any depth tells it a fraction of its own part."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from . import checks

Item = TypeVar("Item")
Tell = Callable[[float], object]
Shown = bool | Tell | None

_current: ContextVar[Tell | None] = ContextVar("progress", default=None)


def teller() -> Tell:
    """How the work in hand reports the fraction of it that is done. Any thread may call it."""
    return _current.get() or (lambda fraction: None)


@contextmanager
def _telling(tell: Tell) -> Iterator[None]:
    outer = _current.get()
    _current.set(tell)
    try:
        yield
    finally:
        _current.set(outer)


@contextmanager
def part(start: float, stop: float) -> Iterator[None]:
    """Inside, the work in hand is this stretch of the work around it."""
    tell = teller()
    with _telling(lambda fraction: tell(start + (stop - start) * fraction)):
        yield
    tell(stop)


def in_parts(work: Callable[[Item], Any], items: Sequence[Item], weights: Any = None) -> list[Any]:
    """`work` of each item, each as a stretch of the whole that follows its weight."""
    weights = [1] * len(items) if weights is None else list(weights)
    whole, done, results = sum(weights) or 1, 0, []
    for item, weight in zip(items, weights, strict=True):
        with part(done / whole, (done + weight) / whole):
            results.append(work(item))
        done += weight
    return results


def _someone_watches() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def meter(label: str, shown: Shown = None, delay: float = 1.5) -> Iterator[None]:
    """`shown` is a caller's `progress=`. Inside another meter, None adds to that one."""
    if not (shown is None or isinstance(shown, bool) or callable(shown)):
        raise TypeError(
            f"progress must be None, True, False or a function, got {checks.shown(shown)}"
        )
    if shown is None and _current.get():
        yield
    elif callable(shown):
        with _telling(shown), part(0, 1):
            yield
    elif shown or (shown is None and _someone_watches()):
        from tqdm import tqdm

        style = "{desc} {percentage:3.0f}% |{bar}| {remaining} left"
        options: Any = {
            "leave": False,
            "ncols": 60,  # given, since tqdm shows nothing on a terminal that reports no size
            "nrows": 24,
            "delay": 0 if shown else delay,
            "miniters": 0,
            "smoothing": 0.1,
        }
        with (
            tqdm(desc=label, total=1, bar_format=style, **options) as bar,
            _telling(lambda fraction: bar.update(max(min(fraction, 0.999) - bar.n, 0))),
        ):
            yield
    else:
        with _telling(lambda fraction: None):
            yield
