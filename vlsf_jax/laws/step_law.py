"""The law of one step's information density i, as weighted points."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..numerics import Floats
from ..support.blas import one_blas_thread


class Points(NamedTuple):
    """A step is the sum of `copies` independent draws from these values."""

    values: Floats
    masses: Floats
    copies: int = 1
    discrete: bool = False  # whether the points are the law's own atoms, and no quadrature
    merged: bool = False  # whether close values were merged, which hides their small differences

    @classmethod
    def of(
        cls, values: Floats, masses: Floats, copies: int = 1, discrete: bool = False
    ) -> "Points":
        """Flatten arrays that broadcast, and drop the points of no mass."""
        values, masses = np.broadcast_arrays(values, masses)
        kept = masses > 0
        return cls(values[kept], masses[kept] / masses[kept].sum(), copies, discrete)

    @property
    def mean(self) -> float:
        return self.copies * float(self.masses @ self.values)

    @property
    def variance(self) -> float:
        return self.copies * float(self.masses @ (self.values - self.mean / self.copies) ** 2)

    @one_blas_thread()
    def log_mgf(self, slopes: Floats) -> Floats:
        """Return ψ(s) = ln E e^(−s·i) for a step, at each slope s ≥ 0."""
        least = self.values.min()
        sums = [self.masses @ np.exp(slope * (least - self.values)) for slope in slopes]
        return np.asarray(self.copies * (np.log(sums) - slopes * least))

    def without_lowest(self, mass: float) -> "Points":
        """Drop the lowest values, up to this much of a draw's mass. The rest keep theirs."""
        order = np.argsort(self.values)
        kept = order[np.cumsum(self.masses[order]) > mass]
        return self._replace(values=self.values[kept], masses=self.masses[kept])


def log_ratio(top: Floats, bottom: Floats) -> Floats:
    """Return ln(top/bottom), also where `bottom` is so tiny that the ratio would overflow."""
    floor = np.maximum(bottom, 1e-300)
    return np.log(top / floor) + np.log(floor / np.maximum(bottom, 5e-324))


def matrix_points(law: Floats, prior: Floats, power: float) -> Points:
    """Return the atoms of i_s on the channel with this transition matrix and input law."""
    inputs, outputs = np.nonzero(prior[:, None] * law)
    metric = law**power
    values = log_ratio(metric[inputs, outputs], (prior @ metric)[outputs])
    return Points.of(values, prior[inputs] * law[inputs, outputs], discrete=True)


class StepLaw:
    """A channel at one value of its parameter.

    With W the receiver's metric, i_s = ln[W(y|x)^s / E W(y|X̄)^s] for the `power` s, and i is i_1.
    Each law comes from a `fine` quadrature and from a coarse one, whose gap shows the error.
    """

    def __init__(self, source: Callable[[float, bool], Points]) -> None:
        self._source = cache(one_blas_thread()(source))

    def points(self, power: float = 1.0, fine: bool = True) -> Points:
        return self._source(power, fine)
