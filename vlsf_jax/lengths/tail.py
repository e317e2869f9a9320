"""The far tail of τ: exact where it can be, and otherwise by importance sampling."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..docstrings import with_shared_arguments
from ..engine.inputs import inputs_for
from ..engine.walk import Record, WalkSpec
from ..meter import ProgressOption, meter, part
from ..numerics import Floats
from ..numerics.confidence import counted_stderr
from ..results.law import survival_of
from ..results.spans import Span
from ..results.tail_result import Tail
from ..rules.rule import Rule
from ..sampling.arguments import Messages, Point, checked_point
from ..sampling.chernoff import Chernoff
from ..sampling.ladder import Ladder
from ..sampling.tallies import tally_levels, warn_if_error_exceeds
from .exact_laws import exact_laws, has_exact_law

MIN_DEPTH = 1e-15
_RESOLVED = 0.25  # the largest relative standard error at which the tail still counts as known

_CHECKED_TRIALS = 20_000  # that check an error which is only measured


def checked_depth(name: str, value: Any) -> float:
    depth = checks.probability(name, value)
    if not MIN_DEPTH <= depth < 1:
        raise ValueError(
            f"{name} must be from {MIN_DEPTH} to below 1, such as 1e-12, got {depth:g}"
        )
    return depth


def _survival(rungs: Floats, sizes: Sequence[int]) -> tuple[Floats, Floats]:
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
    uses = point.channel.uses_per_step
    survival, stderr = (np.repeat(x, uses)[: last * uses + 1] for x in (survival, stderr))
    return Tail(survival, stderr, reach, point.batch, setting=point.setting)


def exact_tails(point: Point, errors: Sequence[float], depth: float) -> list[Tail]:
    """Compute the tail at the level that each of these error probabilities gives."""
    sizes, tails = [(point.M, eps) for eps in errors], []
    for law in exact_laws(point.channel, point.rule, point.snr, sizes, depth):
        known = np.maximum(law.survival, law.stderr)
        last = int(np.argmax(known <= depth)) if known.min() <= depth else known.size - 1
        survival, error = law.survival[: last + 1], law.stderr[: last + 1]
        tails.append(Tail(survival, error, float(known[last]), 0, setting=point.setting))
    return tails


def _counted_tails(point: Point, levels: Any, first: int) -> list[Tail]:
    """With no tilt. A real code's late stops come from its own light words, and not from i."""
    spec = WalkSpec(point.rule.words(point.channel, point.M), point.rule)
    span = Span(point.seed, first, first + point.batch)
    tally, reach = tally_levels(spec, span, point.snr, levels, point.M), _RESOLVED**-2 / point.batch
    survivals = (np.minimum(survival_of(tally.pmf(k)), 1) for k in range(len(levels)))
    return [
        Tail(x, counted_stderr(x, point.batch), min(reach, 1), point.batch, setting=point.setting)
        for x in survivals
    ]


def tails_at(
    point: Point,
    rule: Rule,
    levels: Any,
    depth: float,
    first: int = 0,
    most_tilted: float = math.inf,
) -> list[Tail]:
    """Sample a tail for each of some rising, positive levels, from trajectory `first` on."""
    if rule.codes:
        return _counted_tails(point, levels, first)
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
    levels, by_level = np.asarray(levels), np.swapaxes(rungs, 0, 1)
    survival, stderr = np.transpose([_survival(x, ladder.sizes) for x in by_level], (1, 2, 0))
    unseen = np.where(
        _is_noisy(survival, stderr),
        ladder.unseen(point, levels, np.arange(steps + 1)),
        ladder.unseen_beside(point, levels, survival),
    )
    columns = zip(survival.T, stderr.T, unseen.T, strict=True)
    return [_resolved_part(point, *column, depth) for column in columns]


@with_shared_arguments
def tail(
    key: Any,
    batch: int | float,
    M: Messages,
    snr: Any,
    eps: float,
    *,
    channel: Any = "gaussian",
    rule: Any = None,
    down_to: float = 1e-12,
    progress: ProgressOption = None,
) -> Tail:
    """P(τ > n) far beyond what `simulate` can see. It is exact wherever `exact` applies.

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
        if has_exact_law(point.channel, point.rule, point.snr, point.level):
            (found,) = exact_tails(point, [point.eps], depth)
        elif point.level == 0:
            found = Tail(np.zeros(1), np.zeros(1), 0.0, 0, setting=point.setting)
        else:
            (found,) = tails_at(point, point.rule, [point.level], depth)
            with part(1, 1):
                warn_if_error_exceeds(point._replace(batch=min(point.batch, _CHECKED_TRIALS)))
    if found.reach > depth:
        remedy = "raise batch"
        if not point.rule.codes and not point.rule.scores_density:
            remedy += ", or use the threshold rule, whose tail is exact on a built-in channel"
        warnings.warn(
            f"the tail is resolved only down to {found.reach:.2g}, and not to down_to = {depth:g}: "
            + (remedy if found.trials else "rounding hides the rest"),
            RuntimeWarning,
            stacklevel=2,
        )
    return found
