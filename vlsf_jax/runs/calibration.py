"""Calibrate a curve in groups of points, so that it can be saved between them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors.calibrate import calibrate_points
from ..results.curve_result import Curve
from ..rules.rule import bounded_form
from ..sampling.arguments import Point
from ..statistics.spans import trials_of
from ..support.meter import in_parts

_CALIBRATED_TOGETHER = 16


def calibrated(
    curve: Curve, seed: int, confidence: float, keep: Callable[[Curve], object] = id
) -> Curve:
    """Calibrate the curve on this seed's trajectories, keeping what it has of just that.

    Points go in groups that share their walks, and `keep` gets the curve after each.
    """
    grid, trials = curve.grid, trials_of(curve.spans, seed)
    wanted, stored = (seed, trials, confidence), curve.calibrations or [None] * grid.size
    codes = [x if x and (x.seed, x.trials, x.confidence) == wanted else None for x in stored]
    per_channel = grid.levels.size
    size = (
        1 if bounded_form(grid.rule).depends_on_message_size(grid.channel) else _CALIBRATED_TOGETHER
    )
    order = np.argsort(grid.levels, kind="stable")
    groups = [
        (first + order[i : i + size]).tolist()
        for first in range(0, grid.size, per_channel)
        for i in range(0, per_channel, size)
    ]

    def calibrate(group: list[int]) -> None:
        values, errors, bits = zip(*(grid.points[index] for index in group), strict=True)
        points = [(1 << k, eps) for k, eps in zip(bits, errors, strict=True)]
        setup = Point(seed, trials, 2, values[0], 1.0, 0.0, grid.channel, grid.rule)
        for index, code in zip(group, calibrate_points(setup, points, confidence), strict=True):
            codes[index] = code
        keep(replace(curve, calibrations=tuple(codes)))

    groups = [group for group in groups if not all(codes[index] for index in group)]
    in_parts(calibrate, groups, [grid.levels[group[-1] % per_channel] + 10 for group in groups])
    return replace(curve, calibrations=tuple(codes))
