"""Feedback times for a receiver that decides only at those times, and guesses at the last.

The error then depends on the times, so they and the level are searched together on one stored
sample. A second sample confirms the total error. The last guess is the most likely of all M
words, so a proven bound stands in for it wherever the sample says less.
"""

import math
from collections.abc import Callable
from functools import cache
from operator import add
from typing import Any, NamedTuple

import numpy as np

from ..numerics import Floats
from ..numerics.search import least_integer
from ..results.link_results import FeedbackPlan
from ..rules.accounting import MEASURED
from ..rules.levels import log_rivals, union_bound
from ..sampling.arguments import Point
from ..sampling.chernoff import Chernoff
from ..sampling.late_stops import late_stops
from ..sampling.looks import Looks, Outcomes, outcomes, total_and_stderr, walk_looks
from ..sampling.mixture import TiltMixture
from ..statistics.confidence import UNSEEN_EVENTS, last_confirmed, skewed_limit
from ..support import checks
from ..support.meter import part
from ..support.naming import argument, valued
from .schedule import best_times

_CANDIDATE_TIMES = 128
_LEAST_STORED, _MOST_STORED = 12_000, 40_000  # trajectories for the search: a fifth of the batch
_MOST_SEARCHED = 16  # of the times. Beyond that, only the last ones are moved.
_LATER_ENDS = 6  # later last times to fall back on, if the chosen one is not confirmed
_AIM = 0.85  # the share of a limit that the search aims at, so that confirming it succeeds


class _Choice(NamedTuple):
    mean: float
    looks: tuple[int, ...]  # indices of candidate times
    level: int


class _Parts(NamedTuple):
    total: Floats
    wrong: Floats  # of that, the decisions before the last time
    proven: Any  # whether `total` comes from proven bounds alone


class _Limits:
    """Limits on the error of a schedule, at each level."""

    def __init__(self, point: Point, levels: Floats, unseen: float) -> None:
        self.guess_bound = late_stops(point).wrong_guess_bound
        self.levels, self.unseen, self.batch = levels, unseen, point.batch
        self.odds = union_bound(point.M, levels)
        proven = point.rule.accounting.is_proven(point.channel, point.M)
        self.early_bound = self.odds if proven else np.full(levels.size, math.inf)

    def parts(self, found: Outcomes, last: int, upper: Callable[[Floats], Floats]) -> _Parts:
        """`upper` turns sums of [group, level] into a limit on their total."""
        early = found.wrong[:, :-1].sum(axis=1)
        candidates = UNSEEN_EVENTS * found.unseen.sum(axis=0) / self.batch
        # A decision that the sample lacks is wrong with the level's odds at most.
        measured = upper(early) + candidates[:-1].sum(axis=0) + self.unseen * self.odds
        bound = self.early_bound if found.wrong.shape[1] > 1 else 0 * self.odds
        wrong = np.minimum(measured, bound)

        at_last = found.wrong[:, -1] + found.wrong_guess[:, -1]
        sampled = upper(early + at_last) + candidates.sum(axis=0) + self.unseen
        total = np.minimum(sampled, wrong + self.guess_bound(last))
        proven = (bound <= measured) & (total < sampled)
        return _Parts(total, np.minimum(wrong, total), proven)


def _with_margin(by_group: Floats) -> Floats:
    return np.asarray(skewed_limit(*total_and_stderr(by_group)))


