"""A bound on the true error probability."""

import math
from typing import Any

from ..results.error_result import ErrorBound
from ..rules.levels import log_rivals
from ..sampling.arguments import Messages, Point, checked_point
from ..statistics.confidence import Weights
from ..support.docstrings import with_shared_arguments
from ..support.meter import ProgressOption, meter
from .counting import count_errors
from .weights import sample_weights


def bound_at(point: Point) -> ErrorBound:
    if point.level == 0:  # the decoder guesses
        guess = (point.M - 1) / point.M
        return ErrorBound(guess, 0.0, point.batch, 0.0, Weights(0.0, 0.0), setting=point.setting)
    if point.rule.accounting.counts_errors:
        share = count_errors(point, [point.level])[0][0] / point.batch
        weights, scale = Weights(share, share, ceiling=math.inf, unseen=1), 1.0
    else:
        weights = sample_weights(point, point.span, [point.level]).weights.at(0)
        scale = math.exp(log_rivals(point.M) - point.level)
    most = min(point.rule.accounting.most_error(scale), 1)
    value = min(max(scale * float(weights.mean), 0), most)
    stderr = scale * float(weights.stderr(point.batch))
    return ErrorBound(value, stderr, point.batch, scale, weights, most, setting=point.setting)


@with_shared_arguments
def error_bound(
    key: Any,
    batch: int | float,
    M: Messages,
    snr: float,
    eps: float,
    *,
    channel: Any = "gaussian",
    rule: Any = None,
    progress: ProgressOption = None,
) -> ErrorBound:
    """An upper bound on the true error probability of `decode`, for any M and eps.

    It is a union bound over the rivals, sampled under a change of measure that makes an error
    typical, so its relative precision does not depend on how small the error is. The posterior
    rule weighs its own errors instead, and the bound is for `simulate`'s decoder. The errors of an
    `OrderedStatistics` code can only be counted, which takes a batch of many times 1/eps.

    Returns:
        An `ErrorBound`, with the estimate's `value` and `stderr`, and a confidence limit `upper()`.

    Examples:
        >>> bound = error_bound(0, 100_000, 2**1000, 1.0, 1e-12)
        >>> print(f"{bound.value:.0e}", bound.upper() < 1e-12)
        7e-13 True
    """
    point = checked_point(key, batch, M, snr, eps, channel, rule)
    with meter("Bounding the error", progress):
        return bound_at(point)
