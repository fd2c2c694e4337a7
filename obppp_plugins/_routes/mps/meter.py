"""What one run may spend and hold, and how NumPy's own threads are kept out of it."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from obppp_plugins._routes.cuts import Budget
from obppp_plugins._runtime.control import Control, OutOfMemory
from obppp_plugins._types import Array

# Work, as benchmarks/matrix_product.py --only prices measures it.
CALL_WORK = 2_500
"""The interpreter's work around one product of matrices."""
PRODUCT_WORK = 1 / 50
"""The work of one real multiply-add in a product of matrices; a complex one is four."""
_REPORT_WORK = 100_000  # the budget and cancelling are looked at this often
_SHARED_WORK = 300_000  # about a millisecond, which pays for starting a thread
_MOST_PIECES = 8
_LEAST_MEMORY = 1 << 16


class Meter:
    """Counts a run's work against its budget, and its arrays against its memory.

    Attributes:
        held: the bytes that the run keeps between its steps.
        peak: the most array entries that it had at once.
    """

    def __init__(self, budget: Budget, control: Control) -> None:
        self.budget, self.control = budget, control
        self.work, self.held, self.peak = 0.0, 0, 0
        self._reported = 0.0

    def spend(self, work: float) -> None:
        """Count work that is about to be done. This is also where a run is cancelled."""
        self.work += work
        if self.work - self._reported > _REPORT_WORK:
            self.control.check()
            work, self._reported = self.work - self._reported, self.work
            self.budget.spend(work)

    def product(self, a: Array, b: Array, weight: float = 1.0) -> Array:
        """Count and return a matrix times another, or times a stack. Threads share a large product."""
        itemsize, stacked = max(a.itemsize, b.itemsize), b.ndim == 3
        work = weight * len(a) * b.size * PRODUCT_WORK * (itemsize // 8) ** 2
        self.spend(CALL_WORK + work)
        if work < _SHARED_WORK:
            return a @ b
        out = np.empty((*b.shape[:-2], len(a), b.shape[-1]), np.result_type(a, b))
        count = min(_MOST_PIECES, 2 * math.isqrt(int(work / _SHARED_WORK)))
        pieces = [slice(len(out) * k // count, len(out) * (k + 1) // count) for k in range(count)]
        self.control.map(
            lambda piece: (
                np.matmul(a, b[piece], out[piece]) if stacked else np.matmul(a[piece], b, out[piece])
            ),
            pieces,
        )
        return out

    def multiply(self, count: float, itemsize: int, calls: int = 1) -> None:
        """Count products of matrices with this many multiply-adds in all."""
        self.spend(calls * CALL_WORK + count * PRODUCT_WORK * (itemsize // 8) ** 2)

    def reserve(self, entries: int, itemsize: int) -> None:
        """Raise `OutOfMemory` unless this many entries fit beside what is held."""
        needed = self.held + entries * itemsize
        if needed > max(self.control.memory, _LEAST_MEMORY):
            raise OutOfMemory(
                f"A matrix product needs at least {needed:,} bytes, and may use {self.control.memory:,}. "
                "Raise max_memory, or cut it with Truncation(max_bond=...)."
            )
        self.peak = max(self.peak, needed // itemsize)


class _BlasLimit:
    """One BLAS thread while any run lasts. More would change the rounding, and slow matrices this small."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limiter: Any = None
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget_users)

    def _forget_users(self) -> None:
        self._lock = threading.Lock()
        if self._users:
            self._users = 0
            self._limiter.restore_original_limits()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limiter = _libraries().limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limiter.restore_original_limits()


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


one_blas_thread = _BlasLimit()
