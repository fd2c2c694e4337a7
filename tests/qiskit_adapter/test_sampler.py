"""`OBPPPSampler`: its distributions against Aer's density matrices, and the contract of Qiskit's samplers."""

import pickle
from concurrent.futures import CancelledError
from itertools import groupby, product

import networkx as nx
import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import HamiltonianGate, efficient_su2, real_amplitudes
from qiskit.circuit.random import random_clifford_circuit
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer
from qiskit_algorithms import QAOA, SamplingVQE
from qiskit_algorithms.optimizers import COBYLA
from qiskit_ibm_runtime import SamplerOptions
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from everyday import qaoa
from goodness_of_fit import assert_fits, integers, p_value
from obppp_plugins import OBPPPEstimator, OBPPPSampler, PauliNoise, Truncation, TruncationWarning

READOUT = np.array([[0.95, 0.05], [0.2, 0.8]])


def sampled(circuit, shots=30_000, **settings):
    """Return (each shot's clbits as an integer, the metadata), for a circuit with one register."""
    [result] = OBPPPSampler(**{"seed": 1} | settings).run([circuit], shots=shots).result()
    return integers(result.join_data().to_bool_array(order="little")), result.metadata


def aer_distribution(circuit, model=None, readout=lambda qubit: np.eye(2)):
    """Follow each record's density matrix: gates through Aer, and measurements and conditions by hand."""
    width, simulator = circuit.num_qubits, AerSimulator(method="density_matrix", noise_model=model)
    branches = {0: np.diag(np.eye(2**width)[0]).astype(complex)}

    def evolved(rho, instructions):
        piece, weight = circuit.copy_empty_like(), rho.trace().real
        piece.set_density_matrix(rho / weight)
        for each in instructions:
            piece.append(each)
        piece.save_density_matrix()
        return weight * simulator.run(piece, shots=1).result().data()["density_matrix"].data

    for kind, group in groupby(circuit.data, lambda each: each.name if each.clbits else ""):
        for step in group if kind else [list(group)]:
            old, branches = branches, {}
            for record, rho in old.items():
                if kind == "measure":
                    qubit, clbit = (circuit.find_bit(each[0]).index for each in (step.qubits, step.clbits))
                    for true, read in product((0, 1), repeat=2):
                        keeps, key = (
                            (np.arange(len(rho)) >> qubit & 1) == true,
                            record & ~(1 << clbit) | read << clbit,
                        )
                        part = readout(qubit)[true, read] * rho * np.outer(keeps, keeps)
                        if part.trace().real > 1e-14:
                            branches[key] = branches.get(key, 0) + part
                elif kind:
                    target, value = step.operation.condition
                    bits = [
                        circuit.find_bit(each).index
                        for each in (target if isinstance(target, ClassicalRegister) else [target])
                    ]
                    holds = sum((record >> bit & 1) << k for k, bit in enumerate(bits)) == value
                    branches[record] = evolved(rho, step.operation.blocks[0].data) if holds else rho
                else:
                    branches[record] = evolved(rho, step)
    return np.bincount(list(branches), [rho.trace().real for rho in branches.values()], 2**circuit.num_clbits)


def dynamic_circuit(angle):
    first, last = ClassicalRegister(2, "first"), ClassicalRegister(3, "last")
    circuit = QuantumCircuit(QuantumRegister(4), first, last)
    circuit.ry(angle, [0, 1, 3])
    circuit.cx([0, 1, 3], [2, 2, 0])
    circuit.ry(angle, 2)
    circuit.measure([0, 1], first)
    with circuit.if_test((first[0], 1)):
        circuit.x(2)
        circuit.ry(2 * angle, 3)
    circuit.reset(1)
    circuit.cx([2, 3], [1, 2])
    circuit.ry(angle, 3)
    circuit.measure([3, 1, 2], last)
    return circuit


