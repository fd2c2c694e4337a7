"""Learned noise in each of its forms, and twirling."""

from itertools import product

import numpy as np
import pytest
import qiskit_ibm_runtime
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import library as lib
from qiskit.quantum_info import DensityMatrix, Operator, Pauli, PauliLindbladMap, SuperOp, random_unitary
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer

from obppp_plugins import Truncation
from obppp_qiskit import OBPPPEstimator
from qiskit_adapter.oracles import estimate, expectations, probes, scrambler

samplomatic = pytest.importorskip("samplomatic", minversion="0.21")
results = pytest.importorskip("qiskit_ibm_runtime.results.noise_learner")
InjectNoise, Twirl = samplomatic.InjectNoise, samplomatic.Twirl

pytestmark = pytest.mark.filterwarnings("error::UserWarning:qiskit_adapter")


def _map(width, seed=0, lowest=0.0, highest=0.03):
    rng = np.random.default_rng(seed)
    terms = [(letter, [qubit]) for qubit in range(width) for letter in "XYZ"]
    terms += [(a + b, [qubit, qubit + 1]) for qubit in range(width - 1) for a, b in product("XYZ", repeat=2)]
    terms += [("XZ", [0, width - 1])]
    return PauliLindbladMap.from_sparse_list([(*term, rng.uniform(lowest, highest)) for term in terms], width)


def _apply(state, lindblad_map, qubits):
    for letters, positions, rate in lindblad_map.to_sparse_list():
        flipped = state.evolve(Operator(Pauli(letters[::-1])), [qubits[each] for each in positions])
        state = state * ((1 + np.exp(-2 * rate)) / 2) + flipped * ((1 - np.exp(-2 * rate)) / 2)
    return state


@pytest.mark.parametrize("site", ["before", "after"])
@pytest.mark.parametrize("dressing", ["left", "right"])
def test_a_map_acts_beside_the_hard_content_on_ascending_qubits(site, dressing):
    body = QuantumCircuit(3)
    body.ry(0.4, 0)
    body.cx(0, 1)
    body.rx(0.5, 2)
    body.rx(0.6, 1)
    circuit, noise, start = QuantumCircuit(4), _map(3, lowest=-0.02), DensityMatrix(scrambler(4))
    state = start
    circuit.box(body, [3, 0, 2], [], annotations=[Twirl(dressing=dressing), InjectNoise("layer", site=site)])
    ry, cx, idle, rx = [
        (each.operation, at) for each, at in zip(body.data, [[3], [3, 0], [2], [0]], strict=True)
    ]
    steps = {
        ("left", "before"): [ry, idle, None, cx, rx],
        ("left", "after"): [ry, idle, cx, rx, None],
        ("right", "before"): [None, ry, cx, idle, rx],
        ("right", "after"): [ry, cx, None, idle, rx],
    }
    for step in steps[dressing, site]:
        state = state.evolve(*step) if step else _apply(state, noise, [0, 2, 3])
    for form in ({"layer": noise}, [(circuit.data[-1], noise)]):
        values = estimate(circuit, probes(4), noise=form, initial_state=start)
        np.testing.assert_allclose(values, expectations(state, probes(4)), rtol=0, atol=1e-12)


def _brickwork():
    circuit = QuantumCircuit(4)
    for step in range(2):
        for pairs in ([(0, 1), (3, 2)], [(1, 2)]):
            for qubit in range(4):
                circuit.ry(0.3 + 0.2 * qubit + step, qubit)
            for pair in pairs:
                circuit.cz(*pair)
            circuit.barrier()
    return circuit


def test_layer_errors_act_before_their_layers():
    maps, order = [_map(4, 1), _map(4, 2)], [2, 0, 3, 1]
    layers = [QuantumCircuit(4), QuantumCircuit(4)]
    layers[0].cz([1, 0], [3, 2])
    layers[1].cz(3, 0)
    errors = [results.PauliLindbladError(each.generators().to_pauli_list(), each.rates) for each in maps]
    learned = [results.LayerError(layer, order, error) for layer, error in zip(layers, errors, strict=True)]
    circuit, state = _brickwork(), DensityMatrix.from_int(0, 16)
    for instruction in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        if qubits in ([0, 1], [1, 2]):
            state = _apply(state, maps[qubits[0]], order)
        state = state.evolve(instruction.operation, qubits)
    circuit.measure_all()
    options = {"resilience": {"layer_noise_model": learned}}
    for how in ({"noise": learned}, {"noise": results.NoiseLearnerResult(learned)}, {"options": options}):
        values = estimate(circuit, probes(4), **how)
        np.testing.assert_allclose(values, expectations(state, probes(4)), rtol=0, atol=1e-12)
    with pytest.warns(UserWarning, match=r"No map was learned .*: 'cz' on \[1, 2\]\."):
        estimate(circuit, "ZZZZ", noise=[learned[0], results.LayerError(layers[1], order)])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("barriers", [True, False])
def test_pairs_of_box_and_map_agree_with_runtime_within_its_shot_noise(barriers):
    circuit = transpile(_brickwork(), basis_gates=["rz", "sx", "cz"], optimization_level=0)
    circuit.data = [each for each in circuit.data if barriers or each.name != "barrier"]
    pubs = [(circuit, ["ZZII", "IXZI", "ZIIX", "IIIZ", "XIII"])]
    options = {"resilience_level": 0, "default_shots": 20_000, "simulator": {"seed_simulator": 1}}
    options["twirling"] = {"enable_gates": True, "num_randomizations": 4, "shots_per_randomization": 5000}
    theirs, ours = (
        kind(AerSimulator(), options) for kind in (qiskit_ibm_runtime.EstimatorV2, OBPPPEstimator)
    )
    layers = theirs.find_unique_layers(pubs)
    maps = [
        PauliLindbladMap.from_list([("XIIZ", 0.1), ("IZXI", 0.05), ("IIIX", rate)]) for rate in (0.1, 0.2)
    ]
    for estimator in (theirs, ours):
        estimator.options.simulator.layer_noise_model = zip(layers, maps, strict=True)
    values, sampled = (each.run(pubs).result()[0].data.evs for each in (ours, theirs))
    assert np.abs(values - sampled).max() < 4 * 20_000**-0.5 < np.abs(values - estimate(*pubs[0])).max() / 4


