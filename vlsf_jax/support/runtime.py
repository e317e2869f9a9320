"""Running inside a caller's JAX, whatever its transformations, settings and devices."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from . import checks
from .compat import check_not_forked, enable_x64
from .lazy import jax

Answer = TypeVar("Answer")


@contextmanager
def library_settings(double: bool | None = None) -> Iterator[None]:
    """Suspend the caller's debugging settings, which are for the caller's code.

    Only a thread of our own may set `double`: JAX's x64 scope must not open inside a caller's jit.
    """
    check_not_forked()
    with ExitStack() as scopes:
        scopes.enter_context(jax.disable_jit(False))
        scopes.enter_context(jax.transfer_guard("allow"))
        if double is not None:
            scopes.enter_context(enable_x64(double))
        yield


def is_traced(*values: Any) -> bool:
    return "jax" in sys.modules and any(isinstance(value, jax.core.Tracer) for value in values)


def precision() -> str:
    return str(jax.dtypes.canonicalize_dtype(float))


def is_cpu(device: Any) -> bool:
    """The one test of CPU against accelerator. Everywhere else its answer is called `on_cpu`."""
    return bool(device.platform == "cpu")


def by_platform(cpu: Callable[[], Answer], accelerator: Callable[[], Answer]) -> Answer:
    """Leave that choice to the compiler, in code that is traced before its device is known."""
    return jax.lax.platform_dependent(cpu=cpu, default=accelerator)  # type: ignore[no-any-return]


def compiler_options(on_cpu: bool) -> dict[str, Any]:
    if not on_cpu:
        return {}
    return {
        "xla_cpu_prefer_vector_width": 512,  # XLA stops at 256 bits; narrower CPUs ignore this
        # Each core has a chunk of its own, so splitting microsecond kernels only adds hand-offs.
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    }


def chosen_devices() -> list[Any]:
    """List the devices that this thread's `jax.default_device` allows: one, or a platform's."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    is_platform = chosen is None or isinstance(chosen, str)
    return list(jax.local_devices(backend=chosen)) if is_platform else [chosen]


def in_double(work: Callable[[], Answer]) -> Answer:
    """Run JAX code now and in float64, whatever the caller's transformation and precision."""

    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]

    def scoped() -> Answer:
        # JAX's scopes belong to a thread, so the caller's device is set again.
        with library_settings(double=True), jax.default_device(chosen):
            return work()

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(scoped).result()


def map_rows(function: Callable[[Any], Any], rows: Any, xp: ModuleType) -> Any:
    """Stack `function` of each row of an array. It takes one at a time, to keep memory small."""
    if xp is np:
        return np.array([function(row) for row in rows])
    return jax.lax.map(function, xp.asarray(rows, float))


def real_array(name: str, value: Any, low: float = 0, finite: bool = True) -> Any:
    """Pass a traced value through, or check a concrete one and make it a float array."""
    if is_traced(value):
        return value
    checks.at_least(name, value, low, finite)
    return value if isinstance(value, jax.Array) else np.asarray(value, float)
