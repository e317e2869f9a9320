"""Run the scheme in a user's file on several processes. The caller's process never imports it."""

import inspect
import multiprocessing
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from .scheme import Outline, Scheme, digest_of, outline_of, rehearse
from .transmit import Task, transmit

_PACKAGE = Path(__file__).resolve().parents[1]
_TASKS_AHEAD = 3  # for each worker, so that one slow task leaves none idle


class SchemeFile(NamedTuple):
    path: Path
    name: str  # of a subclass of Scheme, an instance, or a function that returns one


class SchemeCrashed(ChildProcessError):
    """The user's code raised, or took its process down. A note holds its traceback."""


def _is_local(file: Path, folder: Path) -> bool:
    is_library = file.is_relative_to(_PACKAGE) or {"site-packages", "dist-packages"} & {*file.parts}
    is_python = file.is_relative_to(Path(os.__file__).resolve().parent)
    return file.is_relative_to(folder) and file.is_file() and not (is_library or is_python)


def _imported(path: Path) -> ModuleType:
    """Run the file as Python would run a script's import, with its neighbours in reach."""
    sys.path.insert(0, str(path.parent))
    name = path.stem if path.stem not in sys.modules else f"scheme_{path.stem}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


@cache
def _loaded(file: SchemeFile) -> tuple[Scheme, Outline]:
    path, earlier = file.path.resolve(), set(sys.modules)
    names = vars(_imported(path))
    if file.name not in names:
        kinds = {name: x if isinstance(x, type) else type(x) for name, x in names.items()}
        found = [
            name
            for name, kind in kinds.items()
            if issubclass(kind, Scheme)
            and not (names[name] is kind and "vlsf_jax" in kind.__module__)
        ]
        remedy = f"use {' or '.join(found)}" if found else "subclass vlsf_jax.Scheme in it"
        raise ValueError(f"{file.path} has no scheme named {file.name!r}: {remedy}")
    named = names[file.name]
    scheme: Any = named() if inspect.isclass(named) or inspect.isfunction(named) else named
    files = (getattr(sys.modules[name], "__file__", None) for name in set(sys.modules) - earlier)
    local = [x for x in (Path(x).resolve() for x in files if x) if _is_local(x, path.parent)]
    digest = digest_of([path, *local], [] if inspect.isclass(named) else [file.name])
    return scheme, outline_of(scheme)._replace(digest=digest)


def _rehearsed(file: SchemeFile) -> tuple[Outline, list[str]]:
    scheme, outline = _loaded(file)
    with warnings.catch_warnings(record=True) as caught:
        rehearse(scheme, outline)
    return outline, [str(warning.message) for warning in caught]


def _outcomes(file: SchemeFile, task: Task) -> Any:
    scheme, outline = _loaded(file)
    if outline != task.outline:
        raise ValueError(f"{file.path} changed while the run began: start it again")
    return transmit(scheme, task)


def _guarded(work: Callable[..., Any], *arguments: Any) -> Any:
    """Raise only what the parent can unpickle without importing the user's code."""
    try:
        return work(*arguments)
    except BaseException as error:
        report = traceback.TracebackException.from_exception(error)
        report.stack[:] = [x for x in report.stack if _PACKAGE not in Path(x.filename).parents]
        if isinstance(error, ValueError | TypeError) and not report.stack:  # from our checks
            raise ValueError(str(error)) from None
        crash = SchemeCrashed(f"the scheme raised {type(error).__name__}, as shown above")
        crash.add_note("".join(report.format()).rstrip())
        raise crash from None


def _prepare_worker() -> None:
    os.dup2(2, 1)  # what a scheme prints must not mix with the results
    sys.stdout = sys.stderr
    sys.dont_write_bytecode = True
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # each core has a worker already
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # and they may share a card
    os.environ["TQDM_DISABLE"] = "1"  # a library's own bars would overwrite ours
    from tqdm import tqdm

    tqdm.set_lock(threading.RLock())  # its usual lock would outlive a killed worker

    def end_with_parent() -> None:
        parent: Any = multiprocessing.parent_process()
        parent.join()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


@dataclass
class Workers:
    """A `Runner`."""

    file: SchemeFile
    pool: ProcessPoolExecutor
    window: int
    outline: Outline

    def start(self, task: Task) -> Callable[[], Any]:
        return self.pool.submit(_guarded, _outcomes, self.file, task).result


@contextmanager
def workers_for(file: SchemeFile, count: int) -> Iterator[Workers]:
    """Start the processes and check the scheme. On leaving they are killed, even in mid-task."""
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _prepare_worker)
    try:
        # Each of these starts a process, which inherits that Ctrl-C is the parent's to answer.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            rehearsals = [pool.submit(_guarded, _rehearsed, file) for _ in range(count)]
        finally:
            signal.signal(signal.SIGINT, handler)
        outline, remarks = rehearsals[0].result()
        for remark in remarks:
            warnings.warn(remark, stacklevel=3)
        yield Workers(file, pool, _TASKS_AHEAD * count, outline)
    except BrokenProcessPool:
        raise SchemeCrashed(
            "a worker died without an exception. The scheme may have crashed in compiled code, or "
            "run out of memory: try fewer --workers"
        ) from None
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        pool.shutdown(cancel_futures=True)
