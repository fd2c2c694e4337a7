"""Expressions, measurements, loops, layers, and the circuits that are refused."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import AnnotatedOperation, Gate, Instruction, Parameter, PowerModifier
from qiskit.circuit import library as lib
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, Pauli, SparsePauliOp, random_unitary
from qiskit.synthesis import LieTrotter

from obppp_plugins import PauliNoise
from obppp_qiskit import OBPPPEstimator
from qiskit_adapter.oracles import check_action, estimate, expectations, holding, probes, scrambler, translate

A, B = Parameter("a"), Parameter("b")
DEPHASING = Kraus([np.diag([1, 0]), np.diag([0, 1])])


@pytest.mark.parametrize(
    "expression",
    [
        2 * A - B / 3 + 1,
        1 - (A + B),
        A - (A * B).sin(),
        A / (B + 2) - 2 / (A + B),
        (A + B) ** 2 + 2 ** (A * B) + A**B + B ** (A + 1),
        A.cos() * B.tan() + A.arcsin() - B.arccos() + (A * B).arctan(),
        (A.exp() + B).log() + abs(A - B) * (A - B).sign(),
        (A * B).conjugate(),
        (A * 1j) * (B * 1j),
        A - A + B,
        (A * A * B).gradient(A),
        (A + B).subs({A: B * A}),
    ],
    ids=str,
)
def test_parameter_expression(expression):
    circuit = holding(lib.RYGate(expression))
    angle = complex(expression.bind({A: 0.3, B: 0.8})).real
    np.testing.assert_allclose(estimate(circuit, ["Z", "X"], [0.3, 0.8]), [np.cos(angle), np.sin(angle)])


def test_parameters_bind_in_circuit_order_even_from_the_global_phase():
    circuit = QuantumCircuit(1, global_phase=A)
    circuit.ry(Parameter("c"), 0)
    circuit.rx(0 * B, 0)
    circuit.append(lib.GlobalPhaseGate(B), [])
    assert estimate(circuit, "Z", [9.0, 5.0, 0.4]) == pytest.approx(np.cos(0.4))


def test_final_measurements_barriers_and_delays_do_nothing():
    circuit = scrambler(3)
    expected = estimate(circuit, probes(3))
    circuit.delay(A, 0)
    circuit.measure_all()
    circuit.barrier()
    circuit.delay(100, 1)
    circuit.measure(2, 0)
    np.testing.assert_allclose(estimate(circuit, probes(3), [16]), expected, rtol=0, atol=1e-12)


def test_unused_mid_circuit_measurement_dephases():
    circuit = QuantumCircuit(3, 2).compose(scrambler(3))
    circuit.measure([1, 2], [0, 1])
    circuit.ry(0.7, 1)
    state = DensityMatrix(scrambler(3)).evolve(DEPHASING, [1]).evolve(lib.RYGate(0.7), [1])
    np.testing.assert_allclose(
        estimate(circuit, probes(3)), expectations(state, probes(3)), rtol=0, atol=1e-12
    )


@pytest.mark.skipif(not hasattr(lib, "PauliProductMeasurement"), reason="not in this Qiskit")
def test_pauli_product_measurement_dephases():
    circuit = QuantumCircuit(3, 1).compose(scrambler(3))
    circuit.append(lib.PauliProductMeasurement(Pauli("-XY")), [2, 0], [0])
    circuit.id(0)
    channel = Kraus([np.eye(4) / np.sqrt(2), Pauli("XY").to_matrix() / np.sqrt(2)])
    state = DensityMatrix(scrambler(3)).evolve(channel, [2, 0])
    np.testing.assert_allclose(
        estimate(circuit, probes(3)), expectations(state, probes(3)), rtol=0, atol=1e-12
    )


def test_reset_is_the_exact_channel():
    check_action(lib.Reset(), Kraus(lib.Reset()))


def test_reset_of_a_fresh_qubit_is_dropped_only_when_it_does_nothing():
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(2)):
        circuit.reset(0)
        circuit.x(0)
    assert len(translate(circuit).action) == 3
    assert estimate(circuit, "Z") == pytest.approx(-1)
    assert estimate(circuit, "Z", initial_state=1) == pytest.approx(-1)
    assert estimate(holding(lib.Reset()), "Z", initial_state=1) == pytest.approx(1)
    assert estimate(holding(lib.Reset()), "Z", noise=PauliNoise(0.1, 0, 0)) == pytest.approx(0.8)


def _leaks_loop_variables():
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(2)) as index:
        circuit.rx(index, 0)
    return bool(circuit.parameters)


needs_loop_variables = pytest.mark.skipif(_leaks_loop_variables(), reason="this Qiskit wants values for them")


@needs_loop_variables
def test_loops_and_boxes_are_unrolled():
    looped, flat = QuantumCircuit(3), QuantumCircuit(3)
    with looped.for_loop(range(1, 6, 2)) as outer:
        with looped.for_loop((2, 7)) as inner:
            looped.rzx(A * outer + inner / 5, 2, 0)
        with looped.box(), looped.for_loop(range(2)):
            looped.cx(0, 1)
            looped.ry(A, 0)
        with looped.for_loop(range(0)):
            looped.x(1)
    for outer in range(1, 6, 2):
        for inner in (2, 7):
            flat.rzx(0.3 * outer + inner / 5, 2, 0)
        for _ in range(2):
            flat.cx(0, 1)
            flat.ry(0.3, 0)
    check_action(looped, Operator(flat), values=[0.3])


@needs_loop_variables
def test_an_expression_follows_its_loop_variable():
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(1, 4)) as index:
        circuit.rx(index * A, 0)
        circuit.rx(index * A, 0)
    assert estimate(circuit, "Z", [0.1]) == pytest.approx(np.cos(1.2), abs=1e-12)


def test_expressions_that_qiskit_calls_equal_stay_apart():
    circuit = QuantumCircuit(3)
    for qubit, scale in enumerate([1e-20, 1e-20, 2e-20]):
        circuit.rx(scale / A, qubit)
    values = estimate(circuit, ["IIZ", "IZI", "ZII"], [1e-20])
    assert values == pytest.approx(np.cos([1, 1, 2]), abs=1e-12)


def test_expressions_with_one_text_stay_apart():
    lookalike, circuit = Parameter("a + b"), QuantumCircuit(2)
    circuit.rx(lookalike.sin(), 0)
    circuit.rx((A + B).sin(), 1)
    assert str(circuit.data[0].params[0]) == str(circuit.data[1].params[0])
    values = estimate(circuit, ["IZ", "ZI"], {lookalike: 0.9, A: 0.1, B: 0.2})
    assert values == pytest.approx(np.cos(np.sin([0.9, 0.3])), abs=1e-12)


def _layered_reference(layers, noise, observables):
    rates = (1 - noise.px - noise.py - noise.pz, noise.px, noise.py, noise.pz)
    channel = Kraus(
        [np.sqrt(rate) * Pauli(letter).to_matrix() for rate, letter in zip(rates, "IXYZ", strict=True)]
    )
    state = DensityMatrix.from_label("000")
    for layer in [*layers, []]:
        for qubit in range(3):
            state = state.evolve(channel, [qubit])
        for gate, qubits in layer:
            state = state.evolve(Operator(gate), qubits)
    return expectations(state, observables)


def test_layers_under_pauli_noise():
    ry, rx, cu = lib.RYGate(0.7), lib.RXGate(1.1), lib.CUGate(0.3, 0.5, 0.7, 0.9)
    matrix, wrapped = lib.UnitaryGate(random_unitary(4, 1)), QuantumCircuit(2)
    wrapped.append(ry, [0])
    wrapped.append(cu, [0, 1])
    circuit = QuantumCircuit(3)
    circuit.append(wrapped, [1, 0])
    circuit.delay(10, 2)
    circuit.append(rx, [2])  # moves up to the first layer
    circuit.barrier()
    circuit.barrier()
    circuit.append(ry, [2])  # does not cross the barrier
    circuit.append(matrix, [2, 0])
    circuit.rccx(0, 1, 2)
    circuit.append(lib.CXGate(ctrl_state=0), [0, 1])
    circuit.measure_all()
    layers = [
        [(ry, [1]), (rx, [2])],
        [(cu, [1, 0])],
        [(ry, [2])],
        [(matrix, [2, 0])],
        [(lib.RCCXGate(), [0, 1, 2])],
        [(lib.CXGate(ctrl_state=0), [0, 1])],
    ]
    noise = PauliNoise(0.01, 0.02, 0.04)
    expected = _layered_reference(layers, noise, probes(3))
    np.testing.assert_allclose(estimate(circuit, probes(3), noise=noise), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("barriers", "layers"), [(False, 2), (True, 3)])
def test_each_rotation_of_an_evolution_is_a_gate(barriers, layers):
    operator = SparsePauliOp(["IIZZ", "ZZII", "ZZZZ"])
    gate = lib.PauliEvolutionGate(operator, 0.3, synthesis=LieTrotter(insert_barriers=barriers))
    assert translate(holding(gate)).num_layers == layers


def _refused(circuit, message, values=None):
    with pytest.raises(ValueError, match=message):
        OBPPPEstimator().run([(circuit, "Z" * circuit.num_qubits, values)])


def test_unbounded_loops_are_refused():
    circuit = QuantumCircuit(2, 1)
    with circuit.while_loop((0, 0)):
        circuit.measure(1, 0)
    _refused(circuit, r"'while_loop' on qubits \[1\]: unbounded loops .* fixed count")
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(3)):
        circuit.x(0)
        circuit.break_loop()
    _refused(circuit, r"'break_loop' on qubits \[0\]: .* early exits")


@pytest.mark.parametrize("opaque", [Gate("x", 2, []), Instruction("x", 2, 0, [])])
def test_opaque_instruction_is_named_with_its_outer_qubits(opaque):
    circuit = QuantumCircuit(4)
    circuit.append(holding(opaque).to_instruction(), [3, 1])
    _refused(
        circuit, r"^Cannot simulate 'x' on qubits \[3, 1\]: it is opaque. Give it a def.* inside 'circuit"
    )


def test_bad_gates_are_refused():
    _refused(holding(lib.UnitaryGate(np.diag([1, 0.5]), check_input=False)), r"'unitary' .* not unitary")
    _refused(holding(lib.RXGate(A * 1j)), r"cannot be bound to \[1.0\].* .rx.", [1])
    _refused(holding(lib.RXGate(A.log())), "NaN, infinite or not real", [-1])
    _refused(holding(lib.UGate(np.inf, 0, 0)), r"qubits \[0\] has a NaN or infinite angle")
    _refused(holding(lib.RXGate(np.nan)), r"qubits \[0\] has a NaN or infinite angle")
    hiding = Gate("hiding", 1, [])
    hiding.definition = holding(lib.RXGate(A))
    _refused(holding(hiding), "parameter 'a' is not one of the circuit's")


@needs_loop_variables
def test_huge_circuits_are_refused_before_unrolling():
    limit = "more than 10,000,000 operations, which is the limit"
    single, nested = QuantumCircuit(1), QuantumCircuit(1)
    with single.for_loop(range(10**9)):
        single.x(0)
    _refused(single, f"'for_loop' .* {limit}")
    with nested.for_loop(range(10**4)) as i, nested.for_loop(range(10**4)) as j:
        nested.rx(i * j, 0)
    _refused(nested, limit)
    _refused(holding(AnnotatedOperation(lib.TGate(), PowerModifier(10**9))), limit)
    formula = LieTrotter(reps=10**9)
    _refused(holding(lib.PauliEvolutionGate(SparsePauliOp(["X", "Z"]), 1, synthesis=formula)), limit)
    doubling = "".join(f"gate g{k + 1} a {{ g{k} a; g{k} a; }}" for k in range(40))
    _refused(qasm2.loads(f"qreg q[1]; gate g0 a {{ U(1, 2, 3) a; }} {doubling} g40 q[0];"), limit)


def test_deep_nesting_is_refused():
    gate = lib.XGate()
    for depth in range(1, 102):
        inner, gate = gate, Gate("wrapper", 1, [])
        gate.definition = holding(inner)
        if depth == 100:
            assert estimate(holding(gate), "Z") == pytest.approx(-1)
    _refused(holding(gate), "more than 100 levels deep")
