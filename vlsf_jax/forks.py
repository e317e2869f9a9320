"""JAX hangs in a process that was forked after its parent used it. This notices such a fork."""

import os
import sys

_inherited_jax = False


def _in_child() -> None:
    global _inherited_jax
    # JAX has no public way to ask this without starting a backend.
    _inherited_jax = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def check_not_forked() -> None:
    if _inherited_jax:
        raise RuntimeError(
            "this process was forked after its parent used JAX, which would hang in it: start "
            "workers with multiprocessing.get_context('spawn')"
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_in_child)
