"""Exact sums of products in 96 bits, for devices on which JAX has no 64-bit integers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.lazy import Array, jnp, lax

Wide = tuple[Array, Array, Array]  # unsigned words of a two's complement number, lowest first


def _add(a: Wide, b: Wide) -> Wide:
    low, partial = a[0] + b[0], a[1] + b[1]
    middle = partial + (low < a[0]).astype(low.dtype)
    carry = (partial < a[1]) | (middle < partial)
    return low, middle, a[2] + b[2] + carry.astype(low.dtype)


def _product(a: Array, b: Array) -> Wide:
    (a_high, a_low), (b_high, b_low) = (
        (x >> 16, x & 0xFFFF) for x in (abs(a).astype("u4"), abs(b).astype("u4"))
    )
    zero = jnp.zeros_like(a_low)
    size = a_low * b_low, a_high * b_high, zero
    for cross in (a_low * b_high, a_high * b_low):
        size = _add(size, (cross << 16, cross >> 16, zero))
    negated = _add((~size[0], ~size[1], ~size[2]), (zero + 1, zero, zero))
    low, middle, high = (
        jnp.where((a < 0) != (b < 0), *words) for words in zip(negated, size, strict=True)
    )
    return low, middle, high


def sum_of_products(a: Array, b: Array) -> Array:
    """Return Σab along each row of two int32 matrices, as [word, row]."""
    zero = np.uint32(0)
    return jnp.stack(lax.reduce(_product(a, b), (zero, zero, zero), _add, [1]))


def as_integers(words: NDArray[np.uint32]) -> Any:
    """Convert what `sum_of_products` gave to Python integers."""
    low, middle, high = words.astype(object)
    return low + (middle << 32) + (high << 64) - (high >> 31 << 96)
