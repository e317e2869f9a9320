"""Which devices do the work, and the shapes that suit each kind."""

import math
import os
from dataclasses import replace
from typing import Any

import jax

from .walk import Plan, Task

# Work of one quadrature, in the units of `SentWord.cost`.
_QUADRATURE_COST = 100


def cpu_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def workers() -> list[Any]:
    """The device of each host thread: one for each CPU core, or two for each local accelerator.

    Inside `jax.default_device(device)` only that device is used.
    """
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        devices = jax.local_devices(backend=chosen)
    else:
        devices = [chosen]
    if devices[0].platform != "cpu":
        return 2 * list(devices)  # one thread keeps the device busy while the other tallies
    return [devices[i % len(devices)] for i in range(max(cpu_cores(), len(devices)))]


def _power_of_two_below(value: int) -> int:
    return 1 << max(value.bit_length() - 1, 0)


def _step_cost(task: Task) -> int:
    return task.words.cost + _QUADRATURE_COST * task.direct


def plan_for(platform: str, task: Task, levels: int, batch: int) -> Plan:
    """Shapes for one worker's chunk.

    On a CPU they ignore the batch, so one compilation serves every call, and a block's random
    numbers fit a core's cache. An accelerator gets up to 2**20 lanes and an unrolled block.
    """
    cost = _step_cost(task)
    if platform == "cpu":
        lanes = min(max(_power_of_two_below(2**16 // cost), 16), 1024)
        rows = min(_power_of_two_below(2**21 // levels), 64 * lanes)
    else:
        wanted = max(4 ** math.ceil(math.log2(batch) / 2), 1024)
        lanes = min(_power_of_two_below(2**26 // cost), 2**20, wanted, max(wanted // 4, 2**18))
        rows = min(_power_of_two_below(2**25 // levels), 2**23, wanted)
    block = 1 if task.direct or cost > 1024 else 16 if cost < 8 else 4
    blocks = 8 if block == 16 else 1
    return Plan(task, min(lanes, rows), rows, block, blocks, platform != "cpu")


def traced_plan(task: Task, batch: int) -> Plan:
    """Shapes inside a caller's program. Under vmap each round copies the record: keep it short."""
    plan = plan_for(workers()[0].platform, task, 1, batch)
    lanes = min(plan.lanes, -(-batch // 64) * 64)
    return replace(plan, lanes=lanes, rows=min(plan.rows, 16 * lanes, batch))


def rounds_per_call(platform: str, plan: Plan) -> int:
    """Rounds that take a fraction of a second, after which the host looks for Ctrl-C."""
    work = plan.lanes * plan.block * plan.blocks * _step_cost(plan.task)
    return max((2**26 if platform == "cpu" else 2**32) // work, 1)


def compiler_options(platform: str) -> dict[str, Any]:
    if platform != "cpu":
        return {}
    return {
        "xla_cpu_prefer_vector_width": 512,  # XLA stops at 256 bits; narrower CPUs ignore this
        # Each core has a chunk of its own, so splitting microsecond kernels only adds hand-offs.
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    }
