"""The noncentral χ² law in logs, accurate far into both tails.

Each function takes a point `x`, degrees of freedom `df` ≥ 1 and noncentrality `nc` ≥ 0. They
broadcast, work under `jax.jit` and `jax.vmap`, and follow JAX's x64 setting. An invalid value
raises if it is concrete, and gives NaN if it is traced. They have first and second derivatives
in `x` and `nc`.

    >>> print(f"{logsf(4995.15382, 20, 499.515382):.1f}")
    -1161.6
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .numerics.chi2.density import Ncx2Point, log_density
from .numerics.chi2.tails import differentiable_log_tails
from .numerics.derivatives import with_exact_derivatives
from .numerics.elementary import is_double
from .numerics.sharding import elementwise
from .support.docstrings import with_shared_arguments
from .support.runtime import library_settings, real_array

__all__ = ["logcdf", "logpdf", "logsf"]


class _Function(NamedTuple):
    inside: Callable[[Ncx2Point], Array]
    below_zero: float
    at_zero: Callable[[Array, Array], Any]  # of df and nc
    slope_at_zero: Callable[[Array, Array], Any]  # from the right
    at_infinity: float


def _by_df(df: Array, below_two: Any, at_two: Any, above_two: Any) -> Array:
    """The density at 0 is finite and positive only with two degrees of freedom."""
    return jnp.where(df == 2, at_two, jnp.where(df < 2, below_two, above_two))


_PDF = _Function(
    log_density,
    -math.inf,
    lambda df, nc: _by_df(df, jnp.inf, 0, -jnp.inf) - nc / 2 - math.log(2),
    lambda df, nc: _by_df(df, -jnp.inf, nc / 4 - 0.5, jnp.inf),
    -math.inf,
)
_CDF = _Function(
    lambda point: differentiable_log_tails(point)[0],
    -math.inf,
    lambda df, nc: -jnp.inf - nc / 2,
    lambda df, nc: jnp.inf,
    0.0,
)
_SF = _Function(
    lambda point: differentiable_log_tails(point)[1],
    0.0,
    lambda df, nc: 0.0,
    lambda df, nc: _by_df(df, -jnp.inf, -jnp.exp(-nc / 2) / 2, 0),
    -math.inf,
)


@jax.custom_jvp
def _log_with_subnormals(x: Array) -> Array:
    """Return ln x. XLA reads a subnormal as zero, so its logarithm comes from its bits."""
    info = jnp.finfo(x.dtype)
    bits = lax.bitcast_convert_type(x, jnp.int64 if is_double(x) else jnp.int32)
    subnormal = (bits > 0) & (bits < 1 << info.nmant)
    shift = (info.minexp - info.nmant) * math.log(2)
    return jnp.where(subnormal, jnp.log(bits.astype(x.dtype)) + shift, jnp.log(x))


_log_with_subnormals.defjvps(lambda change, _, x: change / x)


@jax.custom_jvp
def _zero_with_slope(x: Array, slope: Array) -> Array:
    return jnp.zeros_like(x)


_zero_with_slope.defjvps(lambda change, _, x, slope: slope * change, None)


def _values(function: _Function, x: Array, log_scale: Array, df: Array, nc: Array) -> Array:
    """At x·exp(log_scale), which lets a point be smaller than any float."""
    inside = jnp.isfinite(_log_with_subnormals(lax.stop_gradient(x)))
    safe = jnp.where(inside, x, 1)
    log_x, safe = _log_with_subnormals(safe) + log_scale, safe * jnp.exp(log_scale)
    excess = (safe - jnp.maximum(df, nc)) - jnp.minimum(df, nc)
    value = function.inside(Ncx2Point(safe, log_x, excess, df, nc))
    slope = jnp.where(~inside & (x == 0), function.slope_at_zero(df, nc), 0)
    at_zero = function.at_zero(df, nc) + _zero_with_slope(x, slope)
    edge = jnp.where(x < 0, function.below_zero, jnp.where(x > 0, function.at_infinity, at_zero))
    valid = (df >= 1) & (nc >= 0) & jnp.isfinite(df + nc) & ~jnp.isnan(x)
    return jnp.where(valid, jnp.where(inside, value, edge), jnp.nan)


@partial(jax.jit, static_argnums=0)
def _evaluate(function: _Function, *arguments: Array) -> Array:
    return elementwise(with_exact_derivatives(partial(_values, function)))(*arguments)  # type: ignore[no-any-return]


@library_settings()
def _checked(function: _Function, x: ArrayLike, df: ArrayLike, nc: ArrayLike) -> Array:
    point, log_scale = real_array("x", x, -math.inf, finite=False), np.zeros(())
    if isinstance(point, np.ndarray):  # its logarithm fits a float32, even if it does not
        tiny = (point > 0) & (point < 1e-37)
        log_scale = np.log(np.where(tiny, point, 1))
        point = np.where(tiny, 1, point)
    arguments = point, log_scale, real_array("df", df, 1), real_array("nc", nc)
    return _evaluate(function, *arguments)  # type: ignore[no-any-return]


@with_shared_arguments
def logpdf(x: ArrayLike, df: ArrayLike, nc: ArrayLike) -> Array:
    """The log density, by Bessel series.

    Returns:
        The log density, in the shape to which the arguments broadcast.

    Examples:
        >>> print(f"{logpdf(3.0, 2, 0.0):.4f}")
        -2.1931
    """
    return _checked(_PDF, x, df, nc)


@with_shared_arguments
def logcdf(x: ArrayLike, df: ArrayLike, nc: ArrayLike) -> Array:
    """ln P(X ≤ x), by Gauss–Laguerre quadrature of the smaller tail.

    Returns:
        The log probability, in the shape to which the arguments broadcast.

    Examples:
        >>> print(f"{logcdf(3.0, 2, 0.0):.4f}")
        -0.2525
    """
    return _checked(_CDF, x, df, nc)


@with_shared_arguments
def logsf(x: ArrayLike, df: ArrayLike, nc: ArrayLike) -> Array:
    """ln P(X > x), by Gauss–Laguerre quadrature of the smaller tail.

    Returns:
        The log probability, in the shape to which the arguments broadcast.

    Examples:
        >>> print(f"{logsf(3.0, 2, 0.0):.4f}")
        -1.5000
    """
    return _checked(_SF, x, df, nc)
