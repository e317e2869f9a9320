"""Levels θ in nats. A score starts at 0, so a level of 0 stops before the first channel use."""

import math
from fractions import Fraction
from types import ModuleType
from typing import Any

import numpy as np

from ..support.lazy import jnp
from ..support.runtime import is_traced


def log_rivals(M: Any) -> Any:
    """Return ln(M − 1), taken from the exact integer unless M is traced."""
    if is_traced(M):
        return jnp.log(jnp.maximum(M - 1, 0))
    return math.log(M - 1) if M > 1 else -math.inf


def union_bound(M: int, level: Any, xp: ModuleType = np) -> Any:
    """Return (M−1)·e^−θ, capped far above 1 so that it cannot overflow."""
    return xp.exp(xp.minimum(log_rivals(M) - level, 50))


def _exact_level(M: int, odds: Fraction) -> float:
    # Fractions tell exactly whether a guess meets ε. Odds that are not 0 exceed 2⁻⁶⁴.
    if min(M - 1, 2**64) * odds <= 1:
        return 0.0
    return max(log_rivals(M) + math.log(odds), 1e-30)


def union_level(M: int, eps: Any) -> Any:
    """Return ln((M−1)/ε), at which a monotone rule provably errs with at most ε."""
    if is_traced(M, eps):
        return log_rivals(M) - jnp.log(eps)
    return _exact_level(M, 1 / Fraction(eps))


def odds_level(M: int, eps: Any) -> Any:
    """Return ln((M−1)(1−ε)/ε), at which the odds against the closest word are ε/(1−ε)."""
    if is_traced(M, eps):
        return log_rivals(M) - jnp.log(eps) + jnp.log1p(-eps)
    return _exact_level(M, 1 / Fraction(eps) - 1)
