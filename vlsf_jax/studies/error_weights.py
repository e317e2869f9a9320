"""The weights w of the error bound. docs/error.md has the derivation and the notation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from ..channels.model import ChannelModel, KnownTails, Position, Tails
from ..engine.chunks import Passages, fetch, walk_chunks
from ..engine.job import Job, host_job, in_precision
from ..engine.tallying import tally_of, tally_on_device
from ..engine.walk import Plan, Record, Task
from ..numerics.elementary import stack
from ..numerics.sparse import overwrite_where
from ..results.curve_result import Span
from ..results.error_result import Weights
from ..results.tally import Tally
from ..results.true_error import bound_weights
from ..rules.rule import Rule
from ..words.pair import PosteriorPair
from .sample import finished, tally_levels

# Subtracting less keeps the bound valid, and spares its standard error a heavy tail.
_MOST_SUBTRACTED = 100.0
# ln S₁ is taken at most twice this far above its true value.
_TAIL_TOLERANCE = 1e-3


def _refined(channel: KnownTails, job: Job, at: Position, where: Array, rough: Tails) -> Tails:
    exact = partial(channel.tails, job.link.channel)
    return overwrite_where(where, exact, at, rough, max(where.size // 64, 4))


def _chance_sent_is_no_closer(channel: ChannelModel, job: Job, record: Record) -> Array:
    """S₁ at the rival's distance where that is known. Elsewhere, whether it happened."""
    if not isinstance(channel, KnownTails):
        return record.report["rival_closer"]
    at = Position(jnp.maximum(record.n, 1), record.surplus, record.controls)
    tails = channel.estimated_tails(job.link.channel, at)
    if tails is None:
        return jnp.exp(channel.tails(job.link.channel, at).sent)
    tails = _refined(channel, job, at, (record.n > 0) & (tails.margin > _TAIL_TOLERANCE), tails)
    return jnp.exp(tails.sent + tails.margin)


class _FirstStep(NamedTuple):
    """The paper's rule at n = 1, where a word may pass although a closer one would not."""

    error: Array  # the weight of an error there
    stops: Array  # a lower bound on the chance that the decoder stops there


def _irregular_first_step(words: PosteriorPair, job: Job, row: Array) -> _FirstStep:
    channel, link, one = cast(KnownTails, words.channel), job.link, jnp.ones((2, row.size))
    draws = words.draw(link, job.first + row, jnp.zeros((1, row.size), "i4"))
    first = jax.tree.map(lambda block: block[0], draws)
    state = words.advance(link, words.start(link, job.first + row), first, jnp.zeros(row.size))
    controls = {name: one * value[None] for name, value in state.controls.items()}
    at = Position(one, stack(words.watched(link, state, one)), controls)

    needed = job.levels.pick(jnp.int32(0)).needed(job.information, one)
    may_pass = at.surplus + channel.tail_ceiling(link.channel, at) >= needed
    may_pass &= channel.surplus_at_zero(at) < needed
    tails = _refined(channel, job, at, may_pass, Tails(0 * one, 0 * one, 0 * one))
    overshoot = at.surplus + tails.correction - needed
    passes = may_pass & (overshoot >= 0)
    error = jnp.where(passes[0], jnp.exp(tails.rival[0] - overshoot[0]), 0)
    # If the closer of the pair passes so, the decoder goes on only for a word closer still.
    nobody_closer = jnp.exp(jnp.exp(jnp.minimum(link.log_other_rivals, 69)) * tails.rival)
    stops = jnp.where(passes, nobody_closer, 0)
    return _FirstStep(error, jnp.where(at.surplus[0] >= at.surplus[1], stops[0], stops[1]))


def _weights(words: PosteriorPair, irregular: bool, job: Job, record: Record, row: Array) -> Array:
    rival = record.report.get("rival", record.surplus)
    shortfall = job.levels.column().needed(job.information, record.n) - rival
    level = jnp.arange(job.levels.size)[:, None]
    stopped_earlier = (record.report["sent_had_passed"] > level.astype(float)).astype(float)
    chance = _chance_sent_is_no_closer(words.channel, job, record)
    weight = jnp.exp(jnp.minimum(shortfall + jnp.log(chance), 0))
    if irregular:
        first = _irregular_first_step(words, job, row)
        weight += first.error[None]
        stopped_earlier = jnp.maximum(stopped_earlier, first.stops[None])
    size = jnp.exp(jnp.minimum(shortfall, job.options["log_cap"]))
    return weight - size * stopped_earlier * record.report["rival_closer"]


