"""PennyLane's lightning.qubit, called as a device, without the overhead of a QNode."""

import numpy as np
import pennylane as qml

from peers.blocks import blocks, gates
from peers.problem import Outcome, Problem, Run


def prepare(problem: Problem) -> Run:
    """Time one execution or, for a gradient, one with the adjoint method."""
    if problem.gradient:
        terms, listed = problem.observable, gates(problem)
        places = [place for *_, place in listed if place is not None]
        operations = [
            qml.CNOT(qubits) if name == "cx" else getattr(qml, name.upper())(problem.point[place], qubits)
            for name, qubits, place in listed
        ]
    else:
        (fused, terms), places = blocks(problem), []
        operations = [qml.QubitUnitary(matrix, qubits[::-1]) for qubits, matrix in fused]
    words = {
        qml.pauli.PauliWord(dict(zip(qubits, letters, strict=True))): weight.real
        for letters, qubits, weight in terms.to_sparse_list()
    }
    observable = qml.pauli.PauliSentence(words).operation()
    tape = qml.tape.QuantumScript(operations, [qml.expval(observable)], trainable_params=range(len(places)))
    device = qml.device("lightning.qubit", wires=problem.num_qubits)
    if not problem.gradient:
        return lambda: Outcome(device.execute([tape])[0], exact=True)

    def differentiate() -> Outcome:
        (value,), (slopes,) = device.execute_and_compute_derivatives([tape])
        gradient = np.bincount(places, np.ravel(slopes), len(problem.point))
        return Outcome(value, exact=True, gradient=gradient.tolist())

    return differentiate
