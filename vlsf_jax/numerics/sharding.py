"""Code that is written for one device, inside a caller's mesh or `shard_map`."""

from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import Any, TypeVar

from ..support import compat
from ..support.lazy import jax, jnp

Tree = TypeVar("Tree")


def varying_like(tree: Tree, others: Any) -> Tree:
    """Mark a tree as differing between devices wherever `others` do, as `shard_map` needs."""
    axes = frozenset().union(*map(compat.varying_axes, jax.tree.leaves(others)))

    def varying(value: Any) -> Any:
        missing = tuple(sorted(axes - compat.varying_axes(value)))
        return compat.mark_varying(value, missing) if missing else value

    return jax.tree.map(varying, tree)  # type: ignore[no-any-return]


def on_each_shard(function: Callable[..., Any], *arguments: Any, leading: int | None = None) -> Any:
    """Call `function` on each device's part, if an argument is sharded over an explicit mesh.

    It must treat the elements of the `leading` axes apart. All arrays, its results too, share
    those axes. By default that is every axis.
    """
    shardings = [jax.typeof(leaf).sharding for leaf in jax.tree.leaves(arguments)]
    split = next((each for each in shardings if any(tuple(each.spec)[:leading])), None)
    if split is None:
        return function(*arguments)
    spec = jax.P(*tuple(split.spec)[:leading])
    placed = compat.reshard(arguments, jax.NamedSharding(split.mesh, spec))
    return jax.shard_map(function, mesh=split.mesh, in_specs=spec, out_specs=spec)(*placed)


def elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    """Give an elementwise function float arrays of one shape and one sharding."""

    @wraps(function)
    def aligned(*arguments: Any) -> Any:
        arrays = jnp.broadcast_arrays(*(jnp.asarray(x).astype(float) for x in arguments))
        return on_each_shard(function, *varying_like(arrays, arrays))

    return aligned


def with_leading_axis(size: int, batched: Any, arguments: Any) -> Any:
    """Give each of a vmap rule's arguments the mapped axis."""

    def expanded(x: Any, has_axis: bool) -> Any:
        return x if has_axis else jnp.broadcast_to(x, (size, *jnp.shape(x)))

    return jax.tree.map(expanded, arguments, batched)


def mapped_by_broadcasting(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make `jax.vmap` call an elementwise function once, on whole arrays."""
    mappable: Any = import_module("jax.custom_batching").custom_vmap(function)

    def mapped(size: int, batched: Any, *arguments: Any) -> Any:
        arrays = with_leading_axis(size, tuple(batched), arguments)
        return elementwise(mapped_by_broadcasting(function))(*arrays), True

    mappable.def_vmap(mapped)
    return mappable  # type: ignore[no-any-return]
