"""One checker for every gate and channel, against its matrices."""

import math

import cirq
import numpy as np
import pytest
import sympy
from cirq.circuits.qasm_output import QasmUGate

from cirq_adapter.oracles import assert_agrees, random_observable, reference, scrambler
from obppp_cirq import OBPPPSimulator
from obppp_cirq._dispatch import subject_of
from obppp_cirq._lowering import Lowering
from obppp_cirq._symbols import Symbols
from obppp_plugins._ir.angles import AngleGraph

S, T = sympy.symbols("s t")
POINT = {"s": 0.37, "t": -1.21}


def random_unitary(width, seed=0):
    return cirq.testing.random_unitary(2**width, random_state=seed)


def random_kraus(width, count=3):
    isometry = cirq.testing.random_unitary(count * 2**width, random_state=width)[:, : 2**width]
    return list(isometry.reshape(count, 2**width, 2**width))


class OnlyUnitary(cirq.Gate):
    def __init__(self, matrix):
        self.matrix = matrix

    def _num_qubits_(self):
        return len(self.matrix).bit_length() - 1

    def _unitary_(self):
        return self.matrix


class OnlyDecomposition(cirq.Gate):
    def __init__(self, *gates):
        self.gates = gates

    def _num_qubits_(self):
        return max(map(cirq.num_qubits, self.gates))

    def _decompose_(self, qubits):
        return [gate(*qubits[::-1][: cirq.num_qubits(gate)]) for gate in self.gates]


class DecomposedUpToPhase(OnlyUnitary):
    def __init__(self):
        super().__init__(cirq.unitary(cirq.T))

    def _decompose_(self, qubits):
        return cirq.rz(math.pi / 4)(*qubits)


class RenamedX(cirq.XPowGate):
    def __str__(self):
        return "mine"


class NotReallyCZ(cirq.CZPowGate):
    def _eigen_components(self):
        return [(0, np.diag([1, 0, 1, 1])), (1, np.diag([0, 1, 0, 0]))]

    def _apply_unitary_(self, args):
        return NotImplemented


class Increment(cirq.ArithmeticGate):
    def registers(self):
        return [[2, 2, 2]]

    def with_registers(self, *registers):
        raise NotImplementedError

    def apply(self, value):
        return value + 1


POWER_GATES = [
    getattr(cirq, f"{name}PowGate")
    for name in ("X", "Y", "Z", "H", "CZ", "CX", "CY", "XX", "YY", "ZZ", "Swap", "ISwap", "CCZ", "CCX", "CCY")
    if hasattr(cirq, f"{name}PowGate")
]
SYMBOLIC = [
    *(kind(exponent=T, global_shift=0.3) for kind in POWER_GATES),
    cirq.rx(T),
    cirq.ry(T),
    cirq.rz(T),
    cirq.ms(T),
    cirq.givens(T),
    cirq.PhasedFSimGate(T, phi=0.1),
    cirq.cphase(T),
    RenamedX(exponent=T),
    cirq.PhasedXPowGate(phase_exponent=S, exponent=T, global_shift=0.2),
    cirq.PhasedXPowGate(phase_exponent=S, exponent=3),
    cirq.PhasedXZGate(x_exponent=S, z_exponent=T, axis_phase_exponent=S * T),
    cirq.PhasedXZGate(x_exponent=2, z_exponent=T, axis_phase_exponent=S),
    cirq.PhasedISwapPowGate(phase_exponent=S, exponent=T),
    cirq.FSimGate(S, T),
    cirq.PhasedFSimGate(S, T, S * T, S - T, 2 * T),
    cirq.PauliInteractionGate(cirq.X, True, cirq.Y, False, exponent=T),
    cirq.PauliInteractionGate(cirq.Z, False, cirq.X, True, exponent=T),
    cirq.PauliStringPhasorGate(-cirq.DensePauliString("XYZ"), exponent_neg=S, exponent_pos=T),
    cirq.DiagonalGate([S, T, 0.4, S * T]),
    cirq.TwoQubitDiagonalGate([S, T, 0.4, 2]),
    cirq.ThreeQubitDiagonalGate([S, T, 0.4, 2, 1, -S, 0, 3]),
    cirq.PhaseGradientGate(num_qubits=3, exponent=T),
    cirq.ParallelGate(cirq.Y**T, 2),
    cirq.ControlledGate(cirq.rx(T), control_values=[0, (0, 1), 1]),
    cirq.ControlledGate(cirq.H**T, control_values=cirq.SumOfProducts([[0, 1], [1, 0]])),
]
SYMBOLIC_FACTORS = [
    cirq.GlobalPhaseGate(1j ** (2 * T)),
    cirq.GlobalPhaseGate(-sympy.exp(sympy.I * (S + T))),
    cirq.DensePauliString("XZ", coefficient=sympy.exp(1j * T)),
    cirq.MutableDensePauliString("Y", coefficient=(-1j) ** T),
]
if cirq.is_parameterized(QasmUGate(T, 0, 0)):  # older releases of Cirq cannot resolve it
    SYMBOLIC_FACTORS += [QasmUGate(T, S, 0.3), QasmUGate(2 * T, T / sympy.pi, 4.0 * T - S)]
