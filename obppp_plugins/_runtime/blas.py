"""Holding BLAS to one thread while our own threads call it.

More would change the rounding, slow matrices as small as ours, and let a fork hang: OpenBLAS stops its
threads before a fork, and waits for ever if one of them is at work.
"""

from __future__ import annotations

import os
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_depths = Counter[int]()
"""For each thread that is inside the limit, how often it has entered."""
_originals: dict[tuple[Any, int | None], int] = {}
"""The counts to restore, by library and by the thread whose count it is; `None` for the whole process."""
_is_per_thread: dict[Any, bool] = {}


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. Uses may nest and overlap, and the last one to end restores the count.

    Some libraries, such as MKL, keep a count for each thread, so every thread that calls BLAS enters this.
    """
    libraries, thread = _libraries(), threading.get_ident()
    with _lock:
        _depths[thread] += 1
    try:
        with _lock:
            for library in libraries:
                _limit(library, thread)
        yield
    finally:
        with _lock:
            _depths[thread] -= 1
            if not _depths[thread]:
                del _depths[thread]
                _restore(thread)


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _limit(library: Any, thread: int) -> None:
    if (count := library.num_threads or 1) > 1:
        _set_count(library, 1)
        if library not in _is_per_thread:
            _is_per_thread[library] = _count_on_a_new_thread(library) != 1
        _originals[library, thread if _is_per_thread[library] else None] = count


def _restore(thread: int) -> None:
    """Restore the counts that nobody needs limited now that this thread has left."""
    for library, owner in list(_originals):
        if owner == thread or (owner is None and not _depths):
            count = _originals.pop((library, owner))
            if library.num_threads == 1:  # otherwise the user has set a count since, which stands
                _set_count(library, count)


def _set_count(library: Any, count: int) -> None:
    """Set a library's count, whichever thread set it last, and leave the next thread free to do the same.

    From version 3.8, threadpoolctl gives OpenBLAS to the first thread that sets a count, and silently ignores
    the others. Its contexts do not suit us, since a job's thread is neither the user's nor the last to leave.
    """
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=False)


def _count_on_a_new_thread(library: Any) -> int:
    counts = [1]
    reader = threading.Thread(target=lambda: counts.append(library.num_threads), name="obppp")
    try:
        reader.start()
    except RuntimeError:  # the interpreter is exiting
        return 1
    reader.join()
    return counts[-1]


def _forget_other_threads() -> None:
    """In a forked child, which has only the thread that forked."""
    thread = threading.get_ident()
    try:
        for other in set(_depths) - {thread}:
            del _depths[other]
        for key in [key for key in _originals if key[1] not in (None, thread)]:
            del _originals[key]
        if not _depths:
            _restore(thread)
    finally:
        _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_forget_other_threads
    )
