"""Choose a link's level, detector and last round on a law, and confirm what a sample chose."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..numerics import Floats
from ..results.link_results import Harq
from ..results.setting import Setting
from ..statistics.confidence import SKEWED_MARGIN, last_confirmed, skewed_limit
from .model import Figures, Link, course, figures
from .receiver.law import LawSource, Level, LookLaw, Table, Times
from .receiver.looks import GROUPS, total_and_stderr
from .receiver.sampled import SampledLaw

MISSES_GOAL = 1e12  # a cost above any service time
_LEAST_GAIN = 1e-4  # for which a link ends early, or the bound on its guess is computed
_MOST_JUDGED = 6400  # plans times looks, each of which takes memory for every group

Cost = Callable[[Figures], Floats]


class Goal(NamedTuple):
    eps: float
    undetected: float = math.inf

    @property
    def strictest(self) -> float:
        return min(self)

    def excess(self, found: Figures) -> Floats:
        """Return the errors over their limits. The goal is met up to 1."""
        return np.maximum(found.error / self.eps, found.undetected / self.undetected)

    def cost(self, found: Figures) -> Floats:
        """Return the service time. If no setting meets the goal, the closest costs least."""
        excess = self.excess(found)
        if excess.min() > 1:
            return np.asarray(MISSES_GOAL * (1 + np.log(excess)))
        return np.where(excess <= 1, found.service, np.inf)


class Choice(NamedTuple):
    """A link up to its last round, with its figures at every detector and level."""

    link: Link
    table: Table
    detectors: Floats
    figures: Figures
    cost: float


class Plan(NamedTuple):
    link: Link
    level: Level
    detector: float


class Judged(NamedTuple):
    """A plan, its law at that one level, and the errors of its figures."""

    plan: Plan
    law: LookLaw
    stderr: Figures

    @property
    def figures(self) -> Figures:
        return figures(self.plan.link, self.law, [self.plan.detector])

    @property
    def limits(self) -> Figures:
        return Figures(*map(skewed_limit, self.figures, self.stderr))

    def result(self, times: Times, trials: int, setting: Setting | None) -> Harq:
        """`times` may go on past the plan's last round."""
        (link, level, detector), found, limits = self.plan, self.figures, self.limits
        waiting, undelivered, latency = course(link, self.law, detector)
        return Harq(
            service=found.service.item(),
            stderr=self.stderr.service.item(),
            latency=latency.item(),
            error=min(found.error.item(), 1),
            error_stderr=self.stderr.error.item(),
            undetected=min(found.undetected.item(), 1),
            wrong_guess=found.at_end.item() * link.guess,
            level=level.usual,
            lower_level=level.lower,
            lower_chance=level.lower_chance,
            detector=detector,
            times=times or link.times,
            feedback_uses=int(link.feedback.uses),
            delay=link.delay,
            latencies=tuple(map(int, link.latencies)),
            undelivered=tuple(np.minimum(undelivered[:, 0], 1).tolist()),
            trials=trials,
            setting=setting,
            _waiting=tuple(waiting[:, 0].tolist()),
            _limits=(limits.error.item(), limits.undetected.item()),
        )


def best_end(source: LawSource, link: Link, table: Table, detectors: Any, cost: Cost) -> Choice:
    """Find the round after which to stop in any case. So more rounds never make a link worse."""

    def choice(looks: int, guess_bound: float) -> Choice:
        shorter, cut = link.until(looks), table.ending(looks, guess_bound)
        found = figures(shorter, cut.limit, detectors)
        return Choice(shorter, cut, detectors, found, float(cost(found).min()))

    best: Choice | None = None
    looks, least_bound = len(link.times), 0 if link.guess else math.inf
    while looks:
        # The bound on a guess is costly. That of a later guess tells whether it could help.
        found = hoped = choice(looks, least_bound)
        to_beat = (1 - _LEAST_GAIN) * best.cost if best else math.inf
        if best and hoped.cost >= MISSES_GOAL:
            break
        if link.guess and hoped.cost < to_beat:
            found = choice(looks, math.inf)
            if hoped.cost < (1 - _LEAST_GAIN) * found.cost:
                least_bound = source.guess_bound(link.times[looks - 1])
                found = choice(looks, least_bound)
        best = found if found.cost < to_beat else best
        looks -= max(looks // 16, 1)
    assert best
    return best


def plan_of(choice: Choice, cost: Cost) -> tuple[Plan, int]:
    """Return the cheapest plan, and its place among the levels."""
    detector, level = np.unravel_index(cost(choice.figures).argmin(), choice.figures.error.shape)
    found = Level(*choice.table.levels[level].tolist())
    return Plan(choice.link, found, float(choice.detectors[detector])), int(level)


def computed(plan: Plan, table: Table, place: int = 0) -> Judged:
    """Judge a plan on a law whose only error is numerical."""
    law, limit = (x.at(np.s_[:, place : place + 1]) for x in (table.law, table.limit))
    found, most = (np.array(figures(plan.link, x, [plan.detector])) for x in (law, limit))
    return Judged(plan, law, Figures(*np.abs(most - found) / SKEWED_MARGIN))


def sampled(source: SampledLaw, plans: Sequence[Plan], first: int) -> list[Judged]:
    """Judge plans on the trajectories from `first` on."""
    schedules = list(dict.fromkeys(plan.link.times for plan in plans))
    levels = np.unique([plan.level.usual for plan in plans])
    samples = source.samples(schedules, levels, plans[0].link.guess, first)

    def judged(plan: Plan) -> Judged:
        law, by_group = samples[schedules.index(plan.link.times)]
        place = levels.searchsorted(plan.level.usual)
        groups = LookLaw(*(x[..., place].T for x in by_group))  # in the place of levels
        scatter = np.reshape(figures(plan.link, groups, [plan.detector]), (-1, GROUPS)).T
        stderr = Figures(*total_and_stderr(scatter)[1])
        return Judged(plan, law.at(np.s_[:, place : place + 1]), stderr)

    return list(map(judged, plans))


def rising_plans(choice: Choice, goal: Goal, later: Sequence[Link]) -> list[Plan]:
    """List the best plan for each of a rising row of errors, to be confirmed in that order.

    The safer ones may end `later`, from the latest on, in case the chosen end is too early.
    """
    excess = goal.excess(choice.figures)
    least = float(excess.min())
    targets = np.union1d(np.geomspace(max(least, 0.02), 1, 12), np.linspace(0.8, 1.4, 101))
    targets = np.union1d(targets, np.linspace(least, 1, 9))  # a guess may leave only a sliver

    def best_within(target: float) -> Plan:
        return plan_of(choice, lambda found: np.where(excess <= target, found.service, np.inf))[0]

    middle = least + max(1 - least, 0) / 4
    safer = [best_within(x) for x in targets[(least <= targets) & (targets < middle)]]
    bolder = [best_within(x) for x in (middle, *targets[targets > middle])]
    safer = [plan._replace(link=[*later, plan.link][0]) for plan in safer]
    plans = list(dict.fromkeys([*safer, *(bolder[0]._replace(link=x) for x in later), *bolder]))
    return plans[:: 1 + len(plans) * len(plans[0].link.times) // _MOST_JUDGED]


def confirmed(row: Sequence[Judged], goal: Goal) -> Judged | None:
    """Return the last of `rising_plans` that meets the goal on a fresh sample."""
    best = last_confirmed(np.array([goal.excess(x.limits).item() for x in row]), 1)
    return None if best is None else row[best]
