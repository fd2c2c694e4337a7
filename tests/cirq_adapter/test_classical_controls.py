"""Classical controls against an oracle that follows every outcome on its own."""

import itertools
import math

import cirq
import numpy as np
import pytest
import sympy

from cirq_adapter.oracles import random_observable, with_layer_noise
from obppp_cirq import OBPPPSimulator
from obppp_plugins import PauliNoise, Surrogate, Truncation

QUBITS = A, B, C = cirq.LineQubit.range(3)
M, N, T = sympy.symbols("m n t")
DIGIT = sympy.IndexedBase("m")
KEY = cirq.MeasurementKey("m")


def outcomes(operation):
    """Yield each Kraus operator of a measurement with what it records."""
    gate = operation.gate
    if isinstance(gate, cirq.PauliMeasurementGate):
        pauli = cirq.unitary(gate.observable())
        yield from (((np.eye(len(pauli)) + (-1) ** bit * pauli) / 2, [bit]) for bit in (0, 1))
    elif isinstance(gate, cirq.MeasurementGate):
        values = list(itertools.product((0, 1), repeat=gate.num_qubits()))
        for (true, projector), seen in itertools.product(zip(values, cirq.kraus(gate), strict=True), values):
            probability, exact = 1.0, set(range(len(true)))
            for places, matrix in gate.confusion_map.items():
                row, column = (cirq.big_endian_bits_to_int(each[k] for k in places) for each in (true, seen))
                probability, exact = probability * matrix[row, column], exact - set(places)
            if all(true[k] == seen[k] for k in exact):
                yield (
                    math.sqrt(probability) * projector,
                    np.bitwise_xor(seen, gate.full_invert_mask()).tolist(),
                )
    else:
        yield from ((matrix, index) for index, matrix in enumerate(cirq.kraus(gate)))


def unrolled(operations):
    for operation in operations:
        if cirq.has_kraus(
            operation.without_classical_controls().gate or 0, allow_decompose=False
        ) or isinstance(operation.gate, cirq.PauliMeasurementGate):
            yield operation
        else:
            yield from unrolled(cirq.decompose_once(operation.untagged))


def average_state(circuit, start):
    def applied(matrix, qubits, rho):
        tensor, axes = np.reshape(matrix, (2,) * 2 * len(qubits)), [qubit.x for qubit in qubits]
        return cirq.targeted_conjugate_about(tensor.astype(complex), rho, axes)

    branches = [((), np.outer(start, start.conj()).reshape((2,) * 6))]
    for operation in unrolled(circuit.all_operations()):
        after = []
        for history, rho in branches:
            store = cirq.ClassicalDataDictionaryStore()
            for key, result in history:
                if isinstance(result, int):
                    store.record_channel_measurement(key, result)
                else:
                    store.record_measurement(key, result, QUBITS[: len(result)])
            if cirq.is_measurement(operation):
                key = cirq.measurement_key_obj(operation)
                after += [
                    ((*history, (key, r)), applied(k, operation.qubits, rho)) for k, r in outcomes(operation)
                ]
            elif all(each.resolve(store) for each in operation.classical_controls):
                operators = cirq.kraus(operation.without_classical_controls())
                after.append((history, sum(applied(k, operation.qubits, rho) for k in operators)))
            else:
                after.append((history, rho))
        branches = after
    return sum(rho for _, rho in branches).reshape(8, 8)


def assert_averages(circuit, noise=None, written_out=None, seed=0, method="auto"):
    rng = np.random.default_rng(seed)
    start = cirq.testing.random_superposition(8, random_state=seed)
    observables = [random_observable(QUBITS, rng) for _ in range(2)]
    values = OBPPPSimulator(noise=noise, method=method).simulate_expectation_values(
        circuit, observables, {"t": 0.7}, QUBITS, start, permit_terminal_measurements=True
    )
    rho = average_state(cirq.resolve_parameters(written_out or circuit.with_noise(noise), {"t": 0.7}), start)
    np.testing.assert_allclose(
        values, [np.trace(each.matrix(QUBITS) @ rho) for each in observables], rtol=0, atol=1e-9
    )


