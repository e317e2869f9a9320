"""The law of τ at one point, simulated or exact."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import estimate
from .setting import HasSetting, Setting


def checked_levels(q: ArrayLike) -> NDArray[np.float64]:
    """Quantile levels, lowered a hair so that rounding in a sum cannot step past a tie."""
    levels = np.asarray(q, float)
    if not np.all((levels >= 0) & (levels <= 1)):
        raise ValueError(f"q must lie from 0 to 1, such as 0.99, got {q!r}")
    return np.asarray(np.maximum(levels * (1 - 1e-12), np.finfo(float).tiny))


def quantile_of(pmf: NDArray[Any], q: ArrayLike) -> Any:
    """The least n with P(τ ≤ n) ≥ q along the last axis, or inf where the mass falls short."""
    levels = checked_levels(q)
    rows = np.cumsum(pmf, axis=-1).reshape(-1, pmf.shape[-1])
    found = np.array([cdf.searchsorted(levels) for cdf in rows])
    found = found.reshape(pmf.shape[:-1] + levels.shape)
    beyond = found == pmf.shape[-1]
    return (np.where(beyond, np.inf, found) if beyond.any() else found)[()]


def survival_of(pmf: NDArray[np.float64]) -> NDArray[np.float64]:
    """P(τ > n), summed from the far end so that small tails stay accurate."""
    return np.append(np.cumsum(pmf[:0:-1])[::-1], 0.0)


def describe(mean: float, stderr: float, rate: float) -> str:
    """The mean to two significant digits of its standard error, and the rate."""
    digits = max(1 - math.floor(math.log10(stderr)), 0) if 0 < stderr < math.inf else 6
    spread = f" ± {stderr:.{digits}f}" if stderr else ""
    return f"mean {mean:.{digits}f}{spread} channel uses, rate {rate:.4g} bits/use"


@dataclass(frozen=True, eq=False, repr=False)
class Distribution(HasSetting):
    """E[τ], its standard error (0 when exact), the rate, and pmf[n] = P(τ = n)."""

    mean: float
    stderr: float
    rate: float
    pmf: NDArray[np.float64]
    trials: int = field(default=0, kw_only=True)  # 0 when exact
    setting: Setting | None = field(default=None, kw_only=True)

    @classmethod
    def exact(cls, bits: float, pmf: NDArray[Any], setting: Setting) -> "Distribution":
        mean = math.fsum(pmf * np.arange(pmf.size))
        return cls(mean, 0.0, float(estimate.rate(bits, mean, np)), pmf, setting=setting)

    def quantile(self, q: ArrayLike) -> Any:
        """The least n with P(τ ≤ n) ≥ q."""
        return quantile_of(self.pmf, q)

    def __repr__(self) -> str:
        return self._shown(describe(self.mean, self.stderr, self.rate))
