"""Feedback times, with a promise on the total error."""

import math
from dataclasses import replace
from typing import Any

from ..bounds.fixed_length import FixedLength
from ..results.link_results import FeedbackPlan
from ..sampling.arguments import Messages, checked_point
from ..sampling.late_stops import late_stops
from ..support import checks
from ..support.docstrings import with_shared_arguments
from ..support.meter import ProgressOption, meter
from ..support.naming import argument, valued
from .early_decisions import plan_early
from .late_decisions import plan_late
from .schedule import checked_options

MIN_EPS = 1e-12


@with_shared_arguments
def plan_feedback(
    key: Any,
    batch: int | float,
    M: Messages,
    snr: Any,
    eps: float,
    *,
    feedback_cost: float = 0,
    max_feedbacks: int | None = None,
    channel: Any = "gaussian",
    rule: Any = None,
    progress: ProgressOption = None,
) -> FeedbackPlan:
    """The feedback times and the level with the least mean length, at a total error of eps.

    Wherever `exact` applies, the plan is computed. Otherwise it is chosen on one sample, and its
    error is confirmed on another at 99% confidence.
    Under the posterior rule the receiver decides only at the feedback times, and guesses at the
    last. Under the others, and with an explicit code, it decides at τ, reports at the next time,
    and gives up at the last.

    Args:
        batch: Trajectories in each of the two samples. The first, which only chooses the plan, may
            have fewer.
        eps: The most that may be wrong or lost, from 1e-12 up.
        feedback_cost: Channel uses spent on each feedback message, the last one included.
        max_feedbacks: The most feedback times allowed.

    Returns:
        A `FeedbackPlan`, with its `times`, `level`, `mean` and `error`, and some `baselines`.

    Examples:
        >>> plan = plan_feedback(0, 100_000, 2**30, 1.0, 1e-9, feedback_cost=4, max_feedbacks=4)
        >>> print(plan.times.size, f"{plan.mean:.0f} channel uses", plan.error <= 1e-9)
        4 140 channel uses True
    """
    point = checked_point(key, batch, M, snr, eps, channel, rule)
    cost, most = checked_options(feedback_cost, max_feedbacks)
    checks.integer("M", point.M, 2)
    if point.eps < MIN_EPS:
        raise ValueError(
            f"{valued('eps', point.eps)} is below the limit of {MIN_EPS:g} for feedback times: "
            f"raise {argument('eps')}"
        )
    late_stops(point).check_batch()
    planner = plan_late if point.rule.accounting.decides_late else plan_early
    with meter("Planning", progress):
        best, *baselines = planner(point, cost, most)
    fixed = FixedLength(point.channel, point.eps)
    length = fixed.length(math.log2(point.M), point.snr)
    return replace(
        best, baselines=tuple(baselines), fixed_length=length, fixed_length_method=fixed.method
    )
