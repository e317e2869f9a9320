"""The law of any rule or code: from a sample, with a bound on whatever that could have missed."""

import math
from collections.abc import Sequence
from functools import cached_property
from operator import add
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Floats
from ...numerics.search import least_integer
from ...rules.levels import log_rivals, union_bound
from ...sampling.arguments import Point
from ...sampling.late_stops import late_stops
from ...sampling.mixture import TiltMixture
from ...statistics.confidence import skewed_limit
from ...support import checks
from .law import LawSource, LookLaw, Table, Times
from .looks import Looks, law_of_looks, total_and_stderr, walk_looks

STORED_TIMES = 128
MARGIN = 1.18  # on the errors of a choice, so that confirming it succeeds
_LEAST_BATCH = 1000  # fewer give no error bar that a limit could rest on
_LEAST_STORED, _MOST_STORED = 12_000, 40_000  # trajectories for a search: a fifth of the batch


class Sample(NamedTuple):
    """A law at some levels, from trajectories that chose nothing."""

    law: LookLaw  # with its allowances
    by_group: LookLaw  # of [group, look, level]. Their scatter is its standard error.


class SampledLaw(LawSource):
    """For a link whose times are given. `level` is near the one that will serve."""

    _room = 16

    def __init__(self, point: Point, levels: Floats, times: Times, level: float) -> None:
        self.point, self.levels, self.times, self.level = point, levels, times, level
        self.trials = checks.integer("batch", point.batch, _LEAST_BATCH)
        self.late = late_stops(point)
        self.weighs_each_stop = point.rule.accounting.weighs_each_stop(point.channel)

    def _steps(self, times: Any) -> Any:
        return np.asarray(times) // self.point.channel.uses_per_step

    @cached_property
    def mixture(self) -> TiltMixture:
        return self.late.mixture_at(self.level, self._steps(self.times[-1]))

    def guess_bound(self, uses: int) -> float:
        return self.late.wrong_guess_bound(uses)

    def _allowances(self, times: Any, levels: Floats) -> Floats:
        """The most that can be undecided, if the sample shows none, and whatever it shows."""
        shown = np.multiply.outer([0, 1], np.ones((len(times), 1)))
        return np.asarray(self.late.most_undecided(self.mixture, shown, levels, self._steps(times)))

    def _bounded(self, seen: LookLaw, levels: Floats, allowances: Floats) -> LookLaw:
        unseen, most = allowances
        # A decision that the sample lacks is wrong with the level's odds at most. The first look
        # bears that for them all.
        share = self.mixture.unseen_untilted if self.weighs_each_stop else 1
        wrong = seen.wrong * self.weighs_each_stop
        wrong[0] += share * union_bound(self.point.M, levels)
        undecided = np.minimum.accumulate(np.minimum(seen.undecided + unseen, most))
        return LookLaw(undecided, wrong, np.minimum(seen.wrong_guess + unseen, most))

    def _table(self, seen: LookLaw, allowances: Floats) -> Table:
        undecided, wrong, guess = law = self._bounded(seen, self.levels, allowances)
        return Table.of(self.levels, law, LookLaw(undecided, MARGIN * wrong, MARGIN * guess))

    def table(self, times: Times) -> Table:
        def summarise(looks: Looks) -> LookLaw:
            return law_of_looks(looks, self.levels, groups=1).at(0)

        seen = walk_looks(self.point, self.mixture, self._steps(times), 0, summarise)
        return self._table(seen, self._allowances(times, self.levels))

    def samples(
        self, schedules: Sequence[Times], levels: Floats, guess: bool, first: int
    ) -> list[Sample]:
        """Judge each schedule at these rising levels, on the trajectories from `first` on."""
        every = np.unique(np.concatenate(schedules))
        places = [every.searchsorted(times) for times in schedules]
        allowances = self._allowances(every, levels)

        def summarise(looks: Looks) -> list[LookLaw]:
            return [law_of_looks(looks.at(place), levels) for place in places]

        def finished(by_group: LookLaw, place: Any) -> Sample:
            by_group = by_group._replace(wrong=by_group.wrong * self.weighs_each_stop)
            seen = LookLaw(*np.sum(by_group, axis=1))
            if not guess:
                return Sample(self._bounded(seen, levels, allowances[:, place]), by_group)
            # The last look enters at its upper limit, which a proven bound may then replace.
            for total, groups in zip(seen[1:], by_group[1:], strict=True):
                total[-1], groups[:, -1] = skewed_limit(*total_and_stderr(groups[:, -1])), 0
            law = self._bounded(seen, levels, allowances[:, place])
            return Sample(law.with_guess_bound(self.guess_bound(int(every[place[-1]]))), by_group)

        found = walk_looks(
            self.point, self.mixture, self._steps(every), first, summarise, room=self._room
        )
        return list(map(finished, found, places))


class StoredSample(SampledLaw):
    """For a search among the times. It keeps each trajectory's state at all of them."""

    _room = STORED_TIMES

    def _mixture_of(self, batch: int) -> TiltMixture:
        return self.late.mixture_down_to(self.level, self.point.eps / 20, batch)

    @cached_property
    def mixture(self) -> TiltMixture:
        return self._mixture_of(self.trials)

    @cached_property
    def _stored(self) -> tuple[Looks, Floats]:
        def compact(looks: Looks) -> list[Looks]:
            return [Looks(*(x.astype("f4") for x in looks))]

        batch = min(self.trials, max(self.trials // 5, _LEAST_STORED), _MOST_STORED)
        if self.point.rule.accounting.counts_errors:  # with no tilts, fewer would not resolve eps
            batch = min(self.trials, 5 * _MOST_STORED)
        steps = self._steps(self.times)
        parts = walk_looks(self.point, self._mixture_of(batch), steps, 0, compact, add, self._room)
        looks = Looks(*map(np.hstack, zip(*parts, strict=True)))
        return looks, self._allowances(self.times, self.levels)

    def table(self, times: Times) -> Table:
        (looks, allowances), place = self._stored, np.searchsorted(self.times, times)
        seen = law_of_looks(looks.at(place), self.levels, groups=1).at(0)
        return self._table(seen, allowances[:, place])


def sampled_span(point: Point, level: float, guess: bool) -> tuple[int, ...]:
    """Return times from before nearly every decision, to where even a proven guess is safe."""
    late, step = late_stops(point), point.channel.uses_per_step
    chernoff = late.chernoff
    spread = math.sqrt(point.channel.dispersion(point.snr) * level / chernoff.information)
    earliest = max((level - 2 - 3 * spread) / chernoff.information, 1)
    span = [earliest, chernoff.steps_to(level, point.eps / (2 if guess else 100)) + 2]
    near = int(chernoff.steps_to(max(log_rivals(point.M), 0), point.eps))

    def first_safe(error: float) -> int:
        most = checks.MAX_LENGTH // step
        found = least_integer(lambda n: late.wrong_guess_bound(n * step) <= error, near, 1, most)
        return found or near

    span += [first_safe(point.eps), first_safe(point.eps / 20)] if guess else []
    return tuple(sorted(step * math.ceil(steps) for steps in span))
