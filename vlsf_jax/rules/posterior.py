"""Stop when the odds A against the leading listed word are at most ε/(1−ε).

The score is ln(M−1) − ln A. A has two parts: the other listed words, and all the unlisted ones,
which rests on a bound p̄ on the posterior chance that a word is unlisted. See methods/posterior.md.
"""

import math
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..channels.model import ChannelModel, MetricKind
from ..channels.parts.distances import ContinuousTails
from ..channels.parts.sampled_moments import SAMPLES, sampled_moments
from ..channels.step import Position
from ..numerics.chi2.saddlepoint import shifted_gamma_log_sf
from ..support.lazy import Array, jnp
from ..words.candidates import SLOTS
from ..words.codebook import MAX_CODEBOOK
from ..words.codewords import Codewords, Params
from ..words.listing import ListedCodebook, ListSummary
from ..words.shortlist import CANDIDATES, Shortlist
from .accounting import MEASURED, PROVEN, Accounting, Delay, ErrorWeights
from .levels import odds_level
from .rule import Bracket, Rule
from .true_error import ERROR_SUMS

_LEAST_UNLISTED = 1e-4  # a floor on p̄ where it is only an approximation
# A waiting candidate counts in the bound only up to this many times the level's odds.
_HEAVIEST_CANDIDATE = 2.0
_HEAVIEST_WEIGHT = 2.0**20  # keeps a weight that no sample could resolve within the floats


def _at_threshold(at: Position) -> Position:
    """A word whose i is just b. The chance of lying below it is p̄."""
    return at._replace(centred_i=at.rivals.threshold)


def _log_unlisted_bracket(channel: ChannelModel, params: Params, at: Position) -> Bracket | None:
    """Close bounds on ln p̄, where its exact value is costly."""
    if not isinstance(channel.tails, ContinuousTails):
        return None
    return channel.tails.bracket_below(params.channel, _at_threshold(at))


def _approximate_log_unlisted(summary: Any) -> Array:
    """ln p̄ from the shifted gamma law with the first three posterior cumulants of i."""
    mean, variance, third = summary.unlisted.posterior
    log_tail = shifted_gamma_log_sf(mean - summary.threshold, variance, -third)
    return jnp.maximum(log_tail, math.log(_LEAST_UNLISTED))


def _log_unlisted_odds(params: Params, at: Position, log_chance: Array) -> Array:
    """ln[(M − L)·p̄ / (1 − e^−b(1 − p̄))] less the leader's i."""
    threshold, log_chance = params.words, jnp.minimum(log_chance, 0)
    share = jnp.maximum(1 + (1 - at.rivals.unlisted.listed) * threshold.per_rival, 0)
    prior = jnp.log(1 - threshold.chance * (1 - jnp.exp(log_chance)))
    lead = jnp.maximum(at.centred_i - at.rivals.threshold, -1e30)
    return jnp.asarray(threshold.log_candidates + jnp.log(share) + log_chance - prior - lead)


def _as_score(params: Params, at: Position, log_odds: Array) -> Array:
    """ln(M−1) − nC − ln A, formed from b − nC so that nothing cancels."""
    return jnp.asarray(at.rivals.threshold + params.words.log_candidates - log_odds)


def _score(params: Params, at: Position, log_chance: Array) -> Array:
    log_odds = jnp.logaddexp(at.rivals.log_others, _log_unlisted_odds(params, at, log_chance))
    return jnp.where(at.centred_i > -jnp.inf, _as_score(params, at, log_odds), -jnp.inf)


class _Terms(NamedTuple):
    """The parts of the error's weight. The odds among them are given as scores."""

    right: Array
    listed: Array
    waiting: Array | None = None
    candidate: Array | None = None  # the odds of one that waits
    unlisted: Array | None = None  # the decoder's own bound, where it has one