SYMBOLIC_CHANNELS = [
    cirq.X.with_probability(S),
    (cirq.CZ**T).with_probability(0.3),
    cirq.amplitude_damp(0.2).with_probability(S),
    cirq.ParallelGate((cirq.H**T).with_probability(S), 2),
    cirq.WaitGate(cirq.Duration(nanos=S)),
]
CLIFFORDS = [
    *(cirq.I, cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.H**2, cirq.H**-3, cirq.S, cirq.X**1001.5),
    *(cirq.CZ, cirq.CNOT, cirq.SWAP, cirq.ISWAP, cirq.ISWAP_INV, cirq.CCZ**2, cirq.rx(math.pi / 2)),
    cirq.IdentityGate(2),
    cirq.WaitGate(cirq.Duration(nanos=5)),
    cirq.PhasedXPowGate(phase_exponent=0.25),
    cirq.PhasedXZGate(x_exponent=1, z_exponent=0.3, axis_phase_exponent=0.1),
    cirq.PhasedXZGate(x_exponent=0, z_exponent=0.5, axis_phase_exponent=0.123),
    cirq.PhasedISwapPowGate(phase_exponent=0.25),
    cirq.PhasedISwapPowGate(phase_exponent=0.123, exponent=2),
    cirq.FSimGate(math.pi / 2, math.pi),
    cirq.PhasedFSimGate(0, chi=0.3),
    cirq.PhasedFSimGate(math.pi / 2, zeta=0.3),
    cirq.DensePauliString("XIZY", coefficient=1j),
    cirq.DensePauliString("X", coefficient=-1),
    cirq.MutableDensePauliString("YZ"),
    cirq.DiagonalGate([0, 0, 0, math.pi, 0, math.pi, math.pi, math.pi]),
    cirq.QubitPermutationGate([2, 0, 1]),
    cirq.ControlledGate(cirq.Y, control_values=[0]),
    cirq.ControlledGate(cirq.X, control_values=cirq.SumOfProducts([[0, 1], [1, 0]])),
    QasmUGate(1, 0.3, 0.8),
    cirq.CliffordGate.CNOT,
    *cirq.SingleQubitCliffordGate.all_single_qubit_cliffords[::5],
    cirq.MatrixGate(cirq.unitary(cirq.H)),
    cirq.MatrixGate(1j * cirq.unitary(cirq.ISWAP)),
    OnlyDecomposition(cirq.T, cirq.T),
]
OTHER_UNITARIES = [
    *(cirq.T, cirq.H**0.5, cirq.SQRT_ISWAP, cirq.CCX, cirq.CSWAP, cirq.ControlledGate(cirq.H)),
    cirq.QuantumFourierTransformGate(3),
    cirq.QuantumFourierTransformGate(3, without_reverse=True) ** -1,
    cirq.BooleanHamiltonianGate(["a", "b"], ["a ^ b", "a & b"], 0.4),
    cirq.UniformSuperpositionGate(3, 2),
    *(cirq.MatrixGate(random_unitary(width)) for width in (1, 2, 3)),
    cirq.MatrixGate(cirq.unitary(cirq.CCX)),
    cirq.MatrixGate(cirq.unitary(cirq.FSimGate(1e-9, 0.3))),
    cirq.MatrixGate(cirq.unitary(cirq.PhasedXPowGate(phase_exponent=0.1))),
    OnlyUnitary(cirq.unitary(cirq.rx(1e-7))),
    OnlyDecomposition(cirq.CNOT, cirq.T, cirq.ry(0.3), cirq.ISWAP**0.2),
    DecomposedUpToPhase(),
    NotReallyCZ(exponent=0.4),
    Increment(),
    QasmUGate(0.3, -0.4, 1.9),
    cirq.PhasedISwapPowGate(phase_exponent=0.3, exponent=0.7, global_shift=0.1),
]
CHANNELS = [
    cirq.depolarize(0.2),
    cirq.depolarize(0.3, n_qubits=2),
    cirq.asymmetric_depolarize(0.1, 0.2, 0.05),
    cirq.asymmetric_depolarize(error_probabilities={"XI": 0.1, "ZY": 0.25}),
    cirq.bit_flip(0.2),
    cirq.phase_flip(0.7),
    cirq.phase_damp(0.3),
    cirq.amplitude_damp(0.3),
    cirq.generalized_amplitude_damp(0.3, 0.4),
    cirq.ResetChannel(),
    cirq.H.with_probability(0.3),
    cirq.amplitude_damp(0.5).with_probability(0.3),
    cirq.X.with_probability(S),
    cirq.DensePauliString("XZIY").with_probability(0.3),
    cirq.ParallelGate(cirq.amplitude_damp(0.2), 2),
    cirq.ControlledGate(cirq.bit_flip(0.3)),
    cirq.MixedUnitaryChannel([(0.4, random_unitary(2)), (0.6, np.eye(4))]),
    cirq.MixedUnitaryChannel([(0.4, cirq.unitary(cirq.DensePauliString("XYZX"))), (0.6, np.eye(16))]),
    *(cirq.KrausChannel(random_kraus(width)) for width in (1, 2, 3)),
    *(cirq.StatePreparationChannel(random_unitary(width)[0]) for width in (1, 4)),
]
UNITARIES = [*(cirq.resolve_parameters(gate, POINT) for gate in SYMBOLIC), *CLIFFORDS, *OTHER_UNITARIES]


