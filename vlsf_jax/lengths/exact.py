"""Theorem 1 on the BSC and the BEC, exactly.

On both, the state after n uses is one binomial count: flips on the BSC, unerased symbols on the
BEC. The law of τ follows by carrying the mass that has not stopped across that lattice.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..channels.distances import CountTails
from ..channels.model import ChannelModel
from ..channels.parameters import probability_parameter
from ..docstrings import with_shared_arguments
from ..laws.counts import passages
from ..meter import ProgressOption, in_parts, meter, progress_reporter
from ..results.curve_result import Curve
from ..results.distribution import Distribution, ExactLaws
from ..results.grid import Grid
from ..results.setting import Setting
from ..rules.levels import union_level
from ..rules.rule import Rule
from ..sampling.arguments import checked_pair

MAX_STEPS = 300_000


def check_work(channel: ChannelModel, value: float, M: int, eps: float) -> None:
    """The recursion runs until the information is some 100 nats past the level."""
    level = union_level(M, eps)
    if level > 0 and level + 100 > MAX_STEPS * channel.constants(value, np).information:
        raise ValueError(
            f"{channel.parameter.name} = {value:g} leaves too little capacity for this M and eps: "
            f"the recursion would pass its limit of {MAX_STEPS:,} channel uses. Use a better "
            "channel or a smaller M"
        )


def has_exact_law(channel: ChannelModel, rule: Rule, value: Any) -> bool:
    tails = channel.tails
    return isinstance(tails, CountTails) and bool(rule.stopping_set(tails.lattice(value), 2, 0.5))


def is_exact(grid: Grid) -> bool:
    return has_exact_law(grid.channel, grid.rule, grid.parameters[0])


def exact_law(channel: ChannelModel, rule: Rule, value: float, M: Any, eps: Any) -> Distribution:
    M, eps = checks.messages(M), checks.eps(eps)
    check_work(channel, value, M, eps)
    assert isinstance(channel.tails, CountTails)
    lattice = channel.tails.lattice(value)
    stops = rule.stopping_set(lattice, M, eps)
    if stops is None:
        raise ValueError(
            f"rule {rule.name!r} has no exact law: use simulate with channel={channel.name!r}"
        )
    # The recursion goes on for some nine deviations of τ beyond its mean.
    information, nats = channel.constants(value, np).information, max(union_level(M, eps), 1)
    steps = (nats + 9 * math.sqrt(2 * nats) + 40) / information
    report_progress, masses = progress_reporter(), []
    for n, (_, mass) in enumerate(passages(lattice, stops)):
        masses.append(mass.sum())
        if n % 256 == 255:
            report_progress(min(n / steps, 1))
    pmf = np.array(masses)
    return Distribution.exact(math.log2(M), pmf, Setting.of(channel, rule, M))


def exact_curve(
    grid: Grid, start: Curve | None = None, keep: Callable[[Curve], object] = id
) -> Curve:
    """Solve the points that `start` lacks, and pass the curve so far to `keep` after each."""
    curve = start or Curve(grid, ExactLaws((None,) * grid.size))
    assert isinstance(curve.data, ExactLaws)
    laws = list(curve.data.laws)

    def solve(index: int) -> None:
        value, eps, bits = grid.points[index]
        laws[index] = exact_law(grid.channel, grid.rule, value, 1 << bits, eps)
        keep(replace(curve, data=ExactLaws(tuple(laws))))

    missing = [index for index, law in enumerate(laws) if law is None]
    in_parts(solve, missing, [grid.points[index][2] + 100 for index in missing])
    return replace(curve, data=ExactLaws(tuple(laws)))


@with_shared_arguments
def bsc(
    M: int | float, p: float, eps: float, *, rule: str = "distance", progress: ProgressOption = None
) -> Distribution:
    """The exact law of τ in Theorem 1 on the binary symmetric channel with crossover p.

    Args:
        p: The crossover probability.
        rule: "threshold" stops when the information density reaches ln((M−1)/ε) instead.

    Returns:
        A `Distribution`, whose `stderr` is 0.

    Examples:
        >>> print(f"{bsc(2**100, 0.11, 1e-3).mean:.6f} channel uses")
        218.239526 channel uses
    """
    p = probability_parameter("p", useless=0.5).check(p)
    with meter("Solving", progress):
        return exact_law(*checked_pair("bsc", rule), p, M, eps)


@with_shared_arguments
def bec(
    M: int | float,
    erasure: float,
    eps: float,
    *,
    rule: str = "distance",
    progress: ProgressOption = None,
) -> Distribution:
    """The exact law of τ in Theorem 1 on the binary erasure channel.

    Args:
        erasure: The erasure probability.
        rule: "threshold" stops when the information density reaches ln((M−1)/ε) instead.

    Returns:
        A `Distribution`, whose `stderr` is 0.

    Examples:
        >>> print(f"{bec(2**100, 0.5, 1e-3).mean:.6f} channel uses")
        220.000000 channel uses
    """
    channel, chosen = checked_pair("bec", rule)
    with meter("Solving", progress):
        return exact_law(channel, chosen, channel.parameter.check(erasure), M, eps)
