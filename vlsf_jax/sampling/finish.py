"""From a walk's outcomes to a `Result`, on the host or inside a caller's jit."""

import math
from types import ModuleType
from typing import Any

from ..engine.layout import WalkSpec
from ..results.point_result import Result
from ..results.setting import Setting
from ..statistics import estimate
from ..support.runtime import is_traced


def with_late_messages(
    spec: WalkSpec, figures: Any, tau: Any, stopped: Any, max_steps: Any, xp: ModuleType
) -> Any:
    """Stack the mean, its standard error and any figures of the error. A cut-off run has none.

    Where a deadline is part of the question, a late message counts at it instead.
    """
    if spec.words.channel.needs_deadline:
        return xp.stack(spec.estimator.up_to_deadline(tau.astype(float), max_steps, xp))
    return xp.where(stopped.all(), xp.stack(figures), xp.nan)


def result_of(
    figures: Any, tau: Any, stopped: Any, M: Any, max_steps: Any, setting: Setting, xp: ModuleType
) -> Result:
    mean, stderr, *errors = figures
    error, spread = errors or (None, None)
    bits = xp.log2(M) if is_traced(M) else math.log2(M)
    rate = estimate.rate(bits, mean, xp) * stopped.mean(dtype=float)
    return Result(
        tau,
        stopped,
        mean,
        stderr,
        rate,
        max_steps,
        error=error,
        error_stderr=spread,
        setting=setting,
    )
