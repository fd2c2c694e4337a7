"""What one request may use, and how its work is spread and stopped."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._runtime.executor import Withdrawal, pool_size, run_on
from obppp_plugins._runtime.machine import default_memory, default_threads, worker_memory
from obppp_plugins._runtime.options import Options
from obppp_plugins._runtime.progress import Progress
from obppp_plugins._types import Floats

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
THREAD_WORK = 200_000
"""The least work for which a thread gains more than it waits for the interpreter."""


class OverBudget(Exception):
    """A run needed more work, or more terms, than it was allowed."""


class OutOfMemory(MemoryError):
    """A run needed more memory than it was allowed."""


class Control:
    """The threads, memory, cancellation and progress of one request.

    Threads last only as long as a `map`, so nothing is left running between calls or across a fork.

    Attributes:
        memory: the bytes that the work under this control may use.
        whole_memory: the bytes that the whole request may use.
        alone: whether this control has all of them, and not one thread's share.
    """

    def __init__(
        self,
        options: Options,
        cancel: threading.Event | Withdrawal | None = None,
        values: float = 1,
        deadline: Deadline | None = None,
    ) -> None:
        self.options, self.executor = options, options.executor
        self.threads = options.threads or default_threads()
        self.memory = self.whole_memory = options.max_memory or default_memory()
        self.alone = True
        self.progress = Progress(options.progress, values)
        self._cancel, self.deadline = cancel, deadline or Deadline(None)
        self._interrupted: list[bool] = []
        self._idle = [True] * (self.threads - 1)  # one token for each thread that may still be started
        self._kept: dict[Any, Any] = {}

    def __enter__(self) -> Control:
        return self

    def __exit__(self, *_: object) -> None:
        self.progress.close()
        self._kept.clear()

    def until(self, deadline: Deadline) -> Control:
        """Return a control with the same resources and this deadline."""
        limited = copy(self)
        limited.deadline = deadline
        return limited

    def check(self) -> None:
        """Raise `CancelledError` if the request was cancelled, or `OutOfTime`. Long work calls this often."""
        if self._interrupted or (self._cancel is not None and self._cancel.is_set()):
            raise CancelledError
        self.deadline.check()
        self.progress.draw()

    def attempt(self, work: Callable[[], _Result]) -> _Result | None:
        """Return the work's result, or `None` if it is over its budget or over the whole request's memory."""
        try:
            return work()
        except OverBudget:
            return None
        except OutOfMemory:
            if not self.alone:
                raise  # `spread` runs it again with all the memory
            return None

    def borrow(self, key: object) -> Any:
        """Return working arrays that were handed back under this key, or `None`."""
        try:
            return self._kept[key].pop()
        except (KeyError, IndexError):
            return None

    def hand_back(self, key: object, arrays: object) -> None:
        """Keep working arrays for the next task, which spares it the page faults of fresh memory."""
        self._kept.setdefault(key, []).append(arrays)

    def release(self) -> None:
        """Free the working arrays that nobody is using."""
        self._kept.clear()

    def floats(self, count: int) -> Floats:
        """Return uninitialised floats that start on a cache line."""
        raw = np.empty(count + 8)
        start = -raw.ctypes.data % 64 // 8 if count > 4096 else 0
        return raw[start : start + count]

    def map(self, function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
        """Apply a function to each item, on this thread and on those that are idle."""
        results: list[Any] = [None] * len(items)
        remaining, errors = iter(range(len(items))), list[BaseException]()

        def work() -> None:
            for index in remaining:
                if errors:
                    return
                self.check()
                results[index] = function(items[index])

        def help_out() -> None:
            try:
                work()
            except BaseException as error:
                errors.append(error)
            finally:
                self._idle.append(True)

        helpers: list[threading.Thread] = []
        try:
            while len(helpers) < len(items) - 1 and _take(self._idle):
                helpers.append(threading.Thread(target=help_out, name="obppp", daemon=True))
                helpers[-1].start()
            try:
                work()
            except Exception as error:
                errors.append(error)
            if helpers:
                self._wait_for(helpers)
        except BaseException:  # Ctrl-C
            self._interrupted.append(True)
            for helper in helpers:
                if helper.ident is not None:
                    helper.join()
            raise
        if errors:
            # The error's traceback holds this frame, so the list must let go of it or large arrays linger.
            del errors[1:]
            raise errors.pop()
        return results

    def _wait_for(self, helpers: list[threading.Thread]) -> None:
        """Wait, lending this thread's core to the helpers' own nested work."""
        self._idle.append(True)
        for helper in helpers:
            helper.join()
        if not _take(self._idle):
            self._idle.clear()

    def spread(
        self, function: Callable[[_Item, Control], _Result], items: Sequence[_Item], small: bool = False
    ) -> list[_Result]:
        """Apply a picklable function to each item: on the executor, or else on threads that share the memory.

        Items that do not fit a share run again alone. If all are `small`, threads would only slow them.
        """
        if self.executor is not None and len(items) > 1:
            return self._submit(function, items)
        if small or len(items) < 2 or self.threads == 1 or not self.alone:
            return [function(item, self) for item in items]
        share = copy(self)
        share.memory, share.alone = self.memory // min(self.threads, len(items)), False
        postponed: list[int] = []

        def in_share(index: int) -> Any:
            if not postponed:
                try:
                    return function(items[index], share)
                except OutOfMemory:
                    pass
            postponed.append(index)
            return None

        results = self.map(in_share, range(len(items)))
        for index in sorted(postponed):
            self.release()
            results[index] = function(items[index], self)
        return results

    def _submit(self, function: Callable[[_Item, Control], _Result], items: Sequence[_Item]) -> list[_Result]:
        """Use the executor. By default the workers of a local pool share the memory, as threads do."""
        options = replace(self.options, executor=None, progress=False, threads=self.options.threads or 1)
        sharers = 1
        if not options.max_memory and (workers := pool_size(self.executor)):
            options, sharers = replace(options, max_memory=self.memory), min(workers, len(items))

        def run(batch: Sequence[_Item], sharers: int) -> list[Any]:
            def waiting(finished: int) -> None:
                self.progress.note = f"{finished} of {len(batch)} tasks"
                self.check()

            assert self.executor is not None
            return run_on(self.executor, partial(_on_worker, function, options, sharers), batch, waiting)

        return [
            run([item], 1)[0] if result is OutOfMemory else result
            for item, result in zip(items, run(items, sharers), strict=True)
        ]


def _take(tokens: list[bool]) -> bool:
    try:
        return tokens.pop()
    except IndexError:
        return False


def _on_worker(
    function: Callable[[Any, Control], Any],
    options: Options,
    sharers: int,
    items: Sequence[Any],
    stop: Withdrawal,
) -> Iterator[Any]:
    """Yield each item's result, or the class `OutOfMemory` if it does not fit this task's share."""
    with Control(replace(options, max_memory=options.max_memory or worker_memory()), stop) as control:
        control.memory, control.alone = control.memory // sharers, sharers == 1
        for item in items:
            control.check()
            try:
                yield function(item, control)
            except OutOfMemory:
                if control.alone:
                    raise
                yield OutOfMemory
