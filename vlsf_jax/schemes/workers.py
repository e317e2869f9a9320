"""Where a scheme runs: in this process, on processes of ours, or on a caller's executor.

Each of our workers has pipes of its own. The pools of the standard library and of loky share one
pipe for all results, and wait for ever on a worker that dies while it writes there.
"""

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple
from weakref import WeakSet

import cloudpickle

from ..channels.parts.modem import Modem
from ..support import checks
from . import worker
from .rehearsal import rehearse
from .scheme import Outline, Scheme, outline_of
from .transmit import Task, transmit
from .worker import SchemeCrashed, SchemeFile, kill_with_children

_EXECUTOR_TASKS = 256  # under way at once. An executor does not say how many workers it has.
_TASKS_AHEAD = 3  # for each worker, so that one slow task leaves none idle
_SECONDS_TO_EXIT = 20
# Each core has a worker already. The last of these sizes XLA's pools.
_THREAD_COUNTS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
    *("NUMBA_NUM_THREADS", "PJRT_NPROC"),
)


def _started(is_alone: bool) -> subprocess.Popen[bytes]:
    environment = {
        **os.environ,
        **({} if is_alone else worker.WITHOUT_CARDS),
        **dict.fromkeys(_THREAD_COUNTS, "1"),
        "TQDM_DISABLE": "1",  # a library's own bars would overwrite ours
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
    }
    command = [sys.executable, "-B", "-P", "-c", f"from {worker.__name__} import serve; serve()"]
    pipe = subprocess.PIPE
    return subprocess.Popen(
        command, stdin=pipe, stdout=pipe, env=environment, start_new_session=True
    )


def _send(process: Any, message: Any) -> None:
    process.stdin.write(pickle.dumps(message))
    process.stdin.flush()


def _call(idle: SimpleQueue[Any], work: Callable[..., Any], *arguments: Any) -> Any:
    """Wait for an idle worker, and then for its answer."""
    process = idle.get()
    try:
        _send(process, (work, *arguments))
        return pickle.load(process.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        raise SchemeCrashed(
            "a worker died without an exception. The scheme may have crashed in compiled code, or "
            "run out of memory: try fewer workers"
        ) from None
    finally:
        idle.put(process)


def checked_answer(answer: Any) -> Any:
    if isinstance(answer, BaseException):
        raise answer
    return answer


Submit = Callable[..., Future[Any]]  # it takes a function and its arguments


@contextmanager
def _processes(count: int) -> Iterator[Submit]:
    """Start the processes. They exit by themselves, but an exception kills them in mid-task."""
    idle: SimpleQueue[Any] = SimpleQueue()
    threads, processes = ThreadPoolExecutor(count, "vlsf"), []
    try:
        for _ in range(count):
            processes.append(_started(count == 1))
            idle.put(processes[-1])
        yield lambda *call: threads.submit(_call, idle, *call)
        threads.shutdown(cancel_futures=True)
        for process in processes:
            with suppress(OSError):  # it died after its last task
                _send(process, None)
        with suppress(subprocess.TimeoutExpired):
            for process in processes:
                process.wait(_SECONDS_TO_EXIT)
    finally:
        for process in processes:
            if process.returncode != 0:
                kill_with_children(process.pid)
        threads.shutdown(cancel_futures=True)
        for process in processes:
            with suppress(OSError), process:  # which closes its pipes
                pass


@contextmanager
def _borrowed(executor: Executor) -> Iterator[Submit]:
    """Leave the caller's executor running, but with none of our tasks waiting."""
    futures: WeakSet[Future[Any]] = WeakSet()

    def submit(*call: Any) -> Future[Any]:
        futures.add(future := executor.submit(worker.answer, *call))
        return future

    try:
        yield submit
    finally:
        for future in list(futures):
            future.cancel()


class Runner(NamedTuple):
    outline: Outline  # as the scheme was loaded
    rehearse: Callable[[Modem, Sequence[float]], Outline]
    start: Callable[[Task], Future[Any]]
    window: int  # tasks that may be under way at once


def _of_file(file: SchemeFile, submit: Submit, count: int) -> Runner:
    """Only the workers import the file."""
    loading = [submit(worker.loaded_outline, file) for _ in range(count)]
    outline = checked_answer(loading[0].result())

    def rehearsed(modem: Modem, values: Sequence[float]) -> Outline:
        found: tuple[Outline, list[str]] = checked_answer(
            submit(worker.rehearsed, file, modem, values).result()
        )
        for remark in found[1]:
            warnings.warn(remark, stacklevel=2)
        return found[0]

    return Runner(
        outline, rehearsed, partial(submit, worker.outcomes, file, outline), _TASKS_AHEAD * count
    )


def _here(scheme: Scheme, task: Task) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(transmit(scheme, task))
    return future


def _pickled(scheme: Scheme, name: str) -> bytes:
    """A class that a notebook or a script defines travels by value."""
    try:
        return bytes(cloudpickle.dumps(scheme))
    except Exception as error:
        raise TypeError(
            f"{name} cannot be copied to the workers ({error}): make that part at its first use, "
            "as functools.cached_property does, or give workers=1"
        ) from None


@contextmanager
def runner_for(scheme: Scheme | SchemeFile, workers: Any) -> Iterator[Runner]:
    is_executor = isinstance(workers, Executor)
    if not is_executor and hasattr(workers, "get_executor"):
        raise TypeError("workers must be a count or an Executor: pass client.get_executor()")
    count = 0 if is_executor else checks.integer("workers", workers, 1, 1024)
    if isinstance(scheme, SchemeFile):
        with _processes(count) as submit:
            yield _of_file(scheme, submit, count)
        return
    runner = Runner(outline_of(scheme), partial(rehearse, scheme), partial(_here, scheme), 1)
    if count == 1:
        yield runner
        return
    pickled = _pickled(scheme, runner.outline.name)
    with _borrowed(workers) if is_executor else _processes(count) as submit:
        start = partial(submit, worker.outcomes_of_copy, pickled)
        yield runner._replace(start=start, window=_TASKS_AHEAD * count or _EXECUTOR_TASKS)
