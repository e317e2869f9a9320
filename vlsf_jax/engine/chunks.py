"""Spread a walk over workers in chunks, and hand back a summary of each."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..support.lazy import jax
from ..support.meter import progress_reporter
from ..support.programs import compiled
from ..support.runtime import compiler_options, is_cpu, library_settings
from . import devices, walk
from .inputs import Inputs
from .layout import Layout, WalkSpec

Summary = TypeVar("Summary")

_looking_up = threading.Lock()


def fetch(arrays: Any) -> Any:
    """Copy arrays to the host. Every result comes through here, so that a test can weigh them."""
    return jax.device_get(arrays)


class Chunk(NamedTuple):
    """A finished chunk. Its arrays are still on the device."""

    inputs: Inputs
    layout: Layout
    progress: walk.Progress

    def record(self) -> walk.Record:
        """Fetch the record to the host, cut to the chunk's trajectories."""
        tables: walk.Record = fetch(self.progress.walk.record)
        return jax.tree.map(lambda table: table[:, : self.inputs.size], tables)  # type: ignore[no-any-return]


class _Programs:
    """The executables of one layout on one device. Other devices compile theirs side by side."""

    def __init__(self, layout: Layout, device: Any, *shapes: Any) -> None:
        # Runs of any planned size share a layout, and so a stored program.
        self.layout = replace(layout, spec=replace(layout.spec, planned=None))
        self.options = compiler_options(is_cpu(device))
        self.compiling = threading.Lock()
        self.compiled: dict[Any, Any] = {}

    def run(self, function: Any, *arguments: Any, donate: tuple[int, ...] = ()) -> Any:
        with self.compiling:
            if function not in self.compiled:
                program = compiled(function, (self.layout,), arguments, donate, self.options)
                self.compiled[function] = program
        return self.compiled[function](*arguments)


_programs = lru_cache(maxsize=128)(_Programs)


def _share_done(inputs: Inputs, so_far: walk.Walk) -> float:
    """A rough figure, in which a trajectory under way counts by the length that θ/C predicts."""
    issued, busy, n = fetch((so_far.issued, so_far.busy, so_far.n))
    steps = max(min(float(inputs.levels.steps[-2]), float(inputs.max_steps)), 1)
    left = np.maximum(1 - n[busy] / steps, 0.1).sum()
    return float((issued - left) / inputs.size)


def _walk_chunk(
    layout: Layout, inputs: Inputs, device: Any, report: Callable[[float], None]
) -> Chunk:
    leaves, structure = jax.tree.flatten(inputs)
    with _looking_up:
        programs = _programs(layout, device, structure, *((x.shape, x.dtype) for x in leaves))
    rounds = np.int32(devices.rounds_per_call(layout))
    progress: walk.Progress
    if not layout.on_cpu:  # all but the longest walks end in this one call, and compile no other
        progress = programs.run(walk.begin, inputs, rounds)
    else:
        idle = programs.run(walk.start, inputs)
        progress = programs.run(walk.advance, inputs, idle, rounds, donate=(1,))
    while fetch(progress.unfinished):
        report(_share_done(inputs, progress.walk))
        progress = programs.run(walk.advance, inputs, progress.walk, rounds, donate=(1,))
    return Chunk(inputs, layout, progress)


def _spread(
    layout: Layout,
    workers: list[Any],
    inputs: Inputs,
    trajectories: range,
    summarise: Callable[[Chunk], Summary],
) -> Iterator[tuple[int, Summary]]:
    """Each chunk's summary in order, after the trajectory that follows the chunk."""
    total = len(trajectories)
    # Equal chunks, the same number for each worker, and none too small to fill its lanes.
    each = -(-total // (len(workers) * layout.rows))
    chunks = min(len(workers) * each, -(-total // layout.lanes))
    # But every card gets at least one, so that the cards compile at the same time.
    chunks = max(chunks, min(len(set(workers)), total))
    free: SimpleQueue[Any] = SimpleQueue()
    for device in workers:
        free.put(device)
    cancelled = threading.Event()
    double = inputs.max_steps.dtype == np.float64
    report_total, shares, reporting = progress_reporter(), np.zeros(chunks), threading.Lock()

    def report(index: int, share: float) -> None:
        if cancelled.is_set():
            raise CancelledError
        with reporting:
            shares[index] = max(share, shares[index])
            report_total(float(shares.mean()))

    def work(index: int) -> tuple[int, Summary]:
        first, end = (trajectories.start + total * i // chunks for i in (index, index + 1))
        start, size = np.array([first, end - first], np.int32)
        device = free.get()
        try:
            # JAX's scopes belong to a thread, so the caller's are set again in the worker's.
            with library_settings(double), jax.default_device(device):
                chunk = inputs._replace(first=start, size=size)
                summary = summarise(_walk_chunk(layout, chunk, device, partial(report, index)))
            report(index, 1)
            return end, summary
        finally:
            free.put(device)

    pending: deque[Future[tuple[int, Summary]]] = deque()
    with ThreadPoolExecutor(len(workers), "vlsf") as pool:
        try:
            for index in range(chunks):
                pending.append(pool.submit(work, index))
                if len(pending) > 2 * len(workers):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            cancelled.set()
            pool.shutdown(cancel_futures=True)


def _placement(spec: WalkSpec, inputs: Inputs, count: int) -> tuple[list[Any], Layout]:
    workers = devices.workers()
    share = -(-(spec.planned or count) // len(workers))
    return workers, devices.layout_for(is_cpu(workers[0]), spec, inputs.levels.size, share)


def compile_ahead(spec: WalkSpec, inputs: Inputs, count: int) -> None:
    """Start to compile a walk of `count` trajectories, beside whatever the caller does next."""
    (device, *others), layout = _placement(spec, inputs, count)
    double = inputs.max_steps.dtype == np.float64

    def walk_nothing() -> None:
        # The walk itself will meet any failure again, and report it.
        with suppress(Exception), library_settings(double), jax.default_device(device):
            _walk_chunk(layout, inputs, device, lambda share: None)

    if others:
        threading.Thread(target=walk_nothing, name="vlsf").start()


def walk_chunks(
    spec: WalkSpec, inputs: Inputs, trajectories: range, summarise: Callable[[Chunk], Summary]
) -> Iterator[Summary]:
    """Yield `summarise` of each chunk, in order. Only summaries outlive a worker's chunk."""
    workers, layout = _placement(spec, inputs, len(trajectories))
    while trajectories:
        try:
            for end, summary in _spread(layout, workers, inputs, trajectories, summarise):
                trajectories = range(end, trajectories.stop)
                yield summary
        # JAX raises the first kind in a program's first call, and the second in later ones.
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            layout = devices.smaller(layout)
