"""The recursion of passage.py, many steps at a time. See docs/methods/exact.md.

Over k steps, the running maximum is held at 0 only if it starts near 0. Everywhere else those steps
are one convolution with the law of their sum. Near 0 they are one power of a matrix.
"""

import math

import numpy as np

from ..numerics import Floats
from ..support.meter import progress_reporter
from .lattice import NEGLIGIBLE, Binned, LatticeLaw

_FEWEST_STEPS = 16  # in a leap that pays
_MOST_CELLS = 2000  # that the steps of a leap can span, since a matrix has that many rows


class ManySteps:
    """As many steps as suit a walk of `looks`. They move by less than `down` and `up` cells."""

    def __init__(self, step: LatticeLaw, looks: int) -> None:
        self.step, self.steps, self.law = step, 1, step
        self.down, self.up = self._extent(step)
        while 2 * self.steps <= math.sqrt(looks) / 3:
            law = self.law.plus(self.law)
            down, up = map(max, (self.down, self.up), self._extent(law))
            if down + up > _MOST_CELLS:
                break
            self.steps, self.law, self.down, self.up = 2 * self.steps, law, down, up

    @staticmethod
    def _extent(law: LatticeLaw) -> tuple[int, int]:
        """With a tenth to spare, for the numbers of steps between two doublings."""
        ends = -law.start, law.start + law.masses.size
        down, up = (math.ceil(1.1 * max(end, 0)) + 2 for end in ends)
        return down, up

    def near_zero(self) -> Floats:
        """Return P(the cell after the leap | the cell before), for a start below `down`."""
        size, step = self.down + self.up, self.step
        before = np.arange(size)[:, None]
        after = np.clip(before + step.start + np.arange(step.masses.size), 0, size)
        matrix = np.zeros((size + 1, size))
        np.add.at(matrix, (after, before), step.masses)
        matrix = matrix[:size]
        for _ in range(self.steps.bit_length() - 1):
            matrix = matrix @ matrix
            matrix[matrix < 1e-40] = 0  # subnormal numbers would slow the products
        return np.ascontiguousarray(matrix[:, : self.down])

    def moved(self, peak: LatticeLaw, near_zero: Floats) -> LatticeLaw:
        """Return the law of the running maximum after the leap."""
        far = peak.within(self.down, peak.start + peak.masses.size, lump=False)
        after = far.plus(self.law) if far.masses.any() else far
        if (near := peak.cells(0, self.down)).any():
            masses = after.cells(0, max(after.start + after.masses.size, len(near_zero)))
            masses[: len(near_zero)] += near_zero @ near
            after = LatticeLaw(peak.spacing, 0, np.where(masses > NEGLIGIBLE, masses, 0))
        after.masses *= peak.masses.sum() / (after.masses.sum() or 1)  # or rounding would add up
        return after

    def below(self, level: float) -> tuple[int, Floats]:
        """Return the first cell that can reach a level within the leap, and a table from there on.

        That is P(below the level after each step | the cell before the leap), as [step, cell].
        """
        step, place = self.step, level / self.step.spacing + 0.5
        first, width = max(int(place) - self.up, 0), self.down + self.up + 1
        rows = [np.clip(place - first - np.arange(width), 0, 1)]
        # Index 0 stands for all lower cells: they are held at 0, or too low to reach the level.
        reached = np.clip(step.start + np.arange(width + step.masses.size - 1), 0, width)
        for _ in range(self.steps):
            rows.append(np.correlate(np.append(rows[-1], 0)[reached], step.masses))
        return first, np.array(rows[1:])


def leaps_for(
    fine: Binned, coarse: Binned, level: float, looks: int
) -> tuple[ManySteps, ManySteps] | None:
    """Return a leap on each lattice, if they are long enough to pay.

    If a sum of atoms alone can reach the level, its numerical error needs every single step.
    """
    if atoms := fine.atoms:
        fewest = level / max(atoms.values[atoms.masses > 0].max(), atoms.spacing)
        if min(atoms.masses.sum(), 1) ** fewest > NEGLIGIBLE:
            return None
    leaps = ManySteps(fine.law, looks), ManySteps(coarse.law, looks)
    return leaps if min(leap.steps for leap in leaps) >= _FEWEST_STEPS else None


def leaping_recursion(
    leap: ManySteps, levels: Floats, top: int, looks: int, depth: float
) -> tuple[Floats, Floats]:
    """Return P(τ > look) as [look, level], and the mass below 10 nats above each level.

    The cells above `top` are dropped. It ends after `looks`, or once the first is within `depth`.
    """
    near_zero, (firsts, tables) = leap.near_zero(), zip(*map(leap.below, levels), strict=True)
    spacing, leaps, width = leap.step.spacing, -(-looks // leap.steps), tables[0].shape[1]
    undecided, around = np.empty((2, 1 + leaps * leap.steps, levels.size))
    undecided[0] = around[0] = 1
    peak, report_progress = LatticeLaw(spacing, 0, np.ones(1)), progress_reporter()
    cuts = np.array([(np.array(firsts) - 0.5) * spacing, levels + 10])
    for done in range(leaps):
        rows = slice(1 + done * leap.steps, 1 + (done + 1) * leap.steps)
        undecided[rows], around[rows] = peak.below(cuts)
        for index, (first, table) in enumerate(zip(firsts, tables, strict=True)):
            if (held := peak.cells(first, width)).any():
                undecided[rows, index] += table @ held
        # A tenth, so that the tail's numerical error is within `depth` too.
        if undecided[rows.stop - 1].max() <= depth / 10:
            break
        peak = leap.moved(peak, near_zero).within(0, top)
        report_progress(done / leaps)
    end = min(rows.stop, looks + 1)
    return undecided[:end], around[:end]
