"""The far tail of τ."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import Floats
from .law import HasLaw, Law, quantile_of
from .setting import HasSetting, Setting


@dataclass(frozen=True, eq=False, repr=False)
class Tail(HasSetting, HasLaw):
    """The law of τ, as far as it was resolved.

    Attributes:
        survival: survival[n] = P(τ > n), for n in channel uses.
        stderr: Its standard error, with room for events that the sample could not have seen. Where
            the law is exact, it is a limit on the numerical error.
        reach: How far down the tail is known. It is at most `down_to`, unless the call warned.
        trials: The number of trajectories, or 0 where the law is exact.
    """

    survival: Floats
    stderr: Floats
    reach: float
    trials: int
    setting: Setting | None = field(default=None, kw_only=True)

    @property
    def pmf(self) -> Floats:
        """pmf[n] = P(τ = n). It sums to 1 less the last entry of `survival`."""
        return np.maximum(-np.diff(self.survival, prepend=1), 0)

    def quantile(self, q: ArrayLike) -> Any:
        """The least n with P(τ ≤ n) ≥ q, or inf if that is beyond the tail's reach."""
        return quantile_of(self.survival, self.reach, q)

    def _law(self) -> Law:
        return Law(self.pmf, self.survival, self.stderr, self.reach, 0, self.setting)

    def __repr__(self) -> str:
        last = f"P(τ > {self.survival.size - 1}) = {self.survival[-1]:.3g}"
        sampled = f"{last} ± {self.stderr[-1]:.2g}, {self.trials:,} trajectories"
        return self._shown(sampled if self.trials else f"{last}, exact")
