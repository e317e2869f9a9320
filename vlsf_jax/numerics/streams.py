"""Counter-based random numbers: a draw depends on its key and its two indices alone."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..support.lazy import Array, jax, jnp, lax
from .elementary import horner, is_double
from .pairs import pack_bits, unpack_bits

Key = tuple[Array, Array]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def _four_rounds(pair: Key, group: int, injected: Key) -> Key:
    a, b = pair
    for rotation in _ROTATIONS[(group - 1) % 2]:
        a = a + b
        b = ((b << rotation) | (b >> (32 - rotation))) ^ a
    return a + injected[0], b + injected[1]


def threefry(key: Key, first: Array, second: Array, on_cpu: bool = False) -> Key:
    """Threefry-2x32 with 20 rounds (Salmon et al. 2011), bit for bit as in `jax.random`.

    Written out, it fuses with what follows, as suits a GPU. But that is one long chain of
    dependent operations, on which a CPU idles. `on_cpu` cuts it into three kernels, each so short
    that a CPU overlaps several vectors.
    """
    schedule = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    injected = [(schedule[g % 3], schedule[(g + 1) % 3] + np.uint32(g)) for g in range(6)]
    a, b = jnp.broadcast_arrays(
        first.astype(jnp.uint32) + schedule[0], second.astype(jnp.uint32) + schedule[1]
    )
    pair = _four_rounds((a, b), 1, injected[1])
    if not on_cpu:
        for group in range(2, 6):
            pair = _four_rounds(pair, group, injected[group])
        return pair

    # Groups 2 and 3, then 4 and 5. XLA does not fuse across the turns of a loop.
    def two_groups(turn: Array, packed: Array) -> Array:
        pair = unpack_bits(packed)
        for group in (2, 3):
            keys = jax.tree.map(partial(jnp.where, turn == 0), injected[group], injected[group + 2])
            pair = _four_rounds(pair, group, keys)
        return pack_bits(*pair)

    return unpack_bits(lax.fori_loop(0, 2, two_groups, pack_bits(*pair)))


def substream(key: Key, index: Array) -> Key:
    """Derive an independent key for each index, with a second counter that no walk reaches."""
    return threefry(key, index, jnp.asarray(np.uint32(2**32 - 1)))


def uniform(bits: Array) -> Array:
    """Turn 32 bits into a uniform number. It is never 0, and float32 may round it to 1."""
    return (bits.astype(float) + 0.5) * 2.0**-32


def exponential(bits: Array) -> Array:
    """Turn 32 bits into a unit exponential, which is therefore below 23."""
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


class RandomStream(NamedTuple):
    """A key and a counter, which name 64 random bits for each element. The arrays broadcast."""

    key: Key
    first: Array
    second: Array
    offsets: tuple[Array, Array] | None = None  # added to the bits, which leaves them uniform
    on_cpu: bool = False  # as in `threefry`. The bits are the same.

    def bits(self) -> tuple[Array, Array]:
        a, b = threefry(self.key, self.first, self.second, self.on_cpu)
        return (a, b) if self.offsets is None else (a + self.offsets[0], b + self.offsets[1])

    def polar(self) -> "Polar":
        """Draw by Box and Muller's method. Both precisions read the same bits."""
        radius_bits, angle_bits = self.bits()
        # One bit picks the half plane. On a half turn, Taylor series beat XLA's scalar sine.
        angle = lax.bitcast_convert_type(angle_bits, jnp.int32).astype(float) * (math.pi * 2.0**-32)
        orders = range(11 if is_double(angle) else 7)
        cosine = horner([(-1) ** k / math.factorial(2 * k) for k in orders], angle * angle)
        sinc = horner([(-1) ** k / math.factorial(2 * k + 1) for k in orders], angle * angle)
        return Polar(2 * exponential(radius_bits), cosine, angle * sinc, angle_bits & 1 == 1)

    def normals(self) -> tuple[Array, Array]:
        """Draw two independent standard normals."""
        return self.polar().normals()

    def unrelated(self, index: Array | int) -> "RandomStream":
        """Return the same counters under another key, which no trajectory's `substream` has."""
        return self._replace(key=substream(self.key, jnp.asarray(-1 - index, "i4")))

    def split(self, count: int) -> list["RandomStream"]:
        """Return independent streams. Split sibling streams equally, or counters collide."""
        return [self._replace(second=self.second * count + part) for part in range(count)]

    def split_along_axis(self, parts: range, count: int) -> "RandomStream":
        """Return some of the `count` parts of a split, along a new first axis."""
        column = (-1,) + (1,) * self.second.ndim
        part = jnp.arange(parts.start, parts.stop, dtype=self.second.dtype).reshape(column)
        raised = self.with_new_axis()
        return raised._replace(second=raised.second * count + part)

    def with_new_axis(self) -> "RandomStream":
        return jax.tree.map(lambda x: x[None] if jnp.ndim(x) else x, self)  # type: ignore[no-any-return]
