"""Feedback times, with a promise on the total error."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..fixed_length.bounds import FixedLength
from ..results.link_results import NO_FEEDBACK, FeedbackPlan, latency_quantiles
from ..rules.accounting import MEASURED, PROVEN_LIMIT
from ..rules.levels import union_bound
from ..sampling.arguments import Messages, Point, checked_point
from ..sampling.late_stops import late_stops
from ..support import checks
from ..support.docstrings import with_shared_arguments
from ..support.meter import ProgressOption, meter, part
from ..support.naming import argument, valued
from .best_times import TimeSearch
from .design import stored_sample
from .early_decisions import plan_early
from .feedback_link import FeedbackLink
from .model import Link
from .schedule import checked_options
from .settings import Goal, Judged, Plan, best_end, confirmed, rising_plans, sampled

MIN_EPS = 1e-12


def _late_plan(point: Point, name: str, found: Judged | None) -> FeedbackPlan:
    if found is None:
        raise ValueError(
            f"{point.batch:,} trajectories are too few to confirm an error of "
            f"{valued('eps', point.eps)}: use more, or raise {argument('eps')}"
        )
    (link, level, _), limits = found.plan, found.limits
    times, alive, error = np.array(link.times), found.law.undecided[:, 0], limits.error.item()
    early = union_bound(point.M, level.usual) if times.size > 1 else 0
    is_proven = early + late_stops(point).wrong_guess_bound(link.times[-1]) <= error and (
        times.size == 1 or point.rule.accounting.is_proven(point.channel, point.M)
    )
    at_end = found.law.wrong[-1, 0] + found.law.wrong_guess[-1, 0]
    return FeedbackPlan(
        name,
        times,
        level.usual,
        mean=found.figures.service.item(),
        stderr=float(found.stderr.service),
        latency=latency_quantiles(times, alive, link.feedback.uses),
        decoding_error=max(error - at_end, 0),
        outage_limit=min(float(at_end), error),
        pmf=np.asarray(np.bincount(times, -np.diff(alive[:-1], prepend=1, append=0)), float),
        feedbacks=times.size * (name != NO_FEEDBACK),
        trials=point.batch,
        setting=point.setting_with(PROVEN_LIMIT if is_proven else MEASURED),
    )


def _plan_late(point: Point, cost: float, most: int | None) -> list[FeedbackPlan]:
    """Return the best link with a guess and perfect feedback, and the same code with none."""
    goal, level, step = Goal(point.eps), max(point.level, 1.0), point.channel.uses_per_step
    searches = [
        TimeSearch(Link((), FeedbackLink(uses), guess=True), np.zeros(1), goal, looks, step=step)
        for uses, looks in ((cost, most or checks.MAX_LENGTH), (0, 1))
    ]
    levels = np.linspace(max(level - 7, 0.05), level + 5, 481)
    source = stored_sample(point, searches[0], levels, level)

    def plans_of(search: TimeSearch) -> list[Plan]:
        times = search.among(source, source.times)[0]
        link = search.link._replace(times=times)
        choice = best_end(source, link, source.table(times), search.detectors, goal.cost)
        return rising_plans(choice, goal, search.later_ends(choice.link.times, source.times[-1]))

    with part(0, 0.5):
        best, alone = map(plans_of, searches)
    with part(0.5, 1):
        judged = sampled(source, best + alone, first=point.batch)
    rows = {"optimal": judged[: len(best)], NO_FEEDBACK: judged[len(best) :]}
    return [_late_plan(point, name, confirmed(row, goal)) for name, row in rows.items()]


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
    planner = _plan_late if point.rule.accounting.decides_late else plan_early
    with meter("Planning", progress):
        best, *baselines = planner(point, cost, most)
    # Sending no feedback at all may be best. A sample may also favour a baseline by chance.
    allowed = [plan for plan in baselines if plan.feedbacks <= (most or math.inf)]
    best = replace(min([best, *allowed], key=lambda plan: plan.mean), name=best.name)
    fixed = FixedLength(point.channel, point.eps)
    length = fixed.length(math.log2(point.M), point.snr)
    return replace(
        best, baselines=tuple(baselines), fixed_length=length, fixed_length_method=fixed.method
    )
