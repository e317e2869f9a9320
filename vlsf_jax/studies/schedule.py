"""The best times at which to send feedback, for a given law of τ.

The receiver reports at the first feedback time at or after τ, and the sender gives up at the
last. With S(t) = P(τ > t), the leg from one time t to the next t′ costs (t′ − t + c)·S(t), so a
schedule is a shortest path.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks


@dataclass(frozen=True, eq=False)
class Schedule:
    """Feedback times, the mean of forward plus feedback channel uses, and P(τ > the last time)."""

    times: NDArray[np.int64]
    mean: float
    outage: float


def survival_of(pmf: NDArray[np.float64]) -> NDArray[np.float64]:
    """P(τ > n), summed from the far end so that small tails stay accurate."""
    return np.append(np.cumsum(pmf[:0:-1])[::-1], 0.0)


def mean_cost(survival: NDArray[np.float64], times: NDArray[np.int64], cost: float) -> float:
    still_sending = np.append(1, survival[times[:-1]])
    return float((np.diff(times, prepend=0) + cost) @ still_sending)


def last_time(survival: NDArray[np.float64], outage: float) -> int:
    return int(np.argmax(survival <= outage * (1 + 1e-12)))  # the factor forgives rounding in S


class _Legs:
    """Nodes are the start, then each time that has mass: feedback at another time never helps."""

    def __init__(
        self, times: NDArray[np.int64], survival: NDArray[np.float64], cost: float
    ) -> None:
        self.time: list[int] = [0, *times.tolist()]
        self.alive: list[float] = [1.0, *survival[times].tolist()]
        self.cost = cost

    def total(self, path: list[int]) -> float:
        time, alive = self.time, self.alive
        return math.fsum((time[j] - time[i] + self.cost) * alive[i] for i, j in pairwise(path))

    def shortest(self, toll: float) -> list[int]:
        """The best path when each leg costs `toll` more, in linear time.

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
            to_go[i] = (time[j] - time[i] + self.cost) * alive + toll + to_go[j]
            while len(hull) - front >= 2:
                a, b = hull[-2], hull[-1]
                if (to_go[b] - to_go[a]) * (time[b] - time[i]) < (to_go[i] - to_go[b]) * (
                    time[a] - time[b]
                ):
                    break
                hull.pop()
            hull.append(i)
        path = [0]
        while path[-1] != end:
            path.append(following[path[-1]])
        return path

    def shortest_within(self, most: int) -> list[int]:
        """The best path of at most `most` legs.

        Leg costs are Monge, so the optimum is convex in the number of legs, and some toll makes
        `most` legs optimal. Each toll tried is the slope of the chord between two known optima.
        """
        short, long = [0, len(self.time) - 1], self.shortest(0.0)
        if len(long) - 1 <= most:
            return long
        while len(short) - 1 < most:
            toll = (self.total(short) - self.total(long)) / (len(long) - len(short))
            path = self.shortest(toll)
            if not len(short) < len(path) < len(long):
                return _splice(short, long, most)
            short, long = (path, long) if len(path) - 1 <= most else (short, path)
        return short


def _splice(short: list[int], long: list[int], legs: int) -> list[int]:
    """From two paths that tie under one toll, a third with `legs` legs that ties with them."""
    extra = legs + 1 - len(short)
    i = next(i for i in range(len(short) - 1) if long[i + extra + 1] <= short[i + 1])
    return long[: i + extra + 1] + short[i + 1 :]


def _checked_pmf(pmf: Any) -> NDArray[np.float64]:
    checks.at_least("pmf", pmf, 0)
    array = np.asarray(pmf, float)
    if array.ndim != 1:
        raise ValueError(f"pmf must be a vector with pmf[n] = P(tau = n), got shape {array.shape}")
    if abs(array.sum() - 1) > 1e-6:
        raise ValueError(
            f"pmf must sum to 1, got {array.sum():.9g}: divide counts by their total, and do not "
            "pass a run that max_steps cut off"
        )
    return np.asarray(array / array.sum())


def checked_options(feedback_cost: Any, max_feedbacks: Any) -> tuple[float, int | None]:
    cost = checks.number("feedback_cost", feedback_cost)
    checks.at_least("feedback_cost", cost, 0)
    return cost, None if max_feedbacks is None else checks.whole("max_feedbacks", max_feedbacks, 1)


def schedule(
    pmf: ArrayLike, *, feedback_cost: float = 0, max_feedbacks: int | None = None, outage: float = 0
) -> Schedule:
    """The feedback times that minimise E[n + n_f], and so maximise the rate k/E[n + n_f].

    Args:
        pmf: pmf[n] = P(τ = n), from this package or elsewhere.
        feedback_cost: Channel uses spent on each feedback message, the last one included.
        max_feedbacks: The most feedback times allowed.
        outage: The largest P(τ > the last time) allowed. Such messages are lost.

    Examples:
        >>> schedule([0, 0.5, 0, 0, 0.25, 0.25], feedback_cost=1)
        Schedule(times=array([1, 5]), mean=4.5, outage=0.0)
    """
    pmf = _checked_pmf(pmf)
    cost, most = checked_options(feedback_cost, max_feedbacks)
    outage = checks.probability("outage", outage)
    if outage == 1:
        raise ValueError("outage = 1 gives up on every message: use a small probability")
    survival = survival_of(pmf)
    last = max(last_time(survival, outage), int(np.argmax(pmf > 0)))
    candidates = np.flatnonzero(pmf[: last + 1])
    path = _Legs(candidates, survival, cost).shortest_within(most or candidates.size)
    times = candidates[np.array(path[1:]) - 1]
    return Schedule(times, mean_cost(survival, times, cost), min(float(survival[last]), outage))


def best_periodic(
    survival: NDArray[np.float64], last: int, cost: float, most: int | None
) -> NDArray[np.int64]:
    """The best of the schedules p, 2p, ..., last."""
    periods = range(-(-last // (most or last)), last + 1)
    options = (np.append(np.arange(period, last, period), last) for period in periods)
    return min(options, key=lambda times: mean_cost(survival, times, cost))