def random_circuit(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def qubits(count):
        return [QUBITS[index] for index in rng.permutation(3)[:count]]

    def measure_two():
        places = pick((), (), (1,), (1, 0))
        confusion = {places: rng.dirichlet([1] * 2 ** len(places), 2 ** len(places))} if places else {}
        return cirq.measure(*qubits(2), key="m", invert_mask=pick((), (1,), (0, 1)), confusion_map=confusion)

    def condition():
        return pick(
            "m",
            "n",
            cirq.KeyCondition(KEY, 0),
            cirq.BitMaskKeyCondition("m", pick(0, -1), pick(0, 1, 2), pick(True, False), pick(None, 1, 2, 3)),
            pick(M > N, sympy.Eq(M + N, 2), sympy.Ne(M % 3, N), M - 2 * N, M / 2 < N),
            pick(DIGIT[0], sympy.Xor(DIGIT[1], N), sympy.Eq(DIGIT[0], DIGIT[1])),
        )

    def gate():
        return pick(
            cirq.X,
            cirq.Z,
            cirq.H,
            cirq.H**T,
            cirq.CZ,
            cirq.ISWAP**0.3,
            cirq.ResetChannel(),
            cirq.amplitude_damp(0.3),
            cirq.depolarize(0.2, 2),
        )

    pauli = cirq.PauliMeasurementGate(cirq.DensePauliString("XY", coefficient=pick(1, -1)), "n")(*qubits(2))
    operations = [measure_two(), cirq.ry(0.8).on_each(QUBITS), pauli]
    for step in range(5):
        each = gate()
        operation = each(*qubits(each.num_qubits())).with_classical_controls(
            *(condition() for _ in range(pick(0, 1, 1, 2)))
        )
        operations += [operation, measure_two()] if step == 1 and rng.random() < 0.5 else [operation]
    return cirq.Circuit(operations)


@pytest.mark.parametrize("seed", range(1, 17))
def test_random_circuits(seed):
    noise = cirq.amplitude_damp(0.05) if seed % 6 == 0 else None
    assert_averages(random_circuit(np.random.default_rng(seed)), noise, seed=seed)


class MeasureAndCorrect(cirq.testing.TwoQubitGate):
    def _decompose_(self, qubits):
        return cirq.measure(qubits[0], key="inner"), cirq.H(qubits[1]).with_classical_controls("inner")


class OddFirstResult(cirq.KeyCondition):
    def resolve(self, classical_data):
        return classical_data.get_int(self.key, 0) % 2 == 1


def loop(*operations, **keywords):
    return cirq.CircuitOperation(cirq.FrozenCircuit(*operations), **keywords)


ROUND = cirq.ry(0.9)(A), cirq.measure(A, key="m"), cirq.rx(T)(B).with_classical_controls("m"), cirq.CZ(A, B)
READ_N = cirq.H(C).with_classical_controls("n")
KRAUS = list(cirq.testing.random_unitary(6, random_state=0)[:, :2].reshape(3, 2, 2))


@pytest.mark.parametrize(
    "operations",
    [
        [
            loop(ROUND, repetitions=3, use_repetition_ids=False),
            cirq.H(C).with_classical_controls(cirq.KeyCondition(KEY, 1)),
        ],
        [loop(ROUND, repetitions=2, use_repetition_ids=True), cirq.H(C).with_classical_controls("0:m")],
        [cirq.measure(C, key="m"), loop(ROUND, repetition_ids=["x"], use_repetition_ids=True), ROUND[2]],
        [loop(ROUND, measurement_key_map={"m": "n"}, qubit_map={A: B, B: A}), READ_N],
        [cirq.measure(B, key="n"), loop(loop(ROUND, READ_N), repetitions=2, use_repetition_ids=True)],
        [
            ROUND,
            cirq.measure(B, key="n"),
            loop(cirq.T(C), READ_N, repetitions=2).with_classical_controls("m"),
        ],
        [ROUND, cirq.CX(B, C).with_classical_controls("m").with_tags("tag")],
        [MeasureAndCorrect()(A, B), cirq.S(C).with_classical_controls("inner")],
        [ROUND, ROUND, cirq.H(C).with_classical_controls(OddFirstResult(KEY))],
        [cirq.KrausChannel(KRAUS, key="m")(A), cirq.H(B).with_classical_controls(sympy.Eq(M, 2)), ROUND[2]],
        [cirq.MixedUnitaryChannel(cirq.mixture(cirq.bit_flip(0.3)), key="n")(A), READ_N],
        [ROUND, cirq.depolarize(0.3, 3)(*QUBITS).with_classical_controls("m")],
    ],
    ids=range(12),
)
def test_keys_in_sub_circuits_gates_and_channels(operations):
    assert_averages(cirq.Circuit(operations))


@pytest.mark.parametrize("noise", [PauliNoise(0.02, 0.05, 0.1), PauliNoise.depolarizing(0.1)])
def test_layer_noise_leaves_the_bits_alone(noise):
    circuit = cirq.Circuit(ROUND, cirq.measure(B, key="n"), READ_N.with_classical_controls("m"))
    assert_averages(circuit, noise, with_layer_noise(circuit, noise, QUBITS))


@pytest.mark.filterwarnings("ignore::obppp_plugins.TruncationWarning")
@pytest.mark.parametrize(
    ("truncation", "expected"),
    [
        (Truncation(max_weight=1), math.cos(0.4)),
        (Truncation(max_path_weight=6), math.cos(0.4)),
        (Truncation(max_path_weight=5), 0),
    ],
)
def test_bits_have_no_weight(truncation, expected):
    # The one path has Z on the qubit at every boundary but the one before the reset.
    steps = cirq.ry(0.4)(A), cirq.measure(A, key="m"), cirq.reset(A), [], []
    circuit = cirq.Circuit.from_moments(*steps, cirq.X(A).with_classical_controls("m"))
    assert OBPPPSimulator(truncation=truncation).estimate(circuit, cirq.Z(A)).values == pytest.approx(
        expected
    )


@pytest.mark.parametrize("method", ["paths", "dense", "mps"])
def test_every_route_takes_classical_controls(method):
    reset = cirq.reset(C).with_classical_controls(M > N)
    assert_averages(cirq.Circuit(ROUND, cirq.measure(B, key="n"), READ_N), method=method)
    assert_averages(cirq.Circuit(ROUND, cirq.measure(B, key="n"), READ_N, reset), method=method)


def test_stored_surrogate_keeps_the_bits(tmp_path):
    circuit, observable, noise = cirq.Circuit(ROUND, ROUND), cirq.Z(B), PauliNoise.depolarizing(0.1)
    OBPPPSimulator(noise=PauliNoise.dephasing(0.2)).compile(circuit, observable).save(tmp_path / "file")
    written_out = cirq.resolve_parameters(with_layer_noise(circuit, noise, [A, B]), {"t": 0.7})
    expected = np.trace(observable.matrix(QUBITS) @ average_state(written_out, np.eye(8)[0])).real
    assert Surrogate.load(tmp_path / "file")([0.7], noise=noise) == pytest.approx(expected, abs=1e-12)


def test_prerequisite_is_about_the_circuit_alone():
    rotations = [[cirq.rx(0.3)(qubit), cirq.rz(0.4)(qubit)] for qubit in (A, B)]
    circuit = cirq.Circuit(cirq.measure(A, key="m"), cirq.X(B).with_classical_controls("m"), rotations)
    result = OBPPPSimulator().check_prerequisite(circuit, cirq.Z(A) + cirq.X(B))
    assert (result.generates, result.splits, result.rank) == (True, True, 4)


def test_mask_and_index_survive_in_a_sub_circuit():
    body = cirq.X(C).with_classical_controls(cirq.BitMaskKeyCondition("m", 0, 2, True, 2))
    before = cirq.Circuit(cirq.measure(A, B, key="n"), cirq.H(A), cirq.measure(A, B, key="n"))
    written_out = before + cirq.X(C).with_classical_controls(cirq.BitMaskKeyCondition("n", 0, 2, True, 2))
    assert_averages(before + loop(body, measurement_key_map={"m": "n"}), written_out=written_out)


@pytest.mark.parametrize(
    "expression",
    [
        M >= N,
        sympy.Eq(M + 3 * N, 17) | (N < 2),
        ~(sympy.Ne(M, N) & (M <= 9)) ^ (M % 2 > 0) ^ (M % 8 > 3),
        M * N % 4,
        M - N > 3,
    ],
    ids=range(5),
)
def test_expressions_on_wide_keys(expression):
    *qubits, target = cirq.LineQubit.range(8)
    angles = np.linspace(0.5, 2.5, 7)
    circuit = cirq.Circuit(
        [cirq.ry(angle)(qubit) for angle, qubit in zip(angles, qubits, strict=True)],
        cirq.measure(qubits[:4], key="m"),
        cirq.measure(qubits[4:], key="n"),
        cirq.X(target).with_classical_controls(expression),
    )
    probabilities = np.abs(cirq.kron(*(cirq.unitary(cirq.ry(angle))[:, 0] for angle in angles)).ravel()) ** 2
    signs = [-1 if expression.subs({M: value >> 3, N: value & 7}) else 1 for value in range(128)]
    assert OBPPPSimulator().estimate(circuit, cirq.Z(target)).values[0, 0] == pytest.approx(
        probabilities @ signs, abs=1e-9
    )


def long_range_cnot(width):
    """Return a CNOT from the first qubit to the last, through Bell pairs on the even number between them."""
    qubits = cirq.LineQubit.range(width)
    left, right = qubits[1:-1:2], qubits[2:-1:2]
    z, x = sympy.IndexedBase("z"), sympy.IndexedBase("x")
    return cirq.Circuit(
        cirq.H.on_each(left),
        map(cirq.CX, left, right),
        map(cirq.CX, qubits[0::2], qubits[1::2]),
        cirq.H.on_each(right),
        cirq.measure(left, key="z"),
        cirq.measure(right, key="x"),
        cirq.X(qubits[-1]).with_classical_controls(sympy.Xor(*(z[k] for k in range(len(left))))),
        cirq.Z(qubits[0]).with_classical_controls(sympy.Add(*(x[k] for k in range(len(right)))) % 2),
    )


def test_long_range_cnot_stays_clifford():
    first, last = cirq.LineQubit(0), cirq.LineQubit(99)
    circuit = cirq.Circuit(cirq.ry(0.7)(first), long_range_cnot(100))
    observables = [cirq.X(first) * cirq.X(last), cirq.Z(last), cirq.Z(first) * cirq.Z(last)]
    result = OBPPPSimulator(method="paths").estimate(circuit, observables)
    np.testing.assert_allclose(result.values[0], [math.sin(0.7), math.cos(0.7), 1], rtol=0, atol=1e-12)
    assert result.exact.all() and result.peak_terms <= 4


def test_only_a_measurement_that_nothing_reads_is_terminal():
    circuit = cirq.Circuit(cirq.ry(T)(A), cirq.measure(A, key="m"), cirq.X(B).with_classical_controls("m"))
    surrogate = OBPPPSimulator().compile(circuit, cirq.Z(B))
    np.testing.assert_allclose(
        np.hstack(surrogate.value_and_gradient([0.4])), [math.cos(0.4), -math.sin(0.4)], rtol=1e-12
    )
    with pytest.raises(ValueError, match=r"terminal measurements, such as .* on \[q\(1\)\]"):
        OBPPPSimulator().compile(circuit + cirq.measure(B, key="m"), cirq.Z(B))


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        (cirq.KeyCondition(KEY, 1), "index 1, but there are only 1"),
        (sympy.Eq(M % 3, 1), "every value of 13 bits"),
        (DIGIT[13], "index 13, but there are only 13"),
    ],
)
def test_refusals(condition, message):
    circuit = cirq.Circuit(
        cirq.measure(cirq.LineQubit.range(13), key="m"), cirq.X(A).with_classical_controls(condition)
    )
    with pytest.raises(ValueError, match=rf"Cannot simulate X on \[q\(0\)\]: .*{message}"):
        OBPPPSimulator().estimate(circuit, cirq.Z(A))
