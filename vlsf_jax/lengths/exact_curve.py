"""The exact laws of a whole curve. A point past a limit is left out, and the others are solved."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..numerics.search import least_integer
from ..results.curve_result import Curve
from ..results.distribution import ExactLaws
from ..results.grid import MAX_CELLS, Grid
from ..sampling.arguments import Hopeless
from ..support.meter import in_parts
from .exact_laws import check_exact, distribution_of, exact_laws, information_of, is_counted

_MOST_TABLE_ENTRIES = 2e6  # levels times steps, in one pass
_CELLS_PER_DEVIATION = 15  # stopping times that a law holds, down to 1e-15


def _size(grid: Grid, point: int) -> tuple[int, float]:
    _, eps, bits = grid.points[point]
    return 1 << bits, eps


def _within_limits(grid: Grid) -> set[int]:
    """Return the points that can be solved. Warn of the others, or raise if none is left."""
    order, refusals = np.argsort(grid.levels, kind="stable"), []
    cells: dict[int, float] = {}

    def is_refused(value: Any, rank: int) -> bool:
        try:
            check_exact(grid.channel, grid.rule, value, *_size(grid, order[rank]))
        except Hopeless as error:
            refusals.append(error)
            return True
        return False

    for row, value in enumerate(grid.parameters):
        last = order.size - 1
        kept = order[: least_integer(partial(is_refused, value), last, 0, last)]
        if kept.size:
            spread = _CELLS_PER_DEVIATION * grid.deviations(value)[kept]
            cells |= dict(zip((row * order.size + kept).tolist(), spread, strict=True))

    smallest_first = sorted(cells, key=cells.__getitem__)
    count = int(np.sum(np.cumsum([cells[point] for point in smallest_first]) <= MAX_CELLS))
    if count < len(cells):
        remedy = "solve the longest in runs of their own"
        refusals.append(Hopeless(f"a curve holds {MAX_CELLS:.1e} stopping times at most: {remedy}"))
    if not count:
        raise refusals[-1]
    if refusals:
        left_out = f"{grid.size - count:,} of its {grid.size:,} points"
        warnings.warn(
            f"the curve lacks {left_out}, since {refusals[-1]}", RuntimeWarning, stacklevel=4
        )
    return set(smallest_first[:count])


def _passes(grid: Grid, wanted: set[int]) -> list[list[int]]:
    """The points that each pass solves together: those at one value, with levels of one scale."""
    if is_counted(grid.channel, grid.rule):
        return [[point] for point in sorted(wanted)]
    groups: list[list[int]] = []
    for row, value in enumerate(grid.parameters):
        ceiling, room = -1.0, 0.0
        for index in np.argsort(-grid.levels, kind="stable").tolist():
            point, level = row * grid.levels.size + index, grid.levels[index] + 5
            if point not in wanted:
                continue
            if 4 * level < ceiling or room < 1:
                steps = (level + 200) / information_of(grid.channel, value)
                ceiling, room = level, _MOST_TABLE_ENTRIES / steps
                groups.append([])
            groups[-1].append(point)
            room -= 1
    return groups


def exact_curve(
    grid: Grid, start: Curve | None = None, keep: Callable[[Curve], object] = id
) -> Curve:
    """Solve the points that `start` lacks, and pass the curve so far to `keep` after each pass."""
    curve = start or Curve(grid, ExactLaws((None,) * grid.size))
    assert isinstance(curve.data, ExactLaws)
    laws = list(curve.data.laws)

    def solve(group: list[int]) -> None:
        sizes = [_size(grid, point) for point in group]
        found = exact_laws(grid.channel, grid.rule, grid.points[group[0]][0], sizes)
        for point, law, (M, _) in zip(group, found, sizes, strict=True):
            laws[point] = distribution_of(law, M, grid.setting)
        keep(replace(curve, data=ExactLaws(tuple(laws))))

    groups = _passes(grid, _within_limits(grid))
    missing = [group for group in groups if not all(laws[point] for point in group)]
    in_parts(solve, missing, [grid.points[group[0]][2] + 100 for group in missing])
    return replace(curve, data=ExactLaws(tuple(laws)))
