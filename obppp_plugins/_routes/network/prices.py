"""The work of a network's steps, and the choices that depend on it.

`benchmarks/network.py --only prices` holds the counted work against the time. Functions of sizes also take
arrays of them, so that a forecast counts just as a run does.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from obppp_plugins._routes.mps.meter import PRODUCT_WORK

RUN_WORK = 300_000
"""The interpreter's work around a run."""
STACK_WORK = 60_000
"""The interpreter's work around a stack of blocks."""
LOOP_PASSES = 3.5
"""How often vectors go through each corner of a loop."""
COPY = 12
"""The multiply-adds that take as long as moving an entry to a transposed place."""
_BLOCK_WORK = 4_500  # the interpreter's, for a block in a stack
_STEP_WORK = 5_000  # the interpreter's, for a message or a corner
_MATRIX_WORK = 900  # for a block's matrix, and a third of it for each of its operations
_EIGEN_WORK = {2: (28.0, 0.28), 4: (23.0, 0.075)}  # times the square and the cube, by the qubit's dimension
_PRECISE = 3.0  # QR and SVD beside Gram matrices
_LEAST_VECTORS = 8  # around a loop; fewer are quicker, and seldom enough
_STACK_COPIES = 3  # of the larger tensors, at once


def bond_size(needed: int) -> int:
    """Return the least of 1, 2, 3, 4, 6, 8, 12, 16, 24, … that is enough."""
    step = 1 << max(0, needed.bit_length() - 2)
    return max(1, -(-needed // step) * step)


def matrices(blocks: float, operations: float, dimension: int) -> float:
    """Return the work of multiplying out some blocks."""
    return _MATRIX_WORK * (blocks + operations * dimension / 12)


def block(larger: Any, smaller: Any, width: Any, dimension: int, kept: float, precise: bool = False) -> Any:
    """Return the work of a block, by the sizes of either tensor's other legs and of the bond between them."""
    inner = dimension * width
    rows, columns = np.minimum(larger, inner), dimension * np.minimum(smaller, inner)
    products = larger * inner * (rows + dimension * np.minimum(kept, columns) + 2 * COPY)
    products = products + smaller * inner * (inner + dimension * np.minimum(kept, columns)) * (
        smaller > inner
    )
    products = products + dimension * rows * columns * (inner + columns + 2 * COPY)
    square, cube = _EIGEN_WORK[dimension]
    work = products * PRODUCT_WORK * (4 if dimension == 2 else 1) + columns**2 * (square + cube * columns)
    return _BLOCK_WORK + work * (_PRECISE if precise else 1.0)


def block_entries(larger: Any, smaller: Any, width: Any, dimension: int, kept: float) -> tuple[Any, Any]:
    """Return the entries of (a block's two new tensors, what it needs on the way)."""
    columns = dimension * np.minimum(smaller, dimension * width)
    results = (larger + smaller) * dimension * np.minimum(kept, columns)
    return results, _STACK_COPIES * dimension * width * (larger + smaller + dimension * columns)


def product(count: Any, dtype: np.dtype) -> Any:
    """Return the work of a product with this many multiply-adds."""
    return _STEP_WORK / 2 + count * PRODUCT_WORK * dtype.itemsize / 8 * (2 if dtype.kind == "c" else 1)


def closing(size: Any, legs: Any, layers: int) -> Any:
    """Return the work of closing a tensor of this size, whose bonds add up to `legs`."""
    return _STEP_WORK * layers + size * PRODUCT_WORK * (4 * (legs + COPY) if layers == 2 else COPY)


def loop_vectors(length: int, bond: int, layers: int) -> int:
    """Return how many vectors to send around a loop at first, or 0 if it is as quick to send them all."""
    count = max(_LEAST_VECTORS, bond // 2)
    return count if layers == 2 and length > 3 and 4 * count < bond**2 else 0


def corner(before: int, after: int, closed: int, vectors: float) -> tuple[float, float]:
    """Return the multiply-adds of sending vectors through a state's corner (written out, and not)."""
    size = before * after
    return size**2 * (closed + COPY + vectors), vectors * (size * closed * (before + after) + 4_000)
