"""The chance that a sum of steps ends within a tiny gap of its largest possible value.

On a saturated channel nearly every step is a hair below the largest one, and a lattice cannot tell
on which side of a nearby level their sum lies. A lattice over the gap alone can.
"""

import math

import numpy as np

from ..numerics import Floats
from .lattice import split_onto_lattice
from .step_law import Points

_CELLS = 2048


def _within(points: Points, steps: int, gaps: Floats) -> tuple[Floats, Floats]:
    draws, deficits = steps * points.copies, points.values.max() - points.values
    small, spacing = deficits < 1.5 * gaps.max(), gaps.max() / _CELLS
    law, smear = split_onto_lattice(deficits[small], points.masses[small], spacing)
    blur = spacing + 4 * math.sqrt(draws * smear)
    total = law.times(draws, highest=2 * _CELLS)
    low, chance, high = total.below(gaps + np.array([[-blur], [0], [blur]]))
    return chance, np.maximum(chance - low, high - chance) + 1e-15 * draws


def chance_within(fine: Points, coarse: Points, steps: int, gaps: Floats) -> tuple[Floats, Floats]:
    """Return P(the sum is at most each gap below its largest value), and limits on the errors."""
    chance, error = np.zeros((2, gaps.size))
    scales = np.frexp(gaps)[1] // 2  # gaps of about one size share a lattice
    for scale in np.unique(scales[gaps > 0]):
        some = (scales == scale) & (gaps > 0)
        (found, limit), (rough, _) = (_within(x, steps, gaps[some]) for x in (fine, coarse))
        chance[some], error[some] = found, limit + 1.5 * abs(found - rough)
    return chance, error
