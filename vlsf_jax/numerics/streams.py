"""Counter-based random numbers: a draw depends on its key and its two indices alone."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .elementary import horner, is_double

Key = tuple[Array, Array]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def threefry(key: Key, first: Array, second: Array) -> Key:
    """Threefry-2x32 with 20 rounds (Salmon et al. 2011), bit for bit as in `jax.random`.

    JAX's own is a loop on the CPU. Unrolled, it fuses with what follows and vectorises.
    """
    schedule = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    a, b = jnp.broadcast_arrays(
        first.astype(jnp.uint32) + schedule[0], second.astype(jnp.uint32) + schedule[1]
    )
    for group in range(1, 6):
        for rotation in _ROTATIONS[(group - 1) % 2]:
            a = a + b
            b = ((b << rotation) | (b >> (32 - rotation))) ^ a
        a = a + schedule[group % 3]
        b = b + (schedule[(group + 1) % 3] + np.uint32(group))
    return a, b


def substream(key: Key, index: Array) -> Key:
    """An independent key for each index. It uses a second counter that no walk reaches."""
    return threefry(key, index, jnp.asarray(np.uint32(2**32 - 1)))


def uniform(bits: Array) -> Array:
    """A uniform number from 32 bits. It is never 0, and float32 may round it to 1."""
    return (bits.astype(float) + 0.5) * 2.0**-32


def exponential(bits: Array) -> Array:
    """A unit exponential from 32 bits, and so below 23."""
    return -jnp.log(uniform(bits))


class Polar(NamedTuple):
    """A pair of standard normals. Their squares and their product need no square root."""

    squared_radius: Array
    cosine: Array
    sine: Array
    negated: Array

    def normals(self) -> tuple[Array, Array]:
        radius = jnp.sqrt(self.squared_radius)
        radius = jnp.where(self.negated, -radius, radius)
        return radius * self.cosine, radius * self.sine


class Dice(NamedTuple):
    """A key and a counter, which name 64 random bits for each element. The arrays broadcast."""

    key: Key
    first: Array
    second: Array
    offsets: tuple[Array, Array] | None = None  # added to the bits, which leaves them uniform

    def bits(self) -> tuple[Array, Array]:
        a, b = threefry(self.key, self.first, self.second)
        return (a, b) if self.offsets is None else (a + self.offsets[0], b + self.offsets[1])

    def polar(self) -> "Polar":
        """Box and Muller's method. Both precisions read the same bits, and so the same numbers."""
        radius_bits, angle_bits = self.bits()
        # One bit picks the half plane. On a half turn, Taylor series beat XLA's scalar sine.
        angle = lax.bitcast_convert_type(angle_bits, jnp.int32).astype(float) * (math.pi * 2.0**-32)
        orders = range(11 if is_double(angle) else 7)
        cosine = horner([(-1) ** k / math.factorial(2 * k) for k in orders], angle * angle)
        sinc = horner([(-1) ** k / math.factorial(2 * k + 1) for k in orders], angle * angle)
        return Polar(2 * exponential(radius_bits), cosine, angle * sinc, angle_bits & 1 == 1)

    def normals(self) -> tuple[Array, Array]:
        """Two independent standard normals."""
        return self.polar().normals()

    def split(self, count: int) -> list["Dice"]:
        """Independent dice in place of these. Split siblings alike, or their counters collide."""
        return [self._replace(second=self.second * count + part) for part in range(count)]

    def split_along_axis(self, parts: range, count: int) -> "Dice":
        """Some of the `count` parts of a split, along a new first axis."""
        column = (-1,) + (1,) * self.second.ndim
        part = jnp.arange(parts.start, parts.stop, dtype=self.second.dtype).reshape(column)
        raised = self.with_new_axis()
        return raised._replace(second=raised.second * count + part)

    def with_new_axis(self) -> "Dice":
        return jax.tree.map(lambda x: x[None] if jnp.ndim(x) else x, self)  # type: ignore[no-any-return]
