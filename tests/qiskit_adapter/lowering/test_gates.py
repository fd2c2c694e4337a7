"""Every kind of gate against its matrix."""

import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    Gate,
    InverseModifier,
    Parameter,
    ParameterVector,
    PowerModifier,
)
from qiskit.circuit import library as lib
from qiskit.circuit.random import random_circuit
from qiskit.exceptions import QiskitError
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import (
    Clifford,
    Kraus,
    Operator,
    Pauli,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_statevector,
    random_unitary,
)
from qiskit.synthesis import LieTrotter, MatrixExponential, QDrift, SuzukiTrotter
from scipy.linalg import expm

from qiskit_adapter.oracles import (
    check_action,
    estimate,
    expectations,
    holding,
    non_clifford_count,
    probes,
    scrambler,
    translate,
)

STANDARD = {
    name: gate
    for name, gate in lib.get_standard_gate_name_mapping().items()
    if isinstance(gate, Gate) and gate.num_qubits
}
WITH_ANGLES = [name for name, gate in STANDARD.items() if gate.params]


@pytest.mark.parametrize("name", STANDARD)
def test_standard_gate(name):
    angles = [0.7, -1.9, 2.3, 0.4][: len(STANDARD[name].params)]
    gate = STANDARD[name].base_class(*angles)
    check_action(gate, Operator(gate))
    if angles:
        check_action(type(gate)(*ParameterVector("a", len(angles))), Operator(gate), values=angles)


@pytest.mark.parametrize("name", ["u", "r", "cu", "cu3", "xx_plus_yy", "xx_minus_yy"])
@pytest.mark.parametrize("theta", [0, np.pi, -np.pi, 2 * np.pi, 3 * np.pi])
def test_angles_at_which_others_merge(name, theta):
    gate = type(STANDARD[name])(*[theta, -1.9, 2.3, 0.4][: len(STANDARD[name].params)])
    check_action(gate, Operator(gate))


