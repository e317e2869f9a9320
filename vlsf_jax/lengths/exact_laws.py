"""The law of τ with no sampling: where there is one, and how it is found. See methods/exact.md."""

import math
from typing import Any

import numpy as np

from ..channels.model import ChannelModel, KnownLaw, step_law
from ..channels.parts.distances import CountTails
from ..laws.counts import FINISHED, passages
from ..laws.passage import MEAN_TOLERANCE, can_leap, first_passage
from ..numerics import Floats
from ..results.distribution import DEPTH, Distribution
from ..results.law import Law, in_channel_uses, survival_of
from ..results.setting import Setting
from ..rules.levels import union_level
from ..rules.rule import Rule
from ..sampling.arguments import Hopeless, Sizes, expected_length
from ..support.meter import in_parts, progress_reporter
from ..support.naming import chosen, valued

MAX_MEAN_STEPS = 20_000  # unless the recursion can leap
_MAX_COUNTED_STEPS = 300_000
_MOST_STEPS_UNASKED = 200_000  # to the end of the tail. On a weaker channel, sampling is quicker.


def information_of(channel: ChannelModel, value: Any) -> float:
    return float(channel.constants(value, np).information)


def is_counted(channel: ChannelModel, rule: Rule) -> bool:
    """Say whether one count decides where the rule stops, as on the BSC and the BEC."""
    tails = channel.tails
    return isinstance(tails, CountTails) and bool(rule.stopping_set(tails.lattice(0.1), 2, 0.5))


def has_passage_law(channel: ChannelModel, rule: Rule) -> bool:
    """Say whether τ is the passage of a sum whose law we know."""
    return rule.scores_density and channel.whole_law(1) is not None


def has_exact_law(channel: ChannelModel, rule: Rule, value: Any, level: float) -> bool:
    """Say whether the law of τ is known, and short enough to be solved unasked."""
    if is_counted(channel, rule):
        return True
    if not has_passage_law(channel, rule):
        return False
    steps = max(level / MAX_MEAN_STEPS, (level + 40) / _MOST_STEPS_UNASKED)
    return isinstance(channel, KnownLaw) and steps <= information_of(channel, value)


def check_exact(channel: ChannelModel, rule: Rule, value: Any, M: int, eps: float) -> None:
    """Raise, with the remedy, unless this point has an exact law within the limits."""
    level = union_level(M, eps)
    if is_counted(channel, rule):  # that recursion runs until some 100 nats past the level
        if level > 0 and level + 100 > _MAX_COUNTED_STEPS * information_of(channel, value):
            raise Hopeless(
                f"{valued(channel.parameter.name, value)} leaves too little capacity for this size "
                f"and eps: the recursion would pass its limit of {_MAX_COUNTED_STEPS:,} channel "
                "uses. Use a better channel or fewer bits"
            )
    elif not isinstance(channel, KnownLaw):
        raise ValueError(
            f"channel {channel.name!r} has no exact law, since we can only sample it: use simulate "
            "or curve, or describe it as a Constellation or a Discrete"
        )
    elif not rule.scores_density:
        raise ValueError(
            f"rule {rule.name!r} has no exact law on channel {channel.name!r}: use "
            f"{chosen('rule', 'threshold')}, or sample it"
        )
    elif (steps := expected_length(channel, value, level) / channel.uses_per_step) > MAX_MEAN_STEPS:
        law = step_law(channel, value)
        if not (law and can_leap(law, level)):
            raise Hopeless(
                f"the mean of about {steps:,.0f} steps is above the limit of {MAX_MEAN_STEPS:,} "
                "for an exact law whose steps have atoms or rare large values: use a better "
                "channel or fewer bits, or sample it"
            )


def _counted_pmf(channel: ChannelModel, rule: Rule, value: float, M: int, eps: float) -> Floats:
    assert isinstance(channel.tails, CountTails)
    lattice = channel.tails.lattice(value)
    stops = rule.stopping_set(lattice, M, eps)
    assert stops is not None
    # The recursion goes on for some nine deviations of τ beyond its mean.
    nats = max(union_level(M, eps), 1)
    steps = (nats + 9 * math.sqrt(2 * nats) + 40) / information_of(channel, value)
    report_progress, masses = progress_reporter(), []
    for n, (_, mass) in enumerate(passages(lattice, stops)):
        masses.append(mass.sum())
        if n % 256 == 255:
            report_progress(min(n / steps, 1))
    return np.array(masses)


def _law_down_to(survival: Floats, error: Floats, uses: int, depth: float) -> Law:
    steps = int(np.flatnonzero((survival > depth) | (error > depth))[-1]) + 1
    survival, error = (in_channel_uses(x[: steps + 1], uses) for x in (survival, error))
    return Law(np.abs(np.diff(survival, prepend=1)), survival, error, float(survival[-1]), 0, None)


def exact_laws(
    channel: ChannelModel,
    rule: Rule,
    value: Any,
    sizes: Sizes,
    depth: float = DEPTH,
    tolerance: float = MEAN_TOLERANCE,
) -> list[Law]:
    """Return the law of τ for each size, down to `depth`. Its `stderr` is the numerical error."""
    check_exact(channel, rule, value, max(M for M, _ in sizes), min(eps for _, eps in sizes))

    def without_error(pmf: Floats) -> Law:
        return Law(pmf, survival_of(pmf), np.zeros(pmf.size), FINISHED, 0, None)

    if is_counted(channel, rule):
        pmfs = in_parts(lambda size: _counted_pmf(channel, rule, value, *size), sizes)
        return list(map(without_error, pmfs))
    levels, law = np.array([rule.level(*size) for size in sizes]), step_law(channel, value)
    assert law is not None
    found, errors = first_passage(law, np.maximum(levels, 1e-9), depth=depth, tolerance=tolerance)
    uses, columns = channel.uses_per_step, zip(found.undecided.T, errors.undecided.T, strict=True)
    laws = (_law_down_to(survival, error, uses, depth) for survival, error in columns)
    return [
        x if level else without_error(np.ones(1)) for level, x in zip(levels, laws, strict=True)
    ]


def distribution_of(law: Law, M: int, setting: Setting) -> Distribution:
    missing = max(law.reach, float(law.stderr[-1]))
    return Distribution.exact(math.log2(M), law.pmf, setting, float(law.stderr.sum()), missing)
