"""Timing and machine description, shared by the benchmarks."""

import os
import platform
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from vlsf_jax.support.cores import cpu_cores
from vlsf_jax.support.versions import current_versions


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def fastest(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """The best warm time of each. They take turns, so a noisy spell hits all alike."""
    for work in works:
        work()
    rounds = [[seconds(work) for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


@contextmanager
def on_one_core() -> Iterator[None]:
    """Only Linux can hold a process to one core. Elsewhere the work may use them all."""
    if not hasattr(os, "sched_setaffinity"):
        print("This system cannot pin a core, so the ratios are not core for core.")
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def cpu_name() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    name = model[1] if model else platform.processor() or platform.machine()
    return f"{name}, {cpu_cores()} cores"


def versions() -> str:
    return ", ".join(f"{name} {version}" for name, version in current_versions()[0].items())
