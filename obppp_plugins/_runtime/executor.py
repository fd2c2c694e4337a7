"""Running tasks on a `concurrent.futures.Executor`, and stopping those that have already started.

A future cannot be cancelled once it runs, so each task watches a *lease*: a temporary file that exists
while its result is wanted. A Dask worker elsewhere sees that the scheduler has dropped its task. A task
that can learn neither hands its remaining items back after a second, and is submitted again.
"""

from __future__ import annotations

import math
import os
import socket
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from obppp_plugins._runtime.machine import dask_worker

_MOST_TASKS = 512
"""More items than this share tasks, since handing one out takes milliseconds (benchmarks/cluster.py)."""
_POLL_SECONDS = 0.05
_UNTOLD_SECONDS = 1.0


class Lease(NamedTuple):
    """The file's path, and what identifies its folder: (host, device, inode)."""

    path: Path
    folder: tuple[str, int, int] | None


class Withdrawal:
    """Tells a running task, as an event would, that its result is no longer wanted."""

    def __init__(self, lease: Lease | None) -> None:
        self._signs: list[Callable[[], bool]] = []
        self._due, self._withdrawn = 0.0, False
        if lease and (os.path.exists(lease.path) or _identify(lease.path.parent) == lease.folder):
            self._signs.append(lambda: not os.path.exists(lease.path))
        with suppress(AttributeError, KeyError):  # not on Dask, or it has renamed these
            worker = dask_worker()
            task = worker.state.tasks[worker.get_current_task()]
            self._signs.append(lambda: task.state == "cancelled")

    @property
    def can_be_told(self) -> bool:
        return bool(self._signs)

    def is_set(self) -> bool:
        if not self._withdrawn and time.monotonic() >= self._due:
            self._due = time.monotonic() + _POLL_SECONDS
            self._withdrawn = any(sign() for sign in self._signs)
        return self._withdrawn


Work = Callable[[Sequence[Any], Withdrawal], Iterator[Any]]
"""Yields the result of each item, and raises `CancelledError` soon after a withdrawal. It is picklable."""


def run_on(executor: Executor, work: Work, items: Sequence[Any], waiting: Callable[[int], None]) -> list[Any]:
    """Return the result of each item. However this ends, the tasks that are left stop.

    `waiting` is called often with the number of finished items, and raises to cancel.
    """
    results: dict[int, Any] = {}
    tasks: dict[Future, range] = {}

    def submit(places: range) -> None:
        # Dask takes equal calls for one task, and would answer a second with what the first returned.
        serial = uuid.uuid4().hex
        tasks[executor.submit(_task, work, items[places.start : places.stop], lease, serial)] = places

    try:
        with _leased() as lease:
            size = math.ceil(len(items) / _MOST_TASKS)
            for start in range(0, len(items), size):
                submit(range(len(items))[start : start + size])
            while tasks:
                waiting(len(results))
                if _is_abandoned(executor):
                    raise CancelledError
                for future in wait(tasks, _POLL_SECONDS, FIRST_COMPLETED).done:
                    places, found = tasks.pop(future), future.result()
                    results.update(zip(places, found, strict=False))
                    if remaining := places[len(found) :]:
                        if lease:
                            lease.path.touch()  # in case something has cleaned the folder
                        submit(remaining)
    finally:
        for future in reversed(tasks):  # the queued ones first, or they take the places of those that stop
            future.cancel()
    return [results[place] for place in range(len(items))]


def _task(work: Work, items: Sequence[Any], lease: Lease | None, _serial: str) -> list[Any]:
    """Return the results of the first items: of all, unless the task is withdrawn or has to be short."""
    withdrawal, results = Withdrawal(lease), []
    deadline = math.inf if withdrawal.can_be_told else time.monotonic() + _UNTOLD_SECONDS
    try:
        for result in work(items, withdrawal):
            results.append(result)
            if time.monotonic() >= deadline:
                break
    except CancelledError:
        if not withdrawal.is_set():
            raise
    return results


@contextmanager
def _leased() -> Iterator[Lease | None]:
    lease = None
    with suppress(OSError):
        descriptor, name = tempfile.mkstemp(prefix="obppp-lease-")
        os.close(descriptor)
        lease = Lease(Path(name), _identify(Path(name).parent))
    try:
        yield lease
    finally:
        if lease:
            lease.path.unlink(missing_ok=True)


def _identify(folder: Path) -> tuple[str, int, int] | None:
    with suppress(OSError):
        status = folder.stat()
        return socket.gethostname(), status.st_dev, status.st_ino
    return None


def pool_size(executor: Executor | None) -> int | None:
    """Return the number of workers of a pool on this machine, and `None` for any other executor."""
    return getattr(executor, "_max_workers", None)


def _is_abandoned(executor: Executor) -> bool:
    """Whether the interpreter wants to exit, and is waiting for a pool that works for a background job."""
    exiting = getattr(threading, "_SHUTTING_DOWN", False)
    return exiting and threading.current_thread().daemon and pool_size(executor) is not None
