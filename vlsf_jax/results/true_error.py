"""The error probability, for a rule that weighs it along with τ."""

import math
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..channels.model import ChannelModel
from ..numerics.confidence import NORMAL_MARGIN, Weights, unseen_stderr
from ..rules.levels import union_bound
from ..rules.rule import Rule
from .estimate import Moments

_RESOLUTION = 2.0**20  # parts of a weight of 1, in the tally's columns


class TrueError(NamedTuple):
    value: Any
    stderr: Any


def error_columns(weights: Any, xp: ModuleType) -> dict[str, Any]:
    # The bound is rounded up, so that it stays one.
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
) -> TrueError:
    """Estimate the error as (M−1)·e^−θ times the mean weight, from the moments at one level."""
    # A sample in which no candidate waits says nothing of them: allow for one or two.
    variance = m["xx"] / max(trials - 1, 1) + unseen_stderr(m["u"], trials) ** 2
    value, stderr = m["x"], xp.sqrt(variance) if trials > 1 else m["x"] + math.inf
    if rule.accounting.is_proven(
        channel, M
    ):  # then it lies from 0 to the bound, whatever is missed
        bound = xp.maximum(m["y"], unseen_stderr(xp.minimum(m["u"], _RESOLUTION), trials))
        stderr = xp.minimum(stderr, bound if trials > 1 else _RESOLUTION)
    scale, guesses = union_bound(M, level, xp), level <= 0
    most = rule.accounting.most_error(scale)
    return TrueError(
        xp.where(guesses, (M - 1) / M, xp.minimum(value / _RESOLUTION * scale, most)),
        xp.where(guesses, 0, stderr / _RESOLUTION * scale),
    )


def error_warning(error: TrueError, eps: Any) -> str | None:
    """Say what is wrong with measured errors, at one point or at several, or return None."""
    value, stderr, eps = np.broadcast_arrays(*error, eps)
    above, unresolved = value > eps, value + NORMAL_MARGIN * stderr > eps
    if not unresolved.any():
        return None
    worst = np.argmax((value if above.any() else value + NORMAL_MARGIN * stderr) / eps)
    figure = f"{value.flat[worst]:.3g} ± {stderr.flat[worst]:.2g} against {eps.flat[worst]:g}"
    count = (above if above.any() else unresolved).sum()
    where = f" at {count} of the points, {figure}" if value.size > 1 else f", {figure}"
    if above.any():
        return f"the measured error exceeds eps{where}: use calibrate, or the threshold rule"
    return f"the sample cannot tell the measured error from eps{where}: use more trajectories"
