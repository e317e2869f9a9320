"""Keep compiled programs between runs. Only the command does that, since it owns its process."""

import hashlib
import os
import platform
import re
import warnings
from pathlib import Path

from platformdirs import user_cache_path

MAX_BYTES = 256 * 2**20


def processor_id() -> str:
    """Name the instruction set. Machines that share a folder may not run each other's code."""
    try:
        features = re.findall(r"^(?:flags|Features).*", Path("/proc/cpuinfo").read_text(), re.M)[:1]
    except OSError:
        features = []
    return hashlib.sha256(repr([platform.machine(), features]).encode()).hexdigest()[:12]


def use_compilation_cache() -> None:
    """Call it before JAX is imported. VLSF_CACHE names another folder, or is "off"."""
    # A cache that cannot be read or written only costs a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    chosen = os.environ.get("VLSF_CACHE", "")
    if chosen.lower() in ("off", "0") or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        folder = (
            Path(chosen).expanduser() if chosen else user_cache_path("vlsf-jax")
        ) / processor_id()
        folder.mkdir(0o700, parents=True, exist_ok=True)  # whoever can write here can run code
    except (OSError, RuntimeError):
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(MAX_BYTES))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
