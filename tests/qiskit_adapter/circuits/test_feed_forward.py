"""Dynamic circuits, against a simulation of each branch by itself."""

import operator

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import CASE_DEFAULT, Clbit, Parameter
from qiskit.circuit import library as lib
from qiskit.circuit.classical import expr, types
from qiskit.quantum_info import DensityMatrix, Operator, Pauli
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer
from qiskit_ibm_runtime import circuit as runtime_circuit

from obppp_plugins import PauliNoise
from obppp_qiskit import OBPPPEstimator
from qiskit_adapter.oracles import estimate, expectations, probes, scrambler, translate

ERRORS = {
    "x": aer.amplitude_damping_error(0.2),
    "ry": aer.coherent_unitary_error(lib.RZGate(0.3).to_matrix()),
    "cx": aer.depolarizing_error(0.1, 2),
    "reset": aer.pauli_error([("X", 0.1), ("I", 0.9)]),
    "measure": aer.amplitude_damping_error(0.15),
}
CHANNELS = {name: error.to_quantumchannel() for name, error in ERRORS.items()}
READOUT = np.array([[0.9, 0.1], [0.25, 0.75]])
BINARY = {
    "BIT_AND": operator.and_, "BIT_OR": operator.or_, "BIT_XOR": operator.xor, "LOGIC_AND": operator.and_,
    "LOGIC_OR": operator.or_, "EQUAL": operator.eq, "NOT_EQUAL": operator.ne, "LESS": operator.lt,
    "LESS_EQUAL": operator.le, "GREATER": operator.gt, "GREATER_EQUAL": operator.ge, "ADD": operator.add,
    "SHIFT_LEFT": operator.lshift, "SHIFT_RIGHT": operator.rshift, "SUB": operator.sub, "MUL": operator.mul,
    "DIV": operator.floordiv,
}  # fmt: skip


def _model():
    model = aer.NoiseModel()
    for name, error in ERRORS.items():
        model.add_all_qubit_quantum_error(error, name)
    model.add_all_qubit_readout_error(READOUT)
    return model


def _evaluate(node, memory):
    mask = (1 << getattr(node.type, "width", 1)) - 1
    if isinstance(node, expr.Value):
        return int(node.value)
    if isinstance(node, expr.Var):
        if isinstance(node.var, ClassicalRegister):
            return sum(memory.get(bit, 0) << place for place, bit in enumerate(node.var))
        return memory.get(node.var, 0)
    if isinstance(node, expr.Index):
        return _evaluate(node.target, memory) >> _evaluate(node.index, memory) & 1
    if isinstance(node, expr.Binary):
        return BINARY[node.op.name](_evaluate(node.left, memory), _evaluate(node.right, memory)) & mask
    value = _evaluate(node.operand, memory)
    if isinstance(node, expr.Cast):
        return int(bool(value)) if node.type == types.Bool() else value & mask
    return ~value & mask


def _branches(block, branches, index, noisy):
    """Return the (memory, unnormalised state) pairs after a block that uses the outermost circuit's bits."""
    for instruction in block.data:
        operation, qubits, after = instruction.operation, [index[each] for each in instruction.qubits], {}
        for memory, state in branches:
            for new_memory, new_state in _step(
                operation, qubits, instruction.clbits, memory, state, index, noisy
            ):
                key = frozenset(new_memory.items())
                after[key] = after[key] + new_state if key in after else new_state
        branches = [(dict(key), state) for key, state in after.items()]
    return branches


def _step(operation, qubits, clbits, memory, state, index, noisy):
    name = operation.name
    if name == "store":
        return [(memory | {operation.lvalue.var: _evaluate(operation.rvalue, memory)}, state)]
    if name == "measure":
        state = state.evolve(CHANNELS[name], qubits) if noisy else state
        return [
            (memory | {clbits[0]: seen}, state.evolve(Operator.from_label(str(true)), qubits) * chance)
            for (true, seen), chance in np.ndenumerate(READOUT if noisy else np.eye(2))
            if chance
        ]
    if name == "if_else":
        condition = operation.condition
        holds = _evaluate(expr.equal(*condition) if isinstance(condition, tuple) else condition, memory)
        blocks = operation.blocks[:1] if holds else operation.blocks[1:]
    elif name == "switch_case":
        cases, value = operation.cases(), _evaluate(expr.lift(operation.target), memory)
        blocks = [cases[key] for key in (value, CASE_DEFAULT) if key in cases][:1]
    elif name == "for_loop":
        blocks = operation.blocks * len(operation.params[0])
    else:
        state = state.reset(qubits) if name == "reset" else state.evolve(operation, qubits)
        return [(memory, state.evolve(CHANNELS[name], qubits) if noisy and name in CHANNELS else state)]
    branches = [(memory, state)]
    for block in blocks:
        branches = _branches(block, branches, index, noisy)
    return branches


