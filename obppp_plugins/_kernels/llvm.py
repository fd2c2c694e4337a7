"""Small tools for writing intrinsics in LLVM IR."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from obppp_plugins._kernels.bounds import checking_bounds

BIT, INT32, INT64, REAL = ir.IntType(1), ir.IntType(32), ir.IntType(64), ir.DoubleType()
BLOCK = 64
_Emitter = Callable[..., Any]


def instruction(result: Any, typed: bool = False) -> Callable[[_Emitter], Any]:
    """Make an intrinsic of `emit(builder, *arguments)`; arrays arrive as pointers, integers as int64.

    If it is `typed`, `emit` also gets the arguments' Numba types, as `kinds`. Under NUMBA_BOUNDSCHECK=1,
    each `builder.load` and `builder.store` raises `IndexError` if it leaves its array.
    """

    def define(emit: _Emitter) -> Any:
        def typer(_: Any, *arguments: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
                values, arrays = [], []
                for kind, value in zip(arguments, cgutils.unpack_tuple(builder, packed[0]), strict=True):
                    if isinstance(kind, types.Array):
                        array = context.make_array(kind)(context, builder, value)
                        value = array.data
                        arrays.append((value, array))
                    elif isinstance(kind, (types.Integer, types.Boolean)):
                        value = context.cast(builder, value, kind, types.int64)
                    values.append(value)
                with checking_bounds(context, builder, arrays):
                    emitted = emit(builder, *values, **({"kinds": arguments} if typed else {}))
                return context.get_dummy_value() if result is types.void else emitted

            return result(types.StarArgTuple.from_types(arguments)), generate

        typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typer)

    return define


def _pointer(builder: Any, array: Any, offset: Any, element: Any, lanes: int = BLOCK) -> Any:
    return builder.bitcast(builder.gep(array, [offset]), ir.VectorType(element, lanes).as_pointer())


def load_vector(builder: Any, array: Any, offset: Any, element: Any, lanes: int = BLOCK) -> Any:
    return builder.load(_pointer(builder, array, offset, element, lanes), align=8)


def store_vector(builder: Any, vector: Any, array: Any, offset: Any) -> None:
    builder.store(vector, _pointer(builder, array, offset, vector.type.element, vector.type.count), align=8)


def shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(INT32, len(order)), order))


def splat(builder: Any, value: Any, lanes: int = BLOCK) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, lanes), None)
    return shuffle(builder, builder.insert_element(empty, value, INT32(0)), [0] * lanes)


def lane_sum(builder: Any, vector: Any) -> Any:
    while (half := vector.type.count // 2) > 0:
        vector = builder.fadd(*(shuffle(builder, vector, list(range(at, at + half))) for at in (0, half)))
    return builder.extract_element(vector, INT32(0))


def mask_lanes(builder: Any, mask: Any, lanes: int = BLOCK) -> Any:
    narrow = mask if lanes == BLOCK else builder.trunc(mask, ir.IntType(lanes))
    return builder.bitcast(narrow, ir.VectorType(BIT, lanes))


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)
