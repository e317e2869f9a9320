"""Stop when the odds A against the leading listed word are at most ε/(1−ε).

The score is ln(M−1) − ln A. A has two parts: the other listed words, and all the unlisted ones,
which rests on a bound p̄ on the posterior chance that a word is unlisted. See docs/posterior.md.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, cast

import jax.numpy as jnp
from jax import Array

from ..channels.model import ChannelModel, KnownTails, Position
from ..numerics.saddlepoint import shifted_gamma_log_sf
from ..words.codebook import MAX_CODEBOOK
from ..words.sent import Link, SentWord, State
from ..words.shortlist import SLOTS, Shortlist
from .levels import odds_level
from .rule import ErrorWeights, Rule

_LEAST_UNLISTED = 1e-4  # a floor on p̄ where it is only an approximation
# A waiting candidate counts in the bound only up to this many times the level's odds.
_HEAVIEST_CANDIDATE = 2.0
_HEAVIEST_WEIGHT = 2.0**20  # keeps a weight that no sample could resolve within the floats


def _has_exact_tail(channel: ChannelModel) -> bool:
    return isinstance(channel, KnownTails) and not channel.may_tie


def _at_entry(channel: ChannelModel, at: Position) -> Position:
    """A word whose i is just b. Its tail S₁ is p̄."""
    closest = cast(KnownTails, channel).surplus_at_zero(at) * (1 - 1e-6)
    return at._replace(surplus=jnp.minimum(at.controls["entry"], closest))


def _approximate_log_unlisted(at: Position) -> Array:
    """From the shifted gamma law with the first three posterior cumulants of i."""
    shortfall = at.controls["mean"] - at.controls["entry"]
    log_tail = shifted_gamma_log_sf(shortfall, at.controls["variance"], -at.controls["third"])
    return jnp.maximum(log_tail, math.log(_LEAST_UNLISTED))


def _log_unlisted_odds(link: Link, at: Position, log_chance: Array) -> Array:
    """ln[(M − L)·p̄ / (1 − e^−b(1 − p̄))] less the leader's i."""
    entry, log_chance = link.words, jnp.minimum(log_chance, 0)
    unlisted = entry.log_candidates + jnp.log(
        jnp.maximum(1 + (1 - at.controls["listed"]) * entry.per_rival, 0)
    )
    prior = jnp.log(1 - entry.chance * (1 - jnp.exp(log_chance)))
    lead = jnp.maximum(at.surplus - at.controls["entry"], -1e30)
    return jnp.asarray(unlisted + log_chance - prior - lead)


def _as_score(link: Link, at: Position, log_odds: Array) -> Array:
    """ln(M−1) − nC − ln A, formed from b − nC so that nothing cancels."""
    return jnp.asarray(at.controls["entry"] + link.words.log_candidates - log_odds)


def _score(link: Link, at: Position, log_chance: Array) -> Array:
    log_odds = jnp.logaddexp(at.controls["log_others"], _log_unlisted_odds(link, at, log_chance))
    return jnp.where(at.surplus > -jnp.inf, _as_score(link, at, log_odds), -jnp.inf)


@dataclass(frozen=True)
class WeighedShortlist(Shortlist):
    """Also reports the parts of the error's weight, each as a score."""

    def report(self, link: Link, state: State, n: Array, passed: Array) -> dict[str, Array]:
        at = Position(n, self.standings(state).leader, self.features(link, state, n))
        report = super().report(link, state, n, passed)
        report["right"] = self.chance_of_right(state, n)
        report["listed"] = _as_score(link, at, at.controls["log_others"])
        if not self.whole:
            report["waiting"] = self.waiting(state)
            report["candidate"] = _as_score(link, at, at.controls["entry"] - at.surplus)
        if not self.whole and _has_exact_tail(self.channel):
            channel = cast(KnownTails, self.channel)
            tails = channel.estimated_tails(link.channel, _at_entry(channel, at))
            assert tails is not None
            odds = _log_unlisted_odds(link, at, tails.sent + tails.margin)
            report["unlisted"] = _as_score(link, at, odds)
        return report


