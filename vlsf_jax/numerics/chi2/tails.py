"""Both tails of the noncentral χ² law, by a fixed Gauss–Laguerre rule."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from ..elementary import is_double, log1mexp
from .density import Ncx2Point, log_density
from .saddlepoint import saddlepoint

_FAR = -30.0  # a log tail below this is far out


def log_tails(point: Ncx2Point) -> tuple[Array, Array]:
    """Return ln P(X ≤ x) and ln P(X > x), for 0 < x < ∞.

    The smaller tail is integrated away from the mean, the upper in √x and the lower in −ln x,
    with the nodes scaled to the rate at which the density falls there.
    """
    nodes, weights = np.polynomial.laguerre.laggauss(56 if is_double(point.x) else 20)
    column = (-1,) + (1,) * point.x.ndim
    log_weights = jnp.asarray(np.log(weights) + nodes, point.x.dtype).reshape(column)

    d, radius = saddlepoint(lax.stop_gradient(point))  # the integral ignores where the nodes are
    rate = (point.df / 2 + radius) * (abs(d) / 2 + 1.5 * lax.rsqrt(radius))
    x, log_x, excess, df, nc = (field[None] for field in point)
    t = jnp.asarray(nodes, x.dtype).reshape(column) / rate[None]
    upper = excess > 0
    log_ratio = jnp.where(upper, 2 * jnp.log1p(t / 2), -t)
    shift = x * jnp.expm1(log_ratio)
    at_nodes = Ncx2Point(
        *jnp.broadcast_arrays(x * jnp.exp(log_ratio), log_x + log_ratio, excess + shift, df, nc)
    )
    terms = log_density(at_nodes) + jnp.where(upper, log_ratio / 2, log_ratio) + log_weights
    smaller = jax.nn.logsumexp(terms, axis=0) + point.log_x - jnp.log(rate)
    larger = log1mexp(smaller)
    return jnp.where(upper[0], larger, smaller), jnp.where(upper[0], smaller, larger)


@jax.custom_jvp
def differentiable_log_tails(point: Ncx2Point) -> tuple[Array, Array]:
    """`log_tails`, with derivatives in x and nc."""
    return log_tails(point)


def _slopes(point: Ncx2Point, name: str) -> tuple[Array, Array]:
    """The derivatives of both log tails in x or nc, from ∂S/∂x = −f(df) and ∂S/∂nc = f(df + 2).

    Far out, the density over the tail is a ratio of two tiny numbers whose logarithms have lost
    their digits. There the quadrature is differentiated instead: its derivative is an average of
    the density's log slope over the nodes, which hardly depends on their weights.
    """
    zero, one = jnp.zeros_like(point.x), jnp.ones_like(point.x)
    if name == "x":  # along x·∂/∂x, which cannot overflow
        sign, at, unit = 1, point, point.x
        direction = Ncx2Point(point.x, one, point.x, zero, zero)
    else:
        sign, at, unit = -1, point._replace(df=point.df + 2, excess=point.excess - 2), one
        direction = Ncx2Point(zero, zero, -one, zero, one)
    tails, averaged = jax.jvp(log_tails, (point,), (direction,))
    cdf, sf = (
        jnp.where(
            tail < _FAR, far / unit, side * jnp.exp(log_density(at) - jnp.maximum(tail, _FAR))
        )
        for tail, far, side in zip(tails, averaged, (sign, -sign), strict=True)
    )
    return cdf, sf


def _tails_jvp(
    primals: tuple[Ncx2Point], tangents: tuple[Ncx2Point]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (point,), (tangent,) = primals, tangents
    if not isinstance(tangent.df, SymbolicZero):
        raise TypeError("df (or n) cannot be differentiated: hold it fixed, or use stop_gradient")
    log_cdf, log_sf = log_tails(point)
    d_cdf = d_sf = jnp.zeros_like(log_cdf)
    for name, change in (("x", tangent.x), ("nc", tangent.nc)):
        if not isinstance(change, SymbolicZero):
            cdf_slope, sf_slope = _slopes(point, name)
            d_cdf, d_sf = d_cdf + cdf_slope * change, d_sf + sf_slope * change
    return (log_cdf, log_sf), (d_cdf, d_sf)


differentiable_log_tails.defjvp(_tails_jvp, symbolic_zeros=True)
