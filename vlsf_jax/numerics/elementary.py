"""Small functions that the series share, in forms that do not cancel."""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from operator import add

from ..support.lazy import Array, jnp, lax


def is_double(x: Array) -> bool:
    return bool(x.dtype == jnp.float64)


def horner(coefficients: Sequence[float], x: Array) -> Array:
    """Evaluate the polynomial with these coefficients, lowest power first.

    `jnp.polyval` is a loop over an array, which XLA does not fuse with its neighbours.
    """
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def positive_part(x: Array) -> Array:
    """Return max(x, 0) in one instruction: `jnp.maximum` spends more to pass a NaN on."""
    return jnp.where(x > 0, x, 0)


def total(terms: Iterable[Array]) -> Array:
    """Sum from the first term on, since XLA does not drop an added 0."""
    return reduce(add, terms)


def largest_row(table: Array) -> Array:
    """Return `table.max(axis=0)`. Written out, a short one fuses with what forms the table."""
    return table.max(axis=0) if len(table) > 32 else reduce(jnp.maximum, list(table))


def stack(arrays: Sequence[Array]) -> Array:
    """Stack arrays by selection. A CPU kernel that holds a concatenation is not vectorised."""
    shape = len(arrays), *arrays[0].shape
    row = lax.broadcasted_iota(jnp.int32, shape, 0)
    return lax.select_n(row, *(jnp.broadcast_to(array, shape) for array in arrays))


def log1p_remainders(d: Array, log1p_d: Array) -> tuple[Array, Array]:
    """Return g = (d − ln(1+d))/d² and (1/2 − g)/d, which are 1/2 and 1/3 at d = 0.

    `log1p_d` is read only away from 0, where the caller knows it better than d can tell.
    """
    near = (d > -1 / 3) & (d < 0.5)
    inverse = 1 / jnp.where(near, 2 + d, d)
    # ln(1+d) = 2 artanh(s) with s = d/(2+d), and s² < 0.04.
    odd_terms = [1 / (2 * k + 3) for k in range(11 if is_double(d) else 5)]
    series = inverse * (0.5 + 2 * inverse**2 * horner(odd_terms, (d * inverse) ** 2))
    far = (1 - log1p_d * inverse) * inverse
    return jnp.where(near, 0.5 - d * series, far), jnp.where(near, series, (0.5 - far) * inverse)


def log1mexp(x: Array) -> Array:
    """Return ln(1 − eˣ) for x ≤ 0."""
    return jnp.where(x > -math.log(2), jnp.log(-jnp.expm1(x)), jnp.log1p(-jnp.exp(x)))
