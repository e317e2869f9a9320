"""Theorem 1 on the BSC and the BEC, exactly.

On both, the state after n uses is one binomial count: flips on the BSC, unerased symbols on the
BEC. The law of τ follows by carrying the mass that has not stopped across that lattice.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .. import checks
from ..channels.binary import checked_probability
from ..channels.lattices import NEGLIGIBLE, Counts, Floats, Lattice, StoppingSet
from ..channels.model import ChannelModel
from ..meter import Shown, in_parts, meter, teller
from ..results.curve_result import Curve
from ..results.distribution import Distribution
from ..results.grid import Grid
from ..results.setting import Setting
from ..rules.levels import union_level
from ..rules.rule import Rule
from .arguments import checked_pair
from .docstrings import with_shared_arguments

MAX_STEPS = 300_000
_FINISHED = 1e-17  # mass left when the recursion ends


def passages(lattice: Lattice, stops: StoppingSet) -> Iterator[tuple[Counts, Floats]]:
    """For n = 0, 1, ...: the counts at which mass stops, and how much."""
    low, mass, n = 0, np.ones(1), 0
    while True:
        counts = np.arange(low, low + mass.size)
        stopped = stops(n, counts)
        yield counts[stopped], mass[stopped]
        mass[stopped] = 0
        if mass.sum() < _FINISHED:
            return
        mass = np.convolve(mass, [1 - lattice.step, lattice.step])
        kept = np.flatnonzero(mass > NEGLIGIBLE)
        low, mass, n = low + kept[0], mass[kept[0] : kept[-1] + 1], n + 1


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
    lattice = channel.lattice(value)
    return lattice is not None and rule.stopping_set(lattice, 2, 0.5) is not None


def is_exact(grid: Grid) -> bool:
    return has_exact_law(grid.channel, grid.rule, grid.parameters[0])


def exact_law(channel: ChannelModel, rule: Rule, value: float, M: Any, eps: Any) -> Distribution:
    M, eps = checks.messages(M), checks.eps(eps)
    check_work(channel, value, M, eps)
    lattice = channel.lattice(value)
    stops = rule.stopping_set(lattice, M, eps)
    if stops is None:
        raise ValueError(
            f"rule {rule.name!r} has no exact law: use simulate with channel={channel.name!r}"
        )
    # The recursion goes on for some nine deviations of τ beyond its mean.
    information, nats = channel.constants(value, np).information, max(union_level(M, eps), 1)
    steps, tell, masses = (nats + 9 * math.sqrt(2 * nats) + 40) / information, teller(), []
    for n, (_, mass) in enumerate(passages(lattice, stops)):
        masses.append(mass.sum())
        if n % 256 == 255:
            tell(min(n / steps, 1))
    pmf = np.array(masses)
    return Distribution.exact(math.log2(M), pmf, Setting.of(channel, rule, M))


def exact_curve(
    grid: Grid, start: Curve | None = None, keep: Callable[[list[Any]], object] = len
) -> Curve:
    """It goes on from `start`, and passes the laws so far to `keep` after each point."""
    laws: list[Any] = (
        list(start.data) if start and isinstance(start.data, tuple) else [None] * grid.size
    )

    def solve(index: int) -> None:
        value, eps, bits = grid.points[index]
        laws[index] = exact_law(grid.channel, grid.rule, value, 1 << bits, eps)
        keep(laws)

    missing = [index for index, law in enumerate(laws) if law is None]
    in_parts(solve, missing, [grid.points[index][2] + 100 for index in missing])
    return Curve(grid, tuple(laws))


@with_shared_arguments
def bsc(
    M: int | float, p: float, eps: float, *, rule: str = "distance", progress: Shown = None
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
    with meter("Solving", progress):
        return exact_law(*checked_pair("bsc", rule), checked_probability("p", 0.5, p), M, eps)


@with_shared_arguments
def bec(
    M: int | float, erasure: float, eps: float, *, rule: str = "distance", progress: Shown = None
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
