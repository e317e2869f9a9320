"""The far tail of τ: exact where it can be, and otherwise by importance sampling."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..results.tail_result import Tail
from ..sampling.arguments import Messages, Point, checked_point
from ..sampling.confirmation import confirm_error
from ..sampling.late_stops import late_stops
from ..support import checks
from ..support.docstrings import with_shared_arguments
from ..support.meter import ProgressOption, meter
from .exact_laws import exact_laws, has_exact_law

MIN_DEPTH = 1e-15


def checked_depth(name: str, value: Any) -> float:
    depth = checks.probability(name, value)
    if not MIN_DEPTH <= depth < 1:
        raise ValueError(
            f"{name} must be from {MIN_DEPTH} to below 1, such as 1e-12, got {depth:g}"
        )
    return depth


def exact_tails(point: Point, errors: Sequence[float], depth: float) -> list[Tail]:
    """Compute the tail at the level that each of these error probabilities gives."""
    sizes, tails = [(point.M, eps) for eps in errors], []
    for law in exact_laws(point.channel, point.rule, point.snr, sizes, depth):
        known = np.maximum(law.survival, law.stderr)
        last = int(np.argmax(known <= depth)) if known.min() <= depth else known.size - 1
        survival, error = law.survival[: last + 1], law.stderr[: last + 1]
        tails.append(Tail(survival, error, float(known[last]), 0, setting=point.setting))
    return tails


@with_shared_arguments
def tail(
    key: Any,
    batch: int | float,
    M: Messages,
    snr: Any,
    eps: float,
    *,
    channel: Any = "gaussian",
    rule: Any = None,
    down_to: float = 1e-12,
    progress: ProgressOption = None,
) -> Tail:
    """P(τ > n) far beyond what `simulate` can see. It is exact wherever `exact` applies.

    If the batch cannot resolve the tail as far as asked, the call warns and says how far it got.

    Args:
        down_to: The smallest probability that is wanted, from 1e-15 up.

    Returns:
        A `Tail`, with `survival`, its `stderr`, `pmf` and `quantile(q)`.

    Examples:
        >>> t = tail(0, 100_000, 2**30, 1.0, 1e-9, rule="threshold")
        >>> print(f"{t.survival[350]:.0e}", t.quantile(1 - 1e-6))
        1e-09 283
    """
    point = checked_point(key, batch, M, snr, eps, channel, rule)
    depth = checked_depth("down_to", down_to)
    with meter("Sampling the tail", progress):
        if has_exact_law(point.channel, point.rule, point.snr, point.level):
            (found,) = exact_tails(point, [point.eps], depth)
        elif point.level == 0:
            found = Tail(np.zeros(1), np.zeros(1), 0.0, 0, setting=point.setting)
        else:
            (found,) = late_stops(point).tails(point.rule, [point.level], depth)
            confirm_error(point)
    if found.reach > depth:
        remedy = late_stops(point).tail_remedy
        warnings.warn(
            f"the tail is resolved only down to {found.reach:.2g}, and not to down_to = {depth:g}: "
            + (remedy if found.trials else "rounding hides the rest"),
            RuntimeWarning,
            stacklevel=2,
        )
    return found
