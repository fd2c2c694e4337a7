"""The operations that some words can feel, on qubits put in a line."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from obppp_plugins._ir.actions import LETTERS, ROTATE, TRANSFER, Action
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import PROJECTORS, Word
from obppp_plugins._kernels.mps import ANY_LETTER, mark_cone
from obppp_plugins._planner.tables import classify_angles
from obppp_plugins._routes.mps.order import line_up, spans
from obppp_plugins._types import Floats, Ints

_CODES = {letter: LETTERS.index(PROJECTORS.get(letter, letter)[0]) for letter in (*LETTERS, *PROJECTORS)}


@dataclass(frozen=True)
class Cone:
    """Operations in time order, on sites. A site is a qubit's place in the line.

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
    def whole(cls, circuit: LayeredCircuit) -> Cone:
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
    def unitary(self) -> bool:
        """Whether it has no channel."""
        return not _kinds(self.actions)[self.action].any()

    def felt_by(self, words: Iterable[Word]) -> Cone:
        """Return the part of a whole circuit that can change these words, and only the qubits of both."""
        reached = np.zeros(len(self.qubits), np.int64)
        for qubit, code in {(qubit, _CODES[letter]) for qubit, letter in set(chain.from_iterable(words))}:
            reached[qubit] = ANY_LETTER if reached[qubit] else code
        kept, sizes = np.empty(len(self.action), np.bool_), np.diff(self.start)
        mark_cone(self.start, self.sites, self.letters, _kinds(self.actions)[self.action], reached, kept)
        entries = np.repeat(kept, sizes)
        used = np.union1d(np.flatnonzero(reached), self.sites[entries])
        start, sites = np.append(0, np.cumsum(sizes[kept])), np.searchsorted(used, self.sites[entries])
        order = line_up(len(used), start, sites)
        return Cone(
            used[order], self.actions, self.action[kept], self.angle[kept], start, np.argsort(order)[sites],
            self.letters[entries],
        )  # fmt: skip

    def crossings(self, weights: Floats) -> Floats:
        """Return for each bond the summed weights of the operations that cross it."""
        first, last = spans(self.start, self.sites)
        count = len(self.qubits)
        return np.cumsum(np.bincount(first, weights, count) - np.bincount(last, weights, count))[:-1]

    def bond_bits(self, unitary: bool, rank: int, components: int) -> Floats:
        """Return log₂ of the most that each bond can need, from a start of this rank."""
        rotates = _kinds(self.actions)[self.action] == 0
        bits = 1 if unitary else 2
        crossing = self.crossings(np.where(rotates, bits, np.diff(self.start) // 2 * 4.0))
        left = np.arange(1.0, len(self.qubits))
        room = np.minimum(bits * left + math.log2(components), bits * left[::-1])
        return np.minimum(crossing + math.log2(rank), room)


def _letters(action: Action) -> list[int]:
    if action.kind == TRANSFER:
        return [ANY_LETTER] * action.num_qubits
    found = [set(column) - {"I"} or {"I"} for column in zip(*action.reads, strict=True)]
    return [_CODES[each.pop()] if len(each) == 1 else ANY_LETTER for each in found]


def _kinds(actions: tuple[Action, ...]) -> Ints:
    """Return the kinds that `mark_cone` tells apart."""
    return np.array([{ROTATE: 0, TRANSFER: 2}.get(action.kind, 1) for action in actions], np.int64)
