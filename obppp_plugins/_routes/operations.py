"""A circuit's operations as the routes that run forward read them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Self

import numpy as np

from obppp_plugins._ir.actions import LETTERS, ROTATE, TRANSFER, Action
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import PROJECTORS, Word
from obppp_plugins._kernels.mps import ANY_LETTER, mark_cone
from obppp_plugins._planner.tables import classify_angles
from obppp_plugins._types import Array, Ints

_CODES = {letter: LETTERS.index(PROJECTORS.get(letter, letter)[0]) for letter in (*LETTERS, *PROJECTORS)}


@dataclass(frozen=True)
class Operations:
    """Operations in time order, on sites. A site is a place in `qubits`.

    Attributes:
        qubits: the qubit at each site.
        action: for each operation, an index into `actions`.
        angle: for each operation, an index into the distinct angles; -4 + k stands for k·π/2.
        start: operation k acts on `sites[start[k]:start[k + 1]]`.
        letters: for each entry of `sites`, the only letter that the operation has there, or `ANY_LETTER`.
    """

    qubits: Ints
    actions: tuple[Action, ...]
    action: Ints
    angle: Ints
    start: Ints
    sites: Ints
    letters: Ints

    @classmethod
    def whole(cls, circuit: LayeredCircuit) -> Self:
        """Return all of a circuit's operations, with each qubit as its own site."""
        rows = [_letters(action) for action in circuit.actions]
        first = np.cumsum([0, *map(len, rows)])[circuit.action]
        start = circuit.qubit_start
        entries = np.repeat(first - start[:-1], np.diff(start)) + np.arange(start[-1])
        letters = np.array([letter for row in rows for letter in row], np.int64)[entries]
        angle = np.where(_kinds(circuit.actions)[circuit.action] == 0, classify_angles(circuit)[0], -4)
        qubits = np.arange(circuit.num_qubits)
        return cls(qubits, circuit.actions, circuit.action, angle, start, circuit.qubits, letters)

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        return sum(each.nbytes for each in vars(self).values() if isinstance(each, np.ndarray))

    @property
    def rotates(self) -> Array:
        """Whether each operation is a rotation."""
        return _kinds(self.actions)[self.action] == 0

    @property
    def unitary(self) -> bool:
        """Whether it has no channel."""
        return bool(self.rotates.all())

    def light_cone(self, words: Iterable[Word]) -> tuple[Ints, Ints]:
        """Return (the operations of a whole circuit that can change these words, the qubits of both)."""
        reached = np.zeros(len(self.qubits), np.int64)
        for qubit, code in {(qubit, _CODES[letter]) for qubit, letter in set(chain.from_iterable(words))}:
            reached[qubit] = ANY_LETTER if reached[qubit] else code
        kept = np.empty(len(self.action), np.bool_)
        mark_cone(self.start, self.sites, self.letters, _kinds(self.actions)[self.action], reached, kept)
        reached[self.sites[np.repeat(kept, np.diff(self.start))]] = ANY_LETTER
        return np.flatnonzero(kept), np.flatnonzero(reached)

    @classmethod
    def taken(cls, whole: Operations, operations: Ints, qubits: Ints) -> Self:
        """Return some of a whole circuit's operations in the given order, on qubits that include theirs."""
        sizes = whole.start[operations + 1] - whole.start[operations]
        start = np.append(0, np.cumsum(sizes))
        entries = np.repeat(whole.start[operations] - start[:-1], sizes) + np.arange(start[-1])
        site = np.zeros(len(whole.qubits), np.int64)
        site[qubits] = np.arange(len(qubits))
        action, angle = whole.action[operations], whole.angle[operations]
        return cls(
            qubits, whole.actions, action, angle, start, site[whole.sites[entries]], whole.letters[entries]
        )


def _letters(action: Action) -> list[int]:
    if action.kind == TRANSFER:
        return [ANY_LETTER] * action.num_qubits
    found = [set(column) - {"I"} or {"I"} for column in zip(*action.reads, strict=True)]
    return [_CODES[each.pop()] if len(each) == 1 else ANY_LETTER for each in found]


def _kinds(actions: tuple[Action, ...]) -> Ints:
    """Return the kinds that `mark_cone` tells apart."""
    return np.array([{ROTATE: 0, TRANSFER: 2}.get(action.kind, 1) for action in actions], np.int64)
