"""Compile programs. For the command, keep them on disk, and costly bounds too.

JAX's own cache finds a program by its traced code, and tracing is most of a cached start. This one
finds it by all that the tracing reads. That includes our source but no user's, so only the command
turns it on.
"""

import hashlib
import json
import os
import pickle
import stat
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

from . import compat


class _Cache(NamedTuple):
    folder: Path
    source: bytes  # its digest, when the process began


_cache: _Cache | None = None


def _source_digest() -> bytes:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).digest()


def keep_programs_in(folder: Path) -> None:
    """The folder must serve one kind of processor, and be safe from other users."""
    global _cache
    _cache = _Cache(folder, _source_digest())


def _surroundings(device: Any) -> str:
    """Describe all that shapes a program, apart from our source and its arguments."""
    import jax

    libraries = [sys.modules[name].__version__ for name in ("jax", "jaxlib", "numpy")]
    hardware = device.id, device.device_kind, device.client.platform_version, jax.device_count()
    # The default device is named above. The other settings are numbers, flags and names.
    settings = {k: x for k, x in jax.config.values.items() if k != "jax_default_device"}
    flags = os.environ.get("XLA_FLAGS")
    return repr([sys.version, libraries, hardware, sorted(settings.items()), flags])


def is_private(status: os.stat_result) -> bool:
    """Say whether a file is this user's, and nobody else may write it. Windows has no such bits."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _read(entry: Path) -> bytes:
    """Loading an entry runs its code. The open file is checked, so it cannot be swapped."""
    with entry.open("rb") as file:
        if not is_private(os.fstat(file.fileno())):
            raise PermissionError(entry)
        return file.read()


def _write(entry: Path, content: bytes) -> None:
    """Another run sees the whole entry or none. A draft is named so that it too is trimmed."""
    draft = entry.with_name(f"draft-{uuid4().hex}-cache")
    draft.touch(0o600)
    draft.write_bytes(content)
    draft.replace(entry)


def compiled(
    function: Callable[..., Any],
    static: tuple[Any, ...],
    arguments: tuple[Any, ...],
    donate: tuple[int, ...] = (),
    options: dict[str, Any] | None = None,
) -> Any:
    """Compile `function(*static, *arguments)`, for the default device and arguments like these."""
    import jax
    from jax.experimental.serialize_executable import deserialize_and_load, serialize

    from .runtime import chosen_devices, is_cpu

    def anew() -> Any:
        program = jax.jit(partial(function, *static), donate_argnums=donate)
        return program.lower(*arguments).compile(options)

    # A program that came out of JAX's cache would be stored without its kernels.
    if _cache is None or jax.config.values["jax_compilation_cache_dir"]:
        return anew()
    device = chosen_devices()[0]
    if is_cpu(device) and compat.loads_with_false_errors():
        return anew()
    types = repr(jax.tree.map(jax.typeof, arguments))
    identity = function, static, types, donate, options, _cache.source, _surroundings(device)
    try:
        key = hashlib.sha256(pickle.dumps(identity)).hexdigest()
    except (pickle.PicklingError, AttributeError, TypeError):  # it holds a local function
        return anew()
    entry = _cache.folder / f"{function.__name__}-{key}-cache"
    with suppress(Exception):  # a missing or damaged entry fails in many ways, and is replaced
        stored = zlib.decompress(_read(entry))  # which verifies a checksum
        code, takes, returns = pickle.loads(stored)
        return deserialize_and_load(code, takes, returns, device.client, [device])
    program = anew()
    with suppress(Exception):  # a program that cannot be stored still runs
        if _source_digest() == _cache.source:  # or an edit under way would be filed as the old code
            _write(entry, zlib.compress(pickle.dumps(serialize(program)), 1))
    return program


def remembered(function: Callable[..., Any], identity: Any, *arguments: Any) -> Any:
    """Call a pure function that returns numbers. `identity` stands for its arguments, in JSON."""
    if _cache is None:
        return function(*arguments)
    key = hashlib.sha256(_cache.source + json.dumps(identity).encode()).hexdigest()
    entry = _cache.folder / f"{function.__name__}-{key}-cache"
    with suppress(OSError, zlib.error):
        return json.loads(zlib.decompress(_read(entry)))
    found = function(*arguments)
    with suppress(OSError):
        _write(entry, zlib.compress(json.dumps(found).encode()))
    return found
