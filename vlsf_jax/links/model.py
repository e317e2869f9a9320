"""A link with a deadline, and its figures from the receiver's law. docs/harq.md has the model."""

from typing import Any, NamedTuple

import numpy as np

from ..numerics import Floats
from ..sampling.arguments import Point
from .feedback_link import FeedbackLink, coefficients


class Design(NamedTuple):
    point: Point
    link: FeedbackLink
    frame: int
    rounds: int
    guess: bool  # whether a receiver that is undecided at the deadline gives its best word

    @property
    def weighs_each_stop(self) -> bool:
        return self.point.rule.accounting.weighs_each_stop(self.point.channel)

    @property
    def steps(self) -> Any:
        """When the receiver judges, in steps of the forward channel."""
        per_round = (self.frame - self.link.uses) // self.point.channel.uses_per_step
        return per_round * np.arange(1, self.rounds + 1)


class Rounds(NamedTuple):
    """The receiver's law, as probabilities of [..., round, level]."""

    undecided: Floats  # after this round
    wrong: Floats  # decided wrongly in this round
    lost: Floats  # if the sender stops after it. That is `undecided`, but for a guess at the end.

    def with_guess(self, wrong_guess: Any) -> "Rounds":
        lost = self.lost.copy()
        lost[..., -1, :] = wrong_guess
        return self._replace(lost=lost)


class Figures(NamedTuple):
    service: Floats
    latency: Floats
    wrong: Floats  # decided wrongly, on reaching the level
    missed_deadline: Floats  # or with a guess, guessed wrongly
    error: Floats


class Plans(NamedTuple):
    """Settings to judge, side by side."""

    levels: Floats
    detectors: Floats


def figures(
    design: Design, law: Rounds, detectors: Floats, start: float = 1, paired: bool = False
) -> Figures:
    """Return arrays of [..., detector, level], or if `paired` just each level with its detector.

    `start` is P(τ > 0). With 0 the figures are linear in the law, and so carry its errors over.
    """

    def weighed(weights: Floats, table: Floats) -> Floats:
        return np.einsum("lv,...vl->...l", weights, table) if paired else weights @ table

    weights, late = coefficients(design.link, detectors, design.rounds), law.undecided
    before = np.concatenate([np.full_like(late[..., :1, :], start), late[..., :-1, :]], axis=-2)
    wrong = weighed(weights.still_sending, law.wrong)
    # The receiver goes into round v + 1 unless it has decided, or the sender stopped before v.
    listening = np.hstack([np.ones((detectors.size, 1)), weights.still_sending[:, :-1]])
    at_deadline = weighed(weights.loss[:, -1:], law.lost[..., -1:, :])
    return Figures(
        design.frame * weighed(weights.service, before),
        design.frame * weighed(listening, before),
        wrong,
        at_deadline,
        wrong + weighed(weights.loss, law.lost),
    )