def name(gate):
    return type(gate).__name__


def lower(gate):
    operation = cirq.GateOperation(gate, cirq.LineQubit.range(cirq.num_qubits(gate)))
    return Lowering(Symbols(AngleGraph(2), ["s", "t"])).lower(operation, subject_of(operation))


def assert_lowers_exactly(gate):
    """Check the rotations and the phase against Cirq's matrix."""
    fragment, width = lower(gate), cirq.num_qubits(gate)
    matrix = np.exp(1j * fragment.phase) * cirq.eye_tensor((2,) * width, dtype=np.complex128)
    for label, qubits, angle, _ in fragment.steps:
        turned = matrix
        for letter, qubit in zip(label, qubits, strict=True):
            turned = cirq.targeted_left_multiply(cirq.unitary(getattr(cirq, letter)), turned, [qubit])
        matrix = math.cos(angle / 2) * matrix - 1j * math.sin(angle / 2) * turned
    np.testing.assert_allclose(matrix.reshape(2**width, -1), cirq.unitary(gate), rtol=0, atol=1e-11)
    return fragment


def assert_acts_as_in_cirq(gate):
    """Run the gate on shuffled qubits of an entangled state."""
    rng = np.random.default_rng(1)
    qubits = cirq.LineQubit.range(max(cirq.num_qubits(gate), 2))
    targets = [qubits[index] for index in np.roll(range(len(qubits)), 1)[: cirq.num_qubits(gate)]]
    assert_agrees(scrambler(qubits, rng) + gate.on(*targets), POINT)


