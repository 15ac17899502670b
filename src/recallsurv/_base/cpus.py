"""How many processors this process may keep busy."""

from __future__ import annotations

import functools
import math
import os
from pathlib import Path


def usable_cpus() -> int:
    """`PYTHON_CPU_COUNT` if it is set; else the cores allowed, within a container's quota."""
    stated = os.environ.get("PYTHON_CPU_COUNT", "")
    if stated.isdecimal() and int(stated) > 0:
        return int(stated)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(math.ceil(min(cores or 1, quota())), 1)


@functools.cache
def quota(mount: str = "/sys/fs/cgroup", membership: str = "/proc/self/cgroup") -> float:
    """The tightest limit of Linux's control groups above this process, in processors."""
    least = math.inf
    for line in _words(Path(membership)):
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Version 2 names no controller. A container may see its own group as the root.
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            words = [w for name in files for w in _words(Path(mount, controllers, folder, name))]
            if len(words) == 2 and all(word.isdecimal() and int(word) > 0 for word in words):
                least = min(least, int(words[0]) / int(words[1]))
    return least


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").split()
    except OSError:
        return []