def noise_model(one_qubit, two_qubit, readout=READOUT):
    model = aer.NoiseModel()
    model.add_all_qubit_quantum_error(one_qubit, ["x"])
    model.add_quantum_error(two_qubit, ["cx"], [3, 0])
    model.add_quantum_error(two_qubit, ["cx"], [3, 2])
    model.add_all_qubit_readout_error(aer.ReadoutError(readout))
    return model


@pytest.mark.parametrize("method", ["dense", "mps"])
def test_feed_forward_under_damping_and_readout_errors(method):
    damping, circuit = aer.amplitude_damping_error(0.25), dynamic_circuit(1.1)
    model = noise_model(damping, damping.tensor(aer.thermal_relaxation_error(5, 7, 1)))
    with circuit.if_test((circuit.cregs[0], 2)):
        circuit.ry(0.7, 0)
    circuit.measure(0, 0)
    outcomes, metadata = sampled(circuit, noise=model, method=method)
    assert (metadata["exact"], metadata["method"], metadata["distance"]) == (True, method, 0.0)
    assert_fits(outcomes, aer_distribution(circuit, model, lambda qubit: READOUT))
    assert p_value(outcomes, aer_distribution(circuit, None, lambda qubit: READOUT)) < 1e-9


def test_cliffords_with_pauli_feed_forward_go_to_stim():
    circuit = QuantumCircuit(4, 5)
    circuit.h([0, 3])
    circuit.cx([3, 0], [0, 2])
    circuit.measure(0, 0)
    with circuit.if_test((circuit.clbits[0], 0)):
        circuit.y(2)
    circuit.reset(0)
    circuit.cx([3, 2], [2, 0])
    circuit.x(1)
    circuit.measure(range(4), range(1, 5))
    model = noise_model(aer.depolarizing_error(0.2, 1), aer.depolarizing_error(0.1, 2), np.eye(2) * 0.8 + 0.1)
    model.add_readout_error(aer.ReadoutError(READOUT), [3], warnings=False)
    outcomes, metadata = sampled(circuit, noise=model)
    assert (metadata["exact"], metadata["method"]) == (True, "stabilizer")
    assert_fits(
        outcomes, aer_distribution(circuit, model, lambda q: READOUT if q == 3 else np.eye(2) * 0.8 + 0.1)
    )


def test_a_backend_has_its_gate_and_readout_errors():
    backend, ansatz = FakeManilaV2(), efficient_su2(4, reps=2)
    circuit = ansatz.assign_parameters(np.random.default_rng(0).normal(0, 0.5, ansatz.num_parameters))
    circuit = transpile(circuit.measure_all(inplace=False), backend, seed_transpiler=0)
    model = aer.NoiseModel.from_backend(backend)
    errors = {
        each["gate_qubits"][0][0]: each["probabilities"]
        for each in model.to_dict()["errors"]
        if each["type"] == "roerror"
    }
    expected = aer_distribution(circuit, model, lambda qubit: np.array(errors[qubit]))
    assert_fits(sampled(circuit, 200_000, mode=backend.target)[0], expected)
    assert_fits(sampled(circuit, options={"backend_options": {"noise_model": model}})[0], expected)


def test_twirled_measurements_have_symmetric_errors():
    circuit, model = QuantumCircuit(1), aer.NoiseModel()
    circuit.measure_all()
    model.add_all_qubit_readout_error(aer.ReadoutError(READOUT))
    assert_fits(sampled(circuit, noise=model)[0], READOUT[0])
    assert_fits(
        sampled(circuit, noise=model, options={"twirling": {"enable_measure": True}})[0],
        np.array([0.875, 0.125]),
    )