def _oracle(circuit, observables, noisy=False):
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    branches = _branches(circuit, [({}, DensityMatrix.from_int(0, 2**circuit.num_qubits))], index, noisy)
    return sum(expectations(state, observables) for _, state in branches)


def _random_circuit(seed):
    rng, register = np.random.default_rng(seed), ClassicalRegister(2)
    circuit = QuantumCircuit(QuantumRegister(3), register, [Clbit()]).compose(scrambler(3, seed))
    flag, measurements = circuit.add_var("flag", True), iter(range(2))

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def condition():
        bit, number = pick(*circuit.clbits), int(rng.integers(4))
        parity = expr.bit_xor(circuit.clbits[2], register[0])
        return pick(parity, expr.less(register, number), expr.logic_or(flag, expr.logic_not(bit)))

    def fill(count, depth):
        for _ in range(count):
            a, b = rng.permutation(3)[:2].tolist()
            kind = rng.integers(10 if depth < 2 else 6)
            if kind < 4:
                circuit.append(
                    gate := pick(lib.XGate(), lib.RYGate(0.8), lib.CXGate(), lib.Reset()),
                    [a, b][: gate.num_qubits],
                )
            elif kind == 4 and next(measurements, None) is not None:
                circuit.measure(a, pick(*circuit.clbits))
            elif kind < 6:
                circuit.store(pick(flag, circuit.clbits[2]), condition())
            elif kind < 8:
                with circuit.if_test(pick(condition(), (register, 2), (register[1], False))) as otherwise:
                    fill(2, depth + 1)
                with otherwise:
                    fill(kind - 6, depth + 1)
            elif kind == 8:
                with circuit.switch(register) as case:
                    for values in [(0, 3), pick((1,), (case.DEFAULT,), (2, case.DEFAULT))]:
                        with case(*values):
                            fill(1, depth + 1)
            else:
                with circuit.for_loop(range(2)), circuit.if_test(condition()):
                    circuit.ry(0.5, a)

    circuit.measure([0, 1], register)
    circuit.rx(0.7, range(3))
    fill(6, 0)
    circuit.rx(0.4, range(3))  # so that no measurement is a final one
    return circuit


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_random_dynamic_circuits(seed, noisy):
    circuit = _random_circuit(seed)
    values = estimate(circuit, probes(3), noise=_model() if noisy else None)
    np.testing.assert_allclose(values, _oracle(circuit, probes(3), noisy), rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "build",
    [
        lambda a, b: expr.greater(expr.add(a, b), 1),
        lambda a, b: expr.less_equal(expr.sub(a, b), b),
        lambda a, b: expr.not_equal(expr.mul(a, b), 2),
        lambda a, b: expr.equal(
            expr.div(expr.mul(expr.cast(a, types.Uint(4)), 5), 6), expr.cast(b, types.Uint(4))
        ),
        lambda a, b: expr.greater_equal(expr.shift_left(a, b), 2),
        lambda a, b: expr.logic_and(expr.shift_right(a, 1), expr.bit_or(expr.bit_not(a), b)),
        lambda a, b: expr.bit_and(expr.index(a, b), expr.index(b, 0)),
    ],
)
def test_classical_expressions(build):
    a, b = ClassicalRegister(2), ClassicalRegister(2)
    circuit = QuantumCircuit(QuantumRegister(5), a, b)
    for qubit in range(4):
        circuit.ry(0.9 + 0.3 * qubit, qubit)
        circuit.measure(qubit, qubit)
    with circuit.if_test(build(a, b)):
        circuit.x(4)
    expected = _oracle(circuit, [Pauli("ZIIII")])
    assert abs(expected[0]) < 0.99 and estimate(circuit, "ZIIII") == pytest.approx(expected[0], abs=1e-9)


