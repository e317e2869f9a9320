"""Random codes whose receiver may decode only at given times. docs/schemes.md has the bound."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..channels.model import ChannelModel, KnownLaw, MetricKind, whole_law
from ..laws.passage import chernoff_bound, first_passage, runs_of
from ..laws.random_coding import guessing_error
from ..numerics import Floats
from ..rules.levels import log_rivals, union_bound
from ..statistics.confidence import SKEWED_MARGIN, skewed_limit

_LEVEL_STEP = 0.02  # nats
_MOST_TIMES, _MOST_RUNS = 512, 2500  # which keep one law within seconds
_MOST_ENDS = 8  # times at which a last guess is tried


class ThresholdLaw(NamedTuple):
    """Probabilities of [look, level]."""

    undecided: Floats  # after this look
    wrong: Floats  # a bound on the wrong decisions at it


def threshold_law(
    channel: ChannelModel, value: Any, M: int, levels: Floats, steps: Any
) -> tuple[ThresholdLaw, ThresholdLaw]:
    """Return the law of the threshold rule when judged after these steps, and its error."""
    law, times = whole_law(channel, value), tuple(map(int, steps))
    matched, odds = channel.metric_kind is MetricKind.MATCHED, union_bound(M, levels)
    if channel.needs_deadline:
        found, error = law.passage(levels, times)
    else:
        found, error = first_passage(law, levels, times=times, with_rivals=matched)
    # The numerical error grows with the looks, but the chance of no decision cannot.
    limit = np.minimum.accumulate(skewed_limit(found.undecided, error.undecided)[1:])
    if matched and not channel.needs_deadline:
        limit = np.minimum(limit, chernoff_bound(law, levels, np.array(times)))
    undecided = np.minimum(found.undecided[1:], limit)
    # Under another metric only the sum over all looks is bounded, so the first one bears it.
    wrong = odds * (found.rival[1:] if matched else np.eye(len(times), 1))
    spare = (limit - undecided) / SKEWED_MARGIN
    return ThresholdLaw(undecided, wrong), ThresholdLaw(spare, odds * error.rival[1:])


@dataclass(frozen=True)
class GivenTimes:
    """The receiver stops at the first time at which a word has reached its level.

    At one of the times, its *end*, it gives its most likely word instead. Each level and each end
    make a code, with a mean length and a bound on its error.
    """

    channel: ChannelModel
    M: int
    times: tuple[int, ...]  # in channel uses

    @cached_property
    def _looks(self) -> tuple[Any, Any]:
        """The whole steps that some of the times add, and those times."""
        steps, first = np.unique(np.array(self.times) // self.channel.uses_per_step, True)
        return steps[steps > 0], np.array(self.times)[first][steps > 0]

    def why_none(self) -> str | None:
        """Say why there is no such bound here, or return None."""
        steps, _ = self._looks
        if not (isinstance(self.channel, KnownLaw) or self.channel.needs_deadline):
            return f"channel {self.channel.name!r} can only be sampled: use harq"
        if not steps.size:
            return "the bound reads whole fading blocks, and the last time is within the first"
        gaps = tuple(np.diff(steps, prepend=0).tolist())
        if steps.size > _MOST_TIMES or len(runs_of(gaps)) > _MOST_RUNS:
            return (
                f"{steps.size:,} times are too many for the bound, which takes up to {_MOST_TIMES} "
                "evenly spaced ones, or 70 of any spacing"
            )
        return None

    def _least(self, cost: Callable[[Floats, Floats], float], value: Any, eps: float) -> float:
        """Minimise a cost of the codes' means and errors, at the levels that eps could need."""
        channel, (steps, times), rivals = self.channel, self._looks, log_rivals(self.M)
        if not channel.constants(value, np).information > 0:
            return cost(times[:1], np.ones(1))
        # Nearby values of eps share their levels, and so the laws that are kept for each gain.
        highest = rivals + 10 * math.ceil(0.8 - math.log(eps) / 10)
        levels = np.arange(max(rivals - 6, _LEVEL_STEP), highest, _LEVEL_STEP)
        law, error = threshold_law(channel, value, self.M, levels, steps)
        undecided, wrong = skewed_limit(np.array(law), np.array(error))

        # These are of [end, level].
        going_on = np.diff(times)[:, None] * undecided[:-1]
        means = np.cumsum(np.vstack([np.full_like(levels, times[0]), going_on]), axis=0)
        wrong_before = np.cumsum(np.vstack([np.zeros_like(levels), wrong[:-1]]), axis=0)
        least = cost(means, wrong_before + wrong + undecided)

        # The fixed-length bound on a guess is costly, so it is tried only where it could help.
        # An earlier guess is no better than a later one.
        matched, guess = channel.metric_kind is MetricKind.MATCHED, 0.0
        for end in np.unique(np.linspace(0, steps.size - 1, _MOST_ENDS).round().astype(int))[::-1]:
            if cost(means[end], wrong_before[end] + guess) < (1 - 1e-4) * least:
                guess = guessing_error(whole_law(channel, value), int(steps[end]), rivals, matched)
                least = min(least, cost(means[end], wrong_before[end] + guess))
        return least

    def length(self, value: Any, eps: float) -> float:
        """Return the least mean length at this error, or inf if no code meets it."""

        def shortest(means: Floats, errors: Floats) -> float:
            return float(means[np.minimum(errors, 1) <= eps].min(initial=math.inf))

        return self._least(shortest, value, eps)

    def error(self, value: Any, length: float, near: float) -> float:
        """Return the least error within this mean length, if that is `near` or above."""

        def surest(means: Floats, errors: Floats) -> float:
            return float(errors[means <= length * (1 + 1e-12)].min(initial=1))

        return self._least(surest, value, near)