class WeighedErrors(Accounting):
    """Each trajectory gives the odds against its leader, whose mean is the true error."""

    sums, delayed_by, decides_late = ERROR_SUMS, Delay.RIVALS, True

    def __init__(self, rule: Rule) -> None:
        self.rule, self.tuned_rule, self.bounded_rule = rule, rule, _CautiousPosterior()

    def check(self, channel: ChannelModel, value: Any) -> None:
        if channel.metric_kind is not MetricKind.UNVERIFIED:
            return
        gap, variance = sampled_moments(channel, value, centred=True)
        if abs(gap) > 5 * math.sqrt(variance / SAMPLES) + 1e-9:
            raise ValueError(
                f"rule 'posterior' has no meaning on channel {channel.name!r}: its log-likelihood "
                f"is not that of its sampler, by {gap:.2g} nats a use. Use 'threshold' with a "
                "mismatched metric"
            )

    def counted_words(self, channel: ChannelModel, M: int) -> Codewords:
        """Use the shortlist, so that the count and the bound are of one decoder."""
        return self.rule.words(channel, M)

    def is_proven(self, channel: ChannelModel, M: int) -> bool:
        return M <= SLOTS or channel.tails is not None

    def remark(self, channel: ChannelModel, M: int) -> str:
        return PROVEN if self.is_proven(channel, M) else MEASURED

    def ceiling(self, channel: ChannelModel, M: int) -> float:
        if M <= SLOTS:
            return 1
        return 1 + SLOTS * _HEAVIEST_CANDIDATE if channel.tails else math.inf

    def density_needed(self, channel: ChannelModel, M: int, levels: Any) -> Any:
        if M <= SLOTS:
            return levels - math.inf
        threshold = math.log(M - 1) - math.log(CANDIDATES)
        if channel.tails and channel.singular:  # every word that fits is listed at once
            return 0 * levels + threshold
        return np.maximum(levels + math.log(2), threshold)  # they then take half the odds at most

    def terms(self, channel: ChannelModel, params: Params, at: Position, report: Any) -> _Terms:
        terms = _Terms(report.right, _as_score(params, at, at.rivals.log_others), report.waiting)
        if at.rivals.unlisted is None:
            return terms
        terms = terms._replace(candidate=_as_score(params, at, at.rivals.threshold - at.centred_i))
        if channel.tails is None:
            return terms
        bracket = _log_unlisted_bracket(channel, params, at)
        log_chance = (
            bracket[1] if bracket else channel.tails.log_below(params.channel, _at_threshold(at))
        )
        odds = _log_unlisted_odds(params, at, log_chance)
        return terms._replace(unlisted=_as_score(params, at, odds))

    def weights(self, needed: Any, terms: _Terms, xp: ModuleType) -> ErrorWeights:
        def odds(score: Any, most: float) -> Any:
            return xp.exp(xp.minimum(needed - score, math.log(most)))

        right, listed = terms.right, odds(terms.listed, 1)
        if terms.waiting is None:
            return ErrorWeights(right * listed, right * listed, 0 * listed, 1 - right)
        candidate = odds(terms.candidate, _HEAVIEST_WEIGHT)
        true = bound = listed + candidate * terms.waiting
        if terms.unlisted is not None:
            # Where one candidate would weigh much, the decoder's own bound stands in. The decoder
            # could make that choice, so the mean still bounds the error.
            by_proof = xp.minimum(listed + odds(terms.unlisted, 1), 1)
            bound = xp.where(candidate <= _HEAVIEST_CANDIDATE, true, by_proof)
        return ErrorWeights(right * true, right * bound, right * candidate, 1 - right)


class Posterior(Rule):
    name = "posterior"
    rank_slope = 0.5  # beyond ρ = 1, a late stop comes from a lucky rival and not from the noise

    @property
    def accounting(self) -> Accounting:
        return WeighedErrors(self)

    def why_undefined(self, channel: ChannelModel) -> str | None:
        if channel.metric_kind is MetricKind.MISMATCHED:
            return "its mismatched metric gives no posterior. Use 'threshold', or no pilots"
        if channel.needs_deadline:
            return "its sampler needs independent steps. Use 'threshold'"
        return None

    def level(self, M: int, eps: Any) -> Any:
        return odds_level(M, eps)

    def depends_on_message_size(self, channel: ChannelModel) -> bool:
        return True

    def words(self, channel: ChannelModel, M: int) -> Codewords:
        if M <= SLOTS:
            return self.codebook(channel, M)
        return Shortlist(channel, with_cumulants=channel.tails is None)

    def codebook(self, channel: ChannelModel, M: int) -> Codewords:
        return self.words(channel, M) if M > MAX_CODEBOOK else ListedCodebook(channel, max(M, 2))

    def score(self, channel: ChannelModel, params: Params, at: Position) -> Array:
        if at.rivals.unlisted is None:
            return _as_score(params, at, at.rivals.log_others)
        if channel.tails:
            return _score(params, at, channel.tails.log_below(params.channel, _at_threshold(at)))
        return _score(params, at, _approximate_log_unlisted(at.rivals))

    def ceiling(self, channel: ChannelModel, params: Params, at: Position) -> Array:
        """Bound the score from one other listed word, which spares the sum over all."""
        summary: ListSummary = at.rivals
        unlisted = summary.unlisted
        unlisted = unlisted and unlisted._replace(listed=unlisted.most_listed)
        cheap = summary._replace(log_others=summary.least_others, unlisted=unlisted)
        at = at._replace(rivals=cheap)
        if unlisted and channel.tails:
            return _score(params, at, channel.tails.floor_below(params.channel, _at_threshold(at)))
        return Posterior.score(self, channel, params, at)

    def bracket(self, channel: ChannelModel, params: Params, at: Position) -> Bracket | None:
        chances = _log_unlisted_bracket(channel, params, at) if at.rivals.unlisted else None
        return chances and (_score(params, at, chances[1]), _score(params, at, chances[0]))


class _CautiousPosterior(Posterior):
    """The weights are right under any score, so this one takes the cheap lower bound."""

    def score(self, channel: ChannelModel, params: Params, at: Position) -> Array:
        bracket = self.bracket(channel, params, at)
        return bracket[0] if bracket else super().score(channel, params, at)


RULE = Posterior()
