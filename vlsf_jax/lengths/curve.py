"""Whole curves. The score ignores M and ε, so one walk for each SNR serves every point."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..channels.lookup import channel_of
from ..channels.model import MetricKind, check_has_mean
from ..codes.code import Code
from ..engine.layout import WalkSpec
from ..results.curve_result import Curve
from ..results.grid import MAX_CELLS, Grid
from ..rules.lookup import rule_of
from ..sampling.arguments import Hopeless, checked_rule_level, expected_length, seed_of
from ..sampling.methods import checked_method, walk_spec
from ..sampling.tallies import tally_levels
from ..statistics.spans import Span
from ..statistics.tally import Tally
from ..support import checks
from ..support.docstrings import with_shared_arguments
from ..support.meter import ProgressOption, in_parts, meter
from ..support.naming import argument
from ..support.runtime import precision
from .exact import exact_rule
from .exact_curve import exact_curve
from .exact_laws import is_counted


def _without_hopeless(grid: Grid) -> Grid:
    """With a mismatched metric, set aside the SNRs at which next to nothing gets through."""
    if grid.channel.metric_kind is not MetricKind.MISMATCHED:
        return grid
    kept, hopeless = [], []
    for place, value in enumerate(grid.parameters):
        try:
            expected_length(grid.channel, value, grid.levels.max())
            kept.append(value)
        except Hopeless as error:
            hopeless.append((place, value))
            reason = str(error)
    if not (kept and hopeless):
        return grid
    values = ", ".join(grid.channel.parameter.describe(value) for _, value in hopeless)
    warnings.warn(f"the curve has no figures at {values}: {reason}", stacklevel=4)
    return replace(grid, parameters=tuple(kept), hopeless=tuple(hopeless))


def checked_grid(
    channel: Any,
    rule: Any,
    parameters: Any,
    eps: Any,
    bits: Any,
    exact: bool = False,
    method: str = "screened",
) -> Grid:
    """Check a curve's settings. Too much work at any point is refused before the first."""
    channel, (sizes, is_scalar) = channel_of(channel), checks.axis("bits", bits)
    check_has_mean(channel)
    if any(isinstance(size, Code) for size in sizes):
        if not all(isinstance(size, Code) for size in sizes):
            raise TypeError("bits mixes explicit codes with numbers: make a curve for each kind")
        if exact:
            raise ValueError("an explicit code has no exact law: sample it")
        rule = rule_of(rule, channel, sizes)
        bits = sizes[0].bits if is_scalar else [code.bits for code in sizes]
    else:
        rule = (exact_rule if exact else rule_of)(rule, channel)
    grid = Grid.checked(channel, rule, parameters, eps, bits)
    grid = replace(grid, method=checked_method(method, channel, rule))
    if exact and grid.method == "leap":
        raise ValueError(f"an exact curve samples nothing: leave {argument('method')} out")
    highest = checked_rule_level(rule, grid.levels)
    grid = _without_hopeless(replace(grid, exact=exact or is_counted(channel, rule)))
    for value in () if grid.exact else grid.parameters:
        expected_length(channel, value, highest)
        rule.accounting.check(channel, value)
    return grid


def check_size(grid: Grid, trials: int) -> None:
    """Refuse a curve whose distributions would fill the memory, or its run file the disk."""
    if grid.size * trials <= MAX_CELLS or grid.exact:  # which has its own check
        return
    cells = sum(np.minimum(7 * grid.deviations(x), trials).sum() for x in grid.parameters)
    if cells > MAX_CELLS:
        raise ValueError(
            f"these {grid.size:,} points would hold about {cells:.1e} different stopping times, "
            f"above the limit of {MAX_CELLS:.0e}: use a coarser grid, such as every tenth size, "
            "or several runs"
        )


def _picks(grid: Grid, span: Span, value: Any, planned: int | None) -> list[tuple[Tally, int]]:
    """For each (eps, bits) at one value of the channel: a tally, and the point in it."""
    channel, rule = grid.channel, grid.rule
    if not rule.depends_on_message_size(channel) and grid.method != "leap":
        spec = WalkSpec(rule.words(channel, 1 << max(grid.bits)), rule, planned=planned)
        tally = tally_levels(spec, span, value, grid.levels)
        return [(tally, point) for point in range(grid.levels.size)]
    sizes = [1 << bits for _ in grid.eps for bits in grid.bits]

    def alone(point: tuple[int, float]) -> tuple[Tally, int]:
        M, level = point
        spec = replace(walk_spec(channel, rule, M, grid.method, (value, level)), planned=planned)
        return tally_levels(spec, span, value, [level], M), 0

    return in_parts(alone, list(zip(sizes, grid.levels, strict=True)), grid.levels)


def curve_of(grid: Grid, span: Span, planned: int | None = None) -> Curve:
    """Sample the curve on these trajectories. `planned` is as in `WalkSpec`."""
    lengths = [expected_length(grid.channel, value, grid.levels.max()) for value in grid.parameters]
    found = in_parts(lambda value: _picks(grid, span, value, planned), grid.parameters, lengths)
    picks = [pick for each in found for pick in each]
    return Curve(grid, Tally.assemble(picks), (span,), precision())


@with_shared_arguments
def curve(
    key: Any,
    batch: int | float,
    bits: Any,
    snr: Any,
    eps: Any,
    *,
    channel: Any = "gaussian",
    rule: Any = None,
    method: str = "screened",
    progress: ProgressOption = None,
) -> Curve:
    """`simulate` at M = 2**bits for every combination of `snr`, `eps` and `bits`.

    Args:
        key: A JAX key or an integer seed. Each point equals `simulate` with the same key.
        bits: log2 M, as a whole number or a sequence of them. An explicit code from
            `vlsf_jax.codes` may stand in place of each.
        snr: As in `simulate`, or a sequence. With pilots, an SNR at which nothing gets through
            has NaN for its figures, with a warning.
        eps: The error probability, or a sequence.
        channel: As in `simulate`. On "bsc" and "bec" the curve is exact, and nothing is sampled.
        method: By default one walk serves all points at an SNR. With "leap", as in `simulate`, each
            point has its own, which is far faster where the points are long and few.

    Returns:
        A `Curve` whose results have the axes (snr, eps, bits), less the scalar ones. A length whose
        error is neither proven nor confirmed is NaN, and if all are, it raises a `ValueError`.

    Examples:
        >>> c = curve(0, 100_000, [8, 30, 100], 1.0, 1e-3)
        >>> c.mean.round(1)
        array([ 34.7,  78.7, 218.6])
        >>> print(c.at(bits=30).quantile(0.5))
        78
    """
    span = Span(seed_of(key), 0, checks.batch(batch))
    grid = checked_grid(channel, rule, snr, eps, bits, method=method)
    check_size(grid, span.stop)
    with meter("Simulating", progress):
        result = exact_curve(grid) if grid.exact else curve_of(grid, span)
    result.check_has_lengths()
    if warning := result.warning():
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return result
