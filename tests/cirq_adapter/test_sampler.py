"""`run`, `run_sweep` and `sample`, against Cirq's own simulators."""

import cirq
import numpy as np
import pytest
import sympy

from goodness_of_fit import assert_fits, integers, p_value
from obppp_cirq import OBPPPSimulator
from obppp_plugins import PauliNoise, Truncation, TruncationWarning

A, B, C = QUBITS = cirq.LineQubit.range(3)
T = sympy.Symbol("t")


def outcomes_of(result):
    rows = [result.records[key].reshape(result.repetitions, -1) for key in sorted(result.records)]
    return integers(np.hstack(rows))


def cirq_distribution(circuit):
    """Return the distribution of `outcomes_of`, from the density matrix with all measurements deferred."""
    deferred = cirq.defer_measurements(circuit)
    measurements = [each for each in deferred.all_operations() if cirq.is_measurement(each)]
    measurements.sort(key=cirq.measurement_key_name)
    order = sorted(deferred.all_qubits())
    gates = cirq.Circuit(each for each in deferred.all_operations() if not cirq.is_measurement(each))
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    diagonal = simulator.simulate(gates, qubit_order=order).final_density_matrix.diagonal().real
    places = np.array([len(order) - 1 - order.index(qubit) for each in measurements for qubit in each.qubits])
    return np.bincount(integers(np.arange(len(diagonal))[:, None] >> places & 1), diagonal, 2 ** len(places))


def dynamic_circuit(angle, channel):
    confusion = np.array([[0.8, 0.1, 0.1, 0], [0.2, 0.7, 0, 0.1], [0, 0, 1, 0], [0.1, 0.1, 0.2, 0.6]])
    return cirq.Circuit(
        cirq.ry(angle).on_each(A, B), cirq.CNOT(A, C), channel.on_each(A, C), cirq.rx(angle)(A),
        cirq.measure(A, key="a", invert_mask=(True,)), cirq.X(B).with_classical_controls("a"),
        cirq.CNOT(B, A), channel(A), cirq.ry(angle)(A), cirq.measure(A, key="a"),
        cirq.measure(C, B, key="b", invert_mask=(False, True), confusion_map={(0, 1): confusion}),
        cirq.I.on_each(QUBITS),
    )  # fmt: skip


@pytest.mark.parametrize("method", ["dense", "mps"])
def test_feed_forward_masks_confusion_and_repeated_keys_under_damping(method):
    circuit = dynamic_circuit(1.2, cirq.generalized_amplitude_damp(0.9, 0.3))
    outcomes = outcomes_of(OBPPPSimulator(method=method, seed=1).run(circuit, repetitions=30_000))
    assert_fits(outcomes, cirq_distribution(circuit))
    assert p_value(outcomes, cirq_distribution(dynamic_circuit(1.2, cirq.I))) < 1e-9


def test_cliffords_with_feed_forward():
    circuit = dynamic_circuit(np.pi / 2, cirq.asymmetric_depolarize(0.1, 0.05, 0.2))
    assert_fits(
        outcomes_of(OBPPPSimulator(seed=1).run(circuit, repetitions=30_000)), cirq_distribution(circuit)
    )


