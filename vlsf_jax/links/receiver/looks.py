"""A receiver that judges only at given times, its *looks*: its law and errors at every level."""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...engine.inputs import Levels, in_precision, inputs_for
from ...engine.layout import WalkSpec
from ...engine.walk import Record
from ...numerics import Floats
from ...rules.levels import union_bound
from ...rules.rule import Rule, bounded_form
from ...sampling.arguments import Point
from ...sampling.mixture import TiltMixture
from ...statistics.confidence import UNSEEN_EVENTS
from ...support.lazy import jax, jnp
from .law import LookLaw

GROUPS = 48  # of trajectories. Their scatter gives the standard error of any figure.

_MOST_ENTRIES = 2**17  # looks times trajectories that are weighed at once


class Clock(Rule):
    """Not a decoder: its score is nC, so its levels are times at which to look at a walk."""

    name = "clock"

    def level(self, M: int, eps: Any) -> Any:
        raise ValueError("the clock's levels are times, which M and eps do not give")

    def score(self, channel: Any, params: Any, at: Any) -> Any:
        return jnp.zeros_like(at.n)


class Looks(NamedTuple):
    """Arrays of [look, trajectory]."""

    score: Floats  # T
    mass: Floats
    wrong: Floats  # mass times the chance of an error, if the receiver decides here first
    wrong_guess: Floats  # the same if it must guess here

    def at(self, looks: Any) -> "Looks":
        return Looks(*(field[looks] for field in self))


def total_and_stderr(by_group: Floats) -> tuple[Floats, Floats]:
    return by_group.sum(axis=0), by_group.std(axis=0, ddof=1) * math.sqrt(len(by_group))


def _looks(point: Point, record: Record, mass: Floats) -> Looks:
    score: Any = record.score + record.n.astype(float) * point.constants.information
    rare = UNSEEN_EVENTS / point.batch  # the chance of a rival that the sample lacks
    if point.rule.accounting.counts_errors:
        return Looks(score, mass, mass * (record.wrong + rare), mass * record.wrong)
    # No level is below 0, so a lower score decides nothing.
    accounting, odds = point.rule.accounting, union_bound(point.M, np.maximum(score, 0))
    # A score is infinite where nobody is listed, or where every rival is ruled out.
    needed, terms = jax.tree.map(lambda x: np.clip(x, -1e30, 1e30), (record.score, record.report))
    weights = accounting.weights(needed, terms, np)
    guess = mass * weights.wrong_guess * accounting.guess_may_fail(odds)
    return Looks(score, mass, mass * odds * (weights.bound + rare * weights.unseen), guess)


def _sum(a: Any, b: Any) -> Any:
    return jax.tree.map(np.add, a, b)


def walk_looks(
    point: Point,
    mixture: TiltMixture,
    steps: Any,
    first: int,
    summarise: Any,
    add: Any = _sum,
    room: int = 16,
) -> Any:
    """Walk to the looks at these rising `steps`, and `add` up `summarise` of their `Looks`.

    Walks with the same `room`, and no more looks than that, share a compiled program.
    """
    words, count = point.words, len(steps)
    if point.rule.accounting.counts_errors:
        words = point.rule.codebook(point.channel, point.M)
    dense = room <= 16 < count and np.median(np.diff(steps)) <= 2
    scorer = bounded_form(point.rule)
    spec = WalkSpec(words, Clock(), direct=bool(dense), scored_by=scorer, planned=point.batch)
    inputs = inputs_for(point.seed, words, point.constants, 1.0, point.M)
    # Padded to a few sizes, so that other numbers of looks need no new compilation.
    padded = np.pad(steps, (0, max(room, 1 << (count - 1).bit_length()) - count), "edge")
    # Half a step early, so that rounding cannot miss a look.
    levels: Any = np.append(padded - 0.5, 0), np.append(np.zeros(padded.size), np.inf)
    inputs = inputs._replace(levels=in_precision(Levels(*levels)))

    def of_chunk(record: Record, mass: Floats) -> Any:
        """A slice of the trajectories at a time, since each gains several tables of doubles."""
        width = GROUPS * max(_MOST_ENTRIES // (GROUPS * count), 1)  # so groups stay equal

        def of_slice(first: int) -> Any:
            part, weights = jax.tree.map(lambda x: x[:count, first : first + width], (record, mass))
            return summarise(_looks(point, part, weights))

        return reduce(add, map(of_slice, range(0, mass.shape[1], width)))

    return reduce(add, mixture.walk(spec, inputs, first, of_chunk, add))


def levels_passed(score: Floats, levels: Floats) -> Any:
    """Count how many of some rising levels each score reaches."""
    spacing = (levels[-1] - levels[0]) / max(levels.size - 1, 1)
    # Division is quicker than a search among many levels, but needs them evenly spaced.
    if levels.size < 100 or not np.allclose(np.diff(levels), spacing, rtol=1e-9, atol=0):
        return levels.searchsorted(score, "right")
    return np.clip(np.floor((score - levels[0]) / spacing) + 1, 0, levels.size).astype(np.int32)


def law_of_looks(looks: Looks, levels: Floats, groups: int = GROUPS) -> LookLaw:
    """Return the law as [group, look, level]. Summed over the groups, it is the estimate."""
    count, trials = looks.score.shape
    after = np.maximum.accumulate(levels_passed(looks.score, levels), axis=0)
    before = np.vstack([np.zeros_like(after[:1]), after[:-1]])
    width = levels.size + 1
    origin = ((np.arange(trials) % groups)[None] * count + np.arange(count)[:, None]) * width

    def table(index: Any, weights: Floats) -> Any:
        sums = np.bincount((origin + index).ravel(), weights.ravel(), groups * count * width)
        return sums.reshape(groups, count, width)

    def while_undecided(weights: Floats) -> Floats:
        return np.asarray(np.cumsum(table(after, weights), axis=2)[..., :-1])

    def on_deciding(weights: Floats) -> Floats:
        """A look decides the levels from `before` to `after`. Sums start from the small end."""
        weights = np.where(after > before, weights, 0)
        change = table(after, weights) - table(before, weights)
        return np.asarray(np.maximum(np.cumsum(change[..., ::-1], axis=2)[..., -2::-1], 0))

    undecided, wrong_guess = while_undecided(looks.mass), while_undecided(looks.wrong_guess)
    return LookLaw(undecided, on_deciding(looks.wrong), wrong_guess)
