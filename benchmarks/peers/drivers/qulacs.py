"""qulacs. It takes every core by itself."""

import numpy as np
import qulacs

from peers.blocks import blocks, gates
from peers.problem import Outcome, Problem, Run


def prepare(problem: Problem) -> Run:
    """Time a state vector and its value or, for a gradient, `backprop` alone, which gives no value."""
    n = problem.num_qubits
    if problem.gradient:
        circuit, terms = _parametric(problem), problem.observable
    else:
        circuit, (fused, terms) = qulacs.QuantumCircuit(n), blocks(problem)
        for qubits, matrix in fused:
            circuit.add_dense_matrix_gate(qubits, matrix)
    observable = qulacs.Observable(n)
    for letters, qubits, weight in terms.to_sparse_list():
        observable.add_operator(weight.real, " ".join(map("{} {}".format, letters, qubits)))

    def simulate() -> Outcome:
        state = qulacs.QuantumState(n)
        circuit.update_quantum_state(state)
        return Outcome(observable.get_expectation_value(state).real, exact=True)

    if not problem.gradient:
        return simulate
    known, places = simulate(), [place for *_, place in gates(problem) if place is not None]

    def differentiate() -> Outcome:
        gradient = np.bincount(places, circuit.backprop(observable), len(problem.point))
        return known._replace(gradient=(-gradient).tolist())

    return differentiate


def _parametric(problem: Problem) -> qulacs.ParametricQuantumCircuit:
    """qulacs' rotations are exp(+iθP/2)."""
    circuit = qulacs.ParametricQuantumCircuit(problem.num_qubits)
    for name, qubits, place in gates(problem):
        if name == "cx":
            circuit.add_CNOT_gate(*qubits)
        else:
            getattr(circuit, f"add_parametric_{name.upper()}_gate")(*qubits, -problem.point[place])
    return circuit
