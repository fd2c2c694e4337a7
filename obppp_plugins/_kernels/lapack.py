"""Calling SciPy's BLAS and LAPACK from kernels.

A kernel gets the routines' addresses as an argument, so its stored code holds none. The real and the complex
routines take the same pointers, so one kernel serves both. Matrices are stored by columns.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address

from obppp_plugins._kernels.llvm import INT32, REAL, instruction
from obppp_plugins._types import Ints

GEMM, HERK, HEMM, PSTRF, GEQRF, UNGQR = range(6)
"""The places of the routines in `routines`."""
AS_IS, ADJOINT, LOWER, LEFT = map(np.int64, b"NCLL")
"""The letters that they take."""
_REAL = "dgemm", "dsyrk", "dsymm", "dpstrf", "dgeqrf", "dorgqr"
_COMPLEX = "zgemm", "zherk", "zhemm", "zpstrf", "zgeqrf", "zungqr"
_POINTER = ir.IntType(8).as_pointer()


@cache
def routines(is_complex: bool) -> Ints | None:
    """Return the routines' addresses, or `None` if this SciPy does not give them 32-bit integers."""
    from scipy.linalg import cython_blas, cython_lapack

    addresses = []
    for place, name in enumerate(_COMPLEX if is_complex else _REAL):
        module = cython_blas if place < PSTRF else cython_lapack
        if "int *" not in repr(module.__pyx_capi__[name]).replace("(", ", ").split(", "):
            return None
        addresses.append(get_cython_function_address(module.__name__, name))
    return np.array(addresses, np.int64)


@instruction(types.voidptr)
def at(builder: Any, array: Any, offset: Any) -> Any:
    """Return a pointer to an array's entry."""
    return builder.bitcast(builder.gep(array, [offset]), _POINTER)


@instruction(types.void, typed=True)
def fortran(builder: Any, address: Any, *arguments: Any, kinds: tuple[Any, ...]) -> None:
    """Call a routine. Numbers go by reference: a float as real or complex, and an integer as an int.

    The low byte of an int comes first on every processor that Numba runs on, so it also serves as a letter.
    """
    pointers = []
    for kind, value in zip(kinds[1:], arguments, strict=True):
        if isinstance(kind, types.Integer):
            value = cgutils.alloca_once_value(builder, builder.trunc(value, INT32))
        elif isinstance(kind, types.Float):
            value = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, [value, REAL(0)]))
        pointers.append(builder.bitcast(value, _POINTER))
    signature = ir.FunctionType(ir.VoidType(), [_POINTER] * len(pointers))
    builder.call(builder.inttoptr(address, signature.as_pointer()), pointers)
