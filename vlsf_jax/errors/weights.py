"""The weights w of the error bound. docs/methods/error.md has the derivation and the notation."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ..channels.model import ChannelModel, MetricKind
from ..channels.parts.distances import ContinuousTails, DistanceTails, Tails
from ..channels.step import Position
from ..engine.chunks import Chunk, compile_ahead, fetch, walk_chunks
from ..engine.inputs import Inputs, in_precision, inputs_for
from ..engine.layout import Layout, WalkSpec
from ..engine.tallying import tally_of, tally_on_device
from ..engine.walk import Record
from ..numerics import Floats
from ..numerics.elementary import stack
from ..numerics.sparse import overwrite_where
from ..rules.rule import Rule, bounded_form
from ..rules.true_error import bound_weights
from ..sampling.arguments import Point
from ..sampling.tallies import finished_with_sums, tally_levels
from ..statistics.confidence import Weights
from ..statistics.spans import Span
from ..statistics.tally import Tally
from ..support.lazy import Array, jax, jnp, lax
from ..words.codewords import Codewords
from ..words.pair import PairReport, PosteriorPair

# Subtracting less keeps the bound valid, and spares its standard error a heavy tail.
_MOST_SUBTRACTED = 100.0
# ln S₁ is taken at most twice this far above its true value.
_TAIL_TOLERANCE = 1e-3


class _Rough(NamedTuple):
    """Tails of [word, lane], and `where` they must be made exact."""

    at: Position
    where: Array
    tails: Tails


def _refined(law: DistanceTails, inputs: Inputs, parts: list[_Rough]) -> list[Tails]:
    """All parts go through one quadrature, which is most of the time that compiling takes."""
    at, where, tails = jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *parts)
    exact = partial(law.exact, inputs.params.channel)
    tails = overwrite_where(where, exact, at, tails, max(parts[0].where.size // 64, 4))
    ends = list(accumulate(len(part.where) for part in parts))[:-1]
    return [Tails(*x) for x in zip(*(jnp.split(field, ends) for field in tails), strict=True)]


class _FirstStep(NamedTuple):
    """The paper's rule at n = 1, where a word may pass although a closer one would not."""

    error: Array  # the weight of an error there
    stops: Array  # a lower bound on the chance that the decoder stops there


def _first_level(inputs: Inputs, n: Array) -> Array:
    return inputs.levels.pick(jnp.int32(0)).needed(inputs.information, n)


def _pair_at_first_step(words: Codewords, inputs: Inputs, row: Array) -> _Rough:
    law, params, one = words.channel.tails, inputs.params, jnp.ones((2, row.size))
    assert isinstance(law, ContinuousTails)
    draws = words.draw(params, inputs.first + row, jnp.zeros((1, row.size), "i4"))
    first = jax.tree.map(lambda block: block[0], draws)
    state = words.advance(params, words.start(params, row), first, jnp.zeros(row.size))
    pair = stack([word.centred_i for word in words.watched(params, state, one)])
    at, needed = Position(one, pair, one * state.energy[None]), _first_level(inputs, one)
    may_pass = at.centred_i + law.ceiling(params.channel, at) >= needed
    may_pass &= law.centred_i_at_zero(at) < needed
    return _Rough(at, may_pass, Tails(0 * one, 0 * one, 0 * one))


def _irregular_first_step(inputs: Inputs, pair: _Rough, tails: Tails) -> _FirstStep:
    (at, may_pass, _), params, needed = pair, inputs.params, _first_level(inputs, pair.at.n)
    overshoot = at.centred_i + tails.correction - needed
    passes = may_pass & (overshoot >= 0)
    error = jnp.where(passes[0], jnp.exp(tails.rival[0] - overshoot[0]), 0)
    # If the closer of the pair passes so, the decoder goes on only for a word closer still.
    nobody_closer = jnp.exp(jnp.exp(jnp.minimum(params.log_other_rivals, 69)) * tails.rival)
    stops = jnp.where(passes, nobody_closer, 0)
    return _FirstStep(error, jnp.where(at.centred_i[0] >= at.centred_i[1], stops[0], stops[1]))


def _chances(
    words: Codewords, irregular: bool, inputs: Inputs, record: Record, row: Array
) -> tuple[Array, _FirstStep | None]:
    """S₁ at the rival's distance, or where that is unknown whether the sent word is no closer."""
    law, at = words.channel.tails, record.position._replace(n=jnp.maximum(record.n, 1))
    if law is None:
        return jnp.asarray(record.report.rival_closer), None
    if not isinstance(law, ContinuousTails):
        return jnp.exp(law.exact(inputs.params.channel, at).sent), None
    tails = law.estimated(inputs.params.channel, at)
    parts = [_Rough(at, (record.n > 0) & (tails.margin > _TAIL_TOLERANCE), tails)]
    if irregular:
        parts.append(_pair_at_first_step(words, inputs, row))
    refined = _refined(law, inputs, parts)
    first = _irregular_first_step(inputs, parts[1], refined[1]) if irregular else None
    return jnp.exp(refined[0].sent + refined[0].margin), first


