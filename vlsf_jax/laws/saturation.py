"""The chance that a sum of steps ends within a tiny gap of its largest possible value.

On a saturated channel nearly every step is a hair below the largest one, and a lattice cannot tell
on which side of a nearby level their sum lies. A lattice over the gap alone can.
"""

import math

import numpy as np

from .lattice import split_onto_lattice
from .step_law import Points

_CELLS = 2048


def _within(points: Points, steps: int, gap: float) -> tuple[float, float]:
    draws, deficits = steps * points.copies, points.values.max() - points.values
    small = deficits < 2 * gap
    law, smear = split_onto_lattice(deficits[small], points.masses[small], gap / _CELLS)
    blur = gap / _CELLS + 4 * math.sqrt(draws * smear)
    low, chance, high = law.times(draws).below(gap + np.array([-blur, 0, blur]))
    return float(chance), float(max(chance - low, high - chance) + 1e-15 * draws)


def chance_within(fine: Points, coarse: Points, steps: int, gap: float) -> tuple[float, float]:
    """Return P(the sum is at most `gap` below its largest value), and a limit on the error."""
    if gap < 0:
        return 0.0, 0.0
    (chance, error), (rough, _) = (_within(points, steps, gap) for points in (fine, coarse))
    return chance, error + 1.5 * abs(chance - rough)
