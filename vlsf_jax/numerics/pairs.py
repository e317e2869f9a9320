"""Two real arrays as one complex array.

XLA's CPU kernels have one output each, so two arrays of draws would run the cipher twice.
"""

from collections.abc import Callable
from typing import Any

from ..support.lazy import Array, jax, jnp, lax


def in_pairs(tree: Any) -> tuple[list[Array], Callable[[list[Array]], Any]]:
    """Join a tree's neighbouring leaves of one shape. Also return how to get the tree back."""
    leaves, structure = jax.tree.flatten(tree)
    joined: list[Array] = []
    for leaf in leaves:
        if joined and joined[-1].shape == leaf.shape and joined[-1].dtype == leaf.dtype:
            joined[-1] = lax.complex(joined[-1], leaf)
        else:
            joined.append(leaf)

    def unpack(arrays: list[Array]) -> Any:
        parts = [(x.real, x.imag) if jnp.iscomplexobj(x) else (x,) for x in arrays]
        return jax.tree.unflatten(structure, [leaf for part in parts for leaf in part])

    return joined, unpack


def pack_bits(first: Array, second: Array) -> Array:
    """Pack two arrays of uint32 as one. Only move it: arithmetic would change its NaNs."""
    return lax.complex(*(lax.bitcast_convert_type(x, jnp.float32) for x in (first, second)))


def unpack_bits(packed: Array) -> tuple[Array, Array]:
    first, second = (lax.bitcast_convert_type(x, jnp.uint32) for x in (packed.real, packed.imag))
    return first, second
