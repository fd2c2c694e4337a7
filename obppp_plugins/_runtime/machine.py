"""How much memory and how many cores this process may really use."""

from __future__ import annotations

import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

_USABLE = 0.75
_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# The files of a limit and of the usage. Above memory.high the kernel slows a process to a crawl.
_MEMORY_FILES = (
    ("memory.max", "memory.current"),
    ("memory.high", "memory.current"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes"),
)
# The files that together hold a quota and its period, in each version of control groups.
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def default_threads() -> int:
    """Return the number of cores that the process may run on, and that its CPU quota can keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, _quota(int(time.monotonic()))))


def default_memory() -> int:
    """Return three quarters of the memory that is free for this process, measured at most a second ago."""
    return _memory(int(time.monotonic()))


def worker_memory() -> int:
    """Return the default for a task of an executor whose size is unknown.

    On Dask that is a share of the worker's limit. Elsewhere, one task is assumed to run on each core.
    """
    if (worker := dask_worker()) and (limit := worker.memory_manager.memory_limit):
        # Dask pauses a worker at 80% of its limit, of which the interpreter needs a part.
        return min(default_memory(), limit // (2 * worker.state.nthreads))
    return default_memory() // default_threads()


def dask_worker() -> Any:
    """Return the Dask worker whose task this thread runs, or `None`."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # raised outside a worker
            return distributed.get_worker()
    return None


@lru_cache(maxsize=1)
def _quota(second: int) -> float:
    """Return the least of the control groups' CPU quotas, in cores."""
    quotas = [math.inf]
    for folder in _cgroup_folders("cpu"):
        for names in _QUOTA_FILES:
            with suppress(OSError, ValueError):  # the other version, or the quota "max"
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                quotas.append(quota / period if quota > 0 else math.inf)
    return min(quotas)


@lru_cache(maxsize=1)
def _memory(second: int) -> int:
    import psutil

    free = [psutil.virtual_memory().available, *_cgroup_headroom()]
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        for resource, size in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(resource)[0]) != psutil.RLIM_INFINITY:
                free.append(limit - size)
    return max(1 << 20, int(_USABLE * min(free)))


def _cgroup_headroom() -> Iterator[int]:
    """Yield what each memory limit of the control groups has left."""
    for folder in _cgroup_folders("memory"):
        for limit, usage in _MEMORY_FILES:
            with suppress(OSError, ValueError):  # the other version, or the limit "max"
                free = int((folder / limit).read_text()) - int((folder / usage).read_text())
                yield free + _reclaimable(folder)


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of the process's control groups and of their parents, in both versions."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            yield from (_CGROUPS / (controllers and controller) / level for level in (own, *own.parents))


def _reclaimable(folder: Path) -> int:
    """Return the file cache that counts as used but that the kernel gives up on demand."""
    try:
        statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    except OSError:
        return 0
    return int(statistics.get("total_inactive_file", statistics.get("inactive_file", 0)))
