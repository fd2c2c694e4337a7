"""Qiskit Aer: statevector, density matrix and matrix product state. It takes every core by itself."""

from qiskit.primitives import BitArray
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveExpectationValue

from peers.blocks import blocks, bound
from peers.problem import Outcome, Problem, Run

_NO_MEMORY_CHECK = -1
"""Aer overestimates what a matrix product needs, and would refuse; the harness has its own limit."""


def prepare(problem: Problem, method: str, fuse: bool = False, **options: object) -> Run:
    """Time one job on the simulator itself, with the circuit bound and its barriers out of fusion's way."""
    circuit, observable = bound(problem)
    if fuse and not problem.is_noisy:
        circuit.clear()
        for qubits, matrix in blocks(problem)[0]:
            circuit.unitary(matrix, qubits)
    if method == "matrix_product_state":
        options["max_memory_mb"] = _NO_MEMORY_CHECK
        circuit = circuit if fuse else circuit.decompose(["rxx", "ryy"])
    simulator = AerSimulator(method=method, noise_model=problem.noise_model(), **options)
    if problem.shots:
        circuit.measure_all()

        def sample() -> Outcome:
            counts = simulator.run(circuit, shots=problem.shots, seed_simulator=1).result().data()["counts"]
            bits = BitArray.from_counts(counts, problem.num_qubits).to_bool_array("little")
            return Outcome(problem.mean_of(bits))

        return sample
    circuit.append(SaveExpectationValue(observable, label="value"), circuit.qubits)

    def simulate() -> Outcome:
        value = simulator.run(circuit, shots=1).result().data()["value"]
        return Outcome(value, exact=method != "matrix_product_state")

    return simulate