@dataclass(frozen=True)
class _WeightSums:
    """A digest: Σw and Σw² at each level, from a tile of rows at a time."""

    irregular: bool

    def __call__(self, plan: Plan, job: Job, record: Record) -> Array:
        def add_tile(tile: Array, sums: Array) -> Array:
            left = tile * plan.lanes
            part = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, left, plan.lanes, 1), record)
            row = left + jnp.arange(plan.lanes, dtype="i4")
            weight = _weights(cast(PosteriorPair, plan.task.words), self.irregular, job, part, row)
            weight = jnp.where((row < job.size)[None], weight, 0)
            return sums + jnp.stack([weight.sum(axis=1), (weight * weight).sum(axis=1)])

        tiles = (job.size + (plan.lanes - 1)) // plan.lanes
        return jnp.asarray(
            lax.fori_loop(jnp.int32(0), tiles, add_tile, jnp.zeros((2, job.levels.size)))
        )


class WeightSample(NamedTuple):
    """At each level."""

    weights: Weights
    mean: NDArray[np.float64]  # of τ
    stderr: NDArray[np.float64]


def pair_walk(channel: ChannelModel, rule: Rule, job: Job, cap: float) -> tuple[Task, Job]:
    irregular = not rule.is_monotone(channel)
    walked = rule.monotone() if irregular else rule
    task = Task(PosteriorPair(channel), walked, digests=(tally_on_device, _WeightSums(irregular)))
    options = {"log_cap": math.log(min(cap, _MOST_SUBTRACTED))}
    return task, job._replace(options=in_precision(options))


def _walk_pairs(
    channel: ChannelModel,
    rule: Rule,
    span: Span,
    value: Any,
    levels: Any,
    M: int | None,
    cap: float,
    planned: int | None = None,
) -> tuple[Weights, Tally]:
    task, job = pair_walk(
        channel, rule, host_job(span.seed, PosteriorPair(channel), value, levels, M), cap
    )
    task = replace(task, planned=planned)
    sums = np.zeros((2, len(levels)))

    def summarise(chunk: Passages) -> tuple[Tally, Any]:
        _, weight_sums = chunk.progress.digests
        return tally_of(chunk), fetch(weight_sums)

    def tallies() -> Iterator[Tally]:
        for tally, more in walk_chunks(task, job, range(span.start, span.stop), summarise):
            sums[:] += np.asarray(more, float)
            yield tally

    tally = finished(tallies())
    return Weights(*sums / tally.trials), tally


def weights_of_rule(
    channel: ChannelModel, rule: Rule, span: Span, value: Any, level: float, M: int
) -> Weights:
    """The weights for the rule's own decoder, at one positive level."""
    rule.monotone()  # refuses a rule that the proof does not cover
    if rule.weighs_errors:
        return sample_weights(channel, rule, span, value, [level], M=M).weights.at(0)
    weights, _ = _walk_pairs(channel, rule, span, value, [level], M, math.inf)
    # The paper's rule can add one more unit of weight on the first step.
    return weights.at(0)._replace(ceiling=1 if rule.is_monotone(channel) else 2)


def sample_weights(
    channel: ChannelModel,
    rule: Rule,
    span: Span,
    value: Any,
    levels: Any,
    cap: float = math.inf,
    planned: int | None = None,
    M: int | None = None,
) -> WeightSample:
    """The weights and E[τ] for the rule's monotone form, at positive levels in any order.

    `cap` lowers the most that one trajectory may subtract. `planned` is as in `Task`. Only a
    rule that weighs its own errors reads M.
    """
    if rule.weighs_errors:
        assert M is not None
        task = Task(rule.words(channel, M), rule, planned=planned)
        tally = tally_levels(task, span, value, levels, M)
        return WeightSample(
            bound_weights(tally.moments(), rule.weight_ceiling(channel, M)), *tally.estimate()
        )
    rising, position = np.unique(levels, return_inverse=True)
    rule = rule.monotone()
    weights, tally = _walk_pairs(channel, rule, span, value, rising, None, cap, planned)
    if not channel.matched:  # the pair's record is then the twin's, which says nothing of τ
        tally = tally_levels(
            Task(rule.words(channel, 2), rule, planned=planned), span, value, rising
        )
    mean, stderr = tally.estimate()
    return WeightSample(weights.at(position), mean[position], stderr[position])
