"""Fixed-length bounds on ln M for the BSC and the BEC, after Polyanskiy, Poor and Verdú (2010).

All are for the average error, and are sums over one binomial count, taken in logs.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln, xlog1py, xlogy

from ..numerics import Floats

LN2 = math.log(2)


def _log_binomial(n: int, p: float) -> Floats:
    k, log_factorials = np.arange(n + 1), gammaln(np.arange(1, n + 2))
    ways = log_factorials[-1] - log_factorials - log_factorials[::-1]
    return np.asarray(ways + xlogy(k, p) + xlog1py(n - k, -p))


def _largest(error: Callable[[float], float], eps: float, n: int) -> float:
    """The x at which a rising error reaches eps."""
    low, high = -800.0, n * LN2 + 50
    return (
        low if error(low) >= eps else float(brentq(lambda x: error(x) - eps, low, high, xtol=1e-9))
    )


def _union(log_masses: Floats, log_chances: Any, eps: float, n: int) -> float:
    """The largest ln M with E min(1, (M − 1)·chance) ≤ eps."""
    kept = log_masses > math.log(eps) - 40
    masses, chances = np.exp(log_masses[kept]), log_chances[kept]
    log_rivals = _largest(lambda x: float(masses @ np.exp(np.minimum(x + chances, 0))), eps, n)
    return float(np.logaddexp(0, log_rivals))


def bsc_achievability(n: int, p: float, eps: float) -> float:
    """Return the better of the random-coding union and the dependence-testing bound."""
    # One more symbol can add ties, which the union counts as errors. A code may leave it unused.
    return max(_bsc_random_code(length, p, eps) for length in {max(n - 1, 1), n})


def _bsc_random_code(n: int, p: float, eps: float) -> float:
    p, flips = min(p, 1 - p), np.arange(n + 1)
    masses, no_farther = _log_binomial(n, p), np.logaddexp.accumulate(_log_binomial(n, 0.5))
    density = xlogy(flips, 2 * p) + xlogy(n - flips, 2 - 2 * p)
    return max(_union(masses, no_farther, eps, n), _union(masses, -density - LN2, eps, n))


def bec_achievability(n: int, erasure: float, eps: float) -> float:
    """Return the dependence-testing bound, which is here the better one."""
    return _union(_log_binomial(n, erasure), -(n - np.arange(n + 1) + 1) * LN2, eps, n)


def bsc_converse(n: int, p: float, eps: float) -> float:
    """Return the sphere-packing bound: −ln β for the best test of Bin(n, p) against Bin(n, ½)."""
    masses, uniform = _log_binomial(n, min(p, 1 - p)), _log_binomial(n, 0.5)
    from_here = np.exp(np.logaddexp.accumulate(masses[::-1])[::-1])
    edge = max(int(np.sum(from_here > eps)) - 1, 0)  # the test accepts part of this shell
    share = (from_here[edge] - eps) / math.exp(masses[edge])
    return -float(np.logaddexp.reduce(np.append(uniform[:edge], uniform[edge] + math.log(share))))


def bec_converse(n: int, erasure: float, eps: float) -> float:
    """With m symbols unerased, at most 2^m of the M messages are decoded."""
    log_masses = _log_binomial(n, erasure)
    kept = log_masses > math.log(eps) - 40
    masses, unerased = np.exp(log_masses[kept]), (n - np.arange(n + 1))[kept] * LN2
    return _largest(lambda x: float(masses @ -np.expm1(np.minimum(unerased - x, 0))), eps, n)