def test_layer_noise_reaches_the_end_as_for_the_estimator():
    circuit, noise = QuantumCircuit(2, 2), PauliNoise(0.05, 0.02, 0.1)
    circuit.x(0)
    circuit.measure(0, 0)
    for _ in range(4):
        circuit.ry(0.3, 1)
    circuit.measure(1, 1)
    projectors = [
        SparsePauliOp(["II", "IZ", "ZI", "ZZ"], [1, a, b, a * b]) / 4 for b in (1, -1) for a in (1, -1)
    ]
    expected = OBPPPEstimator(noise=noise).run([(circuit, projectors)]).result()[0].data.evs
    assert_fits(sampled(circuit, noise=noise)[0], expected)


def test_classical_expressions_and_overwritten_bits():
    circuit = QuantumCircuit(3, 4)
    circuit.ry(1.0, range(3))
    circuit.measure([0, 1, 2], [0, 1, 1])
    circuit.store(circuit.clbits[2], expr.logic_and(circuit.clbits[0], expr.logic_not(circuit.clbits[1])))
    zero, one = np.cos(0.5) ** 2, np.sin(0.5) ** 2
    expected = np.zeros(16)
    expected[[0, 5, 2, 3]] = zero * zero, one * zero, zero * one, one * one
    assert_fits(sampled(circuit)[0], expected)


def test_results_have_the_form_of_the_statevector_samplers():
    theta, registers = (
        Parameter("theta"),
        [ClassicalRegister(size, name) for name, size in [("a", 11), ("b", 1), ("unused", 2)]],
    )
    circuit = QuantumCircuit(QuantumRegister(12), *registers, metadata={"name": "form"})
    circuit.x([0, 3, 9])
    circuit.rx(theta, [10, 11])
    circuit.measure(range(12), range(12))
    pubs = [
        (circuit, np.pi * np.array([[[0], [1], [1]], [[1], [0], [0]]])),
        (circuit, {theta: np.pi}, 3),
        (circuit, np.zeros((0, 1))),
    ]
    ours, theirs = (kind(default_shots=5).run(pubs).result() for kind in (OBPPPSampler, StatevectorSampler))
    assert isinstance(OBPPPSampler(), BaseSamplerV2) and ours.metadata == theirs.metadata
    for mine, other in zip(ours, theirs, strict=True):
        assert list(mine.data.items()) == list(other.data.items()) and mine.data.shape == other.data.shape
        assert mine.metadata.items() >= other.metadata.items()


def test_gates_that_need_values_are_bound_at_each_point():
    time, circuit = Parameter("t"), QuantumCircuit(1)
    circuit.append(HamiltonianGate(np.array([[0, 1], [1, 0]]), time), [0])
    circuit.measure_all()
    [result] = OBPPPSampler().run([(circuit, [0.0, np.pi / 2])], shots=4).result()
    assert [result.data.meas[k].get_counts() for k in range(2)] == [{"0": 4}, {"1": 4}]


def test_seeds():
    circuit = qaoa(8, 3, 1)[0].measure_all(inplace=False)

    def twice(sampler):
        return [sampler.run([circuit]).result()[0].data.meas for _ in range(2)]

    first, second = twice(OBPPPSampler(seed=5))
    assert first == second == twice(OBPPPSampler(options={"simulator": {"seed_simulator": 5}}))[0]
    assert first != twice(OBPPPSampler(seed=6))[0]
    moving = twice(OBPPPSampler(seed=np.random.default_rng(5)))
    assert moving[0] != moving[1] and moving == twice(OBPPPSampler(seed=np.random.default_rng(5)))
    assert np.not_equal(*(each.array for each in twice(OBPPPSampler()))).any()
    one, other = OBPPPSampler(seed=5).run([circuit, circuit]).result()
    assert one.data.meas != other.data.meas


