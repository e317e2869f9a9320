"""Bisection on the host."""

from collections.abc import Callable


def least_integer(holds: Callable[[int], bool], guess: int, low: int, high: int) -> int | None:
    """Find the least integer from `low` to `high` at which a rising condition holds, or None."""
    fails, passes, stride = low - 1, high + 1, 1
    trial = min(max(guess, low), high)
    while passes - fails > 1:
        if holds(trial):
            passes, trial = trial, trial - stride
        else:
            fails, trial = trial, trial + stride
        stride *= 2
        if not fails < trial < passes:
            trial = (fails + passes) // 2
    return passes if passes <= high else None
