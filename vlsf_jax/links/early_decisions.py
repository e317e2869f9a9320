"""Feedback times for a receiver that decides at τ, and reports at the next time.

The budget ε is split between wrong decisions, which the level bounds by proof, and messages still
undecided at the last time, which the exact law or a second sample bounds.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..lengths.exact_laws import has_exact_law
from ..lengths.tail import exact_tails
from ..results.link_results import NO_FEEDBACK, FeedbackPlan, latency_quantiles
from ..results.tail_result import Tail
from ..rules.accounting import MEASURED, PROVEN_LIMIT
from ..rules.levels import union_level
from ..rules.rule import bounded_form
from ..sampling.arguments import Point, expected_length
from ..sampling.late_stops import late_stops
from ..statistics.confidence import skewed_limit
from ..support.meter import part
from ..support.naming import argument, valued
from .model import mean_cost
from .schedule import best_periodic, best_times, last_time

# Shares of ε to try for the outage.
_SHARES = np.array([0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, *np.arange(0.1, 0.95, 0.05)])
_MOST_TILTED = 60_000  # enough for the tail. Further trajectories sharpen the mean.


def _limit(tail: Tail) -> Any:
    return np.maximum.accumulate(skewed_limit(tail.survival, tail.stderr)[::-1])[::-1]


def sampled_tails(point: Point, outages: Any, first: int) -> list[Tail]:
    """Sample, for each outage, the tail at the level that leaves it that much of eps."""
    levels = [max(union_level(point.M, point.eps - outage), 1e-3) for outage in outages]
    expected_length(point.channel, point.snr, levels[-1])
    rule = bounded_form(point.rule)
    return late_stops(point).tails(rule, levels, outages[0] / 4, first, _MOST_TILTED)


def plan_early(point: Point, cost: float, most: int | None) -> list[FeedbackPlan]:
    """Return the best schedule and three baselines, each with its own split of eps."""
    outages, step = point.eps * _SHARES, point.channel.uses_per_step
    highest = union_level(point.M, point.eps - outages[-1])
    exact = has_exact_law(point.channel, point.rule, point.snr, highest)
    if exact:
        choosing = judging = exact_tails(point, (point.eps - outages).tolist(), outages[0] / 4)
    else:
        fewer = min(point.batch, late_stops(point).most_choosing)
        with part(0, fewer / (fewer + point.batch)):
            choosing = sampled_tails(point._replace(batch=fewer), outages, 0)
        with part(fewer / (fewer + point.batch), 1):
            judging = sampled_tails(point, outages, point.batch)
    setting = point.setting_with(PROVEN_LIMIT if exact else MEASURED)
    # A tail that the first sample could not resolve is left out before the second is read.
    splits = [
        split for split, tail in enumerate(choosing) if _limit(tail)[-1] <= 0.5 * outages[split]
    ]

    def plan(name: str, cost: float, design: Callable[[Any, int], Any]) -> FeedbackPlan:
        options = []
        for split in splits:
            survival = choosing[split].survival
            times = design(survival, max(last_time(survival, outages[split]), step))
            options.append(
                (
                    mean_cost(times, survival[np.minimum(times, survival.size - 1)], cost),
                    split,
                    times,
                )
            )
        _, split, times = min(options, key=lambda x: x[0], default=(0, 0, np.zeros(0, int)))
        tail, limit = judging[split], _limit(judging[split])
        if not options or limit[-1] > outages[split]:
            raise ValueError(
                f"{point.batch:,} trajectories are too few to confirm a tail of "
                f"{valued('eps', point.eps)}: they resolve it down to {limit[-1]:.2g}. Use more, "
                f"or raise {argument('eps')}"
            )
        # The second sample can move the last time later, but never earlier.
        times[-1] = max(times[-1], last_time(limit, outages[split]))
        seen = np.minimum(times, limit.size - 1)
        wrong, late = float(point.eps - outages[split]), limit[seen[-1]]
        level = (point.rule.level if exact else union_level)(point.M, wrong)
        alive, first = tail.survival[seen], mean_cost(times, 0 * limit[seen], cost)
        return FeedbackPlan(
            name,
            times,
            level,
            mean=mean_cost(times, alive, cost),
            # As if the errors at all times were fully correlated, which can only overstate.
            stderr=mean_cost(times, tail.stderr[seen], cost) - first,
            latency=latency_quantiles(times, alive, cost),
            decoding_error=wrong,
            outage_limit=float(late),
            pmf=tail.pmf,
            feedbacks=times.size * (name != NO_FEEDBACK),
            trials=tail.trials,
            setting=setting,
        )

    def periodic(survival: Any, last: int) -> Any:
        return best_periodic(survival, last, cost, most, step)

    return [
        plan("optimal", cost, lambda survival, last: best_times(survival, last, cost, most)),
        plan("periodic", cost, periodic),
        plan("every symbol", cost, lambda _, last: np.arange(step, last + 1, step)),
        plan(NO_FEEDBACK, 0, lambda _, last: np.array([last])),
    ]
