"""The receiver's law over the rounds of a link: computed, or sampled and bounded."""

from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..bounds.given_times import threshold_law
from ..lengths.exact_laws import has_passage_law
from ..numerics import Floats
from ..rules.levels import union_bound
from ..sampling.late_stops import late_stops
from ..sampling.looks import GROUPS, Looks, Outcomes, outcomes, total_and_stderr, walk_looks
from ..statistics.confidence import SKEWED_MARGIN, UNSEEN_EVENTS, skewed_limit
from ..support import checks
from .model import Design, Figures, Plans, Rounds, figures

_LEAST_BATCH = 1000  # fewer give no error bar that a limit could rest on


def _in_first_round(design: Design, total: Floats) -> Floats:
    """Charge to the first round a bound on the wrong decisions of all the rounds together."""
    return np.outer(np.arange(design.rounds) == 0, total)


def _totals(looks: Looks, levels: Floats) -> list[Floats]:
    """A sample's `Outcomes`, as sums of [round, level]."""
    return [field[0] for field in outcomes(looks, levels, groups=1)]


class Receiver(ABC):
    remark = ""  # that a printed result adds about its error
    trials = 0

    @abstractmethod
    def expected(self, guess: bool) -> Rounds:
        """Return the law at every level, on which to choose some plans."""

    @abstractmethod
    def judged(self, plans: Plans, fresh: bool) -> tuple[Figures, Figures]:
        """Return each plan's figures and their errors. A sample is `fresh` if another chose."""


class ExactReceiver(Receiver):
    def __init__(self, design: Design, levels: Floats) -> None:
        point, self.design, self.levels = design.point, design, levels
        found = threshold_law(point.channel, point.snr, point.M, levels, design.steps)
        self.law, self.error = (Rounds(x.undecided, x.wrong, x.undecided) for x in found)

    def _law_and_error(self, guess: bool) -> tuple[Rounds, Rounds]:
        if not guess:
            return self.law, self.error
        bound = late_stops(self.design.point).wrong_guess_bound(int(self.design.steps[-1]))
        late, error = self.law.lost[-1], self.error.lost[-1]
        helps = bound < skewed_limit(late, error)
        return self.law.with_guess(np.where(helps, bound, late)), self.error.with_guess(
            error * ~helps
        )

    def expected(self, guess: bool) -> Rounds:
        law, error = self._law_and_error(guess)
        return Rounds(*np.add(law, SKEWED_MARGIN * np.array(error)))

    def judged(self, plans: Plans, fresh: bool) -> tuple[Figures, Figures]:
        columns, both = (
            self.levels.searchsorted(plans.levels),
            self._law_and_error(self.design.guess),
        )
        law, error = (Rounds(*np.array(x)[..., columns]) for x in both)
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

    def _bounded(self, seen: Outcomes, levels: Floats, guess: bool) -> Rounds:
        """Add to the sample's law whatever it could have missed."""
        design, point, mixture = self.design, self.design.point, self.mixture
        undecided = np.minimum.accumulate(
            self.late.most_undecided(mixture, seen.undecided, levels, design.steps)
        )
        odds = union_bound(point.M, levels)
        wrong = _in_first_round(design, odds)
        if design.weighs_each_stop:
            # A decision that the sample lacks is wrong with the level's odds at most.
            wrong = seen.wrong + mixture.unseen_untilted * wrong
            wrong += UNSEEN_EVENTS * seen.unseen / point.batch
        law, last = Rounds(undecided, wrong, undecided), design.steps[-1:]
        if not guess:
            return law
        sampled = self.late.most_undecided(mixture, seen.wrong_guess[-1:], levels, last)[0]
        return law.with_guess(np.minimum(sampled, self.late.wrong_guess_bound(int(last[0]))))

    @cached_property
    def _choosing(self) -> Outcomes:
        return Outcomes(*self._walk(0, partial(_totals, levels=self.levels)))

    def expected(self, guess: bool) -> Rounds:
        return self._bounded(self._choosing, self.levels, guess)

    def judged(self, plans: Plans, fresh: bool) -> tuple[Figures, Figures]:
        design, (levels, columns) = self.design, np.unique(plans.levels, return_inverse=True)

        def summarise(looks: Looks) -> list[Floats]:
            """Only a group's figures are kept, so memory does not grow with the rounds."""
            totals, guesses, by_group = np.zeros((4, design.rounds, levels.size)), [], []
            for group in range(GROUPS):
                found = _totals(Looks(*(x[:, group::GROUPS] for x in looks)), levels)
                totals += found
                undecided, wrong, wrong_guess, _ = found
                law = Rounds(
                    *np.array([undecided, wrong * design.weighs_each_stop, undecided])[..., columns]
                )
                law = law.with_guess(0) if design.guess else law
                by_group.append(figures(design, law, plans.detectors, start=0, paired=True))
                guesses.append(wrong_guess[-1])
            return [totals, np.array(guesses), *np.swapaxes(by_group, 0, 1)]

        totals, guesses, *by_group = self._walk(design.point.batch * fresh, summarise)
        # A guess enters at its upper limit, which a proven bound may then replace with no margin.
        seen = Outcomes(*totals)._replace(
            wrong_guess=skewed_limit(*total_and_stderr(guesses))[None]
        )
        law = Rounds(*np.array(self._bounded(seen, levels, design.guess))[..., columns])
        stderr = Figures(*(total_and_stderr(figure)[1] for figure in by_group))
        return figures(design, law, plans.detectors, paired=True), stderr


def receiver_for(design: Design, levels: Floats, aim: float) -> Receiver:
    """Return the exact receiver where there is one. `aim` is near the level that will serve."""
    point = design.point
    channel = point.channel
    if channel.needs_deadline or has_passage_law(channel, point.rule, point.snr, float(levels[-1])):
        return ExactReceiver(design, levels)
    return SampledReceiver(design, levels, aim)
