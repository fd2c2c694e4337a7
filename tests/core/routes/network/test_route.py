"""Values of the network route against Qiskit and Aer, and what it declines."""

import warnings

import cirq
import networkx as nx
import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparseObservable, Statevector, random_unitary
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, coherent_unitary_error, depolarizing_error
from qiskit_aer.primitives import EstimatorV2

import everyday
from obppp_plugins import OBPPPEstimator, OBPPPSimulator, PauliNoise, Truncation, TruncationWarning

RING_WITH_TAILS = nx.Graph([(4, 1), (1, 6), (6, 3), (3, 0), (0, 4), (4, 2), (2, 7), (3, 5)])
WORDS = [("Z", [0]), ("X", [7]), ("XY", [4, 1]), ("ZY", [1, 3]), ("XZ", [5, 7]), ("ZXY", [0, 2, 6])]


def estimate(circuit, observables, precision=None, **options):
    estimator = OBPPPEstimator(method="network", **options)
    return estimator.run([(circuit, observables)], precision=precision).result()[0]


def exact(circuit, observables):
    return np.array([Statevector(circuit).expectation_value(each).real for each in observables])


def by_aer(circuit, observables, noise):
    options = {"backend_options": {"noise_model": noise, "method": "density_matrix"}}
    return EstimatorV2(options=options).run([(circuit, observables)]).result()[0].data.evs


def words(n=8):
    return [everyday.terms([(*word, 1)], n) for word in WORDS]


def mixed_noise():
    model = NoiseModel()
    turn = coherent_unitary_error(random_unitary(4, seed=1).power(0.05))
    model.add_all_qubit_quantum_error(depolarizing_error(0.04, 2).compose(turn), "cz")
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.03), "ry")
    return model


@pytest.mark.parametrize("seed", range(5))
def test_a_state_on_a_tree_is_exact(seed):
    random, tree = np.random.default_rng(seed), nx.random_labeled_tree(8, seed=seed)
    circuit = QuantumCircuit(8)
    for bond in random.permutation(3 * list(tree.edges)).tolist():
        circuit.unitary(random_unitary(4, seed=random), random.permutation(bond).tolist())
    observables = [*words(), everyday.terms([("XYZXYZXY", range(8), 1)], 8)]
    result = estimate(circuit, observables, truncation=Truncation())
    assert result.data.evs == pytest.approx(exact(circuit, observables), abs=1e-11)
    assert result.metadata["evidence"] == "exact"


@pytest.mark.parametrize("seed", range(3))
def test_channels_on_a_tree_are_exact(seed):
    circuit = everyday.scrambler(nx.random_labeled_tree(8, seed=seed), 1, seed)
    circuit.reset(3)
    circuit.compose(everyday.scrambler(nx.random_labeled_tree(8, seed=seed), 1, 9), inplace=True)
    result = estimate(circuit, words(), noise=mixed_noise(), truncation=Truncation())
    assert result.data.evs == pytest.approx(by_aer(circuit, words(), mixed_noise()), abs=1e-11)
    assert result.metadata["evidence"] == "exact"


def test_projectors_and_separate_components():
    circuit = everyday.scrambler(nx.disjoint_union(nx.path_graph(4), nx.star_graph(3)), 3, seed=2)
    circuit.ry(0.4, circuit.qubits)
    observable = SparseObservable.from_label("0+1r-l01")
    state = Statevector(circuit)
    expected = abs(state.inner(Statevector.from_label("0+1r-l01"))) ** 2
    assert estimate(circuit, observable).data.evs == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("noisy", [False, True])
def test_one_loop_is_read_in_full_but_not_called_exact(noisy):
    circuit = everyday.scrambler(RING_WITH_TAILS, 2 if noisy else 3, seed=1)
    circuit.rx(0.3, circuit.qubits)
    noise = everyday.gate_noise(0.02) if noisy else None
    expected = by_aer(circuit, words(), noise)
    result = estimate(circuit, words(), noise=noise, truncation=Truncation(max_bond=64))
    assert result.data.evs == pytest.approx(expected, abs=1e-5)
    assert result.metadata["evidence"] == "estimated"
    assert result.metadata["error_bound"] >= 1


def test_a_long_loop_is_read_by_few_vectors():
    circuit, _ = everyday.lattice_ising(nx.cycle_graph(8), 11, 0.4, 0.5)
    data, expected = (
        estimate(circuit, words(), truncation=Truncation(max_bond=20)).data,
        exact(circuit, words()),
    )
    assert data.evs == pytest.approx(expected, abs=3e-4)
    assert (abs(data.evs - expected) < 3 * data.stds).all()
    unrolled, _ = everyday.lattice_ising(nx.cycle_graph(16), 11, 0.4, 0.5)
    assert abs(exact(unrolled, words(16)[:1]) - expected[0]) > 3e-3


def test_loops_mend_a_square_lattice_and_widen_its_bar():
    circuit, observable = everyday.lattice_ising(everyday.square(3, 4), 7, 0.2, 0.4, 0)
    data = estimate(circuit, observable, truncation=Truncation(max_bond=8)).data
    error = abs(data.evs - exact(circuit, [observable])[0])
    assert 1e-6 < error < 1e-3
    assert error < 3 * data.stds < 0.05


def test_a_word_around_several_loops_gets_no_narrow_bar():
    grid = everyday.square(3, 3)
    circuit = QuantumCircuit(9)
    circuit.h(circuit.qubits)
    for bond in grid.edges:
        circuit.cz(*bond)
    stabiliser = everyday.terms([("XYXYXYXYX", range(9), 1)], 9) @ everyday.terms([("Z", [4], 1)], 9) * 1j
    data = estimate(circuit, stabiliser, truncation=Truncation(max_bond=4)).data
    assert abs(data.evs - exact(circuit, [stabiliser])[0]) <= 3 * data.stds
    assert data.stds >= 1 / 3


