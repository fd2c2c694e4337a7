"""The public methods: sweeps, result types, diagnostics and surrogates."""

import gc
import math
import re
import tracemalloc
from pathlib import Path

import cirq
import numpy as np
import pytest
import sympy

import obppp_cirq
import obppp_plugins
from cirq_adapter.oracles import assert_agrees, reference, scrambler
from obppp_cirq import OBPPPSimulator
from obppp_cirq._program import Program
from obppp_plugins import Estimates, Truncation

A, B = cirq.LineQubit.range(2)
S, T = sympy.symbols("s t")
CIRCUIT = cirq.Circuit(cirq.ry(T)(A), cirq.CNOT(A, B), cirq.rx(S)(B), cirq.rz(S * T)(A))
OBSERVABLES = [cirq.Z(B), 0.5 * cirq.X(A) * cirq.X(B) - cirq.Y(B) * cirq.Z(A) + 2]


def test_is_a_cirq_simulator_exported_by_both_packages():
    assert isinstance(OBPPPSimulator(), cirq.SimulatesExpectationValues)
    assert obppp_plugins.OBPPPSimulator is OBPPPSimulator
    assert OBPPPSimulator().noise is cirq.NO_NOISE


def test_does_not_import_qiskit():
    sources = Path(obppp_cirq.__file__).parent.glob("*.py")
    assert not [
        path for path in sources if re.search(r"^\s*(from|import) \w*qiskit", path.read_text("utf-8"), re.M)
    ]


@pytest.mark.parametrize(
    "params",
    [
        {"s": 0.1, T: 0.7},
        {"s": 2 * T, "t": sympy.Symbol("u"), "u": sympy.pi / 5, "unused": 3},
        [{"s": 0, "t": 1}, cirq.ParamResolver({"s": np.float32(0.5), "t": -1})],
        cirq.Linspace("s", 0, math.pi, 3) * cirq.Points("t", [0.3, 0.9]),
        [],
    ],
    ids=["dict", "chained", "list", "product", "empty"],
)
def test_sweep_returns_what_cirq_returns(params):
    values = OBPPPSimulator().simulate_expectation_values_sweep(CIRCUIT.freeze(), OBSERVABLES, params)
    simulator = cirq.Simulator(dtype=np.complex128)
    expected = simulator.simulate_expectation_values_sweep(CIRCUIT, OBSERVABLES, params)
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-9)
    assert type(values) is list
    assert [(type(row), *map(type, row)) for row in values] == [
        (type(row), *map(type, row)) for row in expected
    ]


def test_constants_zero_and_complex_coefficients():
    observables = [3, cirq.PauliSum(), cirq.I(A), cirq.Z(A) - cirq.Z(A), (2 + 1j) * cirq.Z(A) + 3j, cirq.Z(A)]
    simulate = OBPPPSimulator().simulate_expectation_values
    assert simulate(cirq.Circuit(cirq.X(A)), observables) == pytest.approx([3, 0, 1, 0, -2 + 2j, -1])
    assert simulate(cirq.Circuit(), 2.5) == [2.5]
    assert simulate(cirq.Circuit(cirq.X(A)), []) == []
    with pytest.raises(ValueError, match="not Hermitian"):
        OBPPPSimulator().estimate(cirq.Circuit(cirq.X(A)), 1j * cirq.Z(A))


def test_observables_follow_their_qubits_past_idle_ones():
    qubits = cirq.LineQubit.range(100)
    circuit = cirq.Circuit(cirq.rx(0.4)(qubits[70]), cirq.X(qubits[3]))
    observables = [cirq.Z(qubits[index]) for index in (70, 3, 0)]
    values = OBPPPSimulator().simulate_expectation_values(circuit, observables, qubit_order=qubits[::-1])
    assert values == pytest.approx([math.cos(0.4), -1, 1])


@pytest.mark.parametrize(
    "expression",
    [
        S * T + S**2 - 1 / T + sympy.pi,
        sympy.sin(S) * sympy.cos(T) + sympy.tan(S) + sympy.exp(S) + sympy.log(T) + 2**S,
        sympy.asin(S) + 2 * sympy.acos(S) + sympy.atan(T) + sympy.Abs(S) * sympy.sign(S - T) + sympy.sqrt(T),
        sympy.sinh(S) + sympy.cosh(T) + sympy.tanh(S * T) + sympy.asinh(S) + sympy.atanh(T),
        sympy.cot(S) + sympy.sec(T) + sympy.csc(T) + sympy.atan2(S, T - 1) + sympy.Abs(sympy.exp(S)),
        sympy.coth(S) + sympy.sech(S) + sympy.csch(S * T) + sympy.acosh(1 + T),
        sympy.Symbol("t", real=True) + T,
    ],
    ids=range(7),
)
def test_expression_stays_symbolic(expression):
    circuit = scrambler([A, B], np.random.default_rng(0)) + cirq.X(A) ** expression
    Program(circuit).symbolic()
    assert_agrees(circuit, {"s": -0.3, "t": 0.8})


class UnitaryOnceResolved(cirq.testing.SingleQubitGate):
    def __init__(self, angle):
        self.angle = angle

    def _is_parameterized_(self):
        return cirq.is_parameterized(self.angle)

    def _resolve_parameters_(self, resolver, recursive):
        return UnitaryOnceResolved(resolver.value_of(self.angle, recursive))

    def _unitary_(self):
        return cirq.unitary(cirq.ry(self.angle), NotImplemented)