def _weights(spec: WalkSpec, irregular: bool, inputs: Inputs, record: Record, row: Array) -> Array:
    report: PairReport = record.report
    rival = record.centred_i if report.twin is None else report.twin
    shortfall = inputs.levels.column().needed(inputs.information, record.n) - rival
    level = jnp.arange(inputs.levels.size)[:, None]
    stopped_earlier = (report.sent_had_passed > level.astype(float)).astype(float)
    chance, first = _chances(spec.words, irregular, inputs, record, row)
    weight = jnp.exp(jnp.minimum(shortfall + jnp.log(chance), 0))
    if first:
        weight += first.error[None]
        stopped_earlier = jnp.maximum(stopped_earlier, first.stops[None])
    size = jnp.exp(jnp.minimum(shortfall, inputs.params.words))  # the log of the cap
    return weight - size * stopped_earlier * report.rival_closer


@dataclass(frozen=True)
class _WeightSums:
    """Sums w and w² at each level on the device, from a tile of rows at a time."""

    irregular: bool

    def __call__(self, layout: Layout, inputs: Inputs, record: Record) -> Array:
        def add_tile(tile: Array, sums: Array) -> Array:
            left = tile * layout.lanes
            part = jax.tree.map(
                lambda x: lax.dynamic_slice_in_dim(x, left, layout.lanes, 1), record
            )
            row = left + jnp.arange(layout.lanes, dtype="i4")
            weight = _weights(layout.spec, self.irregular, inputs, part, row)
            weight = jnp.where((row < inputs.size)[None], weight, 0)
            return sums + jnp.stack([weight.sum(axis=1), (weight * weight).sum(axis=1)])

        tiles = (inputs.size + (layout.lanes - 1)) // layout.lanes
        return jnp.asarray(
            lax.fori_loop(jnp.int32(0), tiles, add_tile, jnp.zeros((2, inputs.levels.size)))
        )


class WeightSample(NamedTuple):
    """The weights and the length, at each level."""

    weights: Weights
    mean: Floats  # of τ
    stderr: Floats


def pair_walk(
    channel: ChannelModel, rule: Rule, inputs: Inputs, cap: float
) -> tuple[WalkSpec, Inputs]:
    """Return the walk that weighs a rule's union bound. One trajectory subtracts at most `cap`."""
    monotone, tails = bounded_form(rule), channel.tails
    irregular = rule != monotone and tails is not None and tails.first_step_is_irregular
    summaries = tally_on_device, _WeightSums(irregular)
    spec = WalkSpec(PosteriorPair(channel), monotone if irregular else rule, summaries=summaries)
    log_cap = in_precision(math.log(min(cap, _MOST_SUBTRACTED)))
    return spec, inputs._replace(params=inputs.params._replace(words=log_cap))


def _pair_walk_at(point: Point, seed: int, levels: Any, cap: float) -> tuple[WalkSpec, Inputs]:
    inputs = inputs_for(seed, PosteriorPair(point.channel), point.constants, levels, point.M)
    spec, inputs = pair_walk(point.channel, point.rule, inputs, cap)
    return replace(spec, planned=point.batch), inputs


def compile_weights_ahead(point: Point) -> None:
    """Start to compile the error bound's walk at this point, if it has one of its own."""
    if point.level > 0 and not point.rule.accounting.sums:
        compile_ahead(*_pair_walk_at(point, point.seed, [point.level], math.inf), point.batch)


def _walk_pairs(point: Point, span: Span, levels: Any, cap: float) -> tuple[Weights, Tally]:
    spec, inputs = _pair_walk_at(point, span.seed, levels, cap)

    def summarise(chunk: Chunk) -> tuple[Tally, Any]:
        return tally_of(chunk), np.asarray(fetch(chunk.progress.summaries[1]), float)

    chunks = walk_chunks(spec, inputs, range(span.start, span.stop), summarise)
    tally, sums = finished_with_sums(chunks)
    # The paper's rule can add one more unit of weight on the first step.
    mean, square = sums / tally.trials
    return Weights(mean, square, ceiling=1 if spec.rule == point.rule else 2), tally


def sample_weights(point: Point, span: Span, levels: Any, cap: float = math.inf) -> WeightSample:
    """Sample the weights and E[τ] of the point's rule, at positive levels in any order.

    `cap` lowers the most that one trajectory may subtract.
    """
    channel, rule, M = point.channel, point.rule, point.M
    spec = WalkSpec(rule.words(channel, M), rule, planned=point.batch)
    if rule.accounting.sums:  # its own walk weighs the errors
        tally = tally_levels(spec, span, point.snr, levels, M)
        weights = bound_weights(tally.moments(), rule.accounting.ceiling(channel, M))
        return WeightSample(weights, *tally.estimate())
    rising, position = np.unique(levels, return_inverse=True)
    weights, tally = _walk_pairs(point, span, rising, cap)
    if channel.metric_kind is not MetricKind.MATCHED:  # the pair's record is the twin's, and not τ
        tally = tally_levels(spec, span, point.snr, rising)
    mean, stderr = tally.estimate()
    return WeightSample(weights.at(position), mean[position], stderr[position])
