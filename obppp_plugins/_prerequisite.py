"""The condition under which the paper's error theorem holds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from obppp_plugins._ir.actions import LETTERS, ROTATE
from obppp_plugins._ir.circuit import PREPARATION, LayeredCircuit
from obppp_plugins._ir.gf2 import independent
from obppp_plugins._ir.observable import PROJECTORS, Observable
from obppp_plugins._planner.tables import classify_angles


@dataclass(frozen=True)
class Prerequisite:
    """Whether a circuit and an observable meet the condition of the error theorem. It is true if they do.

    The generators are those of the circuit's rotations, each conjugated by the Clifford gates after it.

    Attributes:
        generates: whether they generate the whole Pauli group, which suffices for every observable.
        splits: whether no two words of the observable commute with the same ones, which suffices for it.
        rank: the number of independent generators; twice the number of qubits if they generate the group.
    """

    generates: bool
    splits: bool
    rank: int

    def __bool__(self) -> bool:
        return self.splits


def check_prerequisite(circuit: LayeredCircuit, observable: Observable) -> Prerequisite:
    """Return the check. Rotations by constant multiples of π/2 are Cliffords; the others are generators."""
    if any(letter in PROJECTORS for word in observable.words for _, letter in word):
        raise ValueError(
            "The theorem is about sums of Pauli words; write the observable's projectors as Paulis."
        )
    codes, _ = classify_angles(circuit)
    width = circuit.num_qubits
    z_bits = (4**width - 1) // 3
    # Entry b is the Pauli with only bit b, conjugated back through the Cliffords so far; signs do not matter.
    images = [1 << bit for bit in range(2 * width)]

    def image(letters: list[tuple[int, str]]) -> int:
        total = 0
        for qubit, letter in letters:
            code = LETTERS.index(letter)
            total ^= images[2 * qubit] * (code & 1) ^ images[2 * qubit + 1] * (code >> 1)
        return total

    generators = []
    for index in np.flatnonzero([circuit.actions[each].kind == ROTATE for each in circuit.action]):
        qubits = circuit.qubits[circuit.qubit_start[index] : circuit.qubit_start[index + 1]].tolist()
        letters = list(zip(qubits, circuit.actions[circuit.action[index]].reads[0], strict=True))
        generator = image(letters)
        if codes[index] < 0 and codes[index] % 2:
            for qubit, letter in letters:
                images[2 * qubit] ^= generator * (letter in "XY")
                images[2 * qubit + 1] ^= generator * (letter in "ZY")
        elif codes[index] >= 0 and circuit.layer[index] != PREPARATION:
            generators.append((generator & z_bits) << 1 | generator >> 1 & z_bits)
    basis = [generators[place] for place in independent(generators)[0]]

    def pattern(pauli: int) -> int:
        return sum(((pauli & vector).bit_count() & 1) << place for place, vector in enumerate(basis))

    size = 2 * circuit.num_system_qubits
    rank = len(independent(map(pattern, images[:size]))[0]) if circuit.num_ancillas else len(basis)
    patterns = {pattern(image(list(word))) for word in observable.words}
    return Prerequisite(rank == size, len(patterns) == len(observable.words), rank)
