"""Helpers for code that runs both on the host and inside a caller's jit or vmap."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import Any, TypeVar

import jax
import numpy as np

Answer = TypeVar("Answer")


def is_traced(*values: Any) -> bool:
    return any(isinstance(value, jax.core.Tracer) for value in values)


def precision() -> str:
    return str(jax.dtypes.canonicalize_dtype(float))


def in_double(work: Callable[[], Answer]) -> Answer:
    """Run JAX code now and in float64, whatever the caller's transformation and precision.

    It takes another thread, because JAX's x64 scope must not open inside a caller's jit.
    """

    def scoped() -> Answer:
        with jax.enable_x64(True):
            return work()

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(scoped).result()


def map_rows(function: Callable[[Any], Any], rows: Any, xp: ModuleType) -> Any:
    """`function` of each row of a NumPy array, stacked. One at a time, to keep memory small."""
    if xp is np:
        return np.array([function(row) for row in rows])
    return jax.lax.map(function, xp.asarray(rows, float))
