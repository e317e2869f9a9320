"""Spread a walk over workers in chunks, and hand back each chunk's passages."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import lru_cache, partial
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from . import devices, walk
from .job import Job

Summary = TypeVar("Summary")

_compiling = threading.Lock()


class Passages(NamedTuple):
    """A finished chunk."""

    job: Job
    plan: walk.Plan
    on_device: walk.Record  # with all the plan's rows, used or not

    @property
    def record(self) -> walk.Record:
        """On the host, and cut to the job's trajectories."""
        return jax.tree.map(lambda table: np.asarray(table)[:, : self.job.size], self.on_device)  # type: ignore[no-any-return]


@lru_cache(maxsize=64)
def _compiled(plan: walk.Plan, device: Any, structure: Any, shapes: Any) -> tuple[Any, Any]:
    """Executables that start a walk on the device, and advance it in place."""
    job = jax.tree.unflatten(structure, shapes)
    start = jax.jit(partial(walk.start, plan)).lower(job)
    advance = jax.jit(partial(walk.advance, plan), donate_argnums=1)
    lowered = advance.lower(job, start.out_info, np.int32(0))
    return start.compile(), lowered.compile(devices.compiler_options(device.platform))


def _walk_chunk(plan: walk.Plan, job: Job, device: Any, cancelled: threading.Event) -> Passages:
    leaves, structure = jax.tree.flatten(job)
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    with _compiling:
        start, advance = _compiled(plan, device, structure, shapes)
    state = start(job)
    rounds = np.int32(devices.rounds_per_call(device.platform, plan))
    unfinished = True
    while unfinished:
        if cancelled.is_set():
            raise CancelledError
        state, unfinished = advance(job, state, rounds)
    return Passages(job, plan, state.record)


def walk_chunks(
    task: walk.Task, job: Job, trajectories: range, summarise: Callable[[Passages], Summary]
) -> Iterator[Summary]:
    """Yield `summarise` of each chunk, in order. Only summaries outlive a worker's chunk."""
    team = devices.workers()
    total = len(trajectories)
    share = -(-total // len(team))
    plan = devices.plan_for(team[0].platform, task, job.levels.size, share)
    # Equal chunks, the same number for each worker, and none too small to fill its lanes.
    chunks = min(len(team) * -(-share // plan.rows), -(-total // plan.lanes))

    free: SimpleQueue[Any] = SimpleQueue()
    for device in team:
        free.put(device)
    cancelled = threading.Event()
    x64 = job.max_steps.dtype == np.float64

    def work(index: int) -> Summary:
        first, end = (total * i // chunks for i in (index, index + 1))
        start, size = np.array([trajectories.start + first, end - first], np.int32)
        device = free.get()
        try:
            # JAX's scopes belong to a thread, so the caller's are set again in the worker's.
            with jax.enable_x64(x64), jax.default_device(device):
                chunk = job._replace(first=start, size=size)
                return summarise(_walk_chunk(plan, chunk, device, cancelled))
        finally:
            free.put(device)

    pending: deque[Future[Summary]] = deque()
    with ThreadPoolExecutor(len(team), "vlsf") as pool:
        try:
            for index in range(chunks):
                pending.append(pool.submit(work, index))
                if len(pending) > 2 * len(team):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            cancelled.set()
