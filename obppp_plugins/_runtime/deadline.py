"""A time limit. The time that Numba takes to compile or load kernels does not count."""

from __future__ import annotations

import math
import time
from functools import cache
from typing import Any

from numba.core import event


class OutOfTime(TimeoutError):
    """The time limit has passed."""


class Deadline:
    """A number of seconds from now; `None` is no limit. It can be sent to another process."""

    def __init__(self, seconds: float | None) -> None:
        self.limited = seconds is not None and seconds < math.inf
        self._end = _clock().now() + seconds if seconds is not None and self.limited else math.inf

    def __reduce__(self) -> tuple[Any, ...]:
        return _at_wall_time, (time.time() + self.left,)

    @property
    def left(self) -> float:
        """The seconds that remain, which may be negative."""
        return self._end - _clock().now() if self.limited else math.inf

    def check(self) -> None:
        """Raise `OutOfTime` if none remain."""
        if self.limited and self.left <= 0:
            raise OutOfTime("The time_limit passed before there was any result. Raise it.")


def _at_wall_time(end: float) -> Deadline:
    return Deadline(end - time.time())


class _Clock(event.Listener):
    """Monotonic time that stands still while any thread holds or awaits Numba's compiler."""

    def __init__(self) -> None:
        self._compiling: list[None] = []
        self._paused_at = self._paused_for = 0.0

    def now(self) -> float:
        return (self._paused_at if self._compiling else time.monotonic()) - self._paused_for

    def on_start(self, _: object) -> None:
        if not self._compiling:
            self._paused_at = time.monotonic()
        self._compiling.append(None)

    def on_end(self, _: object) -> None:
        if len(self._compiling) == 1:
            self._paused_for += time.monotonic() - self._paused_at
        del self._compiling[-1:]


@cache
def _clock() -> _Clock:
    clock = _Clock()
    event.register("numba:compiler_lock", clock)
    return clock
