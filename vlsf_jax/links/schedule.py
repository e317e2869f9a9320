"""The best times at which to send feedback, for a given law of τ.

The receiver reports at the first feedback time at or after τ, and the sender gives up at the
last. With S(t) = P(τ > t), the leg from one time t to the next t′ costs (t′ − t + c)·S(t), so a
schedule is a shortest path.
"""

import math
import warnings
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..numerics import Floats
from ..results.law import Law, law_of
from ..support import checks
from .model import mean_cost


@dataclass(frozen=True, eq=False)
class Schedule:
    """Feedback times, the mean of forward plus feedback channel uses, and P(τ > the last time)."""

    times: NDArray[np.int64]
    mean: float
    outage: float


def last_time(survival: Floats, outage: float) -> int:
    """Return the first time at which S is at most `outage`, or else the last that is known."""
    within = survival <= outage * (1 + 1e-12)  # the factor forgives rounding in S
    return int(np.argmax(within)) if within.any() else survival.size - 1


class _Legs:
    """Nodes are the start, then each time that has mass: feedback at another time never helps."""

    def __init__(self, times: NDArray[np.int64], survival: Floats, cost: float) -> None:
        self.time: list[int] = [0, *times.tolist()]
        self.alive: list[float] = [1.0, *survival[times].tolist()]
        self.cost = cost

    def total(self, path: list[int]) -> float:
        time, alive = self.time, self.alive
        return math.fsum((time[j] - time[i] + self.cost) * alive[i] for i, j in pairwise(path))

    def shortest(self, penalty: float) -> list[int]:
        """The best path when each leg costs `penalty` more, in linear time.

        Going next to node j costs a line in S of slope time[j], so the best next node lies on
        the lower envelope of those lines, which both slopes and queries cross in order.
        """
        time, end = self.time, len(self.time) - 1
        to_go, following = [0.0] * (end + 1), [end] * (end + 1)
        hull, front = [end], 0
        for i in range(end - 1, -1, -1):
            alive = self.alive[i]
            while front + 1 < len(hull):
                a, b = hull[front], hull[front + 1]
                if to_go[b] - to_go[a] >= (time[a] - time[b]) * alive:
                    break
                front += 1
            j = following[i] = hull[front]
            to_go[i] = (time[j] - time[i] + self.cost) * alive + penalty + to_go[j]
            while len(hull) - front >= 2:
                a, b = hull[-2], hull[-1]
                a_to_b, b_to_i = to_go[b] - to_go[a], to_go[i] - to_go[b]
                if a_to_b * (time[b] - time[i]) < b_to_i * (time[a] - time[b]):
                    break
                hull.pop()
            hull.append(i)
        path = [0]
        while path[-1] != end:
            path.append(following[path[-1]])
        return path

    def shortest_within(self, most: int) -> list[int]:
        """The best path of at most `most` legs.

        The best cost is convex in the number of legs, so some penalty for each leg makes a path of
        `most` legs optimal. Each penalty tried is the slope of the chord between two known optima.
        """
        short, long = [0, len(self.time) - 1], self.shortest(0.0)
        if len(long) - 1 <= most:
            return long
        while len(short) - 1 < most:
            penalty = (self.total(short) - self.total(long)) / (len(long) - len(short))
            path = self.shortest(penalty)
            if not len(short) < len(path) < len(long):
                return _splice(short, long, most)
            short, long = (path, long) if len(path) - 1 <= most else (short, path)
        return short


def _splice(short: list[int], long: list[int], legs: int) -> list[int]:
    """From two paths that tie under one penalty, a third with `legs` legs that ties with them."""
    extra = legs + 1 - len(short)
    i = next(i for i in range(len(short) - 1) if long[i + extra + 1] <= short[i + 1])
    return long[: i + extra + 1] + short[i + 1 :]


