"""Aer's errors and noise models, against their channels and Aer's density-matrix method."""

import subprocess
import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Delay, Instruction, Parameter
from qiskit.circuit import library as lib
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import (
    DensityMatrix,
    Kraus,
    Operator,
    SparsePauliOp,
    SuperOp,
    random_quantum_channel,
    random_unitary,
)
from qiskit_aer import noise as aer
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2

from obppp_plugins._ir.actions import DAMP
from obppp_qiskit import OBPPPEstimator
from qiskit_adapter.oracles import (
    aer_values,
    check_action,
    check_against_aer,
    estimate,
    expectations,
    holding,
    probes,
    scrambler,
    translate,
)

DAMPING = aer.amplitude_damping_error(0.2, 0.1)
RELAXATION = aer.thermal_relaxation_error(50, 30, 10, 0.1)
PAIR = aer.pauli_error([("XI", 0.1), ("YZ", 0.2), ("II", 0.7)])

ERRORS = {
    "pauli": lambda: PAIR,
    "pauli_class": lambda: aer.PauliError(["IIIII", "XYIIZ", "ZIIIX", "XYIIZ"], [0.6, 0.1, 0.2, 0.1]),
    "depolarizing1": lambda: aer.depolarizing_error(0.1, 1),
    "depolarizing3": lambda: aer.depolarizing_error(0.1, 3),
    "composed_paulis": lambda: PAIR.compose(aer.depolarizing_error(0.1, 1), [1]),
    "lindblad": lambda: aer.PauliLindbladError(["XIZ", "IYY", "III", "ZII"], [0.1, 0.2, 0.3, 0.0]),
    "amplitude_damping": lambda: DAMPING,
    "phase_damping": lambda: aer.phase_damping_error(0.3),
    "relaxation_mixture": lambda: RELAXATION,
    "relaxation_kraus": lambda: aer.thermal_relaxation_error(50, 80, 10, 0.1),
    "reset": lambda: aer.reset_error(0.1, 0.2),
    "coherent1": lambda: aer.coherent_unitary_error(random_unitary(2, 1)),
    "coherent2": lambda: aer.coherent_unitary_error(random_unitary(4, 1)),
    "mixed_unitary": lambda: aer.mixed_unitary_error([(random_unitary(4, 2).data, 0.3), (np.eye(4), 0.7)]),
    "kraus2": lambda: aer.QuantumError(Kraus(random_quantum_channel(4, seed=1))),
    "kraus3": lambda: aer.QuantumError(Kraus(random_quantum_channel(8, rank=2, seed=1))),
    "device_like": lambda: PAIR.compose(DAMPING.expand(RELAXATION)),
    "reversed_qubits": lambda: aer.QuantumError([([(lib.CRYGate(0.7), [2, 0]), (lib.Reset(), [2])], 1.0)]),
    "product4": lambda: RELAXATION.tensor(aer.QuantumError(Kraus(random_quantum_channel(4, seed=2)))).tensor(
        DAMPING
    ),
    "product5": lambda: (
        DAMPING.tensor(DAMPING).tensor(aer.phase_damping_error(0.3)).tensor(DAMPING.tensor(DAMPING))
    ),
}


def _model(error, name, qubits=None):
    model = aer.NoiseModel()
    if qubits is None:
        model.add_all_qubit_quantum_error(error, name)
    else:
        model.add_quantum_error(error, name, qubits)
    return model


@pytest.mark.parametrize("name", ERRORS)
def test_error_in_the_circuit_and_in_a_model(name):
    error = ERRORS[name]()
    channel = error.to_quantumchannel()
    check_action(error.to_instruction(), channel)
    gate = lib.PauliGate("X" * error.num_qubits)
    check_action(gate, SuperOp(Operator(gate)).compose(channel), noise=_model(error, "X" * error.num_qubits))


@pytest.mark.parametrize("width", [1, 2, 3])
def test_kraus_instruction(width):
    channel = Kraus(random_quantum_channel(2**width, rank=3, seed=width))
    check_action(channel.to_instruction(), channel)


