"""The tail of τ from a sample, tilted or plain."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..engine.inputs import inputs_for
from ..engine.layout import WalkSpec
from ..engine.walk import Record
from ..numerics import Floats
from ..results.law import in_channel_uses, survival_of
from ..results.tail_result import Tail
from ..rules.rule import Rule
from ..statistics.confidence import counted_stderr
from ..statistics.spans import Span
from .arguments import Point
from .mixture import TiltMixture
from .tallies import tally_levels

_RESOLVED = 0.25  # the largest relative standard error at which the tail still counts as known


def _survival(components: Floats, sizes: Sequence[int]) -> tuple[Floats, Floats]:
    """From each component's sums of mass and squared mass at each stopping time."""
    total = sum(mass.sum() for mass, _ in components)
    survival = np.minimum(sum(survival_of(mass) for mass, _ in components) / total, 1)
    variance = np.zeros_like(survival)
    for (mass, square), size in zip(components, sizes, strict=True):
        # Each trajectory's mass times 1{τ > n} − survival[n], within its own component.
        first = (1 - survival) * survival_of(mass) - survival * np.cumsum(mass)
        second = (1 - survival) ** 2 * survival_of(square) + survival**2 * np.cumsum(square)
        variance += np.maximum(second - first**2 / size, 0) * size / max(size - 1, 1)
    return survival, np.sqrt(variance) / total


def _is_noisy(survival: Floats, stderr: Floats) -> Any:
    return (stderr > _RESOLVED * survival) | (survival == 0)


def _resolved_part(
    point: Point, survival: Floats, stderr: Floats, unseen: Floats, depth: float
) -> Tail:
    """Cut at `depth`, or at the first entry that is too noisy to trust."""
    last = int(np.argmax(_is_noisy(survival, stderr) | (survival <= depth)))
    stderr = np.hypot(stderr, unseen / 2)[: last + 1]
    survival = survival[: last + 1]
    reach, unsure = float(survival[-1]), stderr > _RESOLVED * survival
    if unsure.any():
        first = int(np.argmax(unsure))
        reach = float(min(survival[first] + 2 * stderr[first], survival[max(first - 1, 0)]))
    survival, stderr = (in_channel_uses(x, point.channel.uses_per_step) for x in (survival, stderr))
    return Tail(survival, stderr, reach, point.batch, setting=point.setting)


def counted_tails(point: Point, levels: Any, first: int) -> list[Tail]:
    """By plain Monte Carlo, from trajectory `first` on."""
    spec = WalkSpec(point.words, point.rule)
    span = Span(point.seed, first, first + point.batch)
    tally, reach = tally_levels(spec, span, point.snr, levels, point.M), _RESOLVED**-2 / point.batch
    survivals = (np.minimum(survival_of(tally.pmf(k)), 1) for k in range(len(levels)))
    return [
        Tail(x, counted_stderr(x, point.batch), min(reach, 1), point.batch, setting=point.setting)
        for x in survivals
    ]


def tilted_tails(
    point: Point,
    rule: Rule,
    mixture: TiltMixture,
    levels: Any,
    depth: float,
    first: int,
    unseen: Callable[[Floats, Any], Floats],
) -> list[Tail]:
    """`unseen` allows for what the sample lacks, given the survival and where that is noisy."""
    channel = point.channel
    # A trajectory that is still going here is recorded as it stands, and counts as later.
    steps = math.ceil(1.2 * mixture.chernoff.steps_to(levels[-1], depth)) + 8
    spec = WalkSpec(rule.words(channel, point.M), rule, deadline=True, planned=point.batch)
    inputs = inputs_for(
        point.seed, spec.words, point.constants, levels, point.M, steps * channel.uses_per_step
    )
    steps = int(inputs.max_steps)

    def summarise(record: Record, mass: Floats) -> Floats:
        rows = zip(record.n.astype(np.int64), mass, strict=True)
        return np.array(
            [[np.bincount(n, m**power, steps + 1) for power in (1, 2)] for n, m in rows]
        )

    components = mixture.walk(spec, inputs, first, summarise, np.add)
    by_level = np.swapaxes(components, 0, 1)
    survival, stderr = np.transpose([_survival(x, mixture.sizes) for x in by_level], (1, 2, 0))
    missed = unseen(survival, _is_noisy(survival, stderr))
    columns = zip(survival.T, stderr.T, missed.T, strict=True)
    return [_resolved_part(point, *column, depth) for column in columns]
