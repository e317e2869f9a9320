"""The receiver's law over the rounds of a link: computed, or sampled and bounded."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import numpy as np

from .. import checks
from ..channels.model import MetricKind, step_law
from ..laws.passage import chernoff_bound, first_passage
from ..lengths.exact_laws import has_passage_law
from ..numerics import Floats
from ..numerics.confidence import SKEWED_MARGIN, UNSEEN_EVENTS, counted_stderr, skewed_limit
from ..rules.levels import union_bound
from ..rules.rule import MEASURED
from ..sampling.chernoff import Chernoff
from ..sampling.ladder import Ladder
from ..sampling.looks import GROUPS, Looks, outcomes, total_and_stderr, walk_looks
from .harq_model import Design, Figures, Plans, Rounds, figures
from .proven import undecided_bound

_LEAST_BATCH = 1000  # fewer give no error bar that a limit could rest on


def _knows_rivals(design: Design) -> bool:
    """Whether the sent word's i also gives a rival's weight."""
    point = design.point
    return point.channel.metric_kind is MetricKind.MATCHED or point.has_rivals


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
        law, known = step_law(design.point.channel, design.point.snr), _knows_rivals(design)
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
        return (
            figures(self.design, law, plans.detectors, paired=True),
            figures(self.design, error, plans.detectors, start=0, paired=True),
        )


class SampledReceiver(Receiver):
    def __init__(self, design: Design, levels: Floats, aim: float) -> None:
        point, self.design, self.levels = design.point, design, levels
        self.trials = checks.integer("batch", point.batch, _LEAST_BATCH)
        self.remark = MEASURED if point.has_rivals else ""
        self.ladder = self._ladder(Chernoff(point.channel, point.rule, point.snr), aim)

    def _ladder(self, chernoff: Chernoff, aim: float) -> Ladder:
        """One tilt is enough: of the late decisions, those beyond the deadline matter most."""
        batch, tilt = self.design.point.batch, chernoff.best(aim, self.design.steps[-1])
        return Ladder.of(chernoff, [tilt], batch, 2 * batch // 5)

    def _most_undecided(self, sampled: Floats, levels: Floats) -> Floats:
        point, steps = self.design.point, self.design.steps
        proven = undecided_bound(point, self.ladder.chernoff, levels, steps)
        return np.minimum(sampled + self.ladder.unseen(point, levels, steps), proven)

    def _walk(self, first: int, summarise: Any) -> list[Floats]:
        def add(a: Any, b: Any) -> list[Floats]:
            return list(map(np.add, a, b))

        design = self.design
        return list(walk_looks(design.point, self.ladder, design.steps, first, summarise, add))

    def _bounded(
        self, undecided: Floats, wrong: Floats, candidates: Floats, levels: Floats
    ) -> Rounds:
        """Add to the sample's law whatever it could have missed."""
        design, point, ladder = self.design, self.design.point, self.ladder
        undecided = np.minimum.accumulate(self._most_undecided(undecided, levels))
        odds = union_bound(design.point.M, levels)
        if not _knows_rivals(design):
            return Rounds(undecided, _in_first_round(design, odds))
        # A decision that the sample lacks is wrong with the level's odds at most.
        wrong = wrong + _in_first_round(design, ladder.unseen_untilted * odds)
        return Rounds(undecided, wrong + UNSEEN_EVENTS * candidates / point.batch)

    def expected(self) -> Rounds:
        undecided, wrong, candidates = self._walk(0, partial(_totals, levels=self.levels))
        return self._bounded(undecided, wrong, candidates, self.levels)

    def judged(self, plans: Plans, fresh: bool) -> tuple[Figures, Figures]:
        design, (levels, columns) = self.design, np.unique(plans.levels, return_inverse=True)
        known = _knows_rivals(design)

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


class CountedReceiver(SampledReceiver):
    """For a real code, to which the tilts and the bounds for random codes do not apply."""

    def _ladder(self, chernoff: Chernoff, aim: float) -> Ladder:
        return Ladder.of(chernoff, [], self.design.point.batch, 0)

    def _most_undecided(self, sampled: Floats, levels: Floats) -> Floats:
        unseen = skewed_limit(0, counted_stderr(0, self.design.point.batch))
        return np.asarray(np.minimum(sampled + unseen, 1))


def receiver_for(design: Design, levels: Floats, aim: float) -> Receiver:
    """Return the exact receiver where there is one. `aim` is near the level that will serve."""
    point = design.point
    if has_passage_law(point.channel, point.rule, point.snr, float(levels[-1])):
        return ExactReceiver(design, levels)
    return (CountedReceiver if point.rule.codes else SampledReceiver)(design, levels, aim)
