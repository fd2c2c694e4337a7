"""quimb's `CircuitPEPSSimpleUpdate`: a network on the circuit's own graph."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparsePauliOp
from quimb.tensor import CircuitPEPSSimpleUpdate, Gate
from threadpoolctl import threadpool_limits

from peers.blocks import blocks
from peers.problem import Outcome, Problem, Run


def prepare(problem: Problem, max_bond: int, regauge: bool, threads: int | None = None) -> Run:
    """Time the evolution and the read-out of words on one qubit or one bond.

    To `regauge` before the read-out makes it that of belief propagation.
    """
    fused, observable = blocks(problem)
    gates = [Gate.from_raw(matrix, qubits[::-1]) for qubits, matrix in fused]
    local = {}
    for letters, qubits, weight in observable.to_sparse_list():
        local[tuple(qubits)] = local.get(tuple(qubits), 0) + weight * Pauli(letters).to_matrix()
    edges = sorted(
        {tuple(sorted(qubits)) for qubits in [*(each.qubits for each in fused), *local] if qubits[1:]}
    )

    def simulate() -> Outcome:
        with threadpool_limits(threads):
            circuit = CircuitPEPSSimpleUpdate(problem.num_qubits, edges=edges, max_bond=max_bond)
            circuit.apply_gates(gates)
            if regauge:
                circuit.equilibrate(tol=1e-5)
            value = sum(circuit.local_expectation(matrix, where) for where, matrix in local.items())
        return Outcome(np.real(value))

    return simulate


def warm_up() -> None:
    """Let quimb compile its own Numba functions."""
    circuit = QuantumCircuit(4)
    circuit.rxx(0.3, [0, 1, 1], [1, 2, 3])
    prepare(Problem(circuit, SparsePauliOp(["IIZZ", "IIIZ"])), 2, True)()