def test_errors_become_few_narrow_actions():
    def widths(error):
        circuit = translate(holding(error.to_instruction()))
        return [circuit.actions[index].num_qubits for index in circuit.action]

    assert widths(ERRORS["device_like"]()) == [2]
    assert widths(DAMPING.expand(RELAXATION)) == [1, 1]
    assert sorted(widths(ERRORS["product4"]())) == [1, 1, 2]
    assert widths(ERRORS["lindblad"]()) == [2, 2]
    assert translate(holding(aer.phase_damping_error(0.3).to_instruction())).actions[0].kind == DAMP


def test_conventions():
    assert estimate(holding(aer.depolarizing_error(0.1, 1).to_instruction()), "Z") == pytest.approx(0.9)
    wide = aer.PauliLindbladError(["X" * 100, "I" * 99 + "Y", "Z" * 100], [0.1, 0.2, 0.4])
    assert estimate(holding(wide.to_instruction()), "I" * 99 + "Z") == pytest.approx(np.exp(-0.6))
    circuit = QuantumCircuit(2)
    circuit.cz(1, 0)
    flip_first = _model(aer.pauli_error([("IX", 1.0)]), "cz")
    np.testing.assert_allclose(estimate(circuit, ["ZI", "IZ"], noise=flip_first), [-1, 1])


def test_local_error_replaces_the_default_for_its_ordered_qubits():
    model = _model(aer.depolarizing_error(0.2, 2), "cx")
    model.add_quantum_error(ERRORS["device_like"](), "cx", [2, 0])
    circuit = scrambler(3)
    for pair in [(2, 0), (0, 2), (1, 2)]:
        circuit.cx(*pair)
    check_against_aer(circuit, model)


def test_label_replaces_name():
    model = _model(DAMPING, ["x", "narrow"])
    model.add_all_qubit_quantum_error(PAIR, ["special", "unitary"])
    circuit = scrambler(3)
    circuit.x(0, label="quiet")
    circuit.x(1)
    circuit.cx(1, 2, label="special")
    circuit.cx(2, 0, label="narrow")
    circuit.unitary(random_unitary(4, 1), [2, 0])
    circuit.unitary(random_unitary(2, 1), [1], label="x")
    check_against_aer(circuit, model)


def test_trivial_gates_and_resets_get_their_errors():
    circuit = QuantumCircuit(3)
    circuit.reset(0)
    circuit.compose(scrambler(3), inplace=True)
    circuit.id(0)
    circuit.rz(0, 1)
    circuit.delay(10, 2)
    circuit.reset(1)
    check_against_aer(circuit, _model(DAMPING, ["id", "rz", "delay", "reset"]))


def test_gates_that_aer_runs_whole_hide_their_definitions():
    circuit = scrambler(4)
    circuit.unitary(lib.CXGate().to_matrix(), [0, 2])
    circuit.ccx(3, 1, 0)
    circuit.pauli("XY", [0, 3])
    circuit.cx(0, 1, ctrl_state=0)
    circuit.ccx(0, 1, 3, ctrl_state=1)
    model = _model(DAMPING, ["x", "h", "t", "p"])
    model.add_all_qubit_quantum_error(PAIR, "cx")
    check_against_aer(circuit, model)


def test_wrapped_circuits_are_opened_unless_they_have_an_error_of_their_own():
    model, inner = _model(DAMPING, ["u", "rx"]), scrambler(2)
    evolution = lib.PauliEvolutionGate(SparsePauliOp(["XI", "IX"]), 0.3)
    circuit = holding(inner.to_gate(label="block")).compose(holding(evolution))
    expected = aer_values(circuit.decompose(), probes(2), model)
    np.testing.assert_allclose(estimate(circuit, probes(2), noise=model), expected, rtol=0, atol=1e-10)
    model.add_all_qubit_quantum_error(PAIR, "block")
    circuit = holding(inner.to_gate(label="block"))
    expected = aer_values(inner.compose(holding(PAIR.to_instruction())), probes(2))
    np.testing.assert_allclose(estimate(circuit, probes(2), noise=model), expected, rtol=0, atol=1e-10)


@pytest.mark.filterwarnings("error")
def test_error_precedes_a_mid_circuit_measurement():
    circuit = QuantumCircuit(1, 1)
    circuit.ry(0.5, 0)
    circuit.measure(0, 0)
    circuit.id(0)
    circuit.measure(0, 0)
    model = _model(aer.coherent_unitary_error(lib.RYGate(0.3).to_matrix()), "measure")
    np.testing.assert_allclose(
        estimate(circuit, ["Z", "X"], noise=model), [np.cos(0.8), 0], rtol=0, atol=1e-12
    )


