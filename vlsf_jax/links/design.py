"""Design a link for a request, or say why there is none."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..fixed_length.bounds import FixedLength
from ..lengths.exact_laws import has_passage_law
from ..numerics import Floats
from ..numerics.search import least_integer
from ..results.link_results import Harq
from ..rules.accounting import MEASURED, PROVEN_LIMIT
from ..rules.levels import log_rivals
from ..sampling.arguments import Point
from ..sampling.late_stops import late_stops
from ..support import checks
from ..support.meter import part
from ..support.naming import argument, chosen, valued
from ..support.text import counted
from .best_times import TimeSearch
from .feedback_link import FeedbackLink, GivenErrors
from .model import Link
from .receiver.computed import ComputedLaw, Sketch, why_too_many
from .receiver.law import LawSource, Level, LookLaw, Table, Times, level_grid
from .receiver.sampled import MARGIN, STORED_TIMES, SampledLaw, StoredSample, sampled_span
from .request import BadFrame, Request
from .settings import (
    MISSES_GOAL,
    Choice,
    Goal,
    Judged,
    Plan,
    best_end,
    computed,
    confirmed,
    plan_of,
    rising_plans,
    sampled,
)

_SKETCHED_TIMES = 64


class Refusal(NamedTuple):
    reason: str
    least_error: float = 1


def _link(point: Point, request: Request) -> Link:
    checks.integer("M", point.M, 2)
    late_stops(point).check_batch()
    feedback = request.feedback.link(point.channel, point.snr)
    return Link(request.times, feedback, request.delay, request.guess)


def _usual_level(point: Point, request: Request) -> float:
    """It is near the one that will serve."""
    return request.level or max(point.rule.level(point.M, min(point.eps, request.undetected)), 1)


def _computed_law(point: Point, levels: Floats) -> ComputedLaw | None:
    law = has_passage_law(point.channel, point.rule) and point.channel.whole_law(point.snr)
    return ComputedLaw(law, point.M, levels) if law else None


def _source(point: Point, request: Request, levels: Floats) -> LawSource:
    """Return the law at the request's times: computed if it can be."""
    times, block = request.times, point.channel.uses_per_step
    if source := _computed_law(point, levels):
        if reason := why_too_many(times):
            raise ValueError(reason)
        return source
    if inside := [time for time in times if time % block]:
        raise BadFrame(
            f"the look after {inside[0]} forward uses lies within a fading block of {block}, but a "
            f"link that is sampled looks only at their ends: use multiples of {block}, or random "
            f"codes under {chosen('rule', 'threshold')}"
        )
    return SampledLaw(point, levels, times, _usual_level(point, request))


def stored_sample(point: Point, search: TimeSearch, levels: Floats, level: float) -> StoredSample:
    """Prepare a sample on which to search the times."""
    guess = search.link.guess
    candidates = search.candidates(sampled_span(point, level, guess), STORED_TIMES)
    # A wrong guess comes where i is near ln M, and a loss where it is near the level.
    return StoredSample(point, levels, candidates, max(log_rivals(point.M), 1) if guess else level)


