"""Derivatives that are right, or else refused."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.export
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from ..support.runtime import in_double
from .elementary import is_double, total
from .sharding import mapped_by_broadcasting, varying_like

Function = Callable[..., Array]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def no_derivative(message: str, value: Any, *witnesses: Any) -> Any:
    """Return `value` as it is, but raise if it or one of `witnesses` is being differentiated."""
    return value


@no_derivative.defjvp
def _refuse(message: str, primals: Any, tangents: Any) -> Any:
    raise TypeError(message)


def _derivative(function: Function, indices: tuple[int, ...]) -> Function:
    """An elementwise function, differentiated in the arguments at these positions."""
    if not indices:
        return function
    lower, index = _derivative(function, indices[:-1]), indices[-1]

    def slope(*arguments: Array) -> Array:
        def along(value: Array) -> Array:
            return lower(*arguments[:index], value, *arguments[index + 1 :])

        _, change = jax.jvp(along, (arguments[index],), (jnp.ones_like(arguments[index]),))
        return change  # type: ignore[no-any-return]

    return slope


def _in_float64(function: Function) -> Function:
    """An elementwise function of float32 arrays, with float64 inside.

    JAX's x64 scope must not open inside a caller's jit, but an exported program can run there.
    """

    def widened(*arguments: Array) -> Array:
        return function(*(x.astype("f8") for x in arguments)).astype("f4")

    def exported(*arguments: Array) -> Array:
        shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in arguments]
        export = jax.export.export(jax.jit(widened), platforms=["cpu", "cuda", "rocm", "tpu"])
        return in_double(lambda: export(*shapes)).call(*arguments)  # type: ignore[no-any-return]

    return mapped_by_broadcasting(lambda *arguments: varying_like(exported(*arguments), arguments))


def with_exact_derivatives(function: Function, indices: tuple[int, ...] = ()) -> Function:
    """Give an elementwise function two derivatives, both worked out in float64.

    Far in a tail, each derivative is a small difference of large numbers. A third would lose its
    digits even so, and raises.
    """

    def value(*arguments: Array) -> Array:
        exact = _derivative(function, indices)
        if indices and not is_double(arguments[0]):
            return _in_float64(exact)(*arguments)
        return jnp.asarray(mapped_by_broadcasting(exact)(*arguments))

    def jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
        if len(indices) == 2:
            raise TypeError(
                "only first and second derivatives are supported: a third loses its digits"
            )
        change = total(
            with_exact_derivatives(function, (*indices, index))(*primals) * tangent
            for index, tangent in enumerate(tangents)
            if not isinstance(tangent, SymbolicZero)
        )
        return differentiable(*primals), change

    differentiable: Any = jax.custom_jvp(value)
    differentiable.defjvp(jvp, symbolic_zeros=True)
    return differentiable  # type: ignore[no-any-return]
