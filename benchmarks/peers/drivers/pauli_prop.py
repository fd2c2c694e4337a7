"""Qiskit's pauli-prop. It runs on one thread, and takes noise as Pauli-Lindblad generators."""

import numpy as np
from pauli_prop.propagation import NoisyRotationGates, RotationGates, propagate_through_rotation_gates

from peers.problem import Outcome, Problem, Run
from peers.rotations import Lindblad, Rotation, operations

MAX_TERMS = 20_000_000
"""It reserves room for this many terms. The cutoff, or a limit of the benchmark, binds long before."""


def prepare(problem: Problem, cutoff: float) -> Run:
    """Time one propagation through the folded circuit, which spares it a last pass through the Cliffords."""
    folded, observable = operations(problem, fold=True)
    gates = _gates(folded, problem.num_qubits)

    def propagate() -> Outcome:
        evolved, _ = propagate_through_rotation_gates(
            observable, gates, MAX_TERMS, problem.absolute(cutoff), "h"
        )
        diagonal = ~evolved.paulis.x.any(axis=1)
        return Outcome(evolved.coeffs[diagonal].real.sum(), len(evolved))

    return propagate


def _gates(folded: list[Rotation | Lindblad], num_qubits: int) -> RotationGates | NoisyRotationGates:
    gates = NoisyRotationGates([], [], [], [], [], [])
    for operation in folded:
        gates.gate_types.append(isinstance(operation, Lindblad))
        if isinstance(operation, Lindblad):
            words = operation.generators
            gates.generators.append([_bits(*word, num_qubits) for word in words])
            gates.rates.append(operation.rates)
        else:
            words = [(operation.letters, operation.qubits)]
            gates.gates.append(_bits(*words[0], num_qubits))
            gates.thetas.append(operation.angle)
        gates.qargs.append([tuple(qubits) for _, qubits in words])
    if gates.generators:
        return gates
    return RotationGates(gates.gates, [list(qubits) for (qubits,) in gates.qargs], gates.thetas)


def _bits(letters: str, qubits: list[int], num_qubits: int) -> np.ndarray:
    bits = np.zeros((2, num_qubits), bool)
    bits[:, qubits] = [[letter in part for letter in letters] for part in ("XY", "ZY")]
    return bits.ravel()
