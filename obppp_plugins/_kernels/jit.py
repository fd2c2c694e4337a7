"""The three ways in which functions are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from obppp_plugins._kernels.disk_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_KERNEL: dict[str, Any] = _OPTIONS | {"_nrt": True}
_HELPER: dict[str, Any] = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "no_rewrites": True}

KERNELS: list[Any] = []
"""Numba's dispatcher of each kernel that has been imported."""


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the machine code on disk if any folder is writable."""
    dispatcher = _compiled(function, _KERNEL)
    dispatcher._cache = KernelCache(dispatcher)
    KERNELS.append(dispatcher)
    return cast(_Function, dispatcher)


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. It cannot allocate, and so counts no references."""
    return cast(_Function, _compiled(function, _HELPER))


def inline(function: _Function) -> _Function:
    """Compile a helper that is small enough to paste into each caller."""
    return cast(_Function, _compiled(function, _HELPER | {"forceinline": True}))


def _compiled(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    # A symbol in machine code is the function's name, its argument types and a number that each process
    # counts for itself. Two closures of one name, stored by two processes, could be linked to each other.
    if "<locals>" in function.__qualname__:
        raise TypeError(f"{function.__qualname__} needs a __qualname__ of its own to be compiled.")
    return numba.njit(**options)(function)
