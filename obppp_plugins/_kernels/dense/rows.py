"""Instructions on rows of eight floats, which kernels hold in registers. Offsets count rows."""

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
    mask_lanes,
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
    return call(builder, f"llvm.fmuladd.v{first.type.count}f64", first.type, first, second, total)


def _lane_indices(builder: Any, index: Any, masks: tuple[Any, ...]) -> list[Any]:
    indices = [index]
    for mask in masks:
        indices += [builder.xor(each, mask) for each in indices]
    return indices


@instruction(_ROW)
def filled(builder: Any, value: Any) -> Any:
    """Return a row of one float."""
    return splat(builder, value, LANES)


@instruction(_ROW)
def load(builder: Any, array: Any, row: Any) -> Any:
    """Return a row of an array."""
    return load_vector(builder, array, builder.mul(row, INT64(LANES)), REAL, LANES)


@instruction(types.void)
def store(builder: Any, array: Any, row: Any, lanes: Any) -> None:
    """Write a row of an array."""
    store_vector(builder, lanes, array, builder.mul(row, INT64(LANES)))


@instruction(_ROW)
def gather(builder: Any, array: Any, offset: Any, index: Any, *masks: Any) -> Any:
    """Return the floats at `offset` + (`index` ^ the masks that the bits of each lane's number pick)."""
    lanes, array = ir.Constant(_VECTOR, None), builder.gep(array, [offset])
    for lane, each in enumerate(_lane_indices(builder, index, masks)):
        lanes = builder.insert_element(lanes, builder.load(builder.gep(array, [each])), INT32(lane))
    return lanes


@instruction(types.void)
def scatter(builder: Any, source: Any, row: Any, target: Any, index: Any, *masks: Any) -> None:
    """Copy a row of `source` to where `gather` would read it in `target`."""
    source = builder.bitcast(builder.gep(source, [builder.mul(row, INT64(LANES))]), INT64.as_pointer())
    target = builder.bitcast(target, INT64.as_pointer())  # integers have twice the store ports
    for lane, each in enumerate(_lane_indices(builder, index, masks)):
        builder.store(builder.load(builder.gep(source, [INT64(lane)])), builder.gep(target, [each]))


@instruction(_ROW)
def plus_product(builder: Any, total: Any, first: Any, second: Any) -> Any:
    """Return total + first · second."""
    return multiply_add(builder, first, second, total)


@instruction(_ROW)
def signed(builder: Any, lanes: Any, minus: Any) -> Any:
    """Negate the lanes under a mask."""
    return builder.select(mask_lanes(builder, minus, LANES), builder.fneg(lanes), lanes)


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