@pytest.mark.parametrize("seed", range(3))
def test_device_noise_with_relaxation_during_delays(seed):
    backend = FakeManilaV2()
    circuit = scrambler(4, seed).compose(random_circuit(4, 3, max_operands=2, seed=seed))
    circuit = transpile(
        circuit, backend, scheduling_method="alap", seed_transpiler=seed, optimization_level=1
    )
    circuit.delay(3, 0, unit="us")
    check_against_aer(circuit, aer.NoiseModel.from_backend(backend), atol=1e-9)


def test_warm_device_keeps_the_rare_outcomes_that_aer_leaves_out():
    backend = FakeManilaV2()
    model = aer.NoiseModel.from_backend(backend, temperature=50)
    circuit = transpile(scrambler(5), backend, seed_transpiler=1, optimization_level=1)
    state = DensityMatrix.from_int(0, 32)
    for instruction in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        state = state.evolve(instruction.operation, qubits)
        if error := model._local_quantum_errors.get(instruction.name, {}).get(tuple(qubits)):
            state = state.evolve(error.to_quantumchannel(), qubits)
    expected = expectations(state, probes(5))
    np.testing.assert_allclose(estimate(circuit, probes(5), noise=model), expected, rtol=0, atol=1e-12)
    circuit.delay(20, unit="us")
    check_against_aer(circuit, model, atol=1e-7)


def test_circuit_transpiled_for_a_wide_device():
    backend, circuit = FakeFez(), scrambler(3)
    transpiled = transpile(
        circuit, backend, seed_transpiler=1, optimization_level=1, initial_layout=[153, 154, 155]
    )
    observables = [each.apply_layout(transpiled.layout) for each in probes(3)]
    np.testing.assert_allclose(
        estimate(transpiled, observables), estimate(circuit, probes(3)), rtol=0, atol=1e-10
    )
    model = _model(ERRORS["device_like"](), "cz", [153, 154])
    model.add_quantum_error(PAIR, "cz", [154, 153])
    narrow = QuantumCircuit(3)
    for instruction in transpiled.data:
        narrow.append(instruction.operation, [transpiled.find_bit(q).index - 153 for q in instruction.qubits])
    shifted = _model(ERRORS["device_like"](), "cz", [0, 1])
    shifted.add_quantum_error(PAIR, "cz", [1, 0])
    expected = aer_values(narrow, probes(3), shifted)
    np.testing.assert_allclose(estimate(transpiled, observables, noise=model), expected, rtol=0, atol=1e-10)
    with pytest.raises(ValueError, match=r"circuit \(156\) .* observable \(3\).*apply_layout"):
        estimate(transpiled, "ZZZ")


def test_later_edits_of_the_model_count_for_later_runs_only():
    error = aer.PauliLindbladError(["X"], [0.1])
    model, pubs = _model(error, "id"), [(holding(lib.IGate()), "Z")]
    estimator = OBPPPEstimator(noise=model)
    jobs = [estimator.run(pubs)]
    error.rates[0] = 0.2
    jobs.append(estimator.run(pubs))
    model.add_all_qubit_quantum_error(aer.PauliLindbladError(["Y"], [0.3]), "id", warnings=False)
    jobs.append(estimator.run(pubs))
    np.testing.assert_allclose([job.result()[0].data.evs for job in jobs], np.exp([-0.2, -0.4, -1.0]))


@pytest.mark.parametrize(
    "edit",
    [
        lambda data: data.__setitem__(0, data[0].replace(operation=lib.RXGate(1.0))),
        lambda data: data.__setitem__(0, data[0].replace(operation=lib.RYGate(0.1))),
        lambda data: data.__setitem__(0, data[0].replace(qubits=data[1].qubits)),
        lambda data: np.copyto(data[1].operation.params[0], lib.RXGate(0.9).to_matrix()),
    ],
)
def test_an_edited_error_is_read_again(edit):
    error = aer.QuantumError(
        [([(lib.RXGate(0.1), [0]), (Instruction("kraus", 1, 0, [np.eye(2) + 0j]), [1])], 1.0)]
    )
    model, circuit = _model(error, "cz"), scrambler(2).compose(holding(lib.CZGate()))
    before = estimate(circuit, probes(2), noise=model)
    edit(error.circuits[0].data)
    expected = estimate(circuit.compose(error.circuits[0]), probes(2))
    assert np.abs(expected - before).max() > 0.01
    np.testing.assert_allclose(estimate(circuit, probes(2), noise=model), expected, rtol=0, atol=1e-12)


