"""Checking the raw loads and stores of intrinsics, whenever Numba checks its own indexing."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils


@contextmanager
def checking_bounds(context: Any, builder: Any, arrays: list[tuple[Any, Any]]) -> Iterator[None]:
    """Make the builder's loads and stores raise `IndexError` outside these (data pointer, Numba array) pairs.

    A pointer must stay in the array that it was derived from, or in any of them if that cannot be told.
    Without NUMBA_BOUNDSCHECK=1 nothing is added to the code.
    """
    if not (context.enable_boundscheck and arrays):
        yield
        return
    extents = [(data, *_extent(builder, data, array)) for data, array in arrays]
    load, store = builder.load, builder.store

    def check(pointer: Any, element: Any) -> None:
        origin = _origin(pointer)
        if isinstance(origin, ir.AllocaInstr | ir.GlobalVariable | ir.Argument):  # the last is for raising
            return
        first = builder.ptrtoint(pointer, cgutils.intp_t)
        last = builder.add(first, cgutils.intp_t(context.get_abi_sizeof(element)))
        inside = cgutils.false_bit
        for _, start, end in [each for each in extents if each[0] is origin] or extents:
            fits = builder.icmp_unsigned("<=", start, first), builder.icmp_unsigned("<=", last, end)
            inside = builder.or_(inside, builder.and_(*fits))
        with cgutils.if_unlikely(builder, builder.not_(inside)):
            context.call_conv.return_user_exc(builder, IndexError, ("a raw load or store is out of bounds",))

    def checked_load(pointer: Any, *arguments: Any, **keywords: Any) -> Any:
        check(pointer, keywords.get("typ") or pointer.type.pointee)
        return load(pointer, *arguments, **keywords)

    def checked_store(value: Any, pointer: Any, *arguments: Any, **keywords: Any) -> Any:
        check(pointer, value.type)
        return store(value, pointer, *arguments, **keywords)

    builder.load, builder.store = checked_load, checked_store
    try:
        yield
    finally:
        del builder.load, builder.store


def _extent(builder: Any, data: Any, array: Any) -> tuple[Any, Any]:
    """Return the first address of a contiguous array, and the one after its last."""
    start = builder.ptrtoint(data, cgutils.intp_t)
    return start, builder.add(start, builder.mul(array.nitems, array.itemsize))


def _origin(pointer: Any) -> Any:
    while getattr(pointer, "opname", None) in ("getelementptr", "bitcast"):
        pointer = pointer.operands[0]
    return pointer
