"""The far tail of τ, by importance sampling on the one walk."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..docstrings import with_shared_arguments
from ..engine.inputs import inputs_for
from ..engine.walk import Record, WalkSpec
from ..meter import ProgressOption, meter
from ..numerics import Floats
from ..numerics.confidence import unseen_stderr
from ..results.law import survival_of
from ..results.tail_result import Tail
from ..rules.rule import Rule
from ..sampling.arguments import Point, checked_point
from ..sampling.ladder import Chernoff, Ladder
from .exact import exact_law, has_exact_law

MIN_DEPTH = 1e-15
_RESOLVED = 0.25  # the largest relative standard error at which the tail still counts as known


def checked_depth(name: str, value: Any) -> float:
    depth = checks.probability(name, value)
    if not MIN_DEPTH <= depth < 1:
        raise ValueError(
            f"{name} must be from {MIN_DEPTH} to below 1, such as 1e-12, got {depth:g}"
        )
    return depth


def _survival(rungs: list[Floats], sizes: Sequence[int]) -> tuple[Floats, Floats]:
    """From each rung's sums of mass and squared mass at each stopping time."""
    total = sum(mass.sum() for mass, _ in rungs)
    survival = np.minimum(sum(survival_of(mass) for mass, _ in rungs) / total, 1)
    variance = np.zeros_like(survival)
    for (mass, square), size in zip(rungs, sizes, strict=True):
        # Each trajectory's mass times 1{τ > n} − survival[n], within its own rung.
        first = (1 - survival) * survival_of(mass) - survival * np.cumsum(mass)
        second = (1 - survival) ** 2 * survival_of(square) + survival**2 * np.cumsum(square)
        variance += np.maximum(second - first**2 / size, 0) * size / max(size - 1, 1)
    return survival, np.sqrt(variance) / total


def _resolved_part(point: Point, survival: Floats, stderr: Floats, depth: float) -> Tail:
    """Cut at `depth`, or at the first entry that is too noisy to trust."""
    unsure = (stderr > _RESOLVED * survival) | (survival == 0)
    last = int(np.argmax(unsure | (survival <= depth)))
    survival, stderr = survival[: last + 1], stderr[: last + 1].copy()
    reach = float(survival[-1])
    if unsure[last]:  # all that is known is that it is below the entry before, and seldom seen
        before = survival[-2] + 2 * stderr[-2] if last else 1.0
        stderr[-1] = max(stderr[-1], min(unseen_stderr(1, point.batch), before / 2))
        reach = float(survival[-1] + 2 * stderr[-1])
    uses = point.channel.uses_per_step
    survival, stderr = (np.repeat(x, uses)[: last * uses + 1] for x in (survival, stderr))
    return Tail(survival, stderr, reach, point.batch, setting=point.setting)


def _exact_tail(point: Point, survival: Floats, depth: float) -> Tail:
    survival = survival[: np.argmax(survival <= depth) + 1]
    return Tail(survival, np.zeros_like(survival), float(survival[-1]), 0, setting=point.setting)


def tails_at(
    point: Point,
    rule: Rule,
    levels: Any,
    depth: float,
    first: int = 0,
    most_tilted: float = math.inf,
) -> list[Tail]:
    """Sample a tail for each of some rising, positive levels, from trajectory `first` on."""
    channel, chernoff = point.channel, Chernoff(point.channel, point.rule, point.snr)
    ladder = Ladder.down_to(chernoff, levels[-1], depth, point.batch, most_tilted)
    # A trajectory that is still going here is recorded as it stands, and counts as later.
    steps = math.ceil(1.2 * chernoff.steps_to(levels[-1], depth)) + 8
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

    rungs = ladder.walk(spec, inputs, first, summarise, np.add)
    return [
        _resolved_part(point, *_survival([sums[index] for sums in rungs], ladder.sizes), depth)
        for index in range(len(levels))
    ]


def exact_tail(point: Point, eps: float, depth: float) -> Tail:
    law = exact_law(point.channel, point.rule, point.snr, point.M, eps)
    return _exact_tail(point, survival_of(law.pmf), depth)


@with_shared_arguments
def tail(
    key: Any,
    batch: int | float,
    M: int | float,
    snr: Any,
    eps: float,
    *,
    channel: Any = "gaussian",
    rule: Any = None,
    down_to: float = 1e-12,
    progress: ProgressOption = None,
) -> Tail:
    """P(τ > n) far beyond what `simulate` can see. On "bsc" and "bec" it is exact.

    If the batch cannot resolve the tail as far as asked, the call warns and says how far it got.

    Args:
        down_to: The smallest probability that is wanted, from 1e-15 up.

    Returns:
        A `Tail`, with `survival`, its `stderr`, `pmf` and `quantile(q)`.

    Examples:
        >>> t = tail(0, 100_000, 2**30, 1.0, 1e-9, rule="threshold")
        >>> print(f"{t.survival[350]:.0e}", t.quantile(1 - 1e-6))
        1e-09 283
    """
    point = checked_point(key, batch, M, snr, eps, channel, rule)
    depth = checked_depth("down_to", down_to)
    with meter("Sampling the tail", progress):
        if has_exact_law(point.channel, point.rule, point.snr):
            return exact_tail(point, point.eps, depth)
        if point.level == 0:
            return _exact_tail(point, np.zeros(1), depth)
        (found,) = tails_at(point, point.rule, [point.level], depth)
    if found.reach > depth:
        warnings.warn(
            f"the tail is resolved only down to {found.reach:.2g}, at n = "
            f"{found.survival.size - 1}, and not to down_to = {depth:g}: raise batch. On a nearly "
            "noiseless channel that may not help",
            RuntimeWarning,
            stacklevel=2,
        )
    return found