@pytest.mark.filterwarnings("ignore:The noise model matches no gate")
@pytest.mark.parametrize("label", [None, "mine"])
@pytest.mark.parametrize(
    "gate",
    [
        lib.PauliGate("XY"),
        lib.CXGate(ctrl_state=0),
        lib.CCXGate(ctrl_state=2),
        lib.CPhaseGate(0.4, ctrl_state=0),
        lib.DiagonalGate([1, 1j]),
        Delay(10),
    ],
    ids=lambda gate: gate.name,
)
def test_names_are_looked_up_as_aer_does(gate, label):
    gate = gate.to_mutable()
    gate.label = label
    circuit = scrambler(gate.num_qubits).compose(holding(gate))
    model = aer.NoiseModel()
    for index, name in enumerate(dict.fromkeys([gate.name, "x", "mine", "XY"])):
        model.add_all_qubit_quantum_error(aer.amplitude_damping_error(0.1 + 0.1 * index), name)
    for name in ("cx", "cp"):
        model.add_all_qubit_quantum_error(PAIR, name)
    check_against_aer(circuit, model)


def test_model_that_matches_nothing_warns():
    circuit = holding(lib.XGate())
    circuit.measure_all()
    readout = aer.NoiseModel()
    readout.add_all_qubit_readout_error([[0.9, 0.1], [0.2, 0.8]])
    for model in (_model(PAIR, "cx"), _model(DAMPING, "x", [1]), _model(DAMPING, "measure"), readout):
        with pytest.warns(UserWarning, match="matches no gate of the circuit") as caught:
            assert estimate(circuit, "Z", noise=model) == pytest.approx(-1)
        assert caught[0].filename.endswith("oracles.py")


@pytest.mark.filterwarnings("error")
def test_ideal_model_does_not_warn():
    assert estimate(holding(lib.XGate()), "Z", noise=aer.NoiseModel()) == pytest.approx(-1)


@pytest.mark.parametrize(
    ("instruction", "message"),
    [
        (
            Instruction("kraus", 1, 0, [np.diag([1, 0.5])]),
            r"'kraus' on qubits \[0\]: it is not trace preserving",
        ),
        (
            Kraus(random_quantum_channel(16, rank=2, seed=1)).to_instruction(),
            "channel on 4 qubits.* at most 3",
        ),
        (aer.PauliLindbladError(["X"], [np.nan]).to_instruction(), r"'quantum_channel' .* rate nan"),
        (aer.PauliError(["I", "X"], [0.5, 0.6]).to_instruction(), "must be non-negative and sum to 1"),
    ],
)
def test_bad_channels_are_refused(instruction, message):
    with pytest.raises(ValueError, match=message):
        estimate(holding(instruction), "Z" * instruction.num_qubits)


def test_bad_models_are_refused():
    with pytest.raises(TypeError, match="PauliNoise, an Aer NoiseModel or None, not QuantumError"):
        OBPPPEstimator(noise=DAMPING)
    with pytest.raises(ValueError, match=r"'x' on qubits \[0\]: .* error for 'wide' acts on 2 qubits"):
        estimate(holding(lib.XGate(label="wide")), "Z", noise=_model(PAIR, "wide"))
    model = aer.NoiseModel.from_backend(FakeManilaV2())
    with pytest.raises(ValueError, match=r"'delay' on qubits \[0\]: relaxation needs a number"):
        OBPPPEstimator(noise=model).compile(holding(Delay(Parameter("t"))), "Z")
    model._custom_noise_passes.append(aer.LocalNoisePass(lambda operation, qubits: DAMPING))
    with pytest.raises(ValueError, match=r"custom LocalNoisePass\. Run that pass on the circuit"):
        estimate(holding(lib.XGate()), "Z", noise=model)


def test_optional_packages_and_cirq_are_not_imported():
    code = (
        "import sys, obppp_qiskit; obppp_qiskit.OBPPPEstimator();"
        "assert not {'qiskit_aer', 'qiskit_algorithms', 'qiskit_ibm_runtime', 'cirq'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)