def test_settings_as_runtime_has_them():
    sampler = OBPPPSampler(FakeManilaV2(), SamplerOptions(default_shots=7))
    assert sampler.default_shots == 7 and "mode=<fake_manila>" in repr(sampler)
    sampler.default_shots = 9
    copy, circuit = pickle.loads(pickle.dumps(sampler)), QuantumCircuit(1)
    circuit.measure_all()
    job = copy.run([circuit])
    assert (
        job.result()[0].data.meas.num_shots == 9 and job.status() == "DONE" and job.primitive_id == "sampler"
    )
    sampler.options.dynamical_decoupling.enable = True
    sampler.options.execution.meas_type = "kerneled"
    with pytest.raises(ValueError, match="raw signals"):
        sampler.run([circuit])
    with pytest.raises(ValueError, match="no option 'resilience_level'"):
        sampler.options.resilience_level = 1
    with pytest.warns(UserWarning, match="no output classical registers"):
        assert not len(OBPPPSampler().run([QuantumCircuit(1)]).result()[0].data)


def test_a_wide_shallow_circuit_is_exact_under_noise():
    circuit = QuantumCircuit(90)
    circuit.h(range(90))
    for angle in (0.5, 0.9):
        circuit.rzz(
            -angle, *zip(*nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 30)).edges, strict=True)
        )
        circuit.rx(1.4 - angle, range(90))
    model = aer.NoiseModel()
    model.add_all_qubit_quantum_error(aer.amplitude_damping_error(0.1), "rx")
    words = [[q] for q in range(0, 90, 9)] + [[q, q + 1] for q in range(0, 90, 10)]
    observables = [SparsePauliOp.from_sparse_list([("Z" * len(each), each, 1)], 90) for each in words]
    expected = OBPPPEstimator(noise=model).run([(circuit, observables)]).result()[0].data.evs
    [result] = (
        OBPPPSampler(noise=model, seed=2).run([circuit.measure_all(inplace=False)], shots=4000).result()
    )
    assert (result.metadata["exact"], result.metadata["method"]) == (True, "dense")
    assert np.abs(result.data.meas.expectation_values(observables) - expected).max() < 4 / 4000**0.5


def test_a_cut_says_how_far_off_it_is():
    circuit, _ = qaoa(12, 3, 2)
    state, measured = Statevector(circuit), circuit.measure_all(inplace=False)
    with pytest.warns(
        TruncationWarning, match=r"approximate.*mps.*distance from 30 of the estimator's values"
    ):
        outcomes, metadata = sampled(measured, 4000, truncation=Truncation(max_bond=2))
    masks = {1 << q for q in range(12)}
    masks |= {sum(1 << circuit.find_bit(q).index for q in each.qubits) for each in circuit.data}
    signs = 1.0 - 2 * (np.bitwise_count(np.arange(4096)[:, None] & np.array(list(masks))) & 1)
    errors = signs[outcomes].mean(axis=0) - state.probabilities() @ signs
    assert not metadata["exact"] and metadata["distance"] > 3 * metadata["shot_noise"]
    assert metadata["distance"] == pytest.approx(np.sqrt(np.mean(errors**2)), abs=0.01)
    assert sampled(measured, 10, truncation=Truncation(max_bond=64))[1]["exact"]


def test_a_few_qubits_of_a_circuit_with_no_small_state_are_exact():
    circuit = QuantumCircuit(80, 3)
    circuit.ry(0.9, range(3))
    circuit.cx([0, 1], [1, 2])
    expected = Statevector(
        real_amplitudes(3, entanglement="linear", reps=1).assign_parameters([0.9] * 3 + [0] * 3)
    )
    scrambler = random_clifford_circuit(80, 1500, ["h", "s", "cx"], seed=1)
    circuit.compose(scrambler, inplace=True)
    circuit.t(79)
    circuit.tdg(79)
    circuit.compose(scrambler.inverse(), inplace=True)
    circuit.measure(range(3), range(3))
    outcomes, metadata = sampled(circuit)
    assert metadata["exact"]
    assert_fits(outcomes, expected.probabilities())


