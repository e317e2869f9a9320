"""All that depends on JAX's version, or on its private names. Importing this loads no JAX."""

import os
import sys
from contextlib import AbstractContextManager
from importlib import import_module
from typing import Any

from .lazy import jax, lax

_inherited_jax = False


def _in_child() -> None:
    global _inherited_jax
    # JAX has no public way to ask whether it has started, without starting.
    _inherited_jax = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_in_child)


def check_not_forked() -> None:
    if _inherited_jax:
        raise RuntimeError(
            "this process was forked after its parent used JAX, which would hang in it: start "
            "workers with multiprocessing.get_context('spawn')"
        )


def key_value_store() -> Any:
    """Return the coordinator's store, after `jax.distributed.initialize`. It has no public name."""
    return import_module("jax._src.distributed").global_state.client


def turn_off_preemption_service() -> None:
    if hasattr(jax.config, "jax_enable_preemption_service"):
        jax.config.update("jax_enable_preemption_service", False)


def loads_with_false_errors() -> bool:
    """On Intel processors, these versions complain of each stored program (JAX issue 38445)."""
    return bool((0, 8) <= import_module("jaxlib.version").__version_info__ < (0, 10, 2))


# JAX 0.7 has each of the following under another name.


def enable_x64(double: bool) -> AbstractContextManager[Any]:
    home = jax if hasattr(jax, "enable_x64") else import_module("jax.experimental")
    return home.enable_x64(double)  # type: ignore[no-any-return]


def varying_axes(value: Any) -> frozenset[str]:
    kind: Any = jax.typeof(value)
    return frozenset(kind.mat.varying if hasattr(kind, "mat") else kind.vma)


def mark_varying(value: Any, axes: tuple[str, ...]) -> Any:
    if hasattr(lax, "pcast"):
        return lax.pcast(value, axes, to="varying")
    return lax.pvary(value, axes)  # type: ignore[attr-defined]


def reshard(tree: Any, sharding: Any) -> Any:
    is_new = hasattr(jax.sharding, "reshard")
    home = jax.sharding if is_new else import_module("jax.experimental.shard")
    return home.reshard(tree, sharding)