class _Search:
    def __init__(self, point: Point, looks: Looks, steps: Any, limits: _Limits) -> None:
        self.looks, self.steps, self.uses = looks, steps, steps * point.channel.uses_per_step
        self.limits, self.eps, self.outcome = limits, point.eps, cache(self._outcome)

    def _outcome(self, chosen: tuple[int, ...]) -> tuple[int | None, Floats]:
        """The lowest level that should meet eps, and P(undecided) at each time there."""
        found = outcomes(self.looks.at(list(chosen)), self.limits.levels, groups=1)
        expected = self.limits.parts(found, int(self.steps[chosen[-1]]), lambda x: x[0] / _AIM)
        (meeting,) = np.nonzero(expected.total <= self.eps)
        if not meeting.size:
            return None, np.zeros(0)
        return int(meeting[0]), found.undecided[0, :, meeting[0]]

    def choice(self, chosen: Any, cost: float) -> _Choice:
        chosen = tuple(sorted({min(max(int(look), 0), self.uses.size - 1) for look in chosen}))
        level, alive = self.outcome(chosen)
        if level is None:
            return _Choice(math.inf, chosen, 0)
        legs = np.diff(self.uses[list(chosen)], prepend=0) + cost
        return _Choice(float(legs[0] + legs[1:] @ alive[:-1]), chosen, level)

    def best(self, cost: float, most: int | None, level: float) -> _Choice:
        """Start from the shortest path for each of a few ends, then move one time after another."""
        undecided = np.maximum.accumulate(self.looks.score, axis=0) < level
        alive = np.minimum.accumulate((self.looks.mass * undecided).sum(axis=1))
        survival = np.append(1, alive)[
            np.searchsorted(self.uses, np.arange(self.uses[-1] + 1), "right")
        ]
        ends = np.unique(np.linspace(self.uses.size // 8, self.uses.size - 1, 16).astype(int))
        starts = (
            np.searchsorted(self.uses, best_times(survival, self.uses[end], cost, most))
            for end in ends
        )
        best = min(self.choice(start, cost) for start in starts)
        movable = _MOST_SEARCHED if len(best.looks) <= _MOST_SEARCHED else 1
        for stride in (8, 4, 2, 1):
            before = None
            while best != before:
                before = best
                for back in range(1, min(movable, len(best.looks)) + 1):
                    for change in (-stride, stride):
                        moved = list(best.looks)
                        moved[-min(back, len(moved))] += change
                        best = min(best, self.choice(moved, cost), key=lambda choice: choice.mean)
        return best


def _confirmed(
    point: Point, name: str, cost: float, ends: list[Any], limits: _Limits, chosen: int
) -> FeedbackPlan:
    """`ends` has the steps and the outcomes of each schedule, from the latest end to the chosen."""
    # From the safest plan on: later ends at a cautious level, then ever lower levels.
    levels = limits.levels
    cautious = min(chosen + round(1.5 / (levels[1] - levels[0])), levels.size - 1)
    order = [(end, cautious) for end in range(len(ends) - 1)]
    order += [(len(ends) - 1, level) for level in range(cautious, -1, -1)]
    parts = [limits.parts(found, int(steps[-1]), _with_margin) for steps, found in ends]
    best = last_confirmed(np.array([parts[end].total[level] for end, level in order]), point.eps)
    if best is None:
        raise ValueError(
            f"{point.batch:,} trajectories are too few to confirm an error of "
            f"{valued('eps', point.eps)}: use more, or raise {argument('eps')}"
        )
    end, level = order[best]
    (steps, found), (total, wrong, proven) = ends[end], (x[level] for x in parts[end])
    times = steps * point.channel.uses_per_step
    alive, alive_stderr = total_and_stderr(found.undecided[:, :-1, level])
    alive = np.minimum.accumulate(np.minimum(alive, 1))
    remark = "; error proven to be at most its limit" if proven else MEASURED
    pmf = np.bincount(times, -np.diff(alive, prepend=1, append=0))
    promise = {"level": levels[level], "decoding_error": wrong, "outage_limit": total - wrong}
    origin = {"pmf": pmf, "trials": point.batch, "setting": point.setting_with(remark)}
    return FeedbackPlan.of(name, times, alive, alive_stderr, cost, promise, **origin)


def _candidate_steps(point: Point, chernoff: Chernoff, limits: _Limits, level: float) -> Any:
    """Times from before nearly every decision, to where even a proven guess is safe."""

    def first_safe(error: float, guess: float) -> int:
        most = checks.MAX_LENGTH // point.channel.uses_per_step
        found = least_integer(lambda n: limits.guess_bound(n) <= error, int(guess), 1, most)
        if found is None:
            raise ValueError(
                f"no guess within {checks.MAX_LENGTH:,} channel uses is proven to meet "
                f"{valued('eps', point.eps)}: use a better channel, or raise {argument('eps')}"
            )
        return found

    spread = math.sqrt(point.channel.dispersion(point.snr) * level / chernoff.information)
    late = chernoff.steps_to(level, point.eps / 2) + 2
    safe = first_safe(point.eps, chernoff.steps_to(log_rivals(point.M), point.eps))
    earliest = max(min((level - 2 - 3 * spread) / chernoff.information, safe), 1)
    latest = max(late, first_safe(point.eps / 20, safe))
    spaced = np.ceil(np.linspace(earliest, latest, _CANDIDATE_TIMES - 1))
    return np.union1d(spaced, safe).astype(int)


def plan_late(point: Point, cost: float, most: int | None) -> list[FeedbackPlan]:
    """Return the best schedule, and the same code with no feedback."""
    chernoff = Chernoff(point.channel, point.rule, point.snr)
    level, rivals = max(point.level, 1.0), log_rivals(point.M)
    levels = np.linspace(max(level - 7, 0.05), level + 5, 481)

    def mixture(batch: int) -> TiltMixture:  # a wrong guess comes where i is near ln M
        return TiltMixture.down_to(chernoff, max(rivals, 1), point.eps / 20, batch, batch // 3)

    limits = _Limits(point, levels, mixture(point.batch).unseen_untilted)
    steps = _candidate_steps(point, chernoff, limits, level)

    def compact(looks: Looks) -> list[Looks]:
        return [Looks(*(x.astype("f4") for x in looks))]

    searched = min(point.batch, max(point.batch // 5, _LEAST_STORED), _MOST_STORED)
    with part(0, 0.4):
        stored = walk_looks(point, mixture(searched), steps, 0, compact, add, _CANDIDATE_TIMES)
    search = _Search(point, Looks(*map(np.hstack, zip(*stored, strict=True))), steps, limits)
    with part(0.4, 0.6):
        choices = search.best(cost, most, level - 2), search.best(0, 1, level)
    # Each choice may fall back on later ends, which are listed from the latest on.
    schedules, stretch = [], np.linspace(0, 1, _LATER_ENDS + 1) ** 2
    for choice in choices:
        *early, last = steps[list(choice.looks)]
        later = np.unique(np.ceil(last + max(steps[-1] - last, 2) * stretch))
        schedules.append([np.array([*early, end], np.int64) for end in later[::-1]])
    every = [times for options in schedules for times in options]
    union = np.unique(np.concatenate(every))

    def summarise(looks: Looks) -> list[Outcomes]:
        return [outcomes(looks.at(np.searchsorted(union, times)), levels) for times in every]

    with part(0.6, 1):
        judged = iter(
            walk_looks(
                point, mixture(point.batch), union, point.batch, summarise, room=_CANDIDATE_TIMES
            )
        )
    best, alone = ([(times, next(judged)) for times in options] for options in schedules)
    return [
        _confirmed(point, "optimal", cost, best, limits, choices[0].level),
        _confirmed(point, "no feedback", 0, alone, limits, choices[1].level),
    ]
