"""How late stops are sampled, and what a sample could have missed. See docs/methods/rare-events.md.

Both depend on what delays a stop, so there is one class for each `Delay`.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..channels.model import step_law
from ..laws.random_coding import guessing_error, rivals_outweigh
from ..numerics import Floats
from ..results.tail_result import Tail
from ..rules.accounting import Delay
from ..rules.levels import log_rivals
from ..rules.rule import Rule
from ..rules.threshold import RULE as THRESHOLD
from ..statistics.confidence import UNSEEN_EVENTS, counted_stderr, skewed_limit
from ..support import checks
from ..support.naming import argument, valued
from .arguments import Point
from .chernoff import Chernoff
from .mixture import TiltMixture
from .tails import counted_tails, tilted_tails

_LEAST_COUNTED = 20  # events that a plain sample must expect at a probability of eps


class LateStops:
    """Only the noise delays a stop, so importance sampling works. Bounds are of [steps, level]."""

    # The most trajectories on which a plan is chosen. The optimum is flat, so more gain nothing.
    most_choosing = 200_000
    tail_remedy = (
        "raise batch, or use the threshold rule, whose tail is exact on a built-in channel"
    )

    def __init__(self, point: Point) -> None:
        self.point, self.law = point, step_law(point.channel, point.snr)

    @cached_property
    def chernoff(self) -> Chernoff:
        return Chernoff(self.point.channel, self.point.rule, self.point.snr)

    def check_batch(self) -> None:
        """Raise if no sample of this size can resolve eps."""

    def mixture_at(self, level: float, steps: int) -> TiltMixture:
        """Return the one tilt that suits a deadline, for two fifths of the batch."""
        batch, tilt = self.point.batch, self.chernoff.best(level, steps)
        return TiltMixture.of(self.chernoff, [tilt], batch, 2 * batch // 5)

    def mixture_down_to(self, level: float, depth: float, batch: int) -> TiltMixture:
        """Return tilts for any deadline, for a third of the batch."""
        return TiltMixture.down_to(self.chernoff, level, depth, batch, batch // 3)

    def _log_unseen(self, tilt: int, log_share: float, levels: Floats, steps: Any) -> Floats:
        """An event that N tilted trials lack has a tilted probability up to the share κ = 3/N.

        Chernoff's bound B caps its weight, which gives κ·B.
        """
        return self.chernoff.log_bound(tilt, levels, steps) + log_share

    def _needed(self, levels: Floats) -> Floats:
        """The i from which the sent word stops, unless a rival is lucky."""
        return levels

    def unseen(self, mixture: TiltMixture, levels: Floats, steps: Any) -> Floats:
        """Bound the late stops that the sample could have missed."""
        levels, pairs = self._needed(levels), zip(mixture.components, mixture.sizes, strict=True)
        logs = [
            self._log_unseen(k, math.log(UNSEEN_EVENTS / size), levels, steps) for k, size in pairs
        ]
        reached = np.exp(np.minimum(np.minimum.reduce(logs), 0))
        missed = reached + self.chernoff.unreached_bound(levels, steps)
        return np.asarray(np.minimum(missed, mixture.unseen_untilted))

    def _unseen_where_resolved(
        self, mixture: TiltMixture, levels: Floats, survival: Floats
    ) -> Floats:
        """Where the sample resolves this survival, it lacks only steps that no tilt reaches."""
        return self.chernoff.unreached_bound(levels, np.arange(len(survival)))

    def _undecided_bound(self, levels: Floats, steps: Any) -> Floats:
        """It needs no sample, since the score is at least ln(e^i_s − 1) for any power s."""
        return self.chernoff.safe_bound(np.logaddexp(0, levels), steps)

    def most_undecided(self, mixture: TiltMixture, seen: Floats, levels: Floats, steps: Any) -> Any:
        """Bound the chance of no decision after these steps, given the sample's estimate."""
        sampled = seen + self.unseen(mixture, levels, steps)
        return np.minimum(sampled, self._undecided_bound(levels, steps))

    def wrong_guess_bound(self, uses: int) -> float:
        """Bound the chance that the most likely of all M words is wrong after these uses."""
        channel, rivals = self.point.channel, log_rivals(self.point.M)
        if law := channel.whole_law(self.point.snr):
            return guessing_error(law, uses, rivals)
        steps = np.array([uses // channel.uses_per_step])
        return float(self.chernoff.safe_bound(np.array([rivals]), steps)[0, 0])

    def tails(
        self, rule: Rule, levels: Any, depth: float, first: int = 0, most_tilted: float = math.inf
    ) -> list[Tail]:
        """Sample a tail for each of some rising, positive levels, from trajectory `first` on."""
        point, levels = self.point, np.asarray(levels)
        mixture = TiltMixture.down_to(self.chernoff, levels[-1], depth, point.batch, most_tilted)

        def unseen(survival: Floats, is_noisy: Any) -> Floats:
            most = self.unseen(mixture, levels, np.arange(len(survival)))
            beside = np.minimum(self._unseen_where_resolved(mixture, levels, survival), most)
            return np.where(is_noisy, most, beside)

        return tilted_tails(point, rule, mixture, levels, depth, first, unseen)


class _ByRivals(LateStops):
    """A lucky rival can also delay a sent word that is doing well, and no tilt favours one."""

    def _log_unseen(self, tilt: int, log_share: float, levels: Floats, steps: Any) -> Floats:
        """That raises κ·B to 2·κ^(1 − gain)·B."""
        log_share = math.log(2) + (1 - self.chernoff.gains[tilt]) * log_share
        return super()._log_unseen(tilt, log_share, levels, steps)

    def _needed(self, levels: Floats) -> Floats:
        return np.asarray(np.maximum(levels, log_rivals(self.point.M)) + math.log(2))

    def _unseen_where_resolved(
        self, mixture: TiltMixture, levels: Floats, survival: Floats
    ) -> Floats:
        """Rivals too lucky for the sample make a share near κ^(1 − ρ), at Gallager's slope ρ."""
        law, steps, rivals = self.law, np.arange(len(survival)), log_rivals(self.point.M)
        bound, slope = rivals_outweigh(law, steps, rivals, rivals - levels) if law else (1, 1)
        share = min(UNSEEN_EVENTS / min(mixture.sizes), 1) ** (1 - slope)
        lucky = np.where(share < 1, survival * share / np.maximum(1 - share, 1e-9), 1)
        return super()._unseen_where_resolved(mixture, levels, survival) + np.minimum(lucky, bound)

    def _undecided_bound(self, levels: Floats, steps: Any) -> Floats:
        point, rivals = self.point, log_rivals(self.point.M)
        needed = point.rule.accounting.density_needed(point.channel, point.M, levels)
        if self.law is None:
            return self.chernoff.safe_bound(np.maximum(needed, levels + math.log(2)), steps)
        # Either the rivals outweigh half the level's odds, or the unlisted words do.
        bound = rivals_outweigh(self.law, steps, rivals, rivals - levels - math.log(2)).bound
        if np.isfinite(needed).all():
            bound = bound + Chernoff(point.channel, THRESHOLD, point.snr).safe_bound(needed, steps)
        return np.minimum(bound, 1)


class _ByLightWords(LateStops):
    """Tilts and bounds for random codes do not apply, so this is plain Monte Carlo."""

    most_choosing, tail_remedy = checks.MAX_BATCH, "raise batch"

    def check_batch(self) -> None:
        batch, eps = self.point.batch, self.point.eps
        if batch * eps >= _LEAST_COUNTED:
            return
        needed, raise_eps = math.ceil(_LEAST_COUNTED / eps), f"raise {argument('eps')}"
        remedy = f"use {needed:,} or more, or {raise_eps}"
        if needed > checks.MAX_BATCH:
            least = _LEAST_COUNTED / checks.MAX_BATCH
            remedy = f"no sample reaches below {least:g}, so {raise_eps}, or use random codes"
        raise ValueError(
            f"{valued('batch', batch, ',')} cannot resolve {valued('eps', eps)} for an explicit "
            f"code, which uses no importance sampling: {remedy}"
        )

    def mixture_at(self, level: float, steps: int) -> TiltMixture:
        return self.mixture_down_to(level, 0, self.point.batch)

    def mixture_down_to(self, level: float, depth: float, batch: int) -> TiltMixture:
        return TiltMixture.of(self.chernoff, [], batch, 0)

    def wrong_guess_bound(self, uses: int) -> float:
        return 1

    def most_undecided(self, mixture: TiltMixture, seen: Floats, levels: Floats, steps: Any) -> Any:
        return np.minimum(seen + skewed_limit(0, counted_stderr(0, self.point.batch)), 1)

    def tails(
        self, rule: Rule, levels: Any, depth: float, first: int = 0, most_tilted: float = math.inf
    ) -> list[Tail]:
        return counted_tails(self.point, levels, first)


def late_stops(point: Point) -> LateStops:
    kinds = {Delay.NOISE: LateStops, Delay.RIVALS: _ByRivals, Delay.LIGHT_WORDS: _ByLightWords}
    return kinds[point.rule.accounting.delayed_by](point)
