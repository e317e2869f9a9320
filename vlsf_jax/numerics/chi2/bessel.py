"""Two series for the modified Bessel function I_a(z), each without its leading factor.

The leading factors are left to the caller, who can cancel them in closed form.
"""

import math
from functools import cache

import jax.numpy as jnp
from jax import Array
from numpy.polynomial import Polynomial

from ..elementary import horner, is_double


def needs_power_series(radius: Array) -> Array:
    """Whether the radius √(a² + z²) is too small for the Debye series."""
    return radius < (18 if is_double(radius) else 8)


def log_power_series(order: Array, z_squared: Array) -> Array:
    """ln[I_a(z) / (z/2)^a] (DLMF 10.25.2), where `needs_power_series` holds."""
    terms = 27 if is_double(order) else 13
    quarter_square = z_squared / 4
    # Horner's rule on one fraction, so no term needs a division.
    numerator = denominator = jnp.ones_like(order)
    for k in range(terms, 0, -1):
        denominator = denominator * (order / k + 1)
        numerator = denominator + numerator * quarter_square * (1 / k**2)
    # The denominator raises Γ(a+1) to Γ(a+terms+1), large enough for Stirling's series.
    s = order + (terms + 1)
    stirling = horner([1 / 12, -1 / 360, 1 / 1260, -1 / 1680], 1 / (s * s)) / s
    constant = math.lgamma(terms + 1) - math.log(2 * math.pi) / 2
    return jnp.log(numerator) + (constant + s - (s - 0.5) * jnp.log(s) - stirling)


@cache
def _debye_polynomials(count: int) -> list[list[float]]:
    """U_k(p)/p^k as polynomials in p², for k < count, by the recurrence DLMF 10.41.9."""
    p, u = Polynomial([0, 1]), Polynomial([1])
    table = []
    for k in range(count):
        table.append(u.coef[k::2].tolist())
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
    return table


def log_debye_series(order: Array, radius: Array) -> Array:
    """ln[I_a(z) · √(2πr) · e^−r · ((a+r)/z)^a] with r = √(a² + z²) (DLMF 10.41.3).

    Written in powers of 1/r, the series also holds at small orders.
    """
    inverse = 1 / radius
    p_squared = (order * inverse) ** 2
    total = jnp.zeros_like(radius)
    for coefficients in _debye_polynomials(12 if is_double(radius) else 6)[:0:-1]:
        total = (total + horner(coefficients, p_squared)) * inverse
    return jnp.log(1 + total)