def test_the_operator_takes_over_where_the_state_is_too_entangled():
    circuit, observable = everyday.floquet(12, 14)
    data = estimate(circuit, observable, truncation=Truncation(max_bond=8)).data
    assert abs(data.evs - exact(circuit, [observable])[0]) < min(0.04, 3 * data.stds)


@pytest.mark.parametrize("noise", [None, PauliNoise.depolarizing(0.002)])
def test_precision_is_met(noise):
    ring = nx.cycle_graph(9)
    ring.add_edge(0, 9)
    circuit, observable = everyday.lattice_ising(ring, 10)
    expected = OBPPPEstimator(method="dense", noise=noise).run([(circuit, observable)]).result()[0].data.evs
    estimator = OBPPPEstimator(method="network", noise=noise)
    data = estimator.run([(circuit, observable)], precision=1e-4).result()[0].data
    assert abs(data.evs - expected) <= 3 * data.stds <= 3e-4


def test_a_backend_with_its_readout_errors():
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    backend = FakeManilaV2()
    circuit, observable = everyday.ising_chain(5, 3)
    pub = transpile(circuit, backend, initial_layout=range(5), seed_transpiler=1), observable
    values = [
        OBPPPEstimator(backend, {"resilience_level": 0}, method=method).run([pub]).result()[0].data.evs
        for method in ("network", "dense")
    ]
    assert values[0] == pytest.approx(values[1], abs=1e-10)


def test_learned_noise_on_neighbours():
    circuit, observable, noise = everyday.learned_chain(5, 3)
    values = [
        OBPPPEstimator(noise=noise, method=method).run([(circuit, observable)]).result()[0].data.evs
        for method in ("network", "dense")
    ]
    assert values[0] == pytest.approx(values[1], abs=1e-10)


def test_cirq_with_a_product_state_given_as_a_vector():
    a, b, c = qubits = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(cirq.ISWAP(a, b) ** 0.3, cirq.CNOT(c, b), cirq.amplitude_damp(0.2)(b))
    state = cirq.kron(*(cirq.testing.random_superposition(2, random_state=k) for k in range(3))).ravel()
    observables = [cirq.X(a) * cirq.Y(c), cirq.Z(b)]
    expected, found = (
        simulator.simulate_expectation_values(circuit, observables, None, qubits, state)
        for simulator in (cirq.DensityMatrixSimulator(dtype=np.complex128), OBPPPSimulator(method="network"))
    )
    assert found == pytest.approx(expected, abs=1e-11)
    with pytest.raises(ValueError, match="starts entangled or mixed"):
        entangled = cirq.testing.random_superposition(8, random_state=1)
        OBPPPSimulator(method="network").simulate_expectation_values(
            circuit, observables, None, qubits, entangled
        )


def test_it_declines_with_the_reason():
    wide = QuantumCircuit(3)
    wide.ry(0.3, wide.qubits)
    wide.ccx(0, 1, 2)
    with pytest.raises(ValueError, match=r"acts on 3 qubits \(0, 1, 2\), and a network takes at most two"):
        estimate(wide, "ZII")
    with pytest.raises(ValueError, match="has gates with 11 others"):
        estimate(*everyday.qaoa(12, 11, 1))
    with pytest.raises(ValueError, match="exact only on a tree"):
        estimate(*everyday.ising_grid(3, 4), truncation=Truncation())


def test_memory_limits_the_bond():
    circuit, observable = everyday.floquet(8, 14)
    with pytest.raises(MemoryError, match="a network at bond 64 does not fit in 200,000 bytes"):
        estimate(circuit, observable, truncation=Truncation(max_bond=64), max_memory=200_000)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = estimate(circuit, observable, precision=1e-7, max_memory=300_000).data
    assert [each.category for each in caught] == [TruncationWarning]
    assert abs(data.evs - exact(circuit, [observable])[0]) <= 3 * data.stds


def test_threads_do_not_change_a_result():
    circuit, observable = everyday.floquet(5, 30)
    one, three = (
        estimate(circuit, observable, truncation=Truncation(max_bond=20), threads=threads).data
        for threads in (1, 3)
    )
    assert (one.evs, one.stds) == (three.evs, three.stds)


def test_convergence_shows_the_bonds():
    circuit, observable = everyday.lattice_ising(RING_WITH_TAILS, 8)
    report = OBPPPEstimator(method="network", truncation=Truncation(max_bond=8)).convergence(
        circuit, observable
    )
    assert report.cut == "max_bond" and list(report.settings) == [1, 2, 3, 5, 8]
    errors = abs(report.values - exact(circuit, [observable])[0])
    assert errors[-1] < 1e-5 < 1e-2 < errors[0]


@pytest.mark.parametrize("rate", [0.0, 0.004])
@pytest.mark.parametrize("after_a_reset", [False, True])
def test_the_operator_knows_that_it_loses_an_echo(rate, after_a_reset):
    grid, site = everyday.square(3, 3), [everyday.terms([("Z", [4], 1)], 9)]
    circuit = everyday.scrambler(grid, 4 * after_a_reset, seed=2)
    circuit.reset(circuit.qubits[: 9 * after_a_reset])
    circuit.compose(everyday.echo(grid, 7), inplace=True)
    noise = everyday.gate_noise(rate) if rate else None
    data = estimate(circuit, site, noise=noise, truncation=Truncation(max_bond=8)).data
    assert 0.3 < abs(data.evs - by_aer(circuit, site, noise)) <= 3 * data.stds
