"""Calling a planning kernel so that Ctrl-C, cancelling and the time limit need not wait for it.

Such a kernel takes `stop` as its last argument, and gives up soon after that array's entry is set. It also
returns no array: Numba runs Python code to wrap one, where a pending Ctrl-C would become a `SystemError`.
Its caller allocates, which also keeps NumPy's functions out of the compilation.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from obppp_plugins._planner import costs
from obppp_plugins._types import Ints

Check = Callable[[], None]
"""Called often, and raises to stop the work."""
_Result = TypeVar("_Result")
_NEVER = np.zeros(1, np.int64)
_POLL_SECONDS = 0.02


def no_check() -> None:
    """The `Check` of work that only Ctrl-C stops."""


def zeros(*shape: int) -> Ints:
    """Return an array for a kernel. Pages that it never writes to take no memory."""
    return np.zeros(shape, np.int64)


def interruptibly(kernel: Callable[..., _Result], size: int, check: Check, *arguments: Any) -> _Result:
    """Call a kernel on Paulis of this many limbs in all. If they are many, it runs on a thread of its own."""
    if size < costs.INTERRUPTED_LIMBS:
        return kernel(*arguments, _NEVER)
    stop, finished = zeros(1), threading.Event()
    results: list[_Result] = []
    errors: list[BaseException] = []

    def work() -> None:
        try:
            results.append(kernel(*arguments, stop))
        except BaseException as error:
            errors.append(error)
        finally:
            finished.set()

    check()
    thread = threading.Thread(target=work, name="obppp", daemon=True)
    try:
        try:
            thread.start()
        except RuntimeError:  # the interpreter is exiting, and starts no more threads
            work()
        while not finished.wait(_POLL_SECONDS):
            check()
    finally:
        stop[0] = 1
        if thread.is_alive():
            thread.join()
    if errors:
        raise errors.pop()
    return results[0]
