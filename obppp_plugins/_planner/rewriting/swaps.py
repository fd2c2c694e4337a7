"""Replacing SWAPs by a renaming of all that follows them.

A *quarter turn* is a two-qubit rotation by an odd multiple of π/2. Each CX, CZ and ECR has one, and a SWAP
has three. So a SWAP, however it is written, is three quarter turns on one pair of qubits with nothing but
one-qubit Cliffords between them. Their product tells whether they are one, up to such Cliffords.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, lru_cache
from itertools import product

import numpy as np

from obppp_plugins._ir.actions import LETTERS
from obppp_plugins._ir.channels import PAULI_MATRICES
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.editing import Rotation, spliced
from obppp_plugins._planner.interruption import Check
from obppp_plugins._planner.tables import clifford_codes, entries_by_qubit, rotations
from obppp_plugins._types import Array, Ints

_Turns = tuple[tuple[str, int], ...]
"""Clifford rotations in time order: each a label, and its angle in units of π/2."""
_SWAP = np.eye(4)[[0, 2, 1, 3]]


def without_swaps(circuit: LayeredCircuit, within_layers: bool, check: Check) -> tuple[LayeredCircuit, Ints]:
    """Return (the circuit without SWAPs, for each qubit the new one that holds its final state).

    The initial state keeps its names. Ancillas are never renamed. If `within_layers`, a SWAP that is spread
    over several layers stays.
    """
    wires = np.arange(circuit.num_qubits)
    codes = clifford_codes(circuit.angle) * rotations(circuit)
    sizes = np.diff(circuit.qubit_start)
    is_quarter = (sizes == 2) & (codes & 1 == 1)
    if np.count_nonzero(is_quarter) < 3:
        return circuit, wires
    timelines = _Timelines(circuit, codes, (sizes == 1) & (codes < 0))
    kept, new = np.ones(len(codes), bool), list[tuple[int, Rotation]]()
    renamings = np.full(len(circuit.qubits), -1)  # by place: the wire of the qubit from there on
    for first, last in timelines.triples(is_quarter):
        check()
        if not kept[first] or (within_layers and circuit.layer[first] != circuit.layer[last]):
            continue
        pair, operations, turns = timelines.window(first, last, kept)
        if max(pair) >= circuit.num_system_qubits or (remainders := _after_a_swap(turns)) is None:
            continue
        kept[operations] = False
        wires[pair] = wires[pair[::-1]]
        for qubit, remainder in zip(pair, remainders, strict=True):
            renamings[timelines.place(last, qubit)] = wires[qubit]
            new += [
                (last, Rotation(label, (wires[qubit],), circuit.layer[last], quarters * math.pi / 2))
                for label, quarters in remainder
            ]
    if kept.all():
        return circuit, wires
    return spliced(replace(circuit, qubits=timelines.renamed(renamings)), kept, new), wires


class _Timelines:
    """The entries of `circuit.qubits` sorted by qubit and then by time. A *place* is a position in that."""

    def __init__(self, circuit: LayeredCircuit, codes: Ints, is_local_clifford: Array) -> None:
        self._circuit, self._codes, self._is_local_clifford = circuit, codes, is_local_clifford
        self._entry = entries_by_qubit(circuit)
        self._qubit = circuit.qubits[self._entry]
        self._operation = np.repeat(np.arange(len(codes)), np.diff(circuit.qubit_start))[self._entry]
        self._place = np.empty_like(self._entry)
        self._place[self._entry] = np.arange(len(self._entry))

    def place(self, operation: int, qubit: int) -> int:
        """Return the place of one qubit of a two-qubit operation."""
        entry = self._circuit.qubit_start[operation]
        return int(self._place[entry + (self._circuit.qubits[entry] != qubit)])

    def triples(self, is_quarter: Array) -> Iterator[tuple[int, int]]:
        """Yield, in time order, the first and last of any three quarter turns in a row on one pair."""
        places = np.flatnonzero(~self._is_local_clifford[self._operation])
        operation = self._operation[places]
        linked = (np.diff(self._qubit[places]) == 0) & is_quarter[operation[1:]]
        following = np.full(len(self._entry), -1)
        following[self._entry[places[:-1][linked]]] = operation[1:][linked]
        quarters = np.flatnonzero(is_quarter)
        one, other = (following[self._circuit.qubit_start[quarters] + side] for side in range(2))
        after = np.full(len(is_quarter) + 1, -1)  # the last entry is what follows -1
        after[quarters] = np.where(one == other, one, -1)
        third = after[after[quarters]]
        return zip(quarters[third >= 0].tolist(), third[third >= 0].tolist(), strict=True)

    def window(self, first: int, last: int, kept: Array) -> tuple[list[int], list[int], _Turns]:
        """Return (the pair, the operations on it from one quarter turn to another, those as turns).

        The one-qubit Cliffords beside them in their layers belong to the same gates, and are taken too.
        """
        circuit, start = self._circuit, self._circuit.qubit_start
        pair, members = circuit.qubits[start[first] : start[first] + 2].tolist(), set[int]()
        for qubit in pair:
            low, high = self._extended(first, qubit, -1, kept), self._extended(last, qubit, 1, kept)
            members.update(self._operation[low : high + 1].tolist())
        operations, turns = sorted(members), []
        for each in operations:
            label = circuit.actions[circuit.action[each]].reads[0].ljust(2, "I")
            turns.append(
                (label if circuit.qubits[start[each]] == pair[0] else label[::-1], int(self._codes[each]))
            )
        return pair, operations, tuple(turns)

    def _extended(self, operation: int, qubit: int, step: int, kept: Array) -> int:
        place, layer = self.place(operation, qubit), self._circuit.layer
        while 0 <= place + step < len(self._qubit) and self._qubit[place + step] == qubit:
            other = self._operation[place + step]
            if not (self._is_local_clifford[other] and kept[other] and layer[other] == layer[operation]):
                break
            place += step
        return place

    def renamed(self, renamings: Ints) -> Ints:
        """Return `circuit.qubits`, given the places from which a qubit has another name, and -1 elsewhere."""
        starts = np.diff(self._qubit, prepend=-1) != 0
        names = np.where(starts & (renamings < 0), self._qubit, renamings)
        latest = np.maximum.accumulate(np.arange(len(names)) * (names >= 0))
        return names[latest][self._place]


@lru_cache(maxsize=4096)
def _after_a_swap(turns: _Turns) -> tuple[_Turns, _Turns] | None:
    """Return what must follow a SWAP on each of two qubits to equal these turns; `None` if nothing does."""
    blocks = (_matrix(turns, 4) @ _SWAP).reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
    left, weights, right = np.linalg.svd(blocks)
    if weights[1] > 0.5:  # it is 0 for a product, and at least 1 for any other Clifford
        return None
    words, matrices = _one_qubit_cliffords()
    one, other = (words[np.abs(matrices.conj() @ factor).argmax()] for factor in (left[:, 0], right[0]))
    return one, other


@cache
def _one_qubit_cliffords() -> tuple[list[_Turns], Array]:
    """Return a shortest word for each of the 24, and their flattened matrices. Two turns always suffice."""
    words: list[_Turns] = []
    matrices = np.zeros((0, 4), complex)
    turns = list(product("ZYX", (2, 1, -1)))
    for word in (word for length in range(3) for word in product(turns, repeat=length)):
        matrix = _matrix(word, 2).ravel()
        if np.abs(matrices.conj() @ matrix).max(initial=0) < 1.9:
            words, matrices = [*words, word], np.vstack([matrices, matrix])
    return words, matrices


def _matrix(turns: _Turns, size: int) -> Array:
    matrix = np.eye(size, dtype=complex)
    for label, quarters in turns:
        first, *rest = (PAULI_MATRICES[LETTERS.index(letter)] for letter in label)
        pauli, half = np.kron(first, *rest) if rest else first, quarters * math.pi / 4
        matrix = math.cos(half) * matrix - 1j * math.sin(half) * pauli @ matrix
    return matrix