def _twirled_cz(count, inside=1, annotations=None):
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    for _ in range(count):
        with circuit.box([Twirl()] if annotations is None else annotations):
            for _ in range(inside):
                circuit.cz(0, 1)
    return circuit


def _model(error, name="cz"):
    model = aer.NoiseModel()
    model.add_all_qubit_quantum_error(error, name)
    return model


def test_twirling_stops_coherent_errors_from_adding_up():
    model = _model(aer.coherent_unitary_error(lib.RZZGate(0.1).to_matrix()))
    assert estimate(_twirled_cz(10), "IX", noise=model) == pytest.approx(np.cos(0.1) ** 10)
    plain = _twirled_cz(10, annotations=())
    assert estimate(plain, "IX", noise=model) == pytest.approx(np.cos(1.0))
    options = {"twirling": {"enable_gates": True}}
    assert estimate(plain, "IX", noise=model, options=options) == pytest.approx(np.cos(0.1) ** 10)
    assert estimate(_twirled_cz(3, inside=2), "IX", noise=model) == pytest.approx(np.cos(0.2) ** 3)
    chain = QuantumCircuit(3)
    with chain.box([Twirl()]):
        chain.cz([0, 1], [1, 2])
    with pytest.warns(UserWarning, match="only approximates the twirl"):
        estimate(chain, "IIX", noise=model)


@pytest.mark.parametrize(
    "error",
    [
        aer.coherent_unitary_error(random_unitary(4, 1)),
        aer.QuantumError([([(lib.CRYGate(0.7), [1, 0])], 1.0)]),
        aer.amplitude_damping_error(0.3).tensor(aer.thermal_relaxation_error(50, 30, 10)),
    ],
)
def test_a_twirl_is_the_average_over_paulis(error):
    paulis = [SuperOp(Operator(Pauli("".join(letters)))) for letters in product("IXYZ", repeat=2)]
    average = sum(each @ error.to_quantumchannel() @ each for each in paulis) / 16
    circuit = scrambler(3)
    state = DensityMatrix(circuit).evolve(lib.CXGate(), [2, 0]).evolve(average, [2, 0])
    in_circuit = circuit.copy()
    with circuit.box([Twirl()]):
        circuit.cx(2, 0)
    with in_circuit.box([Twirl()]):
        in_circuit.cx(2, 0)
        in_circuit.append(error, [2, 0])
    for values in (estimate(circuit, probes(3), noise=_model(error, "cx")), estimate(in_circuit, probes(3))):
        np.testing.assert_allclose(values, expectations(state, probes(3)), rtol=0, atol=1e-10)


def test_negative_rates_undo_noise_and_keep_the_bound():
    noise, circuit = _map(3, highest=0.08), scrambler(3)
    with circuit.box([InjectNoise("noise")]):
        circuit.noop(range(3))
    with circuit.box([InjectNoise("inverse")]):
        circuit.noop(range(3))
    circuit.compose(scrambler(3, 1), inplace=True)
    ideal = estimate(scrambler(3).compose(scrambler(3, 1)), probes(3))
    values = estimate(circuit, probes(3), noise={"noise": noise, "inverse": noise.inverse()})
    np.testing.assert_allclose(values, ideal, rtol=0, atol=1e-10)
    growing = dict.fromkeys(["noise", "inverse"], noise.inverse())
    estimator = OBPPPEstimator(noise=growing, truncation=Truncation(min_coefficient=0.3))
    result = estimator.run([(circuit, "ZZZ")]).result()[0]
    assert (
        0 < abs(result.data.evs - estimate(circuit, "ZZZ", noise=growing)) <= result.metadata["error_bound"]
    )


@pytest.mark.parametrize(
    ("annotation", "noise", "message"),
    [
        (InjectNoise("layer"), None, "No map is given for the InjectNoise refs 'layer'"),
        (InjectNoise("layer"), {"other": _map(2)}, "No map is given for the InjectNoise refs 'layer'"),
        (Twirl(), {"other": _map(2)}, "matches no box"),
        (samplomatic.ChangeBasis(), None, r"annotations ChangeBasis\(.* are not modelled"),
        (Twirl("local_c1"), None, r"annotations Twirl\(group='local_c1'.* are not modelled"),
    ],
)
def test_what_a_box_does_not_get_is_warned_of(annotation, noise, message):
    with pytest.warns(UserWarning, match=message) as caught:
        assert estimate(_twirled_cz(1, annotations=[annotation]), "ZX", noise=noise) == pytest.approx(1)
    assert len(caught) == 1


def test_bad_learned_noise_is_refused():
    with pytest.raises(ValueError, match=r"'box' on qubits \[0, 1\]: .* on 3 qubits, and the layer has 2"):
        estimate(_twirled_cz(1, annotations=[InjectNoise("layer")]), "ZX", noise={"layer": _map(3)})
    for noise in (_map(2), [_map(2)], {"layer": 0.1}):
        with pytest.raises(TypeError, match="by their InjectNoise ref"):
            OBPPPEstimator(noise=noise)
