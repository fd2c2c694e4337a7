"""Shorter LLVM IR for what kernels mostly consist of: indexing by integers, and loops over a range.

Numba's own takes about three times as many instructions, which it builds and prints in Python and which
LLVM then takes out again. The meaning is the same, and anything else is left to Numba.
"""

from __future__ import annotations

from typing import Any

from numba import types
from numba.core import cgutils, ir, ir_utils, lowering


class ShortLowering(lowering.Lower):
    """Numba's lowering of one function, with the common cases written out."""

    def delvar(self, name: str) -> None:
        """Release a variable only if it holds a counted reference."""
        if self.context.enable_nrt and self._model(name).contains_nrt_meminfo():
            super().delvar(name)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (entry := self._entry(value.name, index.name)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        return self.context.cast(self.builder, self.builder.load(entry), self.typeof(value.name).dtype, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if (entry := self._entry(target.name, index.name)) is None:
            return super().lower_setitem(target, index, value, signature)
        kinds = self.typeof(value.name), self.typeof(target.name).dtype
        return self.builder.store(self.context.cast(self.builder, self.loadvar(value.name), *kinds), entry)

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op == "getiter" and resty == types.range_iter64_type and self._is_unit_range(expr.value):
            return self._start_range(expr.value.name, resty)
        if expr.op == "iternext" and self.typeof(expr.value.name) == types.range_iter64_type:
            return self._next_in_range(expr.value.name, resty)
        return super().lower_expr(resty, expr)

    def _entry(self, array: str, index: str) -> Any:
        """Return a pointer to one number of a contiguous array; `None` for any other indexing."""
        kind, index_kind = self.typeof(array), self.typeof(index)
        is_tuple = isinstance(index_kind, types.BaseTuple)
        axes = list(index_kind) if is_tuple else [index_kind]
        if (
            self.context.enable_boundscheck
            or type(kind) is not types.Array
            or not (kind.layout == "C" and kind.aligned and isinstance(kind.dtype, types.Number))
            or [types.unliteral(axis) for axis in axes] != [types.intp] * kind.ndim
            or not axes
        ):
            return None
        builder, indices, offset = self.builder, self.loadvar(index), None
        data, shape = self._fields(array, "data", "shape")
        for axis in range(kind.ndim):
            size = builder.extract_value(shape, axis)
            at = builder.extract_value(indices, axis) if is_tuple else indices
            at = builder.select(builder.icmp_signed("<", at, at.type(0)), builder.add(at, size), at)
            offset = at if offset is None else builder.add(builder.mul(offset, size), at)
        return builder.gep(data, [offset])

    def _is_unit_range(self, variable: Any) -> bool:
        call = ir_utils.guard(ir_utils.get_definition, self.func_ir, variable)
        return (
            isinstance(call, ir.Expr)
            and call.op == "call"
            and getattr(self.typeof(call.func.name), "typing_key", None) is range
            and len(call.args) < 3
            and not call.vararg
        )

    def _start_range(self, name: str, kind: Any) -> Any:
        builder, model = self.builder, self.context.data_model_manager[kind]
        start, stop, step = self._fields(name, "start", "stop", "step")
        length = builder.sub(stop, start)
        count = builder.select(builder.icmp_signed(">", length, length.type(0)), length, length.type(0))
        current, left = (cgutils.alloca_once_value(builder, each) for each in (start, count))
        iterator = model.get_value_type()(None)
        for field, value in {"iter": current, "stop": stop, "step": step, "count": left}.items():
            iterator = builder.insert_value(iterator, value, model.get_field_position(field))
        return iterator

    def _next_in_range(self, name: str, kind: Any) -> Any:
        builder = self.builder
        current, step, left = self._fields(name, "iter", "step", "count")
        value, count = builder.load(current), builder.load(left)
        is_valid = builder.icmp_signed(">", count, count.type(0))
        with builder.if_then(is_valid):
            builder.store(builder.sub(count, count.type(1), flags=["nsw"]), left)
            builder.store(builder.add(value, step), current)
        pair = self.context.get_value_type(kind)(None)
        return builder.insert_value(builder.insert_value(pair, value, 0), is_valid, 1)

    def _model(self, name: str) -> Any:
        return self.context.data_model_manager[self.typeof(name)]

    def _fields(self, name: str, *fields: str) -> list[Any]:
        value, model = self.loadvar(name), self._model(name)
        return [self.builder.extract_value(value, model.get_field_position(field)) for field in fields]
