"""How much memory and how many cores this process may really use."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

_USABLE = 0.75
# For each version of control groups: its folder, and the files of the limit and of the usage.
_CGROUP_FILES = {
    "": ("", "memory.max", "memory.current"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
}


def default_threads() -> int:
    """Return the number of cores that the process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_memory() -> int:
    """Return three quarters of the memory that is free for this process, measured at most a second ago."""
    return _measure(int(time.monotonic()))


def worker_memory() -> int:
    """Return the default for one task of an executor, which on Dask is a share of the worker's limit."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # raised outside a worker
            worker = distributed.get_worker()
            if limit := worker.memory_manager.memory_limit:
                # Dask pauses a worker at 80% of its limit, of which the interpreter needs a part.
                return min(default_memory(), limit // (2 * worker.state.nthreads))
    return default_memory()


@lru_cache(maxsize=1)
def _measure(second: int) -> int:
    import psutil

    free = [
        psutil.virtual_memory().available,
        *cgroup_headroom(Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")),
    ]
    if sys.platform == "linux":
        process = psutil.Process()
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            free.append(limit - process.memory_info().vms)
    return max(1 << 20, int(_USABLE * min(free)))


def cgroup_headroom(root: Path, membership: Path) -> Iterator[int]:
    """Yield what each memory limit on the process's control groups, and their parents, has left."""
    try:
        lines = membership.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers not in _CGROUP_FILES:
            continue
        mount, limit, usage = _CGROUP_FILES[controllers]
        own = Path(group.lstrip("/"))
        for folder in (root / mount / level for level in (own, *own.parents)):
            with suppress(OSError, ValueError):  # no such level, or the limit "max"
                free = int((folder / limit).read_text()) - int((folder / usage).read_text())
                yield free + _reclaimable(folder)


def _reclaimable(folder: Path) -> int:
    """Return the file cache that counts as used but that the kernel gives up on demand."""
    try:
        statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    except OSError:
        return 0
    return int(statistics.get("total_inactive_file", statistics.get("inactive_file", 0)))
