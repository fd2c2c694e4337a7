"""Instructions on rows of eight floats, which kernels hold in registers. Offsets count rows.

An array may hold single precision. A row in a register always has double precision.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from obppp_plugins._kernels.lanes import LANES
from obppp_plugins._kernels.llvm import (
    INT32,
    INT64,
    REAL,
    call,
    instruction,
    lane_sum,
    load_vector,
    shuffle,
    splat,
    store_vector,
)

_VECTOR = ir.VectorType(REAL, LANES)


class _RowType(types.Type):
    pass


@register_model(_RowType)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_ROW = _RowType("obppp_row")


def multiply_add(builder: Any, first: Any, second: Any, total: Any) -> Any:
    """Emit first · second + total, in one instruction where the processor has it. `total` may be `None`."""
    if total is None:
        return builder.fmul(first, second)
    name = f"llvm.fmuladd.v{first.type.count}{first.type.element.intrinsic_name}"
    return call(builder, name, first.type, first, second, total)


def float_type(kind: Any) -> Any:
    """Return the LLVM type of the entries of an array of this Numba type."""
    return REAL if kind.dtype.bitwidth == 64 else ir.FloatType()


def _lane_indices(builder: Any, index: Any, masks: tuple[Any, ...]) -> list[Any]:
    indices = [index]
    for mask in masks:
        indices += [builder.xor(each, mask) for each in indices]
    return indices


@instruction(_ROW)
def filled(builder: Any, value: Any) -> Any:
    """Return a row of one float."""
    return splat(builder, value, LANES)


@instruction(_ROW, typed=True)
def load(builder: Any, array: Any, row: Any, kinds: Any) -> Any:
    """Return a row of an array."""
    lanes = load_vector(builder, array, builder.mul(row, INT64(LANES)), float_type(kinds[0]), LANES)
    return builder.fpext(lanes, _VECTOR)


@instruction(types.void, typed=True)
def store(builder: Any, array: Any, row: Any, lanes: Any, kinds: Any) -> None:
    """Write a row of an array."""
    lanes = builder.fptrunc(lanes, ir.VectorType(float_type(kinds[0]), LANES))
    store_vector(builder, lanes, array, builder.mul(row, INT64(LANES)))


@instruction(_ROW)
def gather(builder: Any, array: Any, offset: Any, index: Any, *masks: Any) -> Any:
    """Return the floats at `offset` + (`index` ^ the masks that the bits of each lane's number pick)."""
    lanes, array = ir.Constant(_VECTOR, None), builder.gep(array, [offset])
    for lane, each in enumerate(_lane_indices(builder, index, masks)):
        lanes = builder.insert_element(lanes, builder.load(builder.gep(array, [each])), INT32(lane))
    return lanes


def _mixed(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INT32, len(order)), order))


def _transposed(builder: Any, first: Any, second: Any) -> list[Any]:
    """Transpose two vectors of four as two matrices of 2 × 2."""
    return [_mixed(builder, first, second, [k, k + 4, k + 2, k + 6]) for k in (0, 1)]


@instruction(types.void, typed=True)
def gather_pair(
    builder: Any, tile: Any, start: Any, row: Any, array: Any, index: Any, *masks: Any, kinds: Any
) -> None:
    """Set `row` and `row` ^ 1 of the tile at `start` to what `gather` reads at `index` and `index` + 1."""
    real = float_type(kinds[0])
    pairs = [load_vector(builder, array, each, real, 2) for each in _lane_indices(builder, index, masks)]
    for half in (0, 4):
        joined = [_mixed(builder, pairs[half + k], pairs[half + k + 2], [0, 1, 2, 3]) for k in (0, 1)]
        for k, lanes in enumerate(_transposed(builder, *joined)):
            store_vector(builder, lanes, tile, _half_row(builder, start, row, k, half))


@instruction(types.void, typed=True)
def scatter_pair(
    builder: Any, tile: Any, start: Any, row: Any, array: Any, index: Any, *masks: Any, kinds: Any
) -> None:
    """Copy the two rows back."""
    indices, real = _lane_indices(builder, index, masks), float_type(kinds[0])
    for half in (0, 4):
        rows = [load_vector(builder, tile, _half_row(builder, start, row, k, half), real, 4) for k in (0, 1)]
        for k, joined in enumerate(_transposed(builder, *rows)):
            for at in (0, 2):
                store_vector(builder, shuffle(builder, joined, [at, at + 1]), array, indices[half + k + at])


def _half_row(builder: Any, start: Any, row: Any, flip: int, lane: int) -> Any:
    return builder.add(
        builder.mul(builder.add(start, builder.xor(row, INT64(flip))), INT64(LANES)), INT64(lane)
    )


@instruction(_ROW)
def plus_product(builder: Any, total: Any, first: Any, second: Any) -> Any:
    """Return total + first · second."""
    return multiply_add(builder, first, second, total)


@instruction(_ROW)
def signed(builder: Any, lanes: Any, minus: Any) -> Any:
    """Negate the lanes under a mask."""
    kind = ir.VectorType(INT64, LANES)
    moved = builder.shl(splat(builder, minus, LANES), ir.Constant(kind, [63 - lane for lane in range(LANES)]))
    signs = builder.and_(moved, ir.Constant(kind, [-1 << 63] * LANES))
    return builder.bitcast(builder.xor(builder.bitcast(lanes, kind), signs), _VECTOR)


@instruction(_ROW)
def twisted(builder: Any, lanes: Any, twist: Any) -> Any:
    """Move lane k to lane k ^ (`twist` mod 8)."""
    for bit in (1, 2, 4):
        wanted = builder.icmp_signed("!=", builder.and_(twist, INT64(bit)), INT64(0))
        lanes = builder.select(wanted, shuffle(builder, lanes, [k ^ bit for k in range(LANES)]), lanes)
    return lanes


@instruction(types.float64)
def summed(builder: Any, lanes: Any) -> Any:
    """Return the sum of the lanes."""
    return lane_sum(builder, lanes)
