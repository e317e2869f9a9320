"""The error probability, for a rule that weighs it along with τ."""

import math
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..channels.model import ChannelModel
from ..statistics.confidence import NORMAL_MARGIN, Weights, unseen_stderr
from ..statistics.estimate import Moments
from ..support.naming import argument, chosen
from .levels import union_bound
from .rule import Rule

# A tally's columns x, y and u hold the first three `ErrorWeights`. These are its sums of them.
ERROR_SUMS = "x", "xx", "y", "yy", "u"
_RESOLUTION = 2.0**20  # parts of a weight of 1, in the tally's columns


class TrueError(NamedTuple):
    value: Any
    stderr: Any


def error_columns(weights: Any, xp: ModuleType) -> dict[str, Any]:
    # The bound is rounded up, so that it is still an upper bound.
    return {
        "x": xp.rint(weights.true * _RESOLUTION),
        "y": xp.ceil(weights.bound * _RESOLUTION),
        "u": xp.rint(weights.unseen * _RESOLUTION),
    }


def bound_weights(m: Moments, ceiling: float) -> Weights:
    mean = m["y"] / _RESOLUTION
    return Weights(mean, m["yy"] / _RESOLUTION**2 + mean**2, ceiling, m["u"] / _RESOLUTION)


def true_error(
    m: Moments, trials: int, channel: ChannelModel, rule: Rule, M: int, level: Any, xp: Any = np
) -> TrueError | None:
    """Estimate the error as (M−1)·e^−θ times the mean weight, from the moments at one level."""
    if not rule.accounting.sums:
        return None
    # Waiting candidates can be too rare for the sample, so allow for one or two more.
    variance = m["xx"] / max(trials - 1, 1) + unseen_stderr(m["u"], trials) ** 2
    value, stderr = m["x"], xp.sqrt(variance) if trials > 1 else m["x"] + math.inf
    if rule.accounting.is_proven(channel, M):  # the error then lies between 0 and its bound
        bound = xp.maximum(m["y"], unseen_stderr(xp.minimum(m["u"], _RESOLUTION), trials))
        stderr = xp.minimum(stderr, bound if trials > 1 else _RESOLUTION)
    scale, guesses = union_bound(M, level, xp), level <= 0
    most = rule.accounting.most_error(scale)
    value = xp.where(guesses, (M - 1) / M, xp.minimum(value / _RESOLUTION * scale, most))
    return TrueError(value, xp.where(guesses, 0, stderr / _RESOLUTION * scale))


def is_unconfirmed(error: TrueError, eps: Any) -> Any:
    """Say whether a measured error may exceed eps."""
    return error.value + NORMAL_MARGIN * error.stderr > eps


def why_unconfirmed(error: TrueError, eps: Any) -> str:
    """Describe the worst of some measured errors that may exceed eps, and give the remedy."""
    value, stderr, eps = np.broadcast_arrays(*error, eps)
    above = value > eps
    worst = np.argmax((value if above.any() else value + NORMAL_MARGIN * stderr) / eps)
    figure = f"{value.flat[worst]:.3g} ± {stderr.flat[worst]:.2g} against {eps.flat[worst]:g}"
    proven = f"{chosen('rule', 'threshold')}, whose error is proven"
    if above.any():
        return f"the measured error exceeds eps, {figure}: use {argument('calibrate')}, or {proven}"
    remedy = f"raise {argument('batch')}, or use {proven}"
    return f"the sample cannot tell the measured error from eps, {figure}: {remedy}"
