"""`PauliEvolutionGate` as a sequence of Pauli rotations."""

from __future__ import annotations

import math
import sys
from collections import defaultdict
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparseObservable
from qiskit.synthesis import LieTrotter, MatrixExponential, ProductFormula, QDrift, SuzukiTrotter

from obppp_plugins._ir.angles import AngleLike
from obppp_plugins._ir.observable import PROJECTORS
from obppp_qiskit._lowering.angles import Angles
from obppp_qiskit._lowering.matrices import check_matrix_width

PRODUCT_FORMULA_WARNING = (
    "A PauliEvolutionGate is simulated by its product formula, as hardware would run it. For terms that do "
    "not commute, that differs from the exact exponential, which StatevectorEstimator uses. To come closer "
    "to it, give the gate a finer formula, such as synthesis=SuzukiTrotter(order=2, reps=10)."
)


class Evolution:
    """One evolution gate.

    Attributes:
        has_projectors: whether a term holds a projector.
        commutes: whether all terms commute; `rotations` then gives the exact exponential, if anything.
        formula_is_approximate: whether the gate's product formula differs from the exact exponential.
    """

    def __init__(self, gate: PauliEvolutionGate) -> None:
        self._gate = gate
        self._terms = [term for part in _summands(gate) for term in SparseObservable(part).to_sparse_list()]
        self.has_projectors = any(letters.strip("XYZ") for letters, _, _ in self._terms)
        self.commutes = _commute(self._terms)
        exact = self.commutes and isinstance(gate.synthesis, SuzukiTrotter)  # QDrift samples even then
        self.formula_is_approximate = isinstance(gate.synthesis, ProductFormula) and not exact

    def rotations(self, angles: Angles) -> list[tuple[str, list[int], AngleLike]] | None:
        """Return (letters, positions, angle) in time order, or None if only the definition tells."""
        gate = self._gate
        if self.has_projectors:
            return None
        if self.commutes:
            time = angles.convert(gate.time)
            return [(letters, where, time * (2 * c.real)) for letters, where, c in self._terms if letters]
        if type(gate.synthesis) in (LieTrotter, SuzukiTrotter) and gate.synthesis.atomic_evolution is None:
            formula = gate.synthesis.expand(gate)
            return [(letters, where, angles.convert(angle)) for letters, where, angle in formula if letters]
        return None

    def definition(self) -> QuantumCircuit:
        """Return the formula's gates. A stored definition outlives edits, which only QDrift's sample may."""
        gate = self._gate
        return gate.definition if isinstance(gate.synthesis, QDrift) else gate.synthesis.synthesize(gate)


def formula_length(gate: PauliEvolutionGate, by_gates: bool) -> int:
    """Return a lower bound on the rotations of the gate's formula, without expanding it.

    Args:
        gate: the gate.
        by_gates: whether the formula is followed even if the terms commute.

    Raises:
        ValueError: if the formula is the matrix of too many qubits.
    """
    synthesis, length = gate.synthesis, sum(len(part) for part in _summands(gate))
    if not isinstance(synthesis, (QDrift, MatrixExponential)):
        if isinstance(synthesis, ProductFormula):
            length *= synthesis.reps * 5 ** min(max(synthesis.order // 2 - 1, 0), 20)
        return length
    evolution = Evolution(gate)
    if evolution.commutes and not evolution.has_projectors and not by_gates:
        return length
    if isinstance(synthesis, MatrixExponential):
        check_matrix_width(gate.num_qubits)
        return length
    strength = sum(float(np.abs(part.coeffs).sum()) for part in _summands(gate)) * abs(float(gate.time))
    return math.ceil(min(2 * strength * strength * synthesis.reps, sys.maxsize))


def _summands(gate: PauliEvolutionGate) -> list[Any]:
    return gate.operator if isinstance(gate.operator, list) else [gate.operator]


def _commute(terms: list[tuple[str, list[int], complex]]) -> bool:
    """Return whether all terms commute. A projector that meets another basis counts as not commuting."""
    earlier: defaultdict[int, dict[str, int]] = defaultdict(dict)  # qubit -> letter -> bit mask of terms
    for index, (letters, qubits, coefficient) in enumerate(terms):
        if not coefficient:
            continue
        anticommuting = 0
        for letter, qubit in zip(letters, qubits, strict=True):
            masks = earlier[qubit]
            for other, mask in masks.items():
                if _basis(other) != _basis(letter):
                    if letter in PROJECTORS or other in PROJECTORS:
                        return False
                    anticommuting ^= mask
            masks[letter] = masks.get(letter, 0) | 1 << index
        if anticommuting:
            return False
    return True


def _basis(letter: str) -> str:
    return PROJECTORS[letter][0] if letter in PROJECTORS else letter
