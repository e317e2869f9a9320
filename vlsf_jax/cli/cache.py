"""Keep compiled programs between runs. Only the command does that, since it owns its process."""

import hashlib
import os
import platform
import re
import warnings
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

MAX_BYTES = 256 * 2**20

_folder: Path | None = None  # that this process uses, if it is ours


def processor_id() -> str:
    """Name the instruction set. Machines that share a folder may not run each other's code."""
    try:
        features = re.findall(r"^(?:flags|Features).*", Path("/proc/cpuinfo").read_text(), re.M)[:1]
    except OSError:
        features = []
    return hashlib.sha256(repr([platform.machine(), features]).encode()).hexdigest()[:12]


def _trim(folder: Path) -> None:
    """Delete the oldest entries beyond the limit. JAX would wait for a lock to do that."""
    entries, kept = {entry: entry.stat() for entry in folder.glob("*-cache")}, 0
    for entry in sorted(entries, key=lambda x: -max(entries[x].st_atime, entries[x].st_mtime)):
        kept += entries[entry].st_size
        if kept > MAX_BYTES:
            entry.unlink(missing_ok=True)


def is_about_the_cache(warning: str) -> bool:
    """Say whether a warning is JAX's, of an entry. One that cannot be read is deleted.

    JAX then compiles that program and stores it anew, which it never does over an existing entry.
    """
    found = re.match(
        r"Error (reading|writing) persistent compilation cache entry for '(\w+)'", warning
    )
    if found and found[1] == "reading" and _folder:
        with suppress(OSError):
            for entry in _folder.glob(f"{found[2]}-*-cache"):  # JAX does not say which of them
                entry.unlink(missing_ok=True)
    return bool(found)


def use_compilation_cache() -> None:
    """Call it before JAX is imported. VLSF_CACHE names another folder, or is "off"."""
    global _folder
    warnings.filterwarnings("always", "Error reading persistent compilation cache")
    chosen = os.environ.get("VLSF_CACHE", "")
    if chosen.lower() in ("off", "0") or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        home = Path(chosen).expanduser() if chosen else user_cache_path("vlsf-jax")
        _folder = home / processor_id()
        _folder.mkdir(0o700, parents=True, exist_ok=True)  # whoever can write here can run code
    except (OSError, RuntimeError):
        return
    with suppress(OSError):  # another run may be trimming it too
        _trim(_folder)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(_folder)
    os.environ["JAX_COMPILATION_CACHE_MAX_SIZE"] = "-1"  # so that JAX takes no lock
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