@pytest.mark.parametrize(
    "operation",
    [
        cirq.rx(sympy.Max(T, 1.5))(A),
        cirq.CircuitOperation(cirq.FrozenCircuit(cirq.rx(0.3)(A)), repetitions=T),
        UnitaryOnceResolved(T)(A),
    ],
    ids=["function", "repetitions", "matrix"],
)
def test_what_cannot_be_symbolic_runs_point_by_point(operation):
    circuit, sweep = CIRCUIT + operation, cirq.Zip(cirq.Points("t", [1, 3]), cirq.Points("s", [0.1, 0.2]))
    estimates = OBPPPSimulator().estimate(circuit, OBSERVABLES, sweep)
    expected = [reference(circuit, OBSERVABLES, point) for point in sweep]
    np.testing.assert_allclose(estimates.values, expected, rtol=0, atol=1e-9)
    assert estimates.exact.shape == (2, 2) and estimates.exact.all()
    with pytest.raises(ValueError, match=r"Cannot simulate .* on \[q\(0\)\]: .*cirq.resolve_parameters"):
        OBPPPSimulator().compile(circuit, OBSERVABLES)


def test_estimate_bounds_the_truncation_error():
    qubits = cirq.LineQubit.range(4)
    circuit = scrambler(qubits, np.random.default_rng(0)) * 3
    simulator = OBPPPSimulator(truncation=Truncation(min_coefficient=0.05), method="paths")
    estimates = simulator.estimate(circuit, cirq.Z(qubits[1]))
    assert isinstance(estimates, Estimates) and estimates.values.shape == (1, 1)
    assert not estimates.exact[0, 0]
    assert (
        abs(estimates.values[0, 0] - reference(circuit, [cirq.Z(qubits[1])])[0])
        <= estimates.error_bounds[0, 0]
    )


@pytest.mark.parametrize("point", [(0.3, 0.8), (0.0, 0.0), (math.pi / 2, math.pi / 2)])
def test_surrogate_values_and_gradients(point):
    noise = cirq.amplitude_damp(0.1)
    surrogate = OBPPPSimulator(noise=noise).compile(CIRCUIT, OBSERVABLES, initial_state=1)
    assert tuple(surrogate.parameters) == ("s", "t") and surrogate.exact

    def exact(values):
        resolver = dict(zip("st", values, strict=True))
        return np.real(reference(CIRCUIT.with_noise(noise), OBSERVABLES, resolver, initial_state=1))

    np.testing.assert_allclose(surrogate(point), exact(point), rtol=0, atol=1e-10)
    slopes = [(exact(point + step) - exact(point - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(surrogate.gradient(point), np.transpose(slopes), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "at", [None, [0.3, 0.8], {"t": 0.8, "s": 0.3}, cirq.Points("t", [0.8]) * cirq.Points("s", [0.3])]
)
def test_surrogate_of_one_observable_is_scalar(at):
    value = OBPPPSimulator().compile(CIRCUIT, cirq.Z(B), at)([0.3, 0.8])
    assert np.shape(value) == () and value == pytest.approx(math.cos(0.3) * math.cos(0.8))


@pytest.mark.parametrize("extra", [cirq.I(A), cirq.Z.with_probability(S)(A)], ids=["symbolic", "resolved"])
def test_convergence_report(extra):
    report = OBPPPSimulator().convergence(CIRCUIT + extra, cirq.Z(B), {"s": 0.3, "t": 0.8})
    assert isinstance(report, obppp_plugins.ConvergenceReport)
    assert report.values[-1] == pytest.approx(math.cos(0.3) * math.cos(0.8))


@pytest.mark.parametrize(
    ("exponent", "value", "angle"),
    [
        (0.3 * sympy.tanh(50 * T), 15.0, 0.3),
        (1e19 * sympy.sinh(T), 3e-20, 0.3),
        (0.3 + sympy.sech(T), 1e6, 0.3),
        (T - 2**40, 2**40 + 0.25, 0.25),
    ],
)
def test_expression_is_accurate_at_extreme_values(exponent, value, angle):
    circuit, expected = (
        cirq.Circuit(cirq.X(A) ** exponent),
        pytest.approx(math.cos(math.pi * angle), abs=1e-14),
    )
    assert OBPPPSimulator().estimate(circuit, cirq.Z(A), {"t": value}).values[0, 0] == expected
    assert OBPPPSimulator().compile(circuit, cirq.Z(A))([value]) == expected


def test_sweep_is_copied_a_batch_at_a_time():
    names = [f"x{index}" for index in range(200)]
    rows = np.random.default_rng(0).normal(size=(1001, len(names))) / 20
    points = [dict(zip(names, row, strict=True)) for row in rows.tolist()]
    circuit = cirq.Circuit(
        cirq.rx(sympy.Symbol(names[0]))(A), [cirq.rz(sympy.Symbol(each))(B) for each in names]
    )
    simulator = OBPPPSimulator(max_memory=1_000_000)
    simulator.estimate(circuit, cirq.Z(A), points[:100])
    tracemalloc.start()
    values = simulator.estimate(circuit, cirq.Z(A), points).values
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000 < rows.nbytes
    np.testing.assert_allclose(values[:, 0], np.cos(rows[:, 0]), rtol=0, atol=1e-12)


def test_method_added_to_a_class_takes_effect():
    class Mine(cirq.XPowGate):
        pass

    def value():
        return OBPPPSimulator().estimate(cirq.Circuit(Mine()(A)), cirq.Z(A)).values[0, 0]

    assert value() == -1
    Mine._unitary_ = lambda self: np.eye(2)
    assert value() == 1


def test_garbage_collector_stays_on_during_translation():
    class Watching(cirq.testing.SingleQubitGate):
        def _decompose_(self, qubits):
            return cirq.X(*qubits) if gc.isenabled() else []

    assert OBPPPSimulator().estimate(cirq.Circuit(Watching()(A)), cirq.Z(A)).values[0, 0] == -1
