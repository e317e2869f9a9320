"""Keep compiled programs between runs. Only the command does that, since it owns its process."""

import hashlib
import os
import platform
import re
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

from ..support.programs import is_private, keep_programs_in
from ..support.text import note

MAX_BYTES = 256 * 2**20


def processor_id() -> str:
    """Name the instruction set. Machines that share a folder may not run each other's code."""
    try:
        features = re.findall(r"^(?:flags|Features).*", Path("/proc/cpuinfo").read_text(), re.M)[:1]
    except OSError:
        features = []
    return hashlib.sha256(repr([platform.machine(), features]).encode()).hexdigest()[:12]


def _trim(folder: Path) -> None:
    """Delete the oldest entries beyond the limit."""
    entries, kept = {entry: entry.stat() for entry in folder.glob("*-cache")}, 0
    for entry in sorted(entries, key=lambda x: -max(entries[x].st_atime, entries[x].st_mtime)):
        kept += entries[entry].st_size
        if kept > MAX_BYTES:
            entry.unlink(missing_ok=True)


def use_compilation_cache() -> None:
    """VLSF_CACHE names another folder, or is "off". JAX's own cache, if chosen, takes its place."""
    chosen = os.environ.get("VLSF_CACHE", "")
    if chosen.lower() in ("off", "0") or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        home = Path(chosen).expanduser() if chosen else user_cache_path("vlsf-jax")
        folder = home / processor_id()
        for each in (home, folder):
            each.mkdir(0o700, parents=True, exist_ok=True)
            if not is_private(each.stat()):  # whoever can write here can run code
                note(
                    f"the cache of compiled programs is off, because {each} belongs to another "
                    "user or others may write in it: set VLSF_CACHE to a private folder, or to off"
                )
                return
        keep_programs_in(folder)
    except (OSError, RuntimeError):
        return
    with suppress(OSError):  # another run may be trimming it too
        _trim(folder)
