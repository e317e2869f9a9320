"""Choose the times of the looks: start from a shortest path, then move one time after another."""

import math
from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..numerics import Floats
from ..support import checks
from .model import Link, figures
from .receiver.law import LawSource, Times
from .schedule import best_times
from .settings import MISSES_GOAL, Goal

_MOST_MOVED = 16  # of the times. Beyond that, only the last one is moved.
_LATER_ENDS = 6
_SHIFTS = [(-3, -3), (3, 3), (-1, 2), (1, -2)]  # of the first time and the last


def _moved(
    cost: Callable[[Times], float], start: Times, strides: Sequence[int], flat: float
) -> Times:
    """Descend from `start`. A time stays once its moves change the cost by less than `flat`."""
    best, movable = start, list(range(1, (len(start) if len(start) <= _MOST_MOVED else 1) + 1))
    for stride in strides:
        before = None
        while best != before:
            before = best
            for back in movable.copy():
                head, time, tail = best[:-back], best[-back], best[len(best) - back + 1 :]
                options = [(*head, time + change, *tail) for change in (-stride, stride)]
                if cost(better := min(options, key=cost)) < (1 - flat / 4) * cost(best):
                    best = better
                elif max(map(cost, options)) < min((1 + flat) * cost(best), MISSES_GOAL):
                    movable.remove(back)
    return best


@dataclass(frozen=True)
class TimeSearch:
    link: Link  # whose times are yet to be chosen
    detectors: Floats
    goal: Goal
    most: int  # looks
    deadline: float = math.inf
    step: int = 1  # of which each time is a multiple

    def latest(self, looks: int) -> int:
        """The latest time for the last of so many looks."""
        uses = min(self.deadline - (looks - 1) * self.link.wait, checks.MAX_LENGTH)
        return int(uses // self.step * self.step)

    def candidates(self, span: Sequence[int], count: int) -> Times:
        """Spread times over a span. Its own times are among them, as are those at the deadline."""
        ends = [self.latest(looks + 1) for looks in range(min(self.most, count // 4))]
        last = min(span[-1], ends[0])
        fixed = [time for time in (*span, *ends) if self.step <= time <= last]
        spread = np.geomspace(min(span[0], last / 2), last, count - len(fixed))
        return tuple(
            np.union1d(np.ceil(spread / self.step - 1e-9) * self.step, fixed).astype(int).tolist()
        )

    def _fitted(self, times: Any) -> Times:
        """Sort them, and move up to the deadline those that lie past it."""
        last = max(self.latest(len(set(times))), self.step)
        return tuple(sorted({min(max(int(time), self.step), last) for time in times}))

    def _cost_on(self, source: LawSource, detectors: Floats) -> Callable[[Times], float]:
        @cache
        def cost(times: Times) -> float:
            if times[-1] > self.latest(len(times)):
                return math.inf
            law = source.table(times).limit
            law = law.with_guess_bound(source.guess_bound(times[-1])) if self.link.guess else law
            found = figures(self.link._replace(times=times), law, detectors)
            return float(self.goal.cost(found).min())

        return cost

    def among(self, source: LawSource, candidates: Times) -> list[Times]:
        """List the best times for some numbers of looks, from the best on. Fewer may do better."""
        cost_of_times = self._cost_on(source, self.detectors[::-8])

        def times_at(places: Times) -> Times:
            last = bisect(candidates, self.latest(len(set(places)))) - 1
            return tuple(candidates[k] for k in np.unique(np.clip(places, 0, max(last, 0))))

        def cost(places: Times) -> float:
            return cost_of_times(times_at(places))

        law = source.table(candidates).limit
        level = np.argmax(law.wrong.sum(axis=0) <= self.goal.strictest)
        reached = np.searchsorted(candidates, np.arange(candidates[-1] + 1), "right")
        survival = np.append(1, law.undecided[:, level])[reached]

        def with_at_most(looks: int) -> Times:
            ends = np.unique(
                np.minimum(candidates[:: -max(len(candidates) // 16, 1)], self.latest(looks))
            )
            paths = (best_times(survival, end, self.link.feedback.uses, looks) for end in ends)
            starts = (tuple(np.searchsorted(candidates, path).tolist()) for path in paths)
            return _moved(cost, min(starts, key=cost), (8, 4, 2, 1), flat=1e-6)

        fitting = (
            (self.deadline - candidates[0]) // self.link.wait + 1 if self.link.wait else math.inf
        )
        found = [with_at_most(int(max(min(self.most, fitting), 1)))]
        while (looks := len(found[-1]) - 1) and not (
            len(found) > 1 and cost(found[-2]) <= min(cost(found[-1]), MISSES_GOAL)
        ):
            found.append(with_at_most(looks))
        return sorted(map(times_at, found), key=cost_of_times)

    def refined(self, source: LawSource, starts: list[Times], is_discrete: bool) -> Times:
        """Go on from the first start on the true law, and from any other that comes close there."""
        cost = self._cost_on(source, self.detectors)

        def moved(start: Times) -> Times:
            strides = [max(start[0] >> 5, 4) >> shift for shift in range(5)]
            fitted = _moved(lambda x: cost(self._fitted(x)), start, [*filter(None, strides)], 1e-3)
            return self._fitted(fitted)

        best = moved(starts[0])
        # A look that gains little may be better spent on a later end.
        fewer = [best[1:]] if len(best) > 1 else []
        for start in (*starts[1:3], *fewer):
            if cost(start) < 1.005 * cost(best):
                best = min(best, moved(start), key=cost)
        # On a discrete channel the cost has several dips, which lie some uses apart.
        shifts = [np.linspace(*ends, len(best)).round() for ends in _SHIFTS * is_discrete]
        return min([best, *(moved(self._fitted(best + shift)) for shift in shifts)], key=cost)

    def later_ends(self, times: Times, last_candidate: int) -> list[Link]:
        """List links to fall back on if the last time is not confirmed, from the latest on."""
        room = max(last_candidate - times[-1], 2 * self.step) / self.step
        steps = np.ceil(room * np.linspace(0, 1, _LATER_ENDS + 1)[1:] ** 2).astype(int)
        ends = np.unique(np.minimum(times[-1] + self.step * steps, self.latest(len(times))))
        later = ends[ends > times[-1]][::-1].tolist()
        return [self.link._replace(times=(*times[:-1], end)) for end in later]