@pytest.mark.parametrize("name", WITH_ANGLES)
def test_standard_gate_that_is_clifford_in_disguise_is_folded(name):
    choices = [0, np.pi, np.pi / 2, np.pi / 4, 0.3, -0.3] if name != "cu" else [0, np.pi, 0.3, -0.3]
    for angles in itertools.product(choices, repeat=len(STANDARD[name].params)):
        gate = type(STANDARD[name])(*angles)
        try:
            is_clifford = Operator(Clifford.from_matrix(gate.to_matrix())).equiv(gate)
        except QiskitError:
            is_clifford = False
        assert not is_clifford or non_clifford_count(holding(gate)) == 0, angles


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_clifford_matrix_is_folded(width):
    for seed in range(12 // width):
        gate = lib.UnitaryGate(np.exp(0.3j) * random_clifford(width, seed).to_matrix())
        assert non_clifford_count(holding(gate)) == 0
        check_action(gate, Operator(gate))


@pytest.mark.parametrize(
    ("gate", "count"),
    [
        (lib.CCXGate(), 7),
        (lib.CSwapGate(), 7),
        (lib.RCCXGate(), 4),
        (lib.CRZGate(0.3), 2),
        (lib.CPhaseGate(0.3), 3),
        (lib.XXPlusYYGate(0.3), 2),
        (lib.MCXGate(4), 31),
        (lib.UnitaryGate(lib.RZZGate(2.9)), 1),
        (lib.UnitaryGate(lib.RXGate(0.3)), 1),
        (lib.UnitaryGate(random_unitary(4, 1)), 15),
    ],
)
def test_few_rotations(gate, count):
    assert non_clifford_count(holding(gate)) == count


def _composite():
    circuit = QuantumCircuit(2, global_phase=0.4)
    circuit.ry(0.3, 0)
    circuit.cx(0, 1)
    circuit.rz(1.1, 1)
    circuit.t(0)
    return circuit


class _MatrixOnly(Gate):
    def __init__(self):
        super().__init__("matrix_only", 2, [])

    def __array__(self, dtype=None, copy=None):
        return random_unitary(4, 5).data


def _nearly(matrix, size):
    generator = random_unitary(len(matrix), 3).data
    return lib.UnitaryGate(expm(1j * size * (generator + generator.conj().T)) @ matrix)


LIBRARY = {
    **{f"unitary{n}": lambda n=n: lib.UnitaryGate(random_unitary(2**n, n)) for n in (1, 2, 3, 4)},
    **{f"nearly_cx{k}": lambda k=k: _nearly(lib.CXGate().to_matrix(), 10.0**-k) for k in (5, 7, 9)},
    "nearly_identity": lambda: _nearly(np.eye(4), 1e-6),
    "nearly_ccx": lambda: _nearly(lib.CCXGate().to_matrix(), 1e-6),
    "toffoli_matrix": lambda: lib.UnitaryGate(lib.CCXGate()),
    "matrix_only": _MatrixOnly,
    "controlled_unitary": lambda: lib.UnitaryGate(random_unitary(4, 2)).control(
        2, ctrl_state=1, annotated=False
    ),
    "open_cx": lambda: lib.CXGate(ctrl_state=0),
    "open_cu": lambda: lib.CUGate(0.3, 0.5, 0.7, 0.9, ctrl_state=0),
    "open_ccx": lambda: lib.CCXGate(ctrl_state=1),
    "c3x": lib.C3XGate,
    "open_c3x": lambda: lib.C3XGate(ctrl_state=3),
    "c4x": lib.C4XGate,
    "mcx": lambda: lib.MCXGate(4, ctrl_state=6),
    "mcphase": lambda: lib.MCPhaseGate(0.7, 3, ctrl_state=1),
    "mcmt": lambda: lib.MCMTGate(lib.HGate(), 2, 2),
    "ccry": lambda: lib.RYGate(0.7).control(2, annotated=False),
    "ccu": lambda: lib.CUGate(0.3, 0.5, 0.7, 0.9).control(1, annotated=False),
    "composite": lambda: _composite().to_gate(),
    "composite_instruction": lambda: _composite().to_instruction(),
    "controlled_composite": lambda: _composite().to_gate().control(1, annotated=False),
    "annotated_inverse": lambda: _composite().to_gate().inverse(annotated=True),
    "annotated_control": lambda: AnnotatedOperation(_composite().to_instruction(), ControlModifier(2, 1)),
    "annotated_power": lambda: AnnotatedOperation(_composite().to_gate(), PowerModifier(-3)),
    "annotated_chain": lambda: AnnotatedOperation(
        lib.RZGate(7.0), [PowerModifier(0.3), ControlModifier(1, 0), InverseModifier(), ControlModifier(1)]
    ),
    "annotated_clifford": lambda: AnnotatedOperation(random_clifford(2, 1), InverseModifier()),
    "clifford": lambda: random_clifford(4, 1),
    "pauli": lambda: lib.PauliGate("XIYZ"),
    "diagonal": lambda: lib.DiagonalGate(list(np.exp(1j * np.arange(8) ** 2))),
    "permutation": lambda: lib.PermutationGate([2, 0, 3, 1]),
    "linear_function": lambda: lib.LinearFunction([[1, 1, 0], [0, 1, 1], [0, 0, 1]]),
    "qft": lambda: lib.QFTGate(3),
    "rv": lambda: lib.RVGate(0.2, 0.5, -0.9),
    "ucry": lambda: lib.UCRYGate([0.1, 0.5, 0.9, 2.0]),
    "uc": lambda: lib.UCGate([random_unitary(2, seed).data for seed in range(4)]),
    "hamiltonian": lambda: lib.HamiltonianGate(SparsePauliOp(["XY", "ZI"], [0.3, 0.8]).to_matrix(), 0.7),
    "state_preparation": lambda: lib.StatePreparation(random_statevector(8, 1)),
    "state_preparation_label": lambda: lib.StatePreparation("r-1"),
    "state_preparation_int": lambda: lib.StatePreparation(6, 3),
}


@pytest.mark.parametrize("name", LIBRARY)
def test_library_gate(name):
    gate = LIBRARY[name]()
    check_action(gate, Operator(gate))


def test_symbolic_library_gates():
    angle = Parameter("angle")
    inner = QuantumCircuit(2)
    inner.rzx(2 * angle, 0, 1)
    inner.p(angle, 0)
    for gate in (
        lib.MCPhaseGate(angle, 2),
        lib.HamiltonianGate(probes(2)[0].to_matrix(), angle),
        lib.RYGate(angle).control(2, annotated=True),
        AnnotatedOperation(inner.to_gate(), [PowerModifier(2), InverseModifier(), ControlModifier(1)]),
        inner.to_gate(),
    ):
        check_action(gate, Operator(holding(gate).assign_parameters([0.8])), values=[0.8])


@pytest.mark.skipif(not hasattr(lib, "PauliProductRotationGate"), reason="not in this Qiskit")
@pytest.mark.parametrize("label", ["XIYZ", "-ZY", "II"])
def test_pauli_product_rotation(label):
    gate = lib.PauliProductRotationGate(Pauli(label), 0.7)
    check_action(gate, Operator(expm(-0.35j * Pauli(label).to_matrix())))


def test_custom_gate_called_x_is_not_x():
    gate = Gate("x", 1, [])
    gate.definition = holding(lib.RYGate(0.4))
    check_action(gate, Operator(lib.RYGate(0.4)))


def test_nested_blocks_keep_their_order_and_qubits():
    middle = QuantumCircuit(3)
    middle.append(_composite(), [2, 0])
    middle.append(_composite().inverse(), [1, 2])
    check_action(middle.to_instruction(), Operator(middle))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("synthesis", [None, SuzukiTrotter(4, reps=2), QDrift(seed=1)])
def test_commuting_evolution_is_exact(synthesis):
    operator = SparsePauliOp(["XXI", "YYZ", "IIZ", "III"], [0.3, -0.8, 0.5, 2.0])
    gate = lib.PauliEvolutionGate(operator, Parameter("t"), synthesis=synthesis)
    check_action(gate, Operator(expm(-0.7j * operator.to_matrix())), values=[0.7])


@pytest.mark.filterwarnings("error")
def test_evolution_with_projectors_or_by_its_matrix():
    projectors = SparseObservable.from_list([("1X+", 0.4), ("ZIX", 0.3)])
    matrix = SparsePauliOp.from_sparse_observable(projectors).to_matrix()
    check_action(lib.PauliEvolutionGate(projectors, 0.7), Operator(expm(-0.7j * matrix)))
    operator = SparsePauliOp(["X", "Z"])
    gate = lib.PauliEvolutionGate(operator, 0.8, synthesis=MatrixExponential())
    check_action(gate, Operator(expm(-0.8j * operator.to_matrix())))


@pytest.mark.parametrize("synthesis", [LieTrotter(reps=2), SuzukiTrotter(4), QDrift(seed=1)])
def test_other_evolution_follows_its_formula_and_warns_once(synthesis):
    operator = [SparsePauliOp(["XYI", "IZZ"], [0.3, -0.8]), SparsePauliOp("IIX", 0.5)]
    gate = lib.PauliEvolutionGate(
        sum(operator) if isinstance(synthesis, QDrift) else operator, 0.7, synthesis=synthesis
    )
    reference = Operator(gate.definition.decompose(reps=2)).power(2)  # fixes QDrift's sample
    circuit = holding(gate).compose(holding(gate))
    with pytest.warns(UserWarning, match="simulated by its product formula") as caught:
        check_action(circuit, reference)
    assert len([each for each in caught if "product formula" in str(each.message)]) == 1


def test_evolution_of_any_weight_is_one_rotation():
    circuit = holding(lib.PauliEvolutionGate(Pauli("X" * 299 + "Y"), 0.2))
    assert len(translate(circuit).action) == 1
    assert estimate(circuit, "I" * 299 + "Z") == pytest.approx(np.cos(0.4))


@pytest.mark.parametrize("state", [random_statevector(8, 2), [0, 0.6, 0, 0, 0, 0, -0.8j, 0], "l+1", 5])
def test_initialize_resets_and_prepares(state):
    gate = lib.Initialize(state, 3 if isinstance(state, int) else None)
    vector = Statevector(holding(gate))
    check_action(gate, _replacement(vector))
    np.testing.assert_allclose(
        estimate(holding(gate), probes(3)), expectations(vector, probes(3)), rtol=0, atol=1e-11
    )


def _replacement(vector):
    return Kraus([np.outer(vector.data, row) for row in np.eye(vector.dim)])


def test_initialize_with_an_integer_beyond_double_precision():
    circuit = QuantumCircuit(70)
    circuit.initialize(2**69 + 1)
    assert estimate(circuit, ["I" * 69 + "Z", "Z" + "I" * 69, "IZ" + "I" * 68]).tolist() == [-1, -1, 1]


def test_openqasm():
    body = "gate pair(t) a, b { rx(t/2) a; cx a, b; rz(-t) b; }"
    body += "h q[0]; pair(0.3) q[0], q[2]; pair(1.1) q[1], q[0];"
    for circuit in (
        qasm2.loads(f'OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; {body} cu3(1, 2, 3) q[2], q[1];'),
        qasm3.loads(f'OPENQASM 3.0; include "stdgates.inc"; qubit[3] q; {body} inv @ ctrl @ t q[1], q[2];'),
    ):
        check_action(circuit, Operator(circuit))


@pytest.mark.parametrize("seed", range(6))
def test_random_circuits(seed):
    circuit = random_circuit(5, 6, max_operands=4, seed=seed)
    expected = StatevectorEstimator().run([(circuit, probes(5))]).result()[0].data.evs
    np.testing.assert_allclose(estimate(circuit, probes(5)), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    "ansatz",
    [
        lambda: lib.efficient_su2(4, reps=2),
        lambda: lib.excitation_preserving(4, mode="fsim", reps=1),
        lambda: lib.zz_feature_map(4),
        lambda: lib.qaoa_ansatz(SparsePauliOp(["ZZII", "IZIZ", "IIZI"], [1, 0.5, -2]), reps=2),
        lambda: lib.qaoa_ansatz(SparsePauliOp(["ZZII", "IZIZ"]), reps=2, flatten=False),
    ],
)
def test_library_ansatz(ansatz):
    circuit = scrambler(4).compose(ansatz())
    pub = circuit, probes(4), np.random.default_rng(1).normal(size=(2, 1, circuit.num_parameters))
    np.testing.assert_allclose(
        estimate(*pub), StatevectorEstimator().run([pub]).result()[0].data.evs, rtol=0, atol=1e-10
    )


@pytest.mark.parametrize("width", [1, 63, 64, 65, 129, 1000])
def test_widths(width):
    small = scrambler(min(width, 3)).compose(random_circuit(min(width, 3), 5, seed=width))
    qubits = [width - 1, 0, width // 2][: small.num_qubits]
    circuit = QuantumCircuit(width)
    circuit.compose(small, qubits, inplace=True)
    observables = probes(small.num_qubits)
    values = estimate(circuit, [each.apply_layout(qubits, width) for each in observables])
    np.testing.assert_allclose(values, expectations(Statevector(small), observables), rtol=0, atol=1e-10)
