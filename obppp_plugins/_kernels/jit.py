"""The three ways in which functions are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from obppp_plugins._kernels.disk_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_KERNEL: dict[str, Any] = _OPTIONS | {"_nrt": True}
_HELPER: dict[str, Any] = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "no_rewrites": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the machine code on disk if any folder is writable."""
    dispatcher = numba.njit(**_KERNEL)(function)
    with suppress(RuntimeError, OSError):
        dispatcher._cache = KernelCache(function)
    return cast(_Function, dispatcher)


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. It cannot allocate, and so counts no references."""
    return cast(_Function, numba.njit(**_HELPER)(function))


def inline(function: _Function) -> _Function:
    """Compile a helper that is small enough to paste into each caller."""
    return cast(_Function, numba.njit(forceinline=True, **_HELPER)(function))
