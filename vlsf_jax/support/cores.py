"""How many CPU cores this process may really use."""

import math
import os
from pathlib import Path

CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _words(*files: Path) -> list[str]:
    try:
        return [word for file in files for word in file.read_text().split()]
    except OSError:
        return []


def _quota() -> float:
    """The tightest limit, in cores, of this process's control group and of those above it."""
    groups = {Path("/"), *(Path(line.split(":", 2)[-1]) for line in _words(MEMBERSHIP))}
    limits = [math.inf]
    for group in {str(above).lstrip("/") for path in groups for above in (path, *path.parents)}:
        old = CGROUPS / "cpu" / group  # version 1 has two files
        words = _words(CGROUPS / group / "cpu.max") or _words(
            old / "cpu.cfs_quota_us", old / "cpu.cfs_period_us"
        )
        if len(words) == 2 and all(word.isdigit() and int(word) for word in words):
            limits.append(int(words[0]) / int(words[1]))
    return min(limits)


def cpu_cores() -> int:
    """Count the cores within this process's quota: a container sees all of its host's."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(visible or 1, _quota()))
