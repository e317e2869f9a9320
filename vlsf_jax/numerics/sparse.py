"""Run a costly function on the few elements that need it, with static shapes."""

from collections.abc import Callable
from typing import TypeVar

from ..support.lazy import Array, jax, jnp, lax
from ..support.runtime import by_platform
from .elementary import total

Inputs = TypeVar("Inputs")
Outputs = TypeVar("Outputs")


def count_true(mask: Array) -> Array:
    return mask.sum(dtype=jnp.int32)


def _rank_by_slices(mask: Array) -> Array:
    """Each column of 16 entries is packed into one number, whose set bits are then counted."""
    slices = jnp.split(mask.astype("i4"), 16)
    packed = total(x << row for row, x in enumerate(slices))
    counts = lax.population_count(packed)
    up_to_row = (2 << lax.broadcasted_iota("i4", (16, packed.size), 0)) - 1
    before = jnp.cumsum(counts, dtype="i4") - counts
    return jnp.ravel(before[None] + lax.population_count(packed[None] & up_to_row))


def rank_of_true(mask: Array) -> Array:
    """Number the true entries of a vector 1, 2, ..., in an order of our choosing.

    On a CPU `cumsum` is slow, and ranking across 16 slices at once leaves it a sixteenth of the
    work. For a GPU those slices would become a huge kernel.
    """
    return by_platform(lambda: _rank_by_slices(mask), lambda: jnp.cumsum(mask, dtype="i4"))


def first_true(mask: Array, count: int) -> tuple[Array, Array]:
    """Return the indices of `count` true entries of a vector, and the mask of those left over.

    A spare index is out of range: read it clipped, and it is written nowhere.
    """
    rank = rank_of_true(mask)
    slot = jnp.where(mask, rank - 1, count)
    indices = jnp.full(count, mask.size, "i4").at[slot].set(lax.iota("i4", mask.size), mode="drop")
    return indices, mask & (rank > count)


def overwrite_some(
    mask: Array, function: Callable[[Inputs], Outputs], inputs: Inputs, outputs: Outputs, width: int
) -> tuple[Array, Outputs]:
    """Replace `outputs` by `function(inputs)` at up to `width` places where `mask` holds.

    Inputs and outputs are trees of matrices shaped like `mask`; `function` is elementwise. The
    first result is the mask of the places that still wait.
    """
    flat, left = first_true(mask.ravel(), width)
    index = jnp.divmod(flat, mask.shape[1])
    fresh = function(jax.tree.map(lambda x: x.at[index].get(mode="clip"), inputs))
    merged = jax.tree.map(lambda old, new: old.at[index].set(new, mode="drop"), outputs, fresh)
    return left.reshape(mask.shape), merged


def overwrite_where(
    mask: Array, function: Callable[[Inputs], Outputs], inputs: Inputs, outputs: Outputs, width: int
) -> Outputs:
    """Repeat `overwrite_some` until no place waits."""

    def one_group(carry: tuple[Array, Outputs]) -> tuple[Array, Outputs]:
        waiting, current = carry
        return overwrite_some(waiting, function, inputs, current, width)

    return lax.while_loop(lambda carry: carry[0].any(), one_group, (mask, outputs))[1]
