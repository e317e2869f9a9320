"""From a receiver's law and a feedback link to the figures. link-model.md has the formulas."""

from typing import Any, NamedTuple

import numpy as np

from ..numerics import Floats
from .feedback_link import FeedbackLink
from .receiver.law import LookLaw, Times


class Link(NamedTuple):
    times: Times
    feedback: FeedbackLink = FeedbackLink()
    delay: int = 0  # the sender's wait after each answer
    guess: bool = False  # whether a receiver that is undecided at the end gives its best word

    @property
    def costs(self) -> Floats:
        """The channel uses of each round, feedback included."""
        return np.asarray(np.diff(self.times, prepend=0) + self.feedback.uses, float)

    @property
    def wait(self) -> float:
        """The channel uses from a look until the sender goes on."""
        return self.feedback.uses + self.delay

    @property
    def latencies(self) -> Floats:
        """The latency of a decision at each look."""
        return np.asarray(self.times + self.wait * np.arange(len(self.times)), float)

    def until(self, looks: int) -> "Link":
        return self._replace(times=self.times[:looks])


class Figures(NamedTuple):
    """Arrays of [detector, level]."""

    service: Floats
    undetected: Floats  # a wrong decision, or a wrong guess
    at_end: Floats  # lost at the last look, or with a guess, guessed wrongly
    error: Floats


class Course(NamedTuple):
    """Arrays of [look, level]."""

    waiting: Floats  # the chance that the latency is longer than this look's
    undelivered: Floats  # the chance that the right message has not arrived by then
    latency: Floats  # the mean, of [level]


class _Weights(NamedTuple):
    """Arrays of [detector, look]."""

    sending: Floats  # ξ: the chance that no false "stop" came before this round
    service: Floats  # what the sender spends on a message that is undecided before this look
    false_stop: Floats  # the chance of one in a round, which is the same at each look


def _weights(link: Link, detectors: Any) -> _Weights:
    missed, false_stop = link.feedback.flips(np.asarray(detectors))
    sending = (1 - false_stop[:, None]) ** np.arange(len(link.times))
    # What a round costs if the receiver decides in it: the sender goes on until it hears that.
    ahead = np.tile(link.costs, (missed.size, 1))
    for look in reversed(range(len(link.times) - 1) if missed.any() else ()):
        ahead[:, look] += missed * ahead[:, look + 1]
    ahead[:, 1:] *= (1 - missed - false_stop)[:, None] * sending[:, :-1]
    return _Weights(sending, ahead, false_stop[:, None])


def figures(link: Link, law: LookLaw, detectors: Any = (0.0,)) -> Figures:
    """Return the figures. Each is linear in the law, and rises with it."""
    sending, spent, false_stop = _weights(link, detectors)
    service = spent[:, :1] + spent[:, 1:] @ law.undecided[:-1]
    wrong = sending @ law.wrong
    cut_off = (false_stop * sending[:, :-1]) @ law.undecided[:-1]
    at_end = sending[:, -1:] * (law.wrong_guess if link.guess else law.undecided)[-1]
    undetected = wrong + at_end if link.guess else wrong
    return Figures(service, undetected, at_end, wrong + cut_off + at_end)


class ByOutcome(NamedTuple):
    """The figures of a message that is right at each look, then wrong at each, then lost."""

    service: Floats
    latency: Floats
    undetected: Floats
    error: Floats


def by_outcome(link: Link, detector: float) -> ByOutcome:
    (sending,), (spent,), _ = _weights(link, [detector])
    waits = np.append(link.latencies[0], sending[:-1] * np.diff(link.latencies))
    service, latency = (np.r_[x, x, x[-1]] for x in (np.cumsum(spent), np.cumsum(waits)))
    error = np.r_[1 - sending, np.ones(sending.size + 1)]
    return ByOutcome(service, latency, np.r_[0 * sending, sending, 0], error)


def course(link: Link, law: LookLaw, detector: float) -> Course:
    """Follow a link from look to look."""
    weights = _weights(link, [detector])
    sending, false_stop = weights.sending.T, weights.false_stop
    # A receiver finds that the sender has stopped only at its next look.
    waiting = sending * law.undecided
    waiting[-1] = 0
    # Of those that wait, a false stop loses some before the next look.
    failed = np.cumsum(sending * law.wrong + false_stop * waiting, axis=0)
    undelivered = failed + (1 - false_stop) * waiting
    undelivered[-1] = figures(link, law, [detector]).error[0]
    latency = link.latencies[0] + np.diff(link.latencies) @ waiting[:-1]
    return Course(waiting, undelivered, latency)


def mean_cost(times: Any, undecided: Floats, feedback_cost: float) -> float:
    """Return the service time under perfect feedback, from P(no decision) at each time."""
    law = LookLaw(undecided[:, None], 0 * undecided[:, None], undecided[:, None])
    return float(figures(Link(times, FeedbackLink(feedback_cost)), law).service[0, 0])