@pytest.mark.parametrize("noisy", [False, True])
def test_a_network_draws_a_tree_as_it_should_and_is_called_approximate(noisy):
    circuit, model = QuantumCircuit(5), aer.NoiseModel()
    model.add_all_qubit_quantum_error(aer.amplitude_damping_error(0.2 * noisy), "rx")
    circuit.h(range(5))
    for angle in (0.6, 1.0):
        circuit.rzz(angle, [0, 0, 0, 3], [1, 2, 3, 4])
        circuit.rx(1.5 - angle, range(5))
    circuit.measure_all()
    with pytest.warns(TruncationWarning, match="approximate.*network"):
        outcomes, metadata = sampled(circuit, method="network", noise=model if noisy else None)
    assert not metadata["exact"] and metadata["distance"] < 3 * metadata["shot_noise"]
    assert_fits(outcomes, aer_distribution(circuit, model))


def test_a_random_graph_gets_approximate_samples_with_the_right_mean_cost():
    circuit, cost = qaoa(300, 3, 1)
    expected = OBPPPEstimator().run([(circuit, cost)]).result()[0].data.evs
    with pytest.warns(TruncationWarning, match="approximate.*network"):
        [result] = OBPPPSampler(seed=1).run([circuit.measure_all(inplace=False)]).result()
    assert result.data.meas.expectation_values(cost) == pytest.approx(expected, abs=0.01)


def test_a_hopeless_circuit_is_refused():
    with pytest.raises(ValueError, match=r"No method gives useful.*state vector.*matrix product.*network"):
        sampled(qaoa(48, 12, 2)[0].measure_all(inplace=False), 100)


def test_refusals_say_what_to_do():
    circuit = qaoa(60, 5, 3)[0].measure_all(inplace=False)
    with pytest.raises(ValueError, match=r'method="dense" gives no samples.*60 qubits.*round the estimator'):
        sampled(circuit, method="dense")
    with pytest.raises(MemoryError, match="Take fewer at a time"):
        sampled(circuit, 10**9, max_memory=10**9)
    circuit = QuantumCircuit(2)
    with circuit.box():
        circuit.cx(0, 1)
    circuit.measure_all()
    with pytest.raises(ValueError, match="negative Lindblad rate"):
        sampled(circuit, noise=[(circuit.data[0], PauliLindbladMap.from_list([("XI", -0.1)]))])


def test_a_job_can_be_cancelled_or_run_out_of_time():
    circuit, noise = qaoa(18, 5, 3)[0].measure_all(inplace=False), PauliNoise.depolarizing(0.01)
    job = OBPPPSampler(noise=noise, method="dense").run([circuit], shots=10**5)
    with pytest.raises(TimeoutError):
        job.result(timeout=0.2)
    assert job.cancel()
    with pytest.raises(CancelledError):
        job.result()
    with pytest.raises(TimeoutError, match="time_limit"):
        sampled(circuit, 10**5, noise=noise, method="dense", time_limit=0.2)


RING = SparsePauliOp.from_sparse_list([("ZZ", [q, (q + 1) % 6], 1) for q in range(6)], 6)


@pytest.mark.parametrize("aggregation", [None, 0.25])
def test_qaoa_and_sampling_vqe_run_unchanged(aggregation):
    sampler, optimizer = OBPPPSampler(seed=3, default_shots=256), COBYLA(maxiter=25)
    ansatz = real_amplitudes(6, reps=0)
    for solver in (
        QAOA(sampler, optimizer, initial_point=np.array([0.3, -0.3]), aggregation=aggregation),
        SamplingVQE(
            sampler, ansatz, optimizer, initial_point=np.tile([1.0, 2.0], 3), aggregation=aggregation
        ),
    ):
        result = solver.compute_minimum_eigenvalue(RING)
        assert result.best_measurement["bitstring"] in ("010101", "101010")
        assert result.eigenvalue.real < (-4.5 if aggregation else -2.5)


def test_the_estimator_in_a_samplers_place_names_the_sampler():
    with pytest.raises(ValueError, match="OBPPPSampler"):
        QAOA(OBPPPEstimator(), COBYLA()).compute_minimum_eigenvalue(RING)
