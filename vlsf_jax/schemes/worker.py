"""One worker of `measure`. It loads the user's scheme, and answers its parent's calls."""

import os
import pickle
import re
import signal
import subprocess
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from queue import SimpleQueue
from types import ModuleType
from typing import IO, Any, NamedTuple

from ..channels.parts.modem import Modem
from .identity import PACKAGE, digest_of_files, import_roots, is_users
from .rehearsal import rehearse
from .scheme import Outline, Scheme, outline_of
from .transmit import Task, transmit

# JAX, PyTorch and TensorFlow would each open a card in every worker, and so use up its memory.
WITHOUT_CARDS = {"CUDA_VISIBLE_DEVICES": "-1", "HIP_VISIBLE_DEVICES": "-1", "JAX_PLATFORMS": "cpu"}


class SchemeFile(NamedTuple):
    path: Path
    name: str  # of a subclass of Scheme, an instance, or anything that returns one when called


class SchemeCrashed(ChildProcessError):
    """The user's code raised, or took its process down. A note holds its traceback."""


def _imported(path: Path) -> ModuleType:
    """Run the file as Python would import it, with its neighbours and its package in reach."""
    roots = import_roots(path)
    sys.path[:0], sys.argv = map(str, dict.fromkeys([roots[0], roots[-1]])), [str(path)]
    name = path.stem if path.stem not in sys.modules else f"scheme_{path.stem}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    module.__package__ = ".".join(path.parent.relative_to(roots[-1]).parts)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _named(file: SchemeFile, names: dict[str, Any]) -> Any:
    if file.name in names:
        return names[file.name]
    kinds = {name: x if isinstance(x, type) else type(x) for name, x in names.items()}
    found = [
        name
        for name, kind in kinds.items()
        if issubclass(kind, Scheme) and not (names[name] is kind and "vlsf_jax" in kind.__module__)
    ]
    remedy = f"use {' or '.join(found)}" if found else "subclass vlsf_jax.Scheme in it"
    raise ValueError(f"{file.path} has no scheme named {file.name!r}: {remedy}")


@cache
def _loaded(file: SchemeFile) -> tuple[Scheme, Outline]:
    """The scheme, and its outline as run files of version 6 have it: with a digest of files."""
    path, earlier = file.path.resolve(), set(sys.modules)
    named = _named(file, vars(_imported(path)))
    scheme = named() if callable(named) and not isinstance(named, Scheme) else named
    files = (getattr(sys.modules[name], "__file__", None) for name in set(sys.modules) - earlier)
    paths = (Path(x).resolve() for x in files if x)
    local = [x for x in paths if x.is_relative_to(path.parent) and is_users(x)]
    digest = digest_of_files([path, *local], [] if isinstance(named, type) else [file.name])
    return scheme, outline_of(scheme)._replace(digest=digest)


def loaded_outline(file: SchemeFile) -> Outline:
    return _loaded(file)[1]


def rehearsed(file: SchemeFile, modem: Modem, values: Sequence[float]) -> tuple[Outline, list[str]]:
    scheme, _ = _loaded(file)
    with warnings.catch_warnings(record=True) as caught:
        outline = rehearse(scheme, modem, values)
    return outline, [str(warning.message) for warning in caught]


def outcomes(file: SchemeFile, as_first_loaded: Outline, task: Task) -> Any:
    scheme, outline = _loaded(file)
    if outline != as_first_loaded:
        raise ValueError(f"{file.path} changed while the run began: start it again")
    return transmit(scheme, task)


_threads = threading.local()


def outcomes_of_copy(pickled: bytes, task: Task) -> Any:
    """Each thread keeps a copy of its own, since a decoder may have buffers."""
    if getattr(_threads, "pickled", None) != pickled:
        _threads.scheme, _threads.pickled = pickle.loads(pickled), pickled
    return transmit(_threads.scheme, task)


def answer(work: Callable[..., Any], *arguments: Any) -> Any:
    """The result, or an exception that the parent can unpickle without the user's code."""
    try:
        return work(*arguments)
    except BaseException as error:
        report = traceback.TracebackException.from_exception(error)
        report.stack[:] = [x for x in report.stack if PACKAGE not in Path(x.filename).parents]
        if isinstance(error, ValueError | TypeError) and not report.stack:  # from our checks
            return ValueError(str(error))
        message = f"the scheme raised {type(error).__name__}, as shown above"
        if WITHOUT_CARDS.items() <= os.environ.items() and re.search("(?i)cuda|gpu", str(error)):
            message += ". Several workers see no GPU: give --workers 1, or workers=1, to use one"
        crash = SchemeCrashed(message)
        crash.add_note("".join(report.format()).rstrip())
        return crash


def kill_with_children(pid: int) -> None:
    """End a worker and all that it started. Each worker leads a process group."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True)
    else:
        with suppress(ProcessLookupError, PermissionError):  # they have all ended
            os.killpg(pid, signal.SIGKILL)


def _private_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Take stdin and stdout for the parent's calls, out of reach of the user's code."""
    pipes, nothing = (os.dup(0), os.dup(1)), os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr

    def let_go() -> None:
        for pipe in pipes:
            os.dup2(nothing, pipe)

    if hasattr(os, "register_at_fork"):  # or a forked helper would hide that this process died
        os.register_at_fork(after_in_child=let_go)
    return os.fdopen(pipes[0], "rb"), os.fdopen(pipes[1], "wb")


def serve() -> None:
    """Answer calls until the parent sends None, and then exit as any program does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer
    calls, answers = _private_pipes()
    waiting: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        try:
            while call := pickle.load(calls):
                waiting.put(call)
        except (EOFError, pickle.UnpicklingError):  # the parent was killed
            kill_with_children(os.getpid())
        waiting.put(None)

    threading.Thread(target=listen, daemon=True).start()
    while call := waiting.get():
        pickle.dump(answer(*call), answers)
        answers.flush()