@pytest.mark.parametrize("gate", UNITARIES, ids=name)
def test_unitary_equals_its_matrix_with_and_without_control(gate):
    assert_lowers_exactly(gate)
    if cirq.num_qubits(gate) < 4:
        assert_lowers_exactly(cirq.ControlledGate(gate, control_values=[0]))


@pytest.mark.parametrize("gate", [*SYMBOLIC, *CLIFFORDS[:16], *OTHER_UNITARIES, *CHANNELS], ids=name)
def test_operation_acts_as_in_cirq(gate):
    assert_acts_as_in_cirq(gate)


@pytest.mark.parametrize("gate", [gate for gate in SYMBOLIC if cirq.num_qubits(gate) < 4], ids=name)
def test_symbolic_gate_stays_symbolic_and_keeps_its_phase_under_control(gate):
    lower(cirq.ControlledGate(gate))
    assert_acts_as_in_cirq(cirq.ControlledGate(gate))


@pytest.mark.parametrize("gate", CLIFFORDS, ids=name)
def test_clifford_has_only_clifford_angles(gate):
    assert lower(gate).branchings == 0


@pytest.mark.parametrize("width", [1, 2, 3, 5])
def test_random_clifford_matrix_is_recognised(width):
    domain = {cirq.H: 1, cirq.S: 1, cirq.X: 1, cirq.CNOT: 2}
    for seed in range(6):
        circuit = cirq.testing.random_circuit(width, 25, 0.9, domain, seed)
        gate = cirq.MatrixGate(circuit.unitary(), unitary_check_atol=1e-12)
        assert assert_lowers_exactly(gate).branchings == 0


@pytest.mark.parametrize(
    ("gate", "count"),
    [
        (cirq.H**0.3, 3),
        (cirq.CZ**0.3, 3),
        (cirq.FSimGate(0.1, 0.2), 5),
        (cirq.PhasedFSimGate(0.1, 0.2, 0.3, 0.4, 0.5), 6),
        (cirq.CCZ**0.3, 7),
        (cirq.CSWAP, 7),
        (cirq.ControlledGate(cirq.ry(0.3)), 2),
        (cirq.MatrixGate(cirq.unitary(cirq.YY**0.3)), 1),
        (cirq.MatrixGate(random_unitary(2)), 15),
    ],
)
def test_gate_takes_few_rotations(gate, count):
    assert len(lower(gate).steps) == count


def test_wide_matrix_and_many_controls():
    assert_lowers_exactly(cirq.MatrixGate(random_unitary(4)))
    assert_lowers_exactly(cirq.ControlledGate(cirq.H**0.3, control_values=[1, 0, 1, 1, 0, 1]))
    assert len(lower(cirq.ControlledGate(cirq.X, num_controls=30)).steps) < 20_000


def assert_compiles(gate):
    """Check a surrogate's value and gradient against Cirq's, at a point."""
    rng, qubits = np.random.default_rng(2), cirq.LineQubit.range(max(cirq.num_qubits(gate), 2))
    circuit = scrambler(qubits, rng) + cirq.GateOperation(gate, qubits[: cirq.num_qubits(gate)])
    observable = random_observable(qubits, rng)
    surrogate = OBPPPSimulator().compile(circuit, observable)
    names, point = surrogate.parameters, np.array([POINT[each] for each in surrogate.parameters])

    def expected(values):
        return reference(circuit, [observable], dict(zip(names, values, strict=True)))[0].real

    value, gradient = surrogate.value_and_gradient(point)
    assert names and value == pytest.approx(expected(point), abs=1e-9)
    step = 1e-7 * rng.normal(size=len(point))
    assert gradient @ step == pytest.approx(expected(point + step) - value, abs=1e-11)


@pytest.mark.parametrize("gate", [*SYMBOLIC, *SYMBOLIC_FACTORS, *SYMBOLIC_CHANNELS], ids=name)
def test_symbolic_gate_compiles(gate):
    assert_compiles(gate)


@pytest.mark.parametrize("gate", [*SYMBOLIC_FACTORS, cirq.PhasedFSimGate(T, phi=0.1)], ids=name)
def test_symbolic_phase_compiles_under_control(gate):
    assert_compiles(cirq.ControlledGate(gate))


