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

from ..meter import teller
from ..numerics.runtime import own_settings
from . import devices, walk
from .job import Job

Summary = TypeVar("Summary")

_looking_up = threading.Lock()


def fetch(arrays: Any) -> Any:
    """Copy arrays to the host. Every result comes through here, so that a test can weigh them."""
    return jax.device_get(arrays)


class Passages(NamedTuple):
    """A finished chunk. Its arrays are still on the device."""

    job: Job
    plan: walk.Plan
    progress: walk.Progress

    def record(self) -> walk.Record:
        """On the host, and cut to the job's trajectories."""
        tables: walk.Record = fetch(self.progress.walk.record)
        return jax.tree.map(lambda table: table[:, : self.job.size], tables)  # type: ignore[no-any-return]


class _Programs:
    """The executables of one plan on one device. Other devices compile theirs side by side."""

    def __init__(self, plan: walk.Plan, device: Any, *shapes: Any) -> None:
        self.plan, self.options = plan, devices.compiler_options(device.platform)
        self.compiling = threading.Lock()
        self.compiled: dict[Any, Any] = {}

    def run(self, function: Any, *arguments: Any, donate: tuple[int, ...] = ()) -> Any:
        with self.compiling:
            if function not in self.compiled:
                program = jax.jit(partial(function, self.plan), donate_argnums=donate)
                self.compiled[function] = program.lower(*arguments).compile(self.options)
        return self.compiled[function](*arguments)


_programs = lru_cache(maxsize=128)(_Programs)


def _share_done(plan: walk.Plan, job: Job, blocks: int) -> float:
    """A rough figure, from the length that Wald's identity expects."""
    steps = min(float(job.levels.steps[-2]), float(job.max_steps)) + 2 * plan.block
    return min(blocks * plan.block / (steps * max(int(job.size) / plan.lanes, 1)), 0.99)


def _walk_chunk(
    plan: walk.Plan, job: Job, device: Any, report: Callable[[float], None]
) -> Passages:
    leaves, structure = jax.tree.flatten(job)
    with _looking_up:
        programs = _programs(plan, device, structure, *((x.shape, x.dtype) for x in leaves))
    rounds = np.int32(devices.rounds_per_call(plan))
    progress: walk.Progress
    if plan.accelerated:  # all but the longest walks end in this one call, and compile no other
        progress = programs.run(walk.begin, job, rounds)
    else:
        progress = programs.run(
            walk.advance, job, programs.run(walk.start, job), rounds, donate=(1,)
        )
    while fetch(progress.unfinished):
        report(_share_done(plan, job, int(fetch(progress.walk.blocks))))
        progress = programs.run(walk.advance, job, progress.walk, rounds, donate=(1,))
    return Passages(job, plan, progress)


def _spread(
    plan: walk.Plan,
    team: list[Any],
    job: Job,
    trajectories: range,
    summarise: Callable[[Passages], Summary],
) -> Iterator[tuple[int, Summary]]:
    """Each chunk's summary in order, after the trajectory that follows the chunk."""
    total = len(trajectories)
    # Equal chunks, the same number for each worker, and none too small to fill its lanes.
    chunks = min(len(team) * -(-total // (len(team) * plan.rows)), -(-total // plan.lanes))
    # But every card gets one from the first, so that they compile side by side and not in turn.
    chunks = max(chunks, min(len(set(team)), total))
    free: SimpleQueue[Any] = SimpleQueue()
    for device in team:
        free.put(device)
    cancelled = threading.Event()
    double = job.max_steps.dtype == np.float64
    tell, shares, telling = teller(), np.zeros(chunks), threading.Lock()

    def report(index: int, share: float) -> None:
        if cancelled.is_set():
            raise CancelledError
        with telling:
            shares[index] = share
            tell(float(shares.mean()))

    def work(index: int) -> tuple[int, Summary]:
        first, end = (trajectories.start + total * i // chunks for i in (index, index + 1))
        start, size = np.array([first, end - first], np.int32)
        device = free.get()
        try:
            # JAX's scopes belong to a thread, so the caller's are set again in the worker's.
            with own_settings(double), jax.default_device(device):
                chunk = job._replace(first=start, size=size)
                summary = summarise(_walk_chunk(plan, chunk, device, partial(report, index)))
            report(index, 1)
            return end, summary
        finally:
            free.put(device)

    pending: deque[Future[tuple[int, Summary]]] = deque()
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
            pool.shutdown(cancel_futures=True)


def walk_chunks(
    task: walk.Task, job: Job, trajectories: range, summarise: Callable[[Passages], Summary]
) -> Iterator[Summary]:
    """Yield `summarise` of each chunk, in order. Only summaries outlive a worker's chunk."""
    team = devices.workers()
    share = -(-(task.planned or len(trajectories)) // len(team))
    plan = devices.plan_for(team[0].platform, task, job.levels.size, share)
    while trajectories:
        try:
            for end, summary in _spread(plan, team, job, trajectories, summarise):
                trajectories = range(end, trajectories.stop)
                yield summary
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            plan = devices.smaller(plan)
