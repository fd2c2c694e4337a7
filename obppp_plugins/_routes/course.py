"""The way of a route that runs forward through one circuit, in stretches that other circuits may share."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from obppp_plugins._ir.observable import Word
from obppp_plugins._routes.cuts import Budget
from obppp_plugins._routes.operations import Operations
from obppp_plugins._runtime.control import OverBudget
from obppp_plugins._types import Floats, Ints


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


_State = TypeVar("_State", bound=_Sized)


class _Checkpoint(NamedTuple):
    """A state after a stretch, with a circuit's share of its work, and of the costliest one's so far."""

    state: Any
    work: float
    most_work: float
    nbytes: int


class Checkpoints:
    """The states after the shared stretches of one job. The oldest give way to new ones."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._lock = capacity, threading.Lock()
        self._kept: dict[Hashable, _Checkpoint] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Checkpoints, (0,)

    def get(self, key: Hashable) -> _Checkpoint | None:
        """Return a checkpoint if it is still there."""
        return self._kept.get(key)

    def put(self, key: Hashable, checkpoint: _Checkpoint, replaces: Hashable) -> None:
        """Keep a checkpoint, in place of another if that is given."""
        with self._lock:
            self._kept.pop(replaces, None)
            if checkpoint.nbytes <= self._capacity:
                self._kept[key] = checkpoint
            excess = sum([each.nbytes for each in self._kept.values()]) - self._capacity
            while excess > 0:
                excess -= self._kept.pop(next(iter(self._kept))).nbytes


class Sharing(NamedTuple):
    """What a course has in common with the others of its series.

    Attributes:
        name: tells the series of one job apart.
        payers: for each shared stretch, how many circuits part from the others after it.
        wanted: the shared stretches after which this circuit or a later one of the job parts.
        outline: the longest circuit's operations on the course's qubits, for choices that all share.
    """

    name: int
    payers: list[int]
    wanted: frozenset[int]
    outline: Operations
    checkpoints: Checkpoints


@dataclass(frozen=True)
class Course:
    """The operations that some words can feel.

    A circuit is charged for its own stretch and for its share of the one before, whether or not that has
    to be evolved. So neither results nor counted work depend on which checkpoints are there.

    Attributes:
        whole: all of the circuit's operations.
        stretches: indices into those, in an order in which they can run. All but the last are shared.
        qubits: those that the stretches and the words touch, here and in the rest of the series; ascending.
    """

    whole: Operations
    stretches: list[Ints]
    qubits: Ints
    sharing: Sharing | None = None

    @classmethod
    def alone(cls, whole: Operations, words: Iterable[Word]) -> Course:
        """Return the course of a circuit that shares nothing."""
        operations, qubits = whole.light_cone(words)
        return cls(whole, [operations], qubits)

    @property
    def operations(self) -> Ints:
        """Those of all stretches."""
        return np.concatenate(self.stretches)

    @property
    def charged(self) -> dict[int, float]:
        """The share of each stretch's work that the circuit is charged for, if it is any."""
        own = len(self.stretches) - 1
        return {own - 1: 1 / self.sharing.payers[own - 1], own: 1.0} if self.sharing else {own: 1.0}

    def evolved(
        self,
        settings: Hashable,
        angles: Floats,
        budget: Budget,
        start: Callable[[], _State],
        advance: Callable[[_State, int, Budget], _State],
    ) -> _State:
        """Return the state after all stretches.

        Args:
            settings: all that the states depend on, beside the operations and their angles.
            angles: the circuit's distinct angles.
            start: returns the initial state.
            advance: returns a state after the stretch of this index, without changing the one that it got.
        """
        own = len(self.stretches) - 1
        if not self.sharing:
            return advance(start(), own, budget)
        keys, store, allowed = (
            self._keys(settings, angles),
            self.sharing.checkpoints,
            budget.work - budget.spent,
        )
        found = ((index + 1, kept) for index in reversed(range(own)) if (kept := store.get(keys[index])))
        done, last = next(found, None) or (0, _Checkpoint(start(), 0.0, 0.0, 0))
        for index in range(done, own):
            payers = self.sharing.payers[index]
            shared = Budget(allowed * payers)
            try:
                state = advance(last.state, index, shared)
            except OverBudget:
                last = last._replace(most_work=np.inf)
                break
            work = shared.spent / payers
            last = _Checkpoint(state, work, max(last.most_work, work), state.nbytes)
            store.put(
                keys[index], last, keys[index - 1] if index and index - 1 not in self.sharing.wanted else None
            )
        if last.most_work > allowed or last.most_work == np.inf:
            raise OverBudget
        budget.spend(last.work)
        return advance(last.state, own, budget)

    def _keys(self, settings: Hashable, angles: Floats) -> list[Hashable]:
        """Return a key for the state after each shared stretch."""
        assert self.sharing
        table, digest, keys = np.append(angles, np.zeros(4)), hashlib.sha256(), list[Hashable]()
        for index, stretch in enumerate(self.stretches[:-1]):
            digest.update(table[self.whole.angle[stretch]].tobytes())
            keys.append((self.sharing.name, index, settings, digest.digest()))
        return keys