def test_every_symbolic_gate_of_cirq_is_tested():
    tested = {
        base for gate in (*SYMBOLIC, *SYMBOLIC_FACTORS, *SYMBOLIC_CHANNELS) for base in type(gate).__mro__
    }
    kinds = {each for each in vars(cirq).values() if isinstance(each, type) and issubclass(each, cirq.Gate)}
    assert not {each for each in kinds if hasattr(each, "_resolve_parameters_")} - tested


def test_decomposition_that_holds_a_channel():
    a, b = cirq.LineQubit.range(2)
    rng = np.random.default_rng(0)
    prefix, observables = scrambler([a, b], rng), [random_observable([a, b], rng)]
    composite = OnlyDecomposition(cirq.CNOT, cirq.amplitude_damp(0.4), cirq.H)(a, b)
    values = OBPPPSimulator().simulate_expectation_values(prefix + composite, observables)
    assert values == pytest.approx(reference(prefix + cirq.decompose_once(composite), observables), abs=1e-9)


def test_matrix_on_nine_qubits():
    assert_lowers_exactly(OnlyUnitary(cirq.unitary(cirq.PhaseGradientGate(num_qubits=9, exponent=0.3))))


def test_single_precision_matrix_is_made_unitary():
    matrix = random_unitary(2)
    fragment = lower(OnlyUnitary(matrix.astype(np.complex64)))
    assert [step.angle for step in fragment.steps] == pytest.approx(
        [step.angle for step in lower(OnlyUnitary(matrix)).steps], abs=1e-5
    )


def test_subclass_is_not_mistaken_for_the_equal_base_gate():
    a, b = cirq.LineQubit.range(2)
    prefix = scrambler([a, b], np.random.default_rng(0))
    assert_agrees(prefix + cirq.Circuit(cirq.CZ(a, b) ** 0.4, NotReallyCZ(exponent=0.4)(a, b)))
    assert_agrees(prefix + NotReallyCZ(exponent=T)(a, b), POINT)


@pytest.mark.parametrize("coefficient", [1j, T])
def test_global_phase_matters_only_under_control(coefficient):
    qubit = cirq.LineQubit(0)
    phase = cirq.global_phase_operation(coefficient)
    for operation, expected in ((phase, 0), (cirq.ControlledOperation([qubit], phase), 1)):
        circuit = cirq.Circuit(cirq.H(qubit), operation)
        values = OBPPPSimulator().simulate_expectation_values(circuit, cirq.Y(qubit), {"t": 1j})
        assert values == pytest.approx([expected])


def test_pauli_sum_exponential_is_exp_plus_i_t_h():
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.PauliSumExponential(cirq.X(a) * cirq.X(b) + 0.5 * cirq.Z(a) * cirq.Z(b), T))
    values = OBPPPSimulator().simulate_expectation_values(circuit, cirq.Y(a) * cirq.X(b), {"t": 0.3})
    assert values == pytest.approx([math.sin(0.6)])


def test_phasor_leaves_its_identity_qubits_alone():
    a, b = cirq.LineQubit.range(2)
    phasor = cirq.PauliStringPhasor(cirq.PauliString(cirq.Z(a)), qubits=[a, b], exponent_neg=0.5)
    circuit = cirq.Circuit(cirq.H.on_each(a, b), phasor)
    values = OBPPPSimulator().simulate_expectation_values(circuit, [cirq.Y(a), cirq.X(b)])
    assert values == pytest.approx([1, 1])


def test_pauli_string_operation_keeps_its_qubits_in_order():
    a, b, c = qubits = cirq.LineQubit.range(3)
    string = cirq.PauliString({c: cirq.X, a: cirq.Y}, coefficient=1j)
    prefix = scrambler(qubits, np.random.default_rng(0))
    assert_agrees(prefix + cirq.Circuit(string.with_tags("tag"), string.controlled_by(b)))


def test_decomposition_with_an_ancilla_goes_by_its_matrix():
    assert_lowers_exactly(cirq.testing.PhaseUsingCleanAncilla(theta=0.3, phase_state=1, target_bitsize=2))
