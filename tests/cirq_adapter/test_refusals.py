"""What cannot be simulated gets an error that names it and the way out."""

import math

import cirq
import numpy as np
import pytest
import sympy

from obppp_cirq import OBPPPSimulator

A, B = cirq.LineQubit.range(2)
T = sympy.Symbol("t")
MEASURING = cirq.FrozenCircuit(cirq.H(A), cirq.measure(A, key="m"))


class Opaque(cirq.testing.TwoQubitGate):
    pass


class Wrapper(cirq.testing.TwoQubitGate):
    def _decompose_(self, qubits):
        return Opaque().on(*qubits[::-1])


class Endless(cirq.testing.SingleQubitGate):
    def _decompose_(self, qubits):
        return Endless().on(*qubits)


class Stretch(cirq.testing.SingleQubitGate):
    def _unitary_(self):
        return np.diag([1, 2])


def nested(levels, repetitions=1, copies=1):
    operation = cirq.T(A)
    for _ in range(levels):
        operation = cirq.CircuitOperation(cirq.FrozenCircuit.from_moments(*[operation] * copies), repetitions)
    return operation


def run(*operations, params=None, observables=None, **options):
    circuit = cirq.Circuit.from_moments(cirq.I(A), *operations)
    observables = cirq.Z(A) if observables is None else observables
    return OBPPPSimulator(**options).simulate_expectation_values_sweep(circuit, observables, params)


@pytest.mark.parametrize(
    ("operation", "message"),
    [
        (
            cirq.X(B).with_classical_controls("m"),
            r"X on \[q\(1\)\]: .*reads the key 'm', but nothing before it",
        ),
        (
            cirq.CircuitOperation(MEASURING, repeat_until=cirq.KeyCondition(cirq.MeasurementKey("m"))),
            r"CircuitOperation on \[q\(0\)\]: `repeat_until` makes a loop without a bound",
        ),
        (cirq.XPowGate(dimension=3)(cirq.LineQid(5, 3)), r"on \[q\(5\) \(d=3\)\]: qudits.*Encode"),
        (Opaque()(A, B), r"Opaque on \[q\(0\), q\(1\)\]: it has no decomposition.*`_decompose_`"),
        (Wrapper()(A, B), r"Wrapper on \[q\(0\), q\(1\)\]: in its part Opaque on \[q\(1\), q\(0\)\]"),
        (Stretch()(A), r"Stretch on \[q\(0\)\]: its matrix is not unitary"),
        (2 * cirq.X(A), r"on \[q\(0\)\]: its coefficient \(2\+0j\) makes it non-unitary"),
        (cirq.KrausChannel([np.diag([1, 0.5])])(B), r"on \[q\(1\)\]: it is not trace preserving"),
        (cirq.KrausChannel([np.eye(2) / 2])(B), r"on \[q\(1\)\]: .*sum to 0.25.*trace-preserving"),
        (
            cirq.PhaseGradientGate(num_qubits=4, exponent=1).with_probability(0.5)(*cirq.LineQubit.range(4)),
            "acts on 4 qubits.*at most 3.*split a wide one",
        ),
        (cirq.rx(math.nan)(B), r"on \[q\(1\)\]: its parameter is nan"),
        (cirq.X(B) ** math.inf, r"on \[q\(1\)\]: its parameter is inf"),
        (Endless()(A), r"Endless on \[q\(0\)\]: .*limit of 100 levels"),
    ],
    ids=range(13),
)
def test_unsupported_operation(operation, message):
    with pytest.raises(ValueError, match=f"^Cannot simulate .*{message}"):
        run(operation)


@pytest.mark.parametrize(
    "make",
    [
        lambda: nested(1, 10**9),
        lambda: nested(1, -(10**9)),
        lambda: nested(3, 1000),
        lambda: nested(1, 10**9).with_classical_controls("m"),
        lambda: cirq.qft(*cirq.LineQubit.range(3000)),
        lambda: nested(40, copies=2),
        lambda: nested(1, sympy.Symbol("n")),
        lambda: nested(1, 10**9).controlled_by(B),
        lambda: cirq.CircuitOperation(cirq.FrozenCircuit(cirq.Moment()), 10**9),
    ],
)
def test_long_loop_is_refused_before_it_is_unrolled(make):
    with pytest.raises(ValueError, match="the limit is 10,000,000"):
        run(make(), params={"n": 10**9})


def test_deep_nesting():
    assert run(nested(100)) == [[1]]
    with pytest.raises(ValueError, match="limit of 100 levels"):
        run(nested(101))


def test_huge_sweep_is_refused_before_it_is_listed():
    sweep = cirq.Product(*(cirq.Linspace(name, 0, 1, 10**6) for name in "stuv"))
    with pytest.raises(ValueError, match="the limit is 10,000,000 values"):
        run(cirq.X(A) ** T, params=sweep)


@pytest.mark.parametrize(
    "operation",
    [cirq.X(A) ** T, cirq.X.with_probability(T)(A), cirq.wait(A, nanos=T), nested(1, T)],
    ids=range(4),
)
def test_unresolved_symbol(operation):
    with pytest.raises(ValueError, match="not specified in the parameter sweep: t"):
        run(operation, params={"s": 1})


@pytest.mark.parametrize(
    ("exponent", "value", "message"),
    [
        (T, math.nan, "t has the value nan"),
        (T, math.inf, "t has the value inf"),
        (T, 1j, "Complex exponent"),
        (sympy.sqrt(T), -1.0, "NaN, infinite or not real"),
    ],
)
def test_bad_parameter_value(exponent, value, message):
    with pytest.raises(ValueError, match=message):
        run(cirq.X(A) ** exponent, params={"t": value})


@pytest.mark.parametrize(
    ("observable", "error", "message"),
    [
        (cirq.Z(B), ValueError, r"acts on \[q\(1\)\], which the circuit lacks.*qubit_order"),
        (cirq.PauliString(cirq.Z(A), coefficient=T), ValueError, "symbolic coefficient"),
        (math.nan * cirq.Z(A), ValueError, "coefficient nan"),
        ("Z", TypeError, "must be a cirq.PauliSum"),
        (cirq.H(A), TypeError, "must be a cirq.PauliSum"),
    ],
)
def test_bad_observable(observable, error, message):
    with pytest.raises(error, match=message):
        run(observables=observable)


def test_bad_arguments():
    with pytest.raises(TypeError, match=r"noise must be a PauliNoise, a cirq.NoiseModel.*not float"):
        OBPPPSimulator(noise=0.1)
    with pytest.raises(ValueError, match="Multi-qubit gates"):
        OBPPPSimulator(noise=cirq.depolarize(0.1, 2))
    with pytest.raises(ValueError, match="precision"):
        OBPPPSimulator(precision=-1)
    with pytest.raises(TypeError, match=r"program must be a cirq.Circuit"):
        OBPPPSimulator().simulate_expectation_values([cirq.X(A)], cirq.Z(A))