def best_times(survival: Floats, last: int, cost: float, most: int | None) -> NDArray[np.int64]:
    """Return the schedule of least mean cost that ends at `last`, with at most `most` times."""
    has_mass = np.diff(survival[:last], prepend=1) < 0
    candidates = np.append(np.flatnonzero(has_mass), last)
    path = _Legs(candidates, survival, cost).shortest_within(most or candidates.size)
    return np.asarray(candidates[np.array(path[1:]) - 1])


def _trials_behind(pmf: Floats) -> int:
    """The size of the sample that a bare pmf came from, or 0 if it does not look like one."""
    masses = pmf[pmf > 0]
    counts = masses / max(masses.min(), 1 / checks.MAX_BATCH)
    counted = np.abs(counts - np.maximum(np.rint(counts), 1)).max() < 1e-6 and counts.max() > 1.5
    return round(counts.sum()) if counted and counts.sum() >= 50 else 0


def checked_options(feedback_cost: Any, max_feedbacks: Any) -> tuple[float, int | None]:
    cost = checks.number("feedback_cost", feedback_cost)
    checks.at_least("feedback_cost", cost, 0)
    most = None if max_feedbacks is None else checks.integer("max_feedbacks", max_feedbacks, 1)
    return cost, most


def schedule(
    pmf: Any, *, feedback_cost: float = 0, max_feedbacks: int | None = None, outage: float = 0
) -> Schedule:
    """The feedback times that minimise E[n + n_f], and so maximise the rate k/E[n + n_f].

    Args:
        pmf: The law of τ: a result or a `Tail` of this package, an array with pmf[n] = P(τ = n),
            or a pandas Series or a mapping from stopping times to probabilities.
        feedback_cost: Channel uses spent on each feedback message, the last one included.
        max_feedbacks: The most feedback times allowed.
        outage: The largest P(τ > the last time) allowed. Such messages are lost. A sample
            too small to see so far gets a warning: `tail` sees further.

    Returns:
        A `Schedule`, with its `times`, its `mean` and its `outage`.

    Examples:
        >>> schedule([0, 0.5, 0, 0, 0.25, 0.25], feedback_cost=1)
        Schedule(times=array([1, 5]), mean=4.5, outage=0.0)
    """
    cost, most = checked_options(feedback_cost, max_feedbacks)
    outage = checks.probability("outage", outage)
    if outage == 1:
        raise ValueError("outage = 1 gives up on every message: use a small probability")
    law = law_of(pmf)
    if law.trials is None and outage:
        law = Law.of_pmf(law.pmf, _trials_behind(law.pmf))
    survival, trials, reach = law.survival, law.trials, law.reach

    last = last_time(survival, outage)
    times, found = best_times(survival, last, cost, most), min(float(survival[last]), outage)
    if outage < reach:
        # The next trajectory is as likely as any of the sample to be the longest.
        found = float(survival[last]) + 1 / (trials + 1) if trials else reach
        source = f"{trials:,} trajectories" if trials else "this tail"
        warnings.warn(
            f"{source} cannot support outage = {outage:g}, and the true one may be near "
            f"{found:.1g}: pass vlsf_jax.tail(...) with down_to below the outage",
            RuntimeWarning,
            stacklevel=2,
        )
    return Schedule(times, mean_cost(times, survival[times], cost), found)


def best_periodic(
    survival: Floats, last: int, cost: float, most: int | None, step: int
) -> NDArray[np.int64]:
    """Return the best of the schedules p, 2p, ..., last, where p is a multiple of `step`."""
    periods = np.arange(step * -(-last // step // (most or last)), last + 1, step)
    legs = -(-last // periods)
    # Every leg of every schedule at once: whose it is, and where it starts.
    whose = np.repeat(np.arange(periods.size), legs)
    starts = (np.arange(whose.size) - (np.cumsum(legs) - legs)[whose]) * periods[whose]
    still_sending = np.where(starts > 0, survival[starts], 1)
    costs = (np.minimum(periods[whose], last - starts) + cost) * still_sending
    period = periods[np.bincount(whose, costs).argmin()]
    return np.append(np.arange(period, last, period), last)