def test_a_wide_noisy_ghz_state():
    qubits = cirq.LineQubit.range(400)
    circuit = cirq.Circuit(cirq.H(qubits[0]), [cirq.CNOT(qubits[k // 2], qubits[k]) for k in range(1, 400)])
    circuit += [
        cirq.bit_flip(0.1).on_each(qubits),
        cirq.CNOT(qubits[5], qubits[9]),
        cirq.measure(qubits, key="m"),
    ]
    bits = OBPPPSimulator(seed=2).run(circuit, repetitions=4000).measurements["m"]
    assert_fits(bits[:, 0], np.array([0.5, 0.5]))
    for differ in (bits[:, 3] ^ bits[:, 399], bits[:, 9]):
        assert_fits(differ, np.array([0.82, 0.18]))


def test_a_noise_model_acts_as_with_noise_has_it():
    noise = cirq.amplitude_damp(0.1)
    circuit = cirq.Circuit(
        cirq.X(A),
        cirq.rx(1.0)(B),
        cirq.CNOT(A, B),
        cirq.measure(A, key="a"),
        cirq.H(B),
        cirq.measure(B, key="b"),
    )
    result = OBPPPSimulator(noise=noise, seed=3).run(circuit, repetitions=30_000)
    assert_fits(outcomes_of(result), cirq_distribution(circuit.with_noise(noise)))


def test_layer_noise_reaches_the_end_as_for_expectation_values():
    simulator = OBPPPSimulator(noise=PauliNoise(0.05, 0.02, 0.1), seed=4)
    circuit = cirq.Circuit(
        cirq.X(A), cirq.measure(A, key="a"), [cirq.ry(0.3)(B)] * 4, cirq.measure(B, key="b")
    )
    projectors = [(1 + a * cirq.Z(A)) * (1 + b * cirq.Z(B)) / 4 for b in (1, -1) for a in (1, -1)]
    expected = simulator.simulate_expectation_values(circuit, projectors, permit_terminal_measurements=True)
    assert_fits(outcomes_of(simulator.run(circuit, repetitions=30_000)), np.real(expected))


def test_results_equal_cirqs_where_nothing_is_random():
    loop = cirq.CircuitOperation(
        cirq.FrozenCircuit(cirq.X(B), cirq.measure(B, key="k")), repetitions=2, use_repetition_ids=True
    )
    circuit = cirq.Circuit(
        cirq.X(A) ** T, loop, cirq.measure(C, A, key="m"), cirq.X(C), cirq.measure(C, A, key="m"),
        cirq.KrausChannel([np.zeros((2, 2)), np.zeros((2, 2)), np.eye(2)], key="kraus")(A),
        cirq.H(B), cirq.measure_single_paulistring(-cirq.X(B), key="x"),
    )  # fmt: skip
    ours, theirs, sweep = OBPPPSimulator(), cirq.Simulator(), cirq.Points("t", [0, 1])
    assert isinstance(ours, cirq.Sampler)
    assert ours.run_sweep(circuit, sweep, 3) == theirs.run_sweep(circuit, sweep, 3)
    flips = cirq.Circuit(
        cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(A)), repetitions=T), cirq.measure(A, B)
    )
    assert ours.run_batch([flips], [sweep], 2) == theirs.run_batch([flips], [sweep], 2)
    assert ours.sample(flips, repetitions=2, params=sweep).equals(
        theirs.sample(flips, repetitions=2, params=sweep)
    )
    assert ours.sample_expectation_values(cirq.Circuit(cirq.X(A)), cirq.Z(A), num_samples=5) == [[-1]]
    assert ours.run(flips, {"t": 1}, repetitions=0).repetitions == 0


def test_a_seed_starts_a_stream_as_in_cirq():
    circuit = cirq.Circuit(cirq.rx(1.0).on_each(QUBITS), cirq.measure(QUBITS))

    def twice(seed):
        simulator = OBPPPSimulator(seed=seed)
        return [simulator.run(circuit, repetitions=50) for _ in range(2)]

    assert twice(7) == twice(7) == twice(np.random.RandomState(7)) != twice(8)
    assert twice(7)[0] != twice(7)[1] and twice(None) != twice(None)


def test_a_cut_is_reported_at_the_callers_line():
    qubits = cirq.LineQubit.range(8)
    circuit = cirq.testing.random_circuit(qubits, 30, 0.9, random_state=1) + cirq.measure(qubits)
    with pytest.warns(TruncationWarning, match="approximate.*distance") as caught:
        assert OBPPPSimulator(truncation=Truncation(max_bond=2)).run(circuit, repetitions=3).repetitions == 3
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("operations", "repetitions", "message"),
    [
        ([cirq.X(A)], 1, "no measurements"),
        ([cirq.X(A) ** T, cirq.measure(A)], 1, "symbols that were not specified"),
        ([cirq.measure(A, key="m"), cirq.measure(A, B, key="m")], 1, "different numbers of qubits"),
        ([cirq.measure(A)], -1, "repetitions"),
    ],
)
def test_refusals(operations, repetitions, message):
    with pytest.raises(ValueError, match=message):
        OBPPPSimulator().run(cirq.Circuit(operations), repetitions=repetitions)
