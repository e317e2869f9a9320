"""Feedback times for a receiver that decides only at those times, and guesses at the last.

The error then depends on the times, so they and the level are searched together on one stored
sample. A second sample confirms the total error.
"""

import math
from functools import cache
from operator import add
from typing import Any, NamedTuple

import numpy as np

from ..meter import part
from ..numerics import Floats
from ..numerics.confidence import last_confirmed, skewed_limit, unseen_stderr
from ..results.link_results import FeedbackPlan
from ..rules.levels import log_rivals
from ..sampling.arguments import Point
from ..sampling.ladder import Chernoff, Ladder
from ..sampling.looks import Looks, Outcomes, outcomes, total_and_stderr, walk_looks
from .schedule import best_times

_CANDIDATE_TIMES = 128
_STORED = 40_000  # trajectories that the search keeps
_MOST_SEARCHED = 16  # of the times. Beyond that, only the last ones are moved.
_LATER_ENDS = 6  # that the confirmation may fall back on
_AIM = 0.85  # of eps, which leaves room for the confirmation's margin


class _Choice(NamedTuple):
    mean: float
    looks: tuple[int, ...]  # indices of candidate times
    level: int


def _error(found: Outcomes) -> Floats:
    return np.asarray(found.wrong.sum(axis=1) + found.wrong_guess[:, -1])


class _Search:
    def __init__(self, point: Point, looks: Looks, uses: Any, levels: Floats) -> None:
        self.looks, self.uses, self.levels, self.target = looks, uses, levels, _AIM * point.eps
        self.outcome = cache(self._outcome)

    def _outcome(self, chosen: tuple[int, ...]) -> tuple[int | None, Floats]:
        """The lowest level that meets the target, and P(undecided) at each time there."""
        found = outcomes(self.looks.at(list(chosen)), self.levels, groups=1)
        (meeting,) = np.nonzero(_error(found)[0] <= self.target)
        return (
            (int(meeting[0]), found.undecided[0, :, meeting[0]])
            if meeting.size
            else (None, np.zeros(0))
        )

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
    found: list[Outcomes],
    times: list[Any],
    levels: Floats,
    chosen: int,
) -> FeedbackPlan:
    """`found` and `times` run from the latest end to the chosen one."""
    # From the safest plan on: later ends at a cautious level, then ever lower levels.
    cautious = min(chosen + round(1.5 / (levels[1] - levels[0])), levels.size - 1)
    order = [(end, cautious) for end in range(len(times) - 1)]
    order += [(len(times) - 1, level) for level in range(cautious, -1, -1)]
    limits = []
    for outcome in found:
        error, stderr = total_and_stderr(_error(outcome))
        unseen = unseen_stderr(outcome.unseen.sum(axis=(0, 1)), point.batch)
        limits.append(skewed_limit(error, np.hypot(stderr, unseen)))
    best = last_confirmed(np.array([limits[end][level] for end, level in order]), point.eps)
    if best is None:
        raise ValueError(
            f"{point.batch:,} trajectories are too few to confirm an error of eps = "
            f"{point.eps:g}: use more, or raise eps"
        )
    end, level = order[best]
    alive, alive_stderr = total_and_stderr(found[end].undecided[:, :-1, level])
    guesses, guesses_stderr = total_and_stderr(found[end].wrong_guess[:, -1, level])
    outage = float(min(skewed_limit(guesses, guesses_stderr), limits[end][level]))
    alive = np.minimum.accumulate(np.minimum(alive, 1))
    return FeedbackPlan.of(
        name,
        times[end],
        alive,
        alive_stderr,
        cost,
        level=float(levels[level]),
        decoding_error=float(limits[end][level]) - outage,
        outage_limit=outage,
        pmf=np.bincount(times[end], -np.diff(alive, prepend=1, append=0)),
        setting=point.setting,
    )


def plan_late(point: Point, cost: float, most: int | None) -> list[FeedbackPlan]:
    """Return the best schedule, and the same code with no feedback."""
    chernoff = Chernoff(point.channel, point.rule, point.snr)
    step, rivals = point.channel.uses_per_step, log_rivals(point.M)
    level = max(point.level, 1.0)
    spread = math.sqrt(point.channel.dispersion(point.snr) * level / chernoff.information)
    earliest = max((level - 2 - 3 * spread) / chernoff.information, 1)
    latest = chernoff.steps_to(level, point.eps / 2) + 2
    steps = np.unique(np.ceil(np.linspace(earliest, latest, _CANDIDATE_TIMES)).astype(int))
    levels = np.linspace(max(level - 7, 0.05), level + 5, 481)

    def ladder(batch: int) -> Ladder:  # a wrong guess comes where i is near ln M
        return Ladder.down_to(chernoff, max(rivals, 1), point.eps / 20, batch, batch // 3)

    with part(0, 0.4):
        stored = walk_looks(
            point,
            ladder(min(point.batch, _STORED)),
            steps,
            0,
            lambda looks: [Looks(*(x.astype("f4") for x in looks))],
            add,
        )
    search = _Search(point, Looks(*map(np.hstack, zip(*stored, strict=True))), steps * step, levels)
    with part(0.4, 0.6):
        choices = {
            "optimal": search.best(cost, most, level - 2),
            "no feedback": search.best(0, 1, level),
        }

    schedules: dict[str, list[Any]] = {}
    for name, choice in choices.items():
        *early, last = steps[list(choice.looks)]
        later = np.unique(
            np.ceil(last + max(latest - last, 2) * np.linspace(0, 1, _LATER_ENDS + 1) ** 2)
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
            [next(judged) for _ in options],
            [times * step for times in options],
            levels,
            choices[name].level,
        )
        for name, options in schedules.items()
    ]
