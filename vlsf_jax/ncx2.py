"""The noncentral χ² law in logs, accurate far into both tails.

Each function takes a point `x`, degrees of freedom `df` ≥ 1 and noncentrality `nc` ≥ 0. They
broadcast, work under `jax.jit` and `jax.vmap`, and follow JAX's x64 setting. An invalid value
raises if it is concrete, and gives NaN if it is traced.

    >>> print(f"{logsf(4995.15382, 20, 499.515382):.1f}")
    -1161.6
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .numerics.density import Ncx2Point, log_density
from .numerics.elementary import log_with_subnormals
from .numerics.tails import differentiable_log_tails
from .studies.log_lambda import real_array

__all__ = ["logcdf", "logpdf", "logsf"]

# A function inside the support, then its values below 0, at 0 (given df and nc) and at ∞.
_Cases = tuple[Callable[[Ncx2Point], Array], float, Callable[[Array, Array], Any], float]


def _density_at_zero(df: Array, nc: Array) -> Array:
    return jnp.where(df == 2, -nc / 2 - math.log(2), jnp.where(df < 2, jnp.inf, -jnp.inf))


_PDF: _Cases = log_density, -math.inf, _density_at_zero, -math.inf
_CDF: _Cases = lambda p: differentiable_log_tails(p)[0], -math.inf, lambda *_: -math.inf, 0.0
_SF: _Cases = lambda p: differentiable_log_tails(p)[1], 0.0, lambda *_: 0.0, -math.inf


@partial(jax.jit, static_argnums=0)
def _evaluate(cases: _Cases, *arguments: Array) -> Array:
    function, below, at_zero, at_infinity = cases
    x, df, nc = jnp.broadcast_arrays(*(argument.astype(float) for argument in arguments))
    inside = jnp.isfinite(log_with_subnormals(x))
    safe = jnp.where(inside, x, 1)
    excess = (safe - jnp.maximum(df, nc)) - jnp.minimum(df, nc)
    value = function(Ncx2Point(safe, log_with_subnormals(safe), excess, df, nc))
    edge = jnp.where(x < 0, below, jnp.where(x > 0, at_infinity, at_zero(df, nc)))
    valid = (df >= 1) & (nc >= 0) & jnp.isfinite(df + nc) & ~jnp.isnan(x)
    return jnp.where(valid, jnp.where(inside, value, edge), jnp.nan)


def _checked(cases: _Cases, x: ArrayLike, df: ArrayLike, nc: ArrayLike) -> Array:
    x = real_array("x", x, -math.inf, finite=False)
    result: Array = _evaluate(cases, x, real_array("df", df, 1), real_array("nc", nc))
    return result


def logpdf(x: ArrayLike, df: ArrayLike, nc: ArrayLike) -> Array:
    """The log density, by Bessel series."""
    return _checked(_PDF, x, df, nc)


def logcdf(x: ArrayLike, df: ArrayLike, nc: ArrayLike) -> Array:
    """ln P(X ≤ x), by Gauss–Laguerre quadrature of the smaller tail."""
    return _checked(_CDF, x, df, nc)


def logsf(x: ArrayLike, df: ArrayLike, nc: ArrayLike) -> Array:
    """ln P(X > x), by Gauss–Laguerre quadrature of the smaller tail."""
    return _checked(_SF, x, df, nc)
