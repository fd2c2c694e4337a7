"""Bit and vector instructions, written as LLVM IR so that every processor gets its best form.

The vector ones work on a *block*: 64 consecutive array entries, with one bit of a mask for each.
An offset counts entries from the start of a C-contiguous array of any dimension. Arrays are padded to
whole blocks, and bounds are checked only under NUMBA_BOUNDSCHECK=1 (see `llvm.instruction`).
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from obppp_plugins._kernels.llvm import (
    BIT,
    BLOCK,
    INT32,
    INT64,
    REAL,
    call,
    instruction,
    lane_sum,
    load_vector,
    mask_lanes,
    splat,
    store_vector,
)


@instruction(types.int64)
def popcount(builder: Any, limb: Any) -> Any:
    """Return the number of set bits."""
    return builder.ctpop(limb)


@instruction(types.int64)
def lowest_bit(builder: Any, limb: Any) -> Any:
    """Return the position of the lowest set bit of a non-zero limb."""
    return builder.cttz(limb, BIT(1))


@instruction(types.int64)
def highest_bit(builder: Any, limb: Any) -> Any:
    """Return the position of the highest set bit, or -1 for zero."""
    return builder.sub(INT64(63), builder.ctlz(limb, BIT(0)))


@instruction(types.int64)
def shift_right(builder: Any, limb: Any, count: Any) -> Any:
    """Shift zeros in from the left."""
    return builder.lshr(limb, count)


@instruction(types.int64)
def peek(builder: Any, array: Any, offset: Any) -> Any:
    """Read a signed integer, without the test for a negative index that hot loops cannot afford."""
    value = builder.load(builder.gep(array, [offset]))
    return value if value.type == INT64 else builder.sext(value, INT64)


@instruction(types.void)
def poke(builder: Any, array: Any, offset: Any, value: Any) -> None:
    """Write an integer, likewise."""
    element = array.type.pointee
    builder.store(value if element == INT64 else builder.trunc(value, element), builder.gep(array, [offset]))


@instruction(types.void)
def poke_address(builder: Any, address: Any, limb: Any) -> None:
    """Write 64 bits to an address. This alone escapes the checks of bounds, so its caller must check."""
    builder.store(limb, builder.inttoptr(address, INT64.as_pointer()))


@instruction(types.float64)
def peek_real(builder: Any, array: Any, offset: Any) -> Any:
    """Read the 64 bits of an entry as a float."""
    return builder.load(builder.bitcast(builder.gep(array, [offset]), REAL.as_pointer()))


@instruction(types.void)
def poke_real(builder: Any, array: Any, offset: Any, value: Any) -> None:
    """Write the 64 bits of a float to an entry."""
    builder.store(value, builder.bitcast(builder.gep(array, [offset]), REAL.as_pointer()))


@instruction(types.float64)
def flip_sign(builder: Any, value: Any, parity: Any) -> Any:
    """Negate a float if `parity` is odd, without a branch."""
    return builder.bitcast(builder.xor(builder.bitcast(value, INT64), builder.shl(parity, INT64(63))), REAL)


@instruction(types.void)
def prefetch(builder: Any, array: Any, offset: Any) -> None:
    """Start loading an entry into the cache. The offset may be out of range."""
    address = builder.bitcast(builder.gep(array, [offset]), ir.IntType(8).as_pointer())
    call(builder, "llvm.prefetch.p0", ir.VoidType(), address, INT32(0), INT32(3), INT32(1))


@instruction(types.int64)
def odd_overlap(builder: Any, array: Any, offset: Any, bits: Any) -> Any:
    """Return the mask of the block's limbs that share an odd number of set bits with `bits`."""
    shared = builder.and_(load_vector(builder, array, offset, INT64), splat(builder, bits))
    counts = call(builder, "llvm.ctpop.v64i64", shared.type, shared)
    return builder.bitcast(builder.trunc(counts, ir.VectorType(BIT, BLOCK)), INT64)


