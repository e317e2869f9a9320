"""Cheap brackets for the noncentral χ² survival function S. Tests hold both as properties."""

import math

import jax.numpy as jnp
from jax import Array, lax

from ..elementary import horner, is_double, log1p_remainders, positive_part
from .density import Ncx2Point, bessel_radius

# The normal tail leaves float32's range soon after this many standard deviations.
_LARGEST_SCORE = 9.0


def saddlepoint(point: Ncx2Point) -> tuple[Array, Array]:
    """Return d = u − 1 and r = df/2 + nc·u, where the saddlepoint u solves x = df·u + nc·u²."""
    radius = bessel_radius(point.df / 2, point.nc, point.x)
    return point.excess / (point.df / 2 + radius + point.nc), radius


def estimate_log_sf(point: Ncx2Point) -> tuple[Array, Array]:
    """Return Barndorff-Nielsen's estimate ln S ≈ ln Q(w + ln(q/w)/w), and a bound on its error."""
    d, radius = saddlepoint(point)
    second, third = log1p_remainders(d, point.log_x - jnp.log(point.df / 2 + radius))
    curvature = point.df * second + point.nc  # (w/d)²
    # (q/w)² = 1 + d·skew, which removes the singularity at w = 0.
    skew = (point.df * third + point.nc) / curvature
    y = d * skew
    log_ratio = jnp.where(
        abs(y) < 0.03, horner([1, -1 / 2, 1 / 3, -1 / 4], y), jnp.log(radius / curvature) / y
    )
    score = (d * curvature + log_ratio * skew / 2) * lax.rsqrt(curvature)
    log_sf = jnp.log(lax.erfc(jnp.minimum(score, _LARGEST_SCORE) * math.sqrt(0.5)) / 2)

    # The error falls as r^−1.5, and with 1 − S in the lower tail. Rounding sets a floor.
    size = jnp.minimum(-2 * log_sf, 0.7 + 0.6 * jnp.maximum(score, 0))
    rounding = (1e-7 if is_double(d) else 4e-5) * (1 - log_sf)
    margin = 0.25 * size * lax.rsqrt(radius) / radius + rounding
    return log_sf, jnp.where(score < _LARGEST_SCORE, margin, jnp.inf)


def shifted_gamma_log_sf(distance: Array, variance: Array, third: Array) -> Array:
    """Estimate ln P(X − E X > distance) for the gamma law with these cumulants.

    A law that is not skewed to the right is taken as nearly normal, which overstates its tail.
    """
    deviation = jnp.sqrt(variance + 1e-12)
    skew = jnp.clip(third / deviation**3, 1e-2, 1e3)
    df, excess = 8 / skew**2, 4 / skew * distance / deviation  # of a χ² law with this skew
    x = jnp.maximum(df + excess, 1e-6 * df)
    point = Ncx2Point(x, jnp.log(x), jnp.maximum(excess, x - df), df, jnp.zeros_like(x))
    log_sf, _ = estimate_log_sf(point)
    return jnp.where(df + excess > 0, log_sf, 0)


def ceiling_of_minus_log_sf(excess: Array, df: Array, nc: Array) -> Array:
    """Bound −ln S from above in a dozen operations, with no logarithm.

    The law is skewed to the right and its median is at least its mean less 1, so S ≥ Q(t) at
    t = (excess + 1)/σ. Above the mean, the excess added to σ² stands for the heavier tail.
    """
    return ceiling_of_minus_log_q((excess + 1) * lax.rsqrt(2 * df + 4 * nc + positive_part(excess)))


def ceiling_of_minus_log_q(t: Array) -> Array:
    """Bound −ln Q(t) from above by polynomials, where Q is the normal tail."""
    above = positive_part(t)
    below = positive_part(1 + (t - above) * (1 / 3.6))
    return 0.004 + 0.694 * below**4 + above * horner([0.8, 0.335, 0.019], above)
