"""Feedback times as a promise: chosen on one sample, judged on another, within one error budget.

The budget ε is split between wrong decisions, which the level bounds by proof, and messages still
undecided at the last time, which the second sample bounds at a stated confidence.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import binom

from .. import checks
from ..engine.walk import Task
from ..results import estimate
from ..results.curve_result import Span
from ..results.distribution import quantile_of
from ..rules.levels import union_level
from .arguments import checked_pair, expected_length
from .sample import tally_levels
from .schedule import best_periodic, checked_options, last_time, mean_cost, schedule, survival_of

CONFIDENCE = 0.99
LATENCY_LEVELS = (0.5, 0.9, 0.99, 0.999)
# Shares of ε to try for the outage.
_SHARES = np.array([0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9])

Times = NDArray[np.int64]


class Promise(NamedTuple):
    """One schedule's figures on the judging sample. Lengths count forward and feedback uses."""

    name: str
    times: Times
    mean: float
    stderr: float
    latency: list[float]  # at LATENCY_LEVELS
    level: float
    decoding_error: float
    outage_limit: float
    pmf: NDArray[np.float64]


def _late_allowed(trials: int, outage: Any) -> Any:
    """The most late trajectories that still confirm this outage: −1 if even none would not."""
    return binom.ppf(1 - CONFIDENCE, trials, outage) - 1


def _check_trials(trials: int, eps: float) -> None:
    if _late_allowed(trials, _SHARES[-1] * eps) >= 0:
        return
    needed = math.ceil(math.log(1 - CONFIDENCE) / math.log1p(-_SHARES[-1] * eps))
    advice = "raise eps" if needed > checks.MAX_BATCH else f"use at least {needed:,}, or far more"
    raise ValueError(
        f"trials = {trials:,} is too few to see a tail of eps = {eps:g}, which takes {needed:.2g} "
        f"trajectories (the limit is {checks.MAX_BATCH:.0e}): {advice}"
    )


def plan_feedback(
    seed: int, trials: int, M: int, snr: float, eps: float, cost: float, most: int | None
) -> tuple[list[Promise], bool]:
    """The best schedule and three baselines, each with its own split of eps.

    Also say whether too few trials forced the best one to leave more to the outage than it would.
    """
    cost, most = checked_options(cost, most)
    _check_trials(trials, eps)
    allowed = _late_allowed(trials, eps * _SHARES)
    outages, allowed = eps * _SHARES[allowed >= 0], allowed[allowed >= 0]
    levels = [union_level(M, eps - outage) for outage in outages]
    channel, rule = checked_pair("gaussian", None)
    expected_length(channel, snr, max(levels))
    task = Task(rule.words(channel, M), rule.monotone())
    choosing, judging = (
        tally_levels(task, Span(seed, start, start + trials), snr, levels) for start in (0, trials)
    )
    pmfs = [choosing.pmf(split) for split in range(outages.size)]
    # Aim short of the allowance, so that the judging sample usually agrees.
    aims = np.maximum(allowed - 3 * np.sqrt(allowed), 0) / trials

    def optimal(split: int, survival: NDArray[Any], last: int) -> Times:
        return schedule(
            pmfs[split], feedback_cost=cost, max_feedbacks=most, outage=aims[split]
        ).times

    def promise(name: str, cost: float, design: Callable[[int, Any, int], Times]) -> Promise:
        options = []
        for split, pmf in enumerate(pmfs):
            survival = survival_of(pmf)
            times = design(split, survival, last_time(survival, aims[split]))
            options.append((mean_cost(survival, times, cost), split, times))
        _, split, times = min(options)

        pmf = judging.pmf(split)
        # Moving the last time out to this order statistic keeps the confidence: it is a
        # distribution-free tolerance limit.
        times[-1] = max(times[-1], last_time(survival_of(pmf), allowed[split] / trials))
        late = round(pmf[times[-1] + 1 :].sum() * trials)
        reported = np.minimum(times.searchsorted(np.arange(pmf.size)), times.size - 1)
        law = np.bincount(reported, pmf, times.size)
        uses = times + cost * np.arange(1, times.size + 1)
        mean = float(law @ uses)
        return Promise(
            name,
            times,
            mean,
            math.sqrt(law @ (uses - mean) ** 2 / trials),
            uses[quantile_of(law, LATENCY_LEVELS)].tolist(),
            levels[split],
            float(eps - outages[split]),
            estimate.binomial_limit(late, trials, CONFIDENCE),
            pmf,
        )

    promises = [
        promise("optimal", cost, optimal),
        promise("periodic", cost, lambda _, tail, last: best_periodic(tail, last, cost, most)),
        promise("every symbol", cost, lambda _, tail, last: np.arange(1, last + 1)),
        promise("no feedback", 0, lambda _, tail, last: np.array([last])),
    ]
    starved = outages[0] > 0.03 * eps and promises[0].level == levels[0]
    return promises, bool(starved)
