"""Circuits of one job that begin alike evolve that beginning once."""

import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector
from qiskit_aer.primitives import EstimatorV2

import everyday
from obppp_plugins import OBPPPEstimator, PauliNoise, Truncation
from obppp_plugins._routes import series
from obppp_plugins._routes.mps import shared
from obppp_plugins._routes.network import program

TREE = everyday.nx.balanced_tree(2, 2)
STEPS = range(1, 7)


def steps_of(graph=TREE, field=0.5):
    return [everyday.lattice_ising(graph, steps, 0.4, field) for steps in STEPS]


def run(pubs, **options):
    results = OBPPPEstimator(**options).run(pubs).result()
    return np.array([each.data.evs for each in results])


def exact(pubs):
    return [Statevector(circuit).expectation_value(observable).real for circuit, observable in pubs]


@pytest.fixture
def gates(monkeypatch):
    """Counts the operations that either route applies."""
    counted, evolve, sweep = [], program.evolve, shared.sweep

    def evolve_counted(network, blocks, *rest):
        counted.append(len(blocks.action))
        evolve(network, blocks, *rest)

    def sweep_counted(steps, *rest):
        counted.append(len(steps.operations))
        sweep(steps, *rest)

    monkeypatch.setattr(program, "evolve", evolve_counted)
    monkeypatch.setattr(shared, "sweep", sweep_counted)
    return counted


@pytest.mark.parametrize("method", ["network", "mps"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("level", [None, 1, 3])
def test_each_step_is_evolved_once(gates, method, order, level):
    pubs = steps_of()[::order]
    if level:
        basis = ["cz", "rz", "sx", "x"]
        pubs = [
            (transpile(c, basis_gates=basis, optimization_level=level, seed_transpiler=1), o) for c, o in pubs
        ]
    run([pubs[-1 if order > 0 else 0]], method="network", truncation=Truncation())
    longest = sum(gates)
    gates.clear()
    assert run(pubs, method=method, truncation=Truncation()) == pytest.approx(exact(pubs), abs=1e-11)
    assert 0 < sum(gates) <= (1.8 if level else 1.2) * longest  # apart they would take 3 times as many


@pytest.mark.parametrize("method", ["network", "mps"])
def test_several_series_and_strangers_in_one_job(gates, method):
    pubs = [pub for pair in zip(steps_of(), steps_of(field=0.9), strict=True) for pub in pair]
    pubs += [everyday.ising_chain(7, 3), everyday.ising_chain(5, 3), (QuantumCircuit(7), pubs[0][1])]
    assert run(pubs, method=method, truncation=Truncation()) == pytest.approx(exact(pubs), abs=1e-11)


@pytest.mark.parametrize("method", ["network", "mps"])
@pytest.mark.parametrize("seed", range(6))
def test_a_change_anywhere_ends_the_sharing_in_its_future(method, seed):
    random, pubs = np.random.default_rng(seed), []
    whole = everyday.scrambler(TREE, 4, seed)
    for _ in range(6):
        circuit = whole.copy()
        del circuit.data[random.integers(len(whole) * 2 // 3, len(whole)) :]
        del circuit.data[random.integers(len(whole) // 3, len(circuit))]
        circuit.cx(*list(TREE.edges)[random.integers(6)][:: random.choice([1, -1])])
        qubits = random.choice(7, 2, replace=False).tolist()
        pubs.append((circuit, everyday.terms([("XZ", qubits, 1), ("Y", qubits[:1], 0.5)], 7)))
    assert run(pubs, method=method, truncation=Truncation()) == pytest.approx(exact(pubs), abs=1e-11)


@pytest.mark.parametrize("method", ["network", "mps"])
def test_points_that_differ_after_the_first_share_nothing(method):
    angle = Parameter("angle")
    pubs = [(*pub, [[0.3], [0.1 * k]]) for k, pub in enumerate(steps_of(field=angle))]
    expected = [exact([(c.assign_parameters(point), o) for point in points]) for c, o, points in pubs]
    assert run(pubs, method=method, truncation=Truncation()) == pytest.approx(np.array(expected), abs=1e-11)


def test_noisy_steps_share_a_density_operator(gates):
    pubs, noise = steps_of(everyday.nx.path_graph(5)), everyday.gate_noise(0.03)
    options = {"backend_options": {"noise_model": noise, "method": "density_matrix"}}
    expected = [each.data.evs for each in EstimatorV2(options=options).run(pubs).result()]
    assert run(pubs, method="network", noise=noise) == pytest.approx(np.array(expected), abs=1e-11)
    assert sum(gates) <= 1.05 * (len(pubs[-1][0]) + 4 * len(STEPS))


def test_layer_noise_of_the_last_layer_is_not_shared():
    pubs, noise = steps_of(everyday.nx.path_graph(5)), PauliNoise(0.01, 0.02, 0.005)
    expected = run(pubs, method="dense", noise=noise)
    assert run(pubs, method="network", noise=noise) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("method", ["network", "mps"])
def test_truncated_results_depend_on_no_checkpoint_thread_or_process(monkeypatch, method):
    pubs = steps_of(everyday.square(2, 4))
    options = {"method": method, "truncation": Truncation(max_bond=3)}
    first = run(pubs, threads=1, **options)
    assert (run(pubs, threads=3, **options) == first).all()
    course = series.Place.course
    monkeypatch.setattr(series.Place, "course", lambda place: pickle.loads(pickle.dumps(course(place))))
    assert (run(pubs, **options) == first).all()
