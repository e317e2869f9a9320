"""The law of τ at one point, simulated or exact."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import Floats
from ..statistics import estimate
from ..statistics.confidence import UNSEEN_EVENTS
from .law import HasLaw, quantile_of_pmf
from .setting import HasSetting, Setting

DEPTH = 1e-15  # down to which the tail of an exact law is computed


def describe(mean: float, stderr: float, rate: float) -> str:
    """Give the mean to two significant digits of its standard error, and the rate."""
    digits = min(max(1 - math.floor(math.log10(stderr)), 0), 8) if 0 < stderr < math.inf else 6
    spread = f" ± {stderr:.{digits}f}" if stderr else ""
    return f"mean {mean:.{digits}f}{spread} channel uses, rate {rate:.4g} bits/use"


@dataclass(frozen=True, eq=False, repr=False)
class Distribution(HasSetting, HasLaw):
    """The law of τ at one point.

    Attributes:
        mean: E[τ] in channel uses, with the `rate` in bits per channel use.
        stderr: The standard error of `mean`. For an exact law it is a limit on the numerical error.
        pmf: pmf[n] = P(τ = n).
        trials: The number of trajectories, or 0 for an exact law.
    """

    mean: float
    stderr: float
    rate: float
    pmf: Floats
    trials: int = field(default=0, kw_only=True)  # 0 when exact
    setting: Setting | None = field(default=None, kw_only=True)
    _missing: float = field(default=0, kw_only=True)  # of an exact law: the mass beyond its pmf

    @classmethod
    def exact(
        cls, bits: float, pmf: Floats, setting: Setting, error: float, missing: float = DEPTH
    ) -> "Distribution":
        mean = math.fsum(pmf * np.arange(pmf.size))
        rate, is_certain = float(estimate.rate(bits, mean, np)), not error and pmf[-1] == 1
        return cls(mean, error, rate, pmf, setting=setting, _missing=0 if is_certain else missing)

    def quantile(self, q: ArrayLike) -> Any:
        """The least n with P(τ ≤ n) ≥ q, or inf if that is beyond the law's reach."""
        reach = UNSEEN_EVENTS / self.trials if self.trials else DEPTH * (self._missing > 0)
        return quantile_of_pmf(self.pmf, reach, q, self._missing)

    def __repr__(self) -> str:
        figures = describe(self.mean, self.stderr, self.rate)
        return self._shown(figures if self.trials else f"{figures}, exact")


@dataclass(frozen=True)
class ExactLaws:
    """An exact curve's points. It answers as a `Tally` does for a sampled one."""

    laws: tuple[Distribution | None, ...]  # None is not solved yet, or past a limit
    trials = 0

    @property
    def solved(self) -> list[int]:
        return [point for point, law in enumerate(self.laws) if law]

    @property
    def longest(self) -> int:
        return max(self.pmf(point).size for point in range(len(self.laws))) - 1

    def pmf(self, point: int) -> Floats:
        if law := self.laws[point]:
            return law.pmf
        raise ValueError(
            "the curve lacks this point: run it alone, or if the run was interrupted, again"
        )

    def estimate(self) -> Any:
        return np.transpose([(x.mean, x.stderr) if x else (np.nan, np.nan) for x in self.laws])
