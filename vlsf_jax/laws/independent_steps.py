"""The law of i over many channel uses, where the steps are independent. See methods/exact.md."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics import Floats
from ..support.meter import in_parts
from .passage import Passage, Passages, chernoff_bound, first_passage
from .random_coding import (
    FINE_CELLS,
    SEARCH_CELLS,
    LatticeSum,
    gallager_error,
    lattice_sum,
    total_of,
)
from .step_law import Points, StepLaw


@dataclass(frozen=True, eq=False)
class IndependentSteps:
    """A `WholeLaw`. A length that ends within a fading block ends in a shorter step."""

    step: StepLaw
    matched: bool
    uses_per_step: int = 1
    pilots: int = 0  # they come first in a block
    part_block: Callable[[int], StepLaw] | None = None  # of so many data symbols

    def _last_part(self, symbols: int, power: float, cells: int) -> Points:
        if self.part_block and cells != SEARCH_CELLS:
            return self.part_block(symbols).points(power, cells == FINE_CELLS)
        # A search needs no new quadrature: the gain spreads i far more than the noise does.
        whole = self.step.points(power, fine=False)
        return whole._replace(values=whole.values * symbols / (self.uses_per_step - self.pilots))

    def total(self, uses: int, power: float, cells: int) -> LatticeSum:
        steps, rest = divmod(uses, self.uses_per_step)
        pieces = [(self.step.points(power, cells == FINE_CELLS), steps)] if steps else []
        if rest > self.pilots:
            pieces.append((self._last_part(rest - self.pilots, power, cells), 1))
        return lattice_sum(pieces, cells)

    def gallager_error(self, uses: int, log_rivals: float) -> float:
        """It reads only whole steps, as any receiver may."""
        return gallager_error(self.step, uses // self.uses_per_step, log_rivals)

    def rough_total(self, uses: int, levels: Floats, power: float = 1) -> LatticeSum:
        found: LatticeSum = total_of(self, uses, float(power), SEARCH_CELLS)
        return found

    def _alone(self, levels: Floats, uses: int) -> Floats:
        """Judge one look as if no other came before. It is of [value or error, field, level]."""
        fine, coarse = (total_of(self, uses, 1.0, cells) for cells in (FINE_CELLS, FINE_CELLS // 2))
        value = np.array(fine.at_levels(levels))
        error = 1.5 * np.abs(value - coarse.at_levels(levels)) + fine.atoms_near(levels)
        return np.array([value, error + 1e-15])

    def passage(self, levels: Floats, times: tuple[int, ...]) -> Passages:
        steps, rest = np.divmod(times, self.uses_per_step)
        if not rest.any():
            looks = tuple(steps.tolist())
            return first_passage(self.step, levels, times=looks, with_rivals=self.matched)
        # Looks within a block share its gain. Leaving out the earlier ones only overstates.
        each = np.array(in_parts(lambda uses: self._alone(levels, uses), (0, *times)))
        found, error = np.moveaxis(each, 0, 2)
        return Passage(*found), Passage(*error)

    def undecided_bound(self, levels: Floats, times: tuple[int, ...]) -> Any:
        """Under the true metric, a part of a block cannot raise Chernoff's bound."""
        steps = np.array(times) // self.uses_per_step
        return chernoff_bound(self.step, levels, steps) if self.matched else 1
