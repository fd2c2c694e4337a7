"""The array that a program keeps from one gradient to the next."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats

KEPT_BYTES = 1 << 28
"""The most that a program keeps. Touching fresh memory can cost a gradient as much as its forward run."""


class Workspace:
    """Lends one array of up to `limit` bytes to one job at a time. Other jobs get fresh memory."""

    def __init__(self, limit: int = 0) -> None:
        self.limit, self._kept = limit, [np.zeros(0)]

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self.limit,)

    @contextmanager
    def floats(self, count: int, control: Control) -> Iterator[Floats]:
        """Lend uninitialised floats."""
        kept = None
        with suppress(IndexError):
            kept = self._kept.pop()
        if kept is None:
            yield control.floats(count)
            return
        try:
            if len(kept) < count:
                kept = np.zeros(0)  # frees the smaller one first
                kept = control.floats(count)
            yield kept[:count]
        finally:
            self._kept.append(kept if kept.nbytes <= self.limit else np.zeros(0))
