"""Feedback times for a receiver that decides only at those times, and guesses at the last.

The error then depends on the times, so they and the level are searched together on one stored
sample. A second sample confirms the total error. The last guess is the most likely of all M
words, so a proven bound stands in for it wherever the sample says less.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from operator import add
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..meter import part
from ..numerics import Floats
from ..numerics.confidence import UNSEEN_EVENTS, last_confirmed, skewed_limit
from ..numerics.search import least_integer
from ..results.link_results import FeedbackPlan
from ..rules.levels import log_rivals, union_bound
from ..rules.rule import MEASURED
from ..sampling.arguments import Point
from ..sampling.chernoff import Chernoff
from ..sampling.ladder import Ladder
from ..sampling.looks import Looks, Outcomes, outcomes, total_and_stderr, walk_looks
from .proven import wrong_guess_bound
from .schedule import best_times

_CANDIDATE_TIMES = 128
_STORED = 40_000  # trajectories that the search keeps
_MOST_SEARCHED = 16  # of the times. Beyond that, only the last ones are moved.
_LATER_ENDS = 6  # that the confirmation may fall back on
_AIM = 0.85  # of a limit, for the sampled parts, which leaves room for the confirmation's margin


class _Choice(NamedTuple):
    mean: float
    looks: tuple[int, ...]  # indices of candidate times
    level: int


class _Parts(NamedTuple):
    total: Floats
    wrong: Floats  # of that, the decisions before the last time
    proven: Any  # where `total` owes nothing to the sample


class _Limits:
    """Limits on the error of a schedule, at each level."""

    def __init__(self, point: Point, chernoff: Chernoff, levels: Floats, unseen: float) -> None:
        self.guess_bound = partial(wrong_guess_bound, point, chernoff)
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
    point: Point,
    name: str,
    cost: float,
    ends: list[tuple[Any, Outcomes]],
    limits: _Limits,
    chosen: int,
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
            f"{point.batch:,} trajectories are too few to confirm an error of eps = "
            f"{point.eps:g}: use more, or raise eps"
        )
    end, level = order[best]
    (steps, found), (total, wrong, proven) = ends[end], (x[level] for x in parts[end])
    times = steps * point.channel.uses_per_step
    alive, alive_stderr = total_and_stderr(found.undecided[:, :-1, level])
    alive = np.minimum.accumulate(np.minimum(alive, 1))
    remark = "; error proven to be at most its limit" if proven else MEASURED
    return FeedbackPlan.of(
        name,
        times,
        alive,
        alive_stderr,
        cost,
        level=float(levels[level]),
        decoding_error=float(wrong),
        outage_limit=float(total - wrong),
        pmf=np.bincount(times, -np.diff(alive, prepend=1, append=0)),
        trials=point.batch,
        setting=point.setting_with(remark),
    )


def _candidate_steps(point: Point, chernoff: Chernoff, limits: _Limits, level: float) -> Any:
    """Times from before nearly every decision, to where even a proven guess is safe."""

    def first_safe(error: float, guess: float) -> int:
        most = checks.MAX_LENGTH // point.channel.uses_per_step
        found = least_integer(lambda n: limits.guess_bound(n) <= error, int(guess), 1, most)
        if found is None:
            raise ValueError(
                f"no guess within {checks.MAX_LENGTH:,} channel uses is proven to meet eps = "
                f"{point.eps:g}: use a better channel, or raise eps"
            )
        return found

    spread = math.sqrt(point.channel.dispersion(point.snr) * level / chernoff.information)
    late = chernoff.steps_to(level, point.eps / 2) + 2
    safe = first_safe(point.eps, chernoff.steps_to(log_rivals(point.M), point.eps))
    earliest = max(min((level - 2 - 3 * spread) / chernoff.information, safe), 1)
    latest = max(late, first_safe(point.eps / 20, safe))
    return np.union1d(np.ceil(np.linspace(earliest, latest, _CANDIDATE_TIMES - 1)), safe).astype(
        int
    )


def plan_late(point: Point, cost: float, most: int | None) -> list[FeedbackPlan]:
    """Return the best schedule, and the same code with no feedback."""
    chernoff = Chernoff(point.channel, point.rule, point.snr)
    level, rivals = max(point.level, 1.0), log_rivals(point.M)
    levels = np.linspace(max(level - 7, 0.05), level + 5, 481)

    def ladder(batch: int) -> Ladder:  # a wrong guess comes where i is near ln M
        return Ladder.down_to(chernoff, max(rivals, 1), point.eps / 20, batch, batch // 3)

    limits = _Limits(point, chernoff, levels, ladder(point.batch).unseen_untilted)
    steps = _candidate_steps(point, chernoff, limits, level)

    with part(0, 0.4):
        stored = walk_looks(
            point,
            ladder(min(point.batch, _STORED)),
            steps,
            0,
            lambda looks: [Looks(*(x.astype("f4") for x in looks))],
            add,
        )
    search = _Search(point, Looks(*map(np.hstack, zip(*stored, strict=True))), steps, limits)
    with part(0.4, 0.6):
        choices = {
            "optimal": search.best(cost, most, level - 2),
            "no feedback": search.best(0, 1, level),
        }

    schedules: dict[str, list[Any]] = {}
    for name, choice in choices.items():
        *early, last = steps[list(choice.looks)]
        later = np.unique(
            np.ceil(last + max(steps[-1] - last, 2) * np.linspace(0, 1, _LATER_ENDS + 1) ** 2)
        )
        schedules[name] = [np.array([*early, end], np.int64) for end in later[::-1]]
    every = [times for options in schedules.values() for times in options]
    union = np.unique(np.concatenate(every))

    def summarise(looks: Looks) -> list[Outcomes]:
        return [outcomes(looks.at(np.searchsorted(union, times)), levels) for times in every]

    with part(0.6, 1):
        judged = iter(
            walk_looks(
                point,
                ladder(point.batch),
                union,
                point.batch,
                summarise,
                lambda a, b: list(map(Outcomes.plus, a, b)),
            )
        )
    return [
        _confirmed(
            point,
            name,
            cost if name == "optimal" else 0,
            [(times, next(judged)) for times in options],
            limits,
            choices[name].level,
        )
        for name, options in schedules.items()
    ]