def test_noisy_feed_forward_agrees_with_aer_within_its_shot_noise():
    circuit = QuantumCircuit(2, 1)
    circuit.ry(1.9, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    value = estimate(circuit, "ZI", noise=_model())
    circuit.save_expectation_value(Pauli("Z"), [1])
    simulator = AerSimulator(method="density_matrix", noise_model=_model(), max_parallel_threads=1)
    sampled = simulator.run(circuit, shots=10_000, seed_simulator=1).result().data()["expectation_value"]
    assert value == pytest.approx(sampled, abs=0.03)


def test_a_block_has_bits_of_its_own():
    body = QuantumCircuit(2, 2)
    with body.if_test((1, 1)):
        body.x(0)
    circuit = QuantumCircuit(3, 3)
    circuit.ry(0.7, 0)
    circuit.measure(0, 0)
    circuit.for_loop(range(1), None, body, [2, 1], [2, 0])
    circuit.measure(2, 0)
    np.testing.assert_allclose(
        estimate(circuit, ["ZII", "IZI", "IIX"]), [np.cos(0.7), 1, 0], rtol=0, atol=1e-12
    )


def test_only_the_bits_that_are_read_collapse_their_qubits():
    circuit = QuantumCircuit(3, 2)
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test(expr.index(circuit.cregs[0], 1)):
        circuit.x(2)
    np.testing.assert_allclose(estimate(circuit, ["IIX", "IXI", "ZZI"]), [1, 0, 1], rtol=0, atol=1e-12)


def test_a_conditional_gate_waits_for_its_measurement():
    circuit = QuantumCircuit(2, 1)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    assert estimate(circuit, "ZI", noise=PauliNoise.depolarizing(0.1)) == pytest.approx(-(0.9**2) * 0.9**4)


def test_long_range_cnot_stays_clifford_and_compiles():
    width, angle = 100, Parameter("t")
    circuit = QuantumCircuit(width, width)
    circuit.ry(angle, 0)
    for qubit in range(1, width - 1, 2):
        circuit.h(qubit)
        circuit.cx(qubit, qubit + 1)
    for qubit in range(0, width - 1, 2):
        circuit.cx(qubit, qubit + 1)
    circuit.h(range(2, width - 1, 2))
    circuit.measure(range(1, width - 1), range(1, width - 1))
    for first, gate, qubit in [(1, circuit.x, width - 1), (2, circuit.z, 0)]:
        parity = expr.lift(circuit.clbits[first])
        for bit in circuit.clbits[first + 2 : width - 1 : 2]:
            parity = expr.bit_xor(bit, parity)
        with circuit.if_test(parity):
            gate(qubit)
    observables, expected = [end + "I" * 98 + end for end in "XYZ"], [np.sin(0.7), -np.sin(0.7), 1]
    np.testing.assert_allclose(estimate(circuit, observables, [0.7]), expected, rtol=0, atol=1e-12)
    surrogate = OBPPPEstimator().compile(circuit, observables)
    np.testing.assert_allclose(surrogate([0.7]), expected, rtol=0, atol=1e-12)
    assert not (translate(circuit).angle.offset / (np.pi / 2) % 1).any()


@pytest.mark.skipif(not hasattr(runtime_circuit, "MidCircuitReset"), reason="needs a newer Runtime")
def test_runtime_measurement_and_reset_get_their_own_errors():
    model = aer.NoiseModel()
    model.add_all_qubit_quantum_error(aer.pauli_error([("X", 0.1), ("I", 0.9)]), "measure_2")
    model.add_all_qubit_quantum_error(aer.pauli_error([("X", 0.2), ("I", 0.8)]), "reset_2")
    circuit = QuantumCircuit(2, 1)
    circuit.ry(0.7, 0)
    circuit.append(runtime_circuit.MidCircuitMeasure(), [0], [0])
    circuit.append(runtime_circuit.MidCircuitReset(), [0])
    with circuit.if_test((0, 1)):
        circuit.x(1)
    values = estimate(circuit, ["ZI", "IZ"], noise=model)
    np.testing.assert_allclose(values, [0.8 * np.cos(0.7), 0.6], rtol=0, atol=1e-12)


def test_conditions_without_a_value_are_refused():
    circuit = QuantumCircuit(1)
    with circuit.if_test(circuit.add_input("given", types.Bool())):
        circuit.x(0)
    with pytest.raises(ValueError, match=r"'if_else' on qubits \[0\]: it reads a variable that has no value"):
        estimate(circuit, "Z")