def _with_best_times(
    point: Point, request: Request, search: TimeSearch, levels: Floats
) -> tuple[LawSource, Times, list[Link]]:
    """Return the law, the best times on it, and links to fall back on."""
    if exact := _computed_law(point, levels):
        eps = search.goal.strictest
        grid = level_grid(point.M, eps, _SKETCHED_TIMES // 2) if request.level is None else levels
        sketch = Sketch(exact.law, point.M, grid, eps, search.latest(1))
        with part(0, 0.4):
            starts = search.among(sketch, search.candidates(sketch.span(), _SKETCHED_TIMES))
        with part(0.5, 0.5):  # how many moves it takes is not known
            return exact, search.refined(exact, starts, not point.channel.parameter.in_db), []
    search = replace(search, step=point.channel.uses_per_step)
    if not search.latest(1):
        raise BadFrame(f"the deadline of {request.deadline} ends within the first fading block")
    source = stored_sample(point, search, levels, _usual_level(point, request))
    times = search.among(source, source.times)[0]
    return source, times, search.later_ends(times, source.times[-1])


def _result(point: Point, source: LawSource, found: Judged, times: Times = ()) -> Harq:
    remark = MEASURED if source.trials else PROVEN_LIMIT
    return found.result(times, source.trials, point.setting_with(remark))


def evaluated(point: Point, request: Request) -> Harq:
    """Give the figures of a link whose times, level and detector are all fixed."""
    assert request.level is not None
    link, levels = _link(point, request), np.array([request.level])
    plan = Plan(link, Level(request.level), request.feedback.detector or 0.0)
    source = _source(point, request, levels)
    if isinstance(source, SampledLaw):
        return _result(point, source, sampled(source, [plan], first=0)[0])
    bound = source.guess_bound(link.times[-1]) if link.guess else math.inf
    table = source.table(link.times).ending(len(link.times), bound)
    return _result(point, source, computed(plan, table))


def _fixed_length(point: Point, request: Request, link: Link, service: float) -> Harq | None:
    """A code of fixed length, if one meets the goal in less than this service time.

    Its sender ignores the feedback, however noisy.
    """
    eps = min(point.eps, request.undetected)
    code = FixedLength(point.channel, eps)
    is_free = request.level is None and request.feedback.detector is None
    if not (link.guess and is_free and code.is_bound) or point.words.codes:
        return None
    if service < math.inf and not code.beats_random_codes:  # a guess does as well
        return None
    ends: Sequence[int] = request.times[: np.searchsorted(np.cumsum(link.costs), service)]
    if not request.times:
        latest = min(service - link.feedback.uses - 1, request.deadline, checks.MAX_LENGTH)
        ends = range(1, int(latest) + 1)
    bits, last = math.log2(point.M), len(ends) - 1
    first = least_integer(lambda k: code.bits(ends[k], point.snr) >= bits, last, 0, last)
    if first is None:
        return None
    times = request.times[: first + 1] or (ends[first],)
    error = min(late_stops(point).wrong_guess_bound(times[-1]), eps)
    always = np.ones((len(times), 1))
    law = LookLaw(always, 0 * always, error * always)
    deaf = link._replace(times=times, feedback=FeedbackLink(link.feedback.uses))
    plan = Plan(deaf, Level(math.inf), link.feedback.deaf_detector)
    setting = point.setting_with(f"; a fixed-length code, with no early stop{PROVEN_LIMIT}")
    return computed(plan, Table(always, law, law)).result(request.times, 0, setting)


def _why_not(point: Point, request: Request, choice: Choice, hint: str) -> Refusal:
    goal, found = Goal(point.eps, request.undetected), choice.figures
    best = np.unravel_index(goal.excess(found).argmin(), found.error.shape)
    error, undetected, late = (
        float(x[best]) for x in (found.error, found.undetected, found.at_end)
    )
    wrong, least = undetected - late * request.guess, min(float(found.error.min()), 1)
    wanted = valued("eps", point.eps)
    if request.undetected < math.inf:
        wanted += f" and {valued('undetected', request.undetected)}"
    if request.level is not None:
        return Refusal(
            f"no link meets {wanted} at {valued('level', request.level)}. The least bound there is "
            f"about {least:.2g}: leave {argument('level')} out{hint}",
            least,
        )
    deadline = counted(request.rounds, "round")
    if request.deadline < math.inf:
        deadline = f"{request.deadline:,} channel uses"
    cause = f"the deadline of {deadline} is too short: allow more, or raise {argument('snr')}"
    if error > 2 * (late + wrong):
        cause = f"the given {argument('detector')} hears too many false stops: leave it out"
        if isinstance(choice.link.feedback, GivenErrors):
            cause = f"{argument('feedback_errors')} has too many false stops: lower them"
    elif request.guess and late > request.undetected and least <= point.eps:
        cause = f"a wrong guess goes undetected too often: leave out {argument('guess')}"
    elif point.channel.needs_deadline:
        cause = f"the outage is above eps: add antennas or rounds, or raise {argument('snr')}"
    return Refusal(
        f"no setting meets {wanted}. The bound on the least error is about {min(error, 1):.2g}, of "
        f"which {min(wrong, 1):.2g} is wrong decisions and {min(late, 1):.2g} "
        f"{'wrong guesses' if request.guess else 'missed deadlines'}, so {cause}{hint}",
        least,
    )


def _optimised(point: Point, request: Request, link: Link) -> Harq | Refusal:
    goal, level = Goal(point.eps, request.undetected), request.level
    levels = np.array([level]) if level else level_grid(point.M, goal.strictest, request.rounds)
    detectors = request.feedback.detectors(link.feedback, point.eps)
    later: list[Link] = []
    with part(0, 0.5):
        if link.times:
            source = _source(point, request, levels)
        else:
            search = TimeSearch(link, detectors, goal, request.rounds, request.deadline)
            source, times, later = _with_best_times(point, request, search, levels)
            link = link._replace(times=times)
        table = source.table(link.times)
    choice = best_end(source, link, table, detectors, goal.cost)
    if goal.excess(choice.figures).min() > (MARGIN if source.trials else 1):
        guessing, hint = link._replace(guess=True), ""
        if not link.guess and (
            best_end(source, guessing, table, detectors, goal.cost).cost < MISSES_GOAL
            or _fixed_length(point, request, guessing, math.inf)
        ):
            hint = f". A guess at the deadline would meet it: use {argument('guess', 'guess=True')}"
        return _why_not(point, request, choice, hint)
    if not isinstance(source, SampledLaw):
        plan, place = plan_of(choice, goal.cost)
        return _result(point, source, computed(plan, choice.table, place), request.times)

    plans = rising_plans(choice, goal, later + [link] * (choice.link != link))
    with part(0.5, 1):
        row = sampled(source, plans, first=point.batch)
    if best := confirmed(row, goal):
        return _result(point, source, best, request.times)
    error, stderr = row[0].figures.error.item(), row[0].stderr.error
    return Refusal(
        f"no setting is confirmed to meet {valued('eps', point.eps)}. The least bound is about "
        f"{error:.2g} ± {stderr:.1g}, which is too close to tell: raise {argument('batch')}, or "
        "allow more rounds",
        error,
    )


def designed(point: Point, request: Request) -> Harq | Refusal:
    """Find the link with the least service time."""
    link = _link(point, request)
    found = _optimised(point, request, link)
    service = found.service if isinstance(found, Harq) else math.inf
    return _fixed_length(point, request, link, service) or found
