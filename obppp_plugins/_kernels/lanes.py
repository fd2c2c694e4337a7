"""Instructions on eight floats at a time, for replaying batches."""

from typing import Any

from numba import types

from obppp_plugins._kernels.llvm import (
    INT64,
    REAL,
    instruction,
    load_vector,
    splat,
    store_vector,
)

LANES = 8

# In the next two, an entry of a one-dimensional array is one float and an entry of a two-dimensional
# array is a row of eight, so that one kernel serves single points and batches.


def _entries(builder: Any, operands: tuple[Any, ...], kinds: tuple[Any, ...]) -> list[Any]:
    entries = []
    for array, index, kind in zip(operands[::2], operands[1::2], kinds[::2], strict=True):
        if kind.ndim == 2:
            entries.append(load_vector(builder, array, builder.mul(index, INT64(LANES)), REAL, LANES))
        else:
            entry = builder.load(builder.gep(array, [index]))
            entries.append(splat(builder, entry, LANES) if kinds[0].ndim == 2 else entry)
    return entries


def _store_entry(builder: Any, entry: Any, array: Any, index: Any, kind: Any) -> None:
    if kind.ndim == 2:
        store_vector(builder, entry, array, builder.mul(index, INT64(LANES)))
    else:
        builder.store(entry, builder.gep(array, [index]))


@instruction(types.void, typed=True)
def set_products(builder: Any, *operands: Any, kinds: tuple[Any, ...]) -> None:
    """Given (array, index) pairs t, a, b and perhaps c, d, set t to a·b or a·b + c·d."""
    _, *entries = _entries(builder, operands, kinds)
    total = builder.fmul(*entries[:2])
    total = builder.fadd(total, builder.fmul(*entries[2:])) if entries[2:] else total
    _store_entry(builder, total, operands[0], operands[1], kinds[0])


@instruction(types.void, typed=True)
def add_product(builder: Any, *operands: Any, kinds: tuple[Any, ...]) -> None:
    """Given (array, index) pairs t, a and b, add a·b to t."""
    target, first, second = _entries(builder, operands, kinds)
    _store_entry(
        builder, builder.fadd(target, builder.fmul(first, second)), operands[0], operands[1], kinds[0]
    )
