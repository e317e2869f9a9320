"""Run the scheme in a user's file on several processes. The caller's process never imports it.

Each worker has pipes of its own. The pools of the standard library and of loky share one pipe for
all results, and wait for ever on a worker that dies while it writes there.
"""

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import Any

from ..channels.parts.modem import Modem
from . import worker
from .scheme import Outline
from .transmit import Task
from .worker import SchemeCrashed, SchemeFile, kill_with_children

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


class Workers:
    """A `Runner`. A thread waits on each busy worker."""

    def __init__(
        self, file: SchemeFile, processes: Sequence[Any], threads: ThreadPoolExecutor
    ) -> None:
        self.file, self.threads, self.window = file, threads, _TASKS_AHEAD * len(processes)
        self.idle: SimpleQueue[Any] = SimpleQueue()
        for process in processes:
            self.idle.put(process)
        loading = [threads.submit(self._call, worker.loaded_outline) for _ in processes]
        self.outline: Outline = loading[0].result()  # as run files of version 6 have it

    def _call(self, work: Callable[..., Any], *arguments: Any) -> Any:
        process = self.idle.get()
        try:
            _send(process, (work, self.file, *arguments))
            answer = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise SchemeCrashed(
                "a worker died without an exception. The scheme may have crashed in compiled code, "
                "or run out of memory: try fewer --workers"
            ) from None
        finally:
            self.idle.put(process)
        if isinstance(answer, BaseException):
            raise answer
        return answer

    def rehearse(self, modem: Modem, values: Sequence[float]) -> Outline:
        found = self.threads.submit(self._call, worker.rehearsed, modem, values).result()
        outline: Outline = found[0]
        for remark in found[1]:
            warnings.warn(remark, stacklevel=2)
        return outline

    def start(self, task: Task) -> Callable[[], Any]:
        return self.threads.submit(self._call, worker.outcomes, task, self.outline).result


@contextmanager
def workers_for(file: SchemeFile, count: int) -> Iterator[Workers]:
    """Start the processes. They exit by themselves, but an exception kills them in mid-task."""
    threads, processes = ThreadPoolExecutor(count, "vlsf"), []
    try:
        for _ in range(count):
            processes.append(_started(count == 1))
        yield Workers(file, processes, threads)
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
