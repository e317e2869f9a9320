"""The noncentral χ² density in logs."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..elementary import log1p_remainders
from . import bessel


class Ncx2Point(NamedTuple):
    """A point x of the law with `df` degrees of freedom and noncentrality `nc`.

    `log_x` and `excess` = x − df − nc come with it: x may underflow and the subtraction may
    cancel, and callers can often form both exactly. All fields have one shape.
    """

    x: Array
    log_x: Array
    excess: Array
    df: Array
    nc: Array


def bessel_radius(order: Array, nc: Array, x: Array) -> Array:
    """√(order² + nc·x), without overflow, and differentiable at nc = 0."""
    scale = lax.stop_gradient(1 + abs(order) + jnp.sqrt(nc) * jnp.sqrt(x))
    inverse = 1 / scale
    return scale * jnp.sqrt((order * inverse) ** 2 + (nc * inverse) * (x * inverse) + 1e-30)


@jax.custom_jvp
def _exponent(log_x: Array, order: Array, nc: Array, d: Array, scale: Array) -> Array:
    """(x + nc)/2 − r − a·ln(1 + d), where `scale` is a + r and 1 + d = x/scale."""
    remainder, _ = log1p_remainders(d, log_x - jnp.log(scale))
    return d * (d * (order * remainder + nc / 2))


# It is stationary in r, which leaves short derivatives. JAX's own would cancel in the far tails.
_exponent.defjvps(
    lambda change, _, log_x, order, nc, d, scale: change * (d * scale / 2),
    lambda change, _, log_x, order, nc, d, scale: (
        -change * jnp.where(abs(d) < 0.5, jnp.log1p(jnp.maximum(d, -0.5)), log_x - jnp.log(scale))
    ),
    lambda change, _, log_x, order, nc, d, scale: -change * (d / 2),
    None,
    None,
)


def log_density(point: Ncx2Point) -> Array:
    """ln f = ln[½ e^(−(x+nc)/2) (x/nc)^(a/2) I_a(√(nc·x))] with a = df/2 − 1, for x > 0."""
    x, log_x, excess, df, nc = point
    order = df / 2 - 1
    radius = bessel_radius(order, nc, x)
    is_small = bessel.needs_power_series(radius)
    # Each series gets harmless inputs where it is not used, which keeps NaN out of gradients.
    series = bessel.log_power_series(jnp.where(is_small, order, 0), jnp.where(is_small, nc * x, 0))
    small = order * (log_x - math.log(2)) - (x + nc) / 2 + series
    radius = jnp.where(is_small, 20, radius)

    # With 1 + d = x/(a+r), the terms of order df and nc cancel on paper, not in floating point.
    d = (excess + 2) / (order + radius + nc)
    exponent = _exponent(log_x, order, nc, d, order + radius)
    large = bessel.log_debye_series(order, radius) - exponent - jnp.log(2 * math.pi * radius) / 2
    return jnp.where(is_small, small, large) - math.log(2)
