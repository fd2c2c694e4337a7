"""The sector of one particle number, against Qiskit's state vector and against free particles."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import SparsePauliOp, Statevector, random_pauli_list

import everyday
from obppp_plugins import OBPPPEstimator, PauliNoise
from peers.fermions import Lucj


def run(*pub, **options):
    return OBPPPEstimator(**{"method": "sector"} | options).run([pub]).result()[0]


def conserving(seed, width=8):
    """Random gates of many kinds, within up to three groups of scattered qubits."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(width)
    groups = np.array_split(rng.permutation(width), 1 + seed % 3)
    for qubit in np.flatnonzero(rng.integers(0, 2, width)).tolist():
        (circuit.x if qubit % 2 else circuit.y)(qubit)
    for _ in range(30):
        a, b = rng.choice(groups[rng.integers(len(groups))], 2, replace=False).tolist()
        c, d = rng.choice(width, 2, replace=False).tolist()
        theta, phi = rng.normal(size=2)
        circuit.append(XXPlusYYGate(theta, phi), [a, b])
        match rng.integers(5):
            case 0:
                circuit.cp(phi, c, d)
            case 1:
                circuit.iswap(a, b)
            case 2:
                circuit.cx(c, d)
                circuit.rz(phi, d)
                circuit.cx(c, d)
            case 3:
                circuit.cx(a, b)
                circuit.cry(phi, b, a)
                circuit.cx(a, b)
            case 4:
                circuit.ccz(*rng.choice(width, 3, replace=False).tolist())
    return circuit


@pytest.mark.parametrize("seed", range(24))
def test_values_are_those_of_the_whole_state_vector(seed):
    circuit = conserving(seed)
    paulis = random_pauli_list(8, 1000, seed=seed, phase=False)
    observables = [SparsePauliOp(paulis, np.sin(np.arange(1000.0))), 2 * everyday.heisenberg(8)]
    result, state = run(circuit, observables), Statevector(circuit)
    assert result.data.evs == pytest.approx(
        [state.expectation_value(each).real for each in observables], abs=1e-11
    )
    assert np.all(result.metadata["exact"]) and result.metadata["peak_terms"] <= 70


def test_a_lucj_energy_keeps_each_spin_apart():
    lucj = Lucj.at_random(5, 2, layers=2)
    circuit, hamiltonian = lucj.circuit(), lucj.hamiltonian()
    result = run(circuit, hamiltonian)
    assert result.data.evs == pytest.approx(
        Statevector(circuit).expectation_value(hamiltonian).real, abs=1e-11
    )
    assert result.metadata["peak_terms"] == 100


def test_free_particles_on_sixty_qubits():
    """Without interactions, each particle's orbital moves by the gates' own 2 × 2 matrices."""
    rng, circuit, orbitals = (
        np.random.default_rng(0),
        QuantumCircuit(60),
        np.eye(60, dtype=complex)[:, [3, 30, 59]],
    )
    circuit.x([3, 30, 59])
    for low in [low for layer in range(12) for low in range(layer % 2, 59, 2)]:
        gate = XXPlusYYGate(*rng.normal(size=2))
        circuit.append(gate, [low, low + 1])
        orbitals[low : low + 2] = gate.to_matrix()[1:3, 1:3] @ orbitals[low : low + 2]
    sites = [SparsePauliOp.from_sparse_list([("Z", [qubit], 1)], 60) for qubit in range(60)]
    assert run(circuit, sites).data.evs == pytest.approx(1 - 2 * (abs(orbitals) ** 2).sum(axis=1), abs=1e-12)


def test_each_point_is_judged_by_its_own_angles():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.append(XXPlusYYGate(0.2), [0, 1])
    circuit.rxx(0.4, 0, 1)
    circuit.ryy(Parameter("t"), 0, 1)
    assert run(circuit, "IZ", [0.4]).data.evs == pytest.approx(-np.cos(1.0))
    with pytest.raises(ValueError, match="conserve the number of ones"):
        run(circuit, "IZ", [[0.4], [0.4 + 1e-9]])


@pytest.mark.parametrize(
    ("workload", "options", "error", "message"),
    [
        (everyday.ising_chain(6, 2), {}, ValueError, "conserve the number of ones"),
        (everyday.xxz(6, 2), {"noise": PauliNoise.depolarizing(0.01)}, ValueError, "takes no noise"),
        (everyday.xxz(24, 2), {"max_memory": 10**6}, MemoryError, "do not fit"),
    ],
)
def test_what_it_cannot_take_is_refused_with_the_reason(workload, options, error, message):
    with pytest.raises(error, match=message):
        run(*workload, **options)