@instruction(types.int64)
def matches(builder: Any, array: Any, offset: Any, bits: Any, wanted: Any) -> Any:
    """Return the mask of the block's limbs with `limb & bits == wanted`."""
    shared = builder.and_(load_vector(builder, array, offset, INT64), splat(builder, bits))
    return builder.bitcast(builder.icmp_signed("==", shared, splat(builder, wanted)), INT64)


@instruction(types.int64)
def exceeds(builder: Any, array: Any, offset: Any, limit: Any) -> Any:
    """Return the mask of the block's integers that are greater than `limit`."""
    element = array.type.pointee
    limits = splat(builder, limit if element == INT64 else builder.trunc(limit, element))
    return builder.bitcast(
        builder.icmp_signed(">", load_vector(builder, array, offset, element), limits), INT64
    )


@instruction(types.int64)
def points_ahead(builder: Any, array: Any, offset: Any) -> Any:
    """Return the mask of the block's 32-bit integers that are greater than their own offset."""
    entries = load_vector(builder, array, offset, INT32)
    places = ir.Constant(entries.type, list(range(BLOCK)))
    offsets = builder.add(splat(builder, builder.trunc(offset, INT32)), places)
    return builder.bitcast(builder.icmp_signed(">", entries, offsets), INT64)


@instruction(types.int64)
def negligible(builder: Any, array: Any, offset: Any, cutoff: Any) -> Any:
    """Return the mask of the block's floats whose magnitude is below `cutoff`."""
    values = load_vector(builder, array, offset, REAL)
    sizes = call(builder, "llvm.fabs.v64f64", values.type, values)
    return builder.bitcast(builder.fcmp_ordered("<", sizes, splat(builder, cutoff)), INT64)


@instruction(types.UniTuple(types.float64, 2))
def sizes_where(builder: Any, array: Any, offset: Any, mask: Any) -> Any:
    """Return the sums of the magnitudes and of the squares of the block's floats under the mask."""
    values = load_vector(builder, array, offset, REAL)
    sizes = call(builder, "llvm.fabs.v64f64", values.type, values)
    sizes = builder.select(mask_lanes(builder, mask), sizes, ir.Constant(values.type, None))
    sums = [lane_sum(builder, sizes), lane_sum(builder, builder.fmul(sizes, sizes))]
    return cgutils.pack_array(builder, sums)


@instruction(types.void)
def xor_masked(builder: Any, array: Any, offset: Any, source: Any, source_offset: Any, bits: Any) -> None:
    """XOR these bits of a block of `source` into the block's limbs."""
    shared = builder.and_(load_vector(builder, source, source_offset, INT64), splat(builder, bits))
    store_vector(builder, builder.xor(load_vector(builder, array, offset, INT64), shared), array, offset)


@instruction(types.void)
def add_where(builder: Any, array: Any, offset: Any, mask: Any, amount: Any) -> None:
    """Add `amount` to the block's limbs under the mask."""
    limbs = load_vector(builder, array, offset, INT64)
    sums = builder.add(limbs, splat(builder, amount))
    store_vector(builder, builder.select(mask_lanes(builder, mask), sums, limbs), array, offset)


@instruction(types.void)
def scale_where(builder: Any, array: Any, offset: Any, mask: Any, factor: Any) -> None:
    """Multiply the block's floats under the mask by `factor`."""
    values = load_vector(builder, array, offset, REAL)
    products = builder.fmul(values, splat(builder, factor))
    store_vector(builder, builder.select(mask_lanes(builder, mask), products, values), array, offset)


@instruction(types.void)
def keep_loops_short(builder: Any) -> None:
    """Stop the compiler from unrolling the calling function's loops.

    Loops over the few limbs of a key gain nothing from it, and it slows the first call's compilation.
    """
    builder.function.attributes.add("optsize")
