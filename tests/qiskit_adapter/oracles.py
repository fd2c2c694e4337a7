"""Reference values from Qiskit and Aer, and the checker that compares an instruction with its matrix."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator, SparsePauliOp, Statevector, random_pauli_list
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from obppp_qiskit import OBPPPEstimator
from obppp_qiskit._circuits.translate import Translator


def estimate(circuit, observables, values=None, **options):
    """Return our expectation values, which must be exact."""
    result = OBPPPEstimator(**options).run([(circuit, observables, values)]).result()[0]
    assert result.metadata["exact"] is True
    return result.data.evs


def translate(circuit, noise_model=None):
    return Translator(noise_model).translate(circuit, list(circuit.parameters)).circuit


def non_clifford_count(circuit):
    """Return how many rotations of the lowered circuit the planner cannot fold."""
    quarter_turns = translate(circuit).angle.offset / (np.pi / 2)
    return int((np.abs(quarter_turns - np.round(quarter_turns)) * (np.pi / 2) > 1e-13).sum())


def holding(operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


def scrambler(width, seed=0):
    """Return a circuit whose state has no symmetry that could hide a wrong sign."""
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.u(*rng.uniform(0.3, 2.8, 3), qubit)
    for qubit in range(width - 1):
        circuit.rxx(rng.uniform(0.3, 1.2), qubit, qubit + 1)
    return circuit


def probes(width, seed=0):
    """Return observables that together involve every qubit and many Paulis."""
    rng = np.random.default_rng(seed)
    paulis = [random_pauli_list(width, 12, seed=rng, phase=False) for _ in range(3)]
    return [SparsePauliOp(each, rng.normal(size=12)) for each in paulis]


def expectations(state, observables):
    return np.array([state.expectation_value(each).real for each in observables])


def check_action(operation, reference, values=None, atol=1e-11, **options):
    """Check that `operation`, on shuffled qubits of a generic state, acts as the matrix or channel."""
    width = operation.num_qubits + 1
    qubits = np.random.default_rng(width).permutation(width)[1:].tolist()
    circuit, observables = scrambler(width), probes(width)
    state = Statevector(circuit) if isinstance(reference, Operator) else DensityMatrix(circuit)
    expected = expectations(state.evolve(reference, qubits), observables)
    circuit.compose(
        operation if isinstance(operation, QuantumCircuit) else holding(operation), qubits, inplace=True
    )
    np.testing.assert_allclose(estimate(circuit, observables, values, **options), expected, rtol=0, atol=atol)


def model_of(error, *names):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(error, list(names))
    return model


def aer_values(circuit, observables, noise_model=None):
    """Return the values of Aer's density-matrix method."""
    saving = circuit.copy()
    saving.save_density_matrix()
    simulator = AerSimulator(method="density_matrix", noise_model=noise_model, max_parallel_threads=1)
    return expectations(simulator.run(saving, shots=1).result().data()["density_matrix"], observables)


def check_against_aer(circuit, noise_model, atol=1e-10):
    observables = probes(circuit.num_qubits)
    expected = aer_values(circuit, observables, noise_model)
    np.testing.assert_allclose(estimate(circuit, observables, noise=noise_model), expected, rtol=0, atol=atol)
