"""quimb's `CircuitMPS`."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparsePauliOp
from quimb.tensor import CircuitMPS, Gate, MatrixProductState
from threadpoolctl import threadpool_limits

from peers.blocks import blocks
from peers.problem import Outcome, Problem, Run


def prepare(problem: Problem, discarded_weight: float, threads: int | None = None) -> Run:
    """Time the evolution and one sweep for the observable. ``threads`` is for the linear algebra."""
    fused, observable = blocks(problem)
    gates = [Gate.from_raw(matrix, qubits[::-1]) for qubits, matrix in _in_sweeps(fused)]
    local, wide = {}, []
    for letters, qubits, weight in observable.to_sparse_list():
        if len(qubits) in (1, 2):
            local[tuple(qubits)] = local.get(tuple(qubits), 0) + weight * Pauli(letters).to_matrix()
        else:
            wide.append((letters, qubits, weight))

    def simulate() -> Outcome:
        with threadpool_limits(threads):
            circuit = CircuitMPS(problem.num_qubits, cutoff=discarded_weight)
            circuit.apply_gates(gates)
            state, info = circuit.psi, dict(circuit.gate_opts["info"])
            value = state.compute_local_expectation_canonical(local, info=info, inplace=True) if local else 0
            value += sum(weight * _expectation(state, *word) for *word, weight in wide)
        return Outcome(np.real(value))

    return simulate


def warm_up() -> None:
    """Let quimb compile its own Numba functions."""
    circuit = QuantumCircuit(4)
    circuit.rxx(0.3, [0, 1, 0], [1, 2, 3])
    circuit.ccx(0, 1, 3)
    prepare(Problem(circuit, SparsePauliOp(["IIZZ", "ZZZZ", "IIIZ"])), 1e-6)()


def _in_sweeps(fused: list) -> list:
    """Order each layer of blocks along the line, back and forth, so that the canonical centre moves least."""
    depths, keys = {}, []
    for qubits, _ in fused:
        depth = 1 + max(depths.get(qubit, 0) for qubit in qubits)
        depths.update(dict.fromkeys(qubits, depth))
        keys.append((depth, min(qubits) * (-1) ** depth))
    return [fused[index] for index in sorted(range(len(fused)), key=keys.__getitem__)]


def _expectation(state: MatrixProductState, letters: str, qubits: list[int]) -> complex:
    changed = state.copy()
    for letter, qubit in zip(letters, qubits, strict=True):
        changed.gate_(Pauli(letter).to_matrix(), qubit, contract=True)
    bra = state.H
    return ((bra | changed) ^ ...) / ((bra | state) ^ ...) if qubits else 1.0
