"""The parameter values that users pass, which are read a batch at a time and never copied as a whole."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from obppp_plugins._ir.builder import MAX_RESULTS
from obppp_plugins._kernels.lanes import LANES
from obppp_plugins._types import Array, Floats, Ints

_BATCH_FLOATS = 1 << 21  # larger batches leave the cache, and smaller ones pay more for the interpreter
_BYTES_PER_FLOAT = 256  # of max_memory; a batch has several temporary copies, and shares it with the routes


class Points:
    """An array with the parameters on its last axis, as a sequence of points.

    Attributes:
        shape: that of the other axes.
    """

    def __init__(self, values: ArrayLike, parameters: Sequence[str], name: str = "values") -> None:
        try:
            array = np.asarray(values)
            if array.dtype.kind == "O" and math.prod(array.shape[:-1]) <= MAX_RESULTS:
                array = array.astype(np.float64)
            if array.dtype.kind not in "biufO":
                raise TypeError
        except (TypeError, ValueError):
            raise TypeError(
                f"{name} must be an array of real numbers, in the order of the parameters."
            ) from None
        self.shape: tuple[int, ...] = array.shape[:-1]
        count = self._count = math.prod(self.shape)
        if count > MAX_RESULTS:
            raise ValueError(f"{name} holds {count:,} points; the limit is {MAX_RESULTS:,}.")
        if (array.shape[-1] if array.ndim else 1) != len(parameters):
            listed = ", ".join(parameters[:4]) + ", ..." * (len(parameters) > 4)
            raise ValueError(
                f"{name} has the shape {array.shape}, but its last axis must hold the {len(parameters)} "
                f"parameters ({listed})."
                + " For many values of one parameter, write values[:, None]."
                * (len(parameters) == 1)
            )
        flat = array.ndim < 2 or array.flags.c_contiguous
        self._array: Array = array.reshape(count, len(parameters)) if flat else array

    def __len__(self) -> int:
        return self._count

    def take(self, indices: Ints) -> Floats:
        """Return a row for each of these points."""
        return self._array[np.unravel_index(indices, self._array.shape[:-1])].astype(np.float64, copy=False)

    def batches(self, floats: int, memory: int) -> Iterator[tuple[slice, Floats]]:
        """Yield (which points, a row for each), for work that holds this many more floats for each point."""
        floats += self._array.shape[-1] + 1
        fitting = max(1, memory // _BYTES_PER_FLOAT // floats)
        size = min(max(1, _BATCH_FLOATS // floats // LANES) * LANES, fitting)
        for start in range(0, self._count, size):
            span = slice(start, min(start + size, self._count))
            if self._array.ndim == 2:
                yield span, self._array[span].astype(np.float64, copy=False)
            else:
                yield span, self.take(np.arange(span.start, span.stop))


def finite(results: Array, what: str = "A value") -> Array:
    """Return the results, or raise `ValueError` if one has overflowed."""
    if not np.isfinite(results).all():
        raise ValueError(
            f"{what} is too large for a float. Scale the observable down, or lower any negative noise rates."
        )
    return results
