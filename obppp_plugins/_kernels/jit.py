"""The three ways in which functions are compiled.

The cache on disk, the quicker pipeline and some options use private names of Numba. Each is left out where
this release of Numba lacks them, which only costs time.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

KERNELS: list[Any] = []
"""Numba's dispatcher of each kernel that has been imported."""


def _options(**private: bool) -> dict[str, Any]:
    """Return the options of every function, with those of the undocumented ones that Numba knows."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    with suppress(Exception):
        from numba.core.cpu import CPUTargetOptions

        options |= {name: value for name, value in private.items() if hasattr(CPUTargetOptions, name)}
    with suppress(Exception):
        from obppp_plugins._kernels.pipeline import Pipeline

        options["pipeline_class"] = Pipeline
    return options


_KERNEL = _options(no_cfunc_wrapper=True, _nrt=True)
_HELPER = _options(no_cfunc_wrapper=True, _nrt=False, no_cpython_wrapper=True, no_rewrites=True)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the machine code on disk if any folder is writable."""
    dispatcher = _compiled(function, _KERNEL)
    with suppress(Exception):
        from obppp_plugins._kernels.disk_cache import KernelCache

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
