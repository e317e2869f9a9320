"""The receiver's law over the rounds of a link: computed, or sampled and bounded."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import numpy as np

from ..channels.model import step_law
from ..laws.passage import chernoff_bound, first_passage
from ..lengths.exact_laws import has_passage_law
from ..numerics import Floats
from ..rules.levels import union_bound
from ..sampling.late_stops import late_stops
from ..sampling.looks import GROUPS, Looks, outcomes, total_and_stderr, walk_looks
from ..statistics.confidence import SKEWED_MARGIN, UNSEEN_EVENTS, skewed_limit
from ..support import checks
from .model import Design, Figures, Plans, Rounds, figures

_LEAST_BATCH = 1000  # fewer give no error bar that a limit could rest on


def _in_first_round(design: Design, total: Floats) -> Floats:
    """Charge to the first round a bound on the wrong decisions of all the rounds together."""
    return np.outer(np.arange(design.rounds) == 0, total)


def _totals(looks: Looks, levels: Floats) -> list[Floats]:
    """A sample's sums of [round, level]: undecided, wrong, and one waiting candidate's weight."""
    found = outcomes(looks, levels, groups=1)
    return [found.undecided[0], found.wrong[0], found.unseen[0]]


class Receiver(ABC):
    remark = ""  # that a printed result adds about its error
    trials = 0

    @abstractmethod
    def expected(self) -> Rounds:
        """Return the law at every level, on which to choose some plans."""

    @abstractmethod
    def judged(self, plans: Plans, fresh: bool) -> tuple[Figures, Figures]:
        """Return each plan's figures and their errors. A sample is `fresh` if another chose."""


class ExactReceiver(Receiver):
    def __init__(self, design: Design, levels: Floats) -> None:
        law, known = step_law(design.point.channel, design.point.snr), design.weighs_each_stop
        assert law is not None
        passage = first_passage(
            law, levels, stride=int(design.steps[0]), looks=design.rounds, with_rivals=known
        )
        odds, self.design, self.levels = union_bound(design.point.M, levels), design, levels
        self.law, self.error = (Rounds(x.undecided[1:], odds * x.rival[1:]) for x in passage)
        # The numerical error grows with the rounds, but the chance of no decision cannot.
        limit = np.minimum.accumulate(skewed_limit(self.law.undecided, self.error.undecided))
        if known:
            limit = np.minimum(limit, chernoff_bound(law, levels, design.steps))
        else:
            self.law = self.law._replace(wrong=_in_first_round(design, odds))
        self.law = self.law._replace(undecided=np.minimum(self.law.undecided, limit))
        self.error = self.error._replace(undecided=(limit - self.law.undecided) / SKEWED_MARGIN)

    def expected(self) -> Rounds:
        return Rounds(*np.add(self.law, SKEWED_MARGIN * np.array(self.error)))

    def judged(self, plans: Plans, fresh: bool) -> tuple[Figures, Figures]:
        columns = self.levels.searchsorted(plans.levels)
        law, error = (Rounds(*np.array(x)[..., columns]) for x in (self.law, self.error))
        found = figures(self.design, law, plans.detectors, paired=True)
        return found, figures(self.design, error, plans.detectors, start=0, paired=True)


class SampledReceiver(Receiver):
    def __init__(self, design: Design, levels: Floats, aim: float) -> None:
        point, self.design, self.levels = design.point, design, levels
        self.trials = checks.integer("batch", point.batch, _LEAST_BATCH)
        self.remark, self.late = point.rule.accounting.link_remark, late_stops(point)
        self.mixture = self.late.mixture_at(aim, design.steps[-1])

    def _walk(self, first: int, summarise: Any) -> Any:
        return walk_looks(self.design.point, self.mixture, self.design.steps, first, summarise)

    def _bounded(
        self, undecided: Floats, wrong: Floats, candidates: Floats, levels: Floats
    ) -> Rounds:
        """Add to the sample's law whatever it could have missed."""
        design, point, mixture = self.design, self.design.point, self.mixture
        undecided = np.minimum.accumulate(
            self.late.most_undecided(mixture, undecided, levels, design.steps)
        )
        odds = union_bound(design.point.M, levels)
        if not design.weighs_each_stop:
            return Rounds(undecided, _in_first_round(design, odds))
        # A decision that the sample lacks is wrong with the level's odds at most.
        wrong = wrong + _in_first_round(design, mixture.unseen_untilted * odds)
        return Rounds(undecided, wrong + UNSEEN_EVENTS * candidates / point.batch)

    def expected(self) -> Rounds:
        undecided, wrong, candidates = self._walk(0, partial(_totals, levels=self.levels))
        return self._bounded(undecided, wrong, candidates, self.levels)

    def judged(self, plans: Plans, fresh: bool) -> tuple[Figures, Figures]:
        design, (levels, columns) = self.design, np.unique(plans.levels, return_inverse=True)
        known = design.weighs_each_stop

        def summarise(looks: Looks) -> list[Floats]:
            """Only a group's figures are kept, so memory does not grow with the rounds."""
            totals, by_group = np.zeros((3, design.rounds, levels.size)), []
            for group in range(GROUPS):
                found = _totals(Looks(*(x[:, group::GROUPS] for x in looks)), levels)
                totals += found
                law = Rounds(found[0][:, columns], found[1][:, columns] * known)
                by_group.append(figures(design, law, plans.detectors, start=0, paired=True))
            return [*totals, *np.swapaxes(by_group, 0, 1)]

        undecided, wrong, candidates, *by_group = self._walk(design.point.batch * fresh, summarise)
        law = Rounds(*np.array(self._bounded(undecided, wrong, candidates, levels))[..., columns])
        stderr = Figures(*(total_and_stderr(figure)[1] for figure in by_group))
        return figures(design, law, plans.detectors, paired=True), stderr


def receiver_for(design: Design, levels: Floats, aim: float) -> Receiver:
    """Return the exact receiver where there is one. `aim` is near the level that will serve."""
    point = design.point
    if has_passage_law(point.channel, point.rule, point.snr, float(levels[-1])):
        return ExactReceiver(design, levels)
    return SampledReceiver(design, levels, aim)
