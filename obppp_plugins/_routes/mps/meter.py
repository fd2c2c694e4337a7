"""What one run may spend and hold."""

from __future__ import annotations

import math

import numpy as np

from obppp_plugins._routes.cuts import Budget
from obppp_plugins._runtime.blas import one_blas_thread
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

        def multiply(piece: slice) -> None:
            with one_blas_thread():
                np.matmul(*((a, b[piece]) if stacked else (a[piece], b)), out=out[piece])

        self.control.map(multiply, pieces)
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
