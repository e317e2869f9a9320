"""Random codes whose receiver may decode only at given times. guide/schemes.md has the bound."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..channels.model import ChannelModel
from ..numerics import Floats
from .feedback_link import Feedback
from .model import Figures, Link
from .receiver.computed import ComputedLaw, why_too_many
from .receiver.law import Times, level_grid
from .settings import MISSES_GOAL, Cost, Goal, best_end


@dataclass(frozen=True)
class GivenTimes:
    """The links of `harq` with a guess, under the threshold rule."""

    channel: ChannelModel
    M: int
    times: Times
    feedback: Feedback = field(default_factory=Feedback)

    def why_none(self) -> str | None:
        """Say why there is no such bound here, or return None."""
        if not self.channel.whole_law(1):
            return f"channel {self.channel.name!r} can only be sampled: use harq"
        return why_too_many(self.times)

    def _least(self, cost: Cost, value: Any, eps: float) -> float:
        """Minimise a cost over the settings that eps could need."""
        law = self.channel.whole_law(value)
        if not (law and self.channel.constants(value, np).information > 0):
            return float(cost(Figures(np.array(self.times[0]), *np.ones(3))))
        source = ComputedLaw(law, self.M, level_grid(self.M, eps, len(self.times)))
        link = Link(self.times, self.feedback.link(self.channel, value), guess=True)
        detectors = self.feedback.detectors(link.feedback, eps)
        return best_end(source, link, source.table(self.times), detectors, cost).cost

    def length(self, value: Any, eps: float) -> float:
        """Return the least service time at this error, or inf if no code meets it."""
        found = self._least(Goal(eps).cost, value, eps)
        return found if found < MISSES_GOAL else math.inf

    def error(self, value: Any, length: float, near: float) -> float:
        """Return the least error within this service time, if that is `near` or above."""

        def surest(found: Figures) -> Floats:
            return np.where(found.service <= length * (1 + 1e-12), np.minimum(found.error, 1), 1)

        return self._least(surest, value, near)