class Posterior(Rule):
    name = "posterior"
    weighs_errors = True
    rank_slope = 0.5  # beyond ρ = 1, a late stop comes from a lucky rival and not from the noise

    def objection(self, channel: ChannelModel) -> str | None:
        if channel.has_posterior:
            return None
        return "its mismatched metric gives no posterior. Use 'threshold', or no pilots"

    def check(self, channel: ChannelModel, value: Any) -> None:
        channel.check_posterior(value)

    def level(self, M: int, eps: Any) -> Any:
        return odds_level(M, eps)

    def reads_messages(self, channel: ChannelModel) -> bool:
        return True

    def words(self, channel: ChannelModel, M: int) -> SentWord:
        if M <= SLOTS:
            return WeighedShortlist(channel, whole=max(M, 2))
        return WeighedShortlist(channel, with_cumulants=not _has_exact_tail(channel))

    def codebook(self, channel: ChannelModel, M: int) -> SentWord:
        return self.words(channel, M) if M > MAX_CODEBOOK else WeighedShortlist(channel, max(M, 2))

    def score(self, channel: ChannelModel, link: Link, at: Position) -> Array:
        if "listed" not in at.controls:  # every word is
            return _as_score(link, at, at.controls["log_others"])
        if not _has_exact_tail(channel):
            return _score(link, at, _approximate_log_unlisted(at))
        return _score(
            link, at, cast(KnownTails, channel).tails(link.channel, _at_entry(channel, at)).sent
        )

    def ceiling(self, channel: ChannelModel, link: Link, at: Position) -> Array:
        """It takes no sum over the rivals."""
        cheap = {"log_others": at.controls["least_others"], "listed": at.controls["most_listed"]}
        at = at._replace(controls={name: cheap.get(name, x) for name, x in at.controls.items()})
        if "listed" not in at.controls or not _has_exact_tail(channel):
            return self.score(channel, link, at)
        return _score(
            link, at, -cast(KnownTails, channel).tail_ceiling(link.channel, _at_entry(channel, at))
        )

    def bracket(
        self, channel: ChannelModel, link: Link, at: Position
    ) -> tuple[Array, Array] | None:
        if "listed" not in at.controls or not _has_exact_tail(channel):
            return None
        tails = cast(KnownTails, channel).estimated_tails(link.channel, _at_entry(channel, at))
        assert tails is not None
        return _score(link, at, tails.sent + tails.margin), _score(
            link, at, tails.sent - tails.margin
        )

    def monotone(self) -> Rule:
        return self

    def error_is_proven(self, channel: ChannelModel, M: int) -> bool:
        return M <= SLOTS or _has_exact_tail(channel)

    def weight_ceiling(self, channel: ChannelModel, M: int) -> float:
        if M <= SLOTS:
            return 1
        return 1 + SLOTS * _HEAVIEST_CANDIDATE if _has_exact_tail(channel) else math.inf

    def error_weights(self, needed: Any, report: Mapping[str, Any], xp: ModuleType) -> ErrorWeights:
        def odds(name: str, most: float) -> Any:
            return xp.exp(xp.minimum(needed - report[name], math.log(most)))

        right, listed = report["right"], odds("listed", 1)
        if "waiting" not in report:
            return ErrorWeights(right * listed, right * listed, 0 * listed)
        candidate = odds("candidate", _HEAVIEST_WEIGHT)
        true = bound = listed + candidate * report["waiting"]
        if "unlisted" in report:
            # Where one candidate would weigh much, the decoder's own bound stands in. The decoder
            # could make that choice, so the mean still bounds the error.
            by_proof = xp.minimum(listed + odds("unlisted", 1), 1)
            bound = xp.where(candidate <= _HEAVIEST_CANDIDATE, true, by_proof)
        return ErrorWeights(right * true, right * bound, right * candidate)


RULE = Posterior()
