"""JAX under its usual names, loaded on first use. Exact results then never wait for it."""

from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["Array", "jax", "jit", "jnp", "lax"]


class _OnFirstUse:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # what tools probe any object for
            raise AttributeError(name)
        return getattr(import_module(self._module), name)


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    from jax import Array, lax
else:
    jax, jnp, lax = map(_OnFirstUse, ("jax", "jax.numpy", "jax.lax"))
    Array = Any  # it stands only in annotations


def jit(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Return a decorator that applies `jax.jit` at the first call."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled = cache(lambda: jax.jit(function, **options))
        return wraps(function)(lambda *arguments: compiled()(*arguments))

    return decorate
