"""A cache that is bounded in bytes."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


_Value = TypeVar("_Value", bound=_Sized)
_MOST_ENTRIES = 256


class Cache:
    """Keeps the most recently used values. Each is a function of its key alone, so it never changes a result.

    It takes no lock, which a fork could leave held: at worst two threads compute one value twice.
    """

    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[Any, int]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, ()

    @property
    def nbytes(self) -> int:
        """The memory that the values hold."""
        return sum(size for _, size in self._entries.copy().values())

    def get(self, key: Hashable, compute: Callable[[], _Value], capacity: int) -> _Value:
        """Return the value for a key, computing it if it is not held."""
        entry = self._entries.pop(key, None)
        if entry is None:
            value = compute()
            entry = value, value.nbytes
            if entry[1] > capacity:
                return value
            excess = self.nbytes + entry[1] - capacity
            for old, (_, size) in self._entries.copy().items():
                if excess <= 0 and len(self._entries) < _MOST_ENTRIES:
                    break
                self._entries.pop(old, None)
                excess -= size
        self._entries[key] = entry
        return entry[0]

    def discard(self, key: Hashable) -> None:
        """Forget the value for a key, if it is held."""
        self._entries.pop(key, None)
