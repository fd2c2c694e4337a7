"""Where the model of a device must follow Runtime's estimator: twirls, layers, measurements and durations."""

from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Duration, Parameter
from qiskit.circuit import library as lib
from qiskit.circuit.classical import expr
from qiskit.quantum_info import DensityMatrix, Operator, Pauli, PauliLindbladMap, SuperOp, random_unitary
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer
from qiskit_ibm_runtime import EstimatorV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_adapter.oracles import estimate, expectations, model_of, probes, scrambler

pytest.importorskip("samplomatic", minversion="0.21")
pytestmark = pytest.mark.filterwarnings("error::UserWarning:qiskit_adapter")

MANILA = FakeManilaV2()
TWIRLED = {"resilience_level": 0, "twirling": {"enable_gates": True}}
FRACTIONAL = {"resilience_level": 0, "twirling": {"enable_gates": True, "group": "local_pauli"}}
PAULIS = [Pauli("".join(letters)) for letters in product("IXYZ", repeat=2)]


def _learned(circuit, options, generators, types="gates"):
    """Return the option that gives each of Runtime's layers a map of one generator."""
    pubs = [(circuit, "Z" * circuit.num_qubits)]
    layers = EstimatorV2(AerSimulator(), options).find_unique_layers(pubs, types)
    maps = [PauliLindbladMap.from_list([each]) for each in generators]
    return {"simulator": {"layer_noise_model": list(zip(layers, maps, strict=True))}}


def _twirl(channel, paulis=PAULIS):
    terms = [SuperOp(Operator(each)).compose(channel).compose(Operator(each)) for each in paulis]
    return sum(terms[1:], terms[0]) / len(terms)


def test_a_delay_is_twirled_together_with_the_gate_before_it():
    gate_error = aer.coherent_unitary_error(random_unitary(4, seed=1).power(0.1))
    idle_error = aer.amplitude_damping_error(0.3)
    model = model_of(gate_error, "cz")
    model.add_all_qubit_quantum_error(idle_error, "delay")
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    circuit.delay(1, 0, unit="us")
    circuit.cz(0, 1)
    first, second = SuperOp(gate_error).compose(SuperOp(idle_error), [0]), SuperOp(gate_error)
    start = state = DensityMatrix(scrambler(2))
    for error in (first, second):
        state = state.evolve(lib.CZGate()).evolve(_twirl(error))
    values = estimate(circuit, probes(2), options=TWIRLED, noise=model, initial_state=start)
    np.testing.assert_allclose(values, expectations(state, probes(2)), rtol=0, atol=1e-10)


def test_a_fractional_gate_is_twirled_by_the_paulis_that_commute_with_it():
    error = aer.coherent_unitary_error(random_unitary(4, seed=2).power(0.15))
    mean = _twirl(SuperOp(error), [each for each in PAULIS if each.commutes(Pauli("ZZ"))])
    circuit, angle = QuantumCircuit(2), Parameter("a")
    start = state = DensityMatrix(scrambler(2))
    for factor in (1, 2, 3):
        circuit.rzz(factor * angle, 0, 1)
        state = state.evolve(lib.RZZGate(0.3 * factor)).evolve(mean)
    values = estimate(
        circuit, probes(2), [0.3], options=FRACTIONAL, noise=model_of(error, "rzz"), initial_state=start
    )
    np.testing.assert_allclose(values, expectations(state, probes(2)), rtol=0, atol=1e-10)


@pytest.mark.parametrize("gates", [0, 4])
def test_each_dressing_runs_two_sx_whatever_it_absorbs(gates):
    circuit = QuantumCircuit(2)
    for _ in range(10):
        for _ in range(gates):
            circuit.x(0)
        circuit.cz(0, 1)
    model = model_of(aer.depolarizing_error(0.02, 1), "sx", "x")
    assert estimate(circuit, "IZ", options=TWIRLED, noise=model) == pytest.approx(0.98**22)


def test_layers_that_differ_by_an_angle_have_their_own_maps():
    circuit = QuantumCircuit(2)
    for angle in (0.3, 1.2, 0.3):
        circuit.rzz(angle, 0, 1)
    options = FRACTIONAL | _learned(circuit, FRACTIONAL, [("IX", 0.01), ("IX", 0.3)])
    assert estimate(circuit, "IZ", options=options) == pytest.approx(np.exp(-0.64))


@pytest.mark.parametrize(("level", "rate"), [(0, 0.21), (1, 0.01)])
def test_the_measurement_layer_has_a_map_which_mitigation_divides_out(level, rate):
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    circuit.h(0)
    options = {"resilience_level": level, "twirling": {"enable_gates": True, "enable_measure": True}}
    options |= _learned(circuit, options, [("IX", 0.01), ("IX", 0.2)], "all")
    assert estimate(circuit, ["IX", "ZI"], options=options) == pytest.approx([np.exp(-2 * rate), 1])


def test_a_measured_qubit_belongs_in_the_boxes():
    circuit = QuantumCircuit(3, 1)
    circuit.measure(0, 0)
    circuit.barrier()
    circuit.h(0)
    circuit.cz(1, 2)
    circuit.barrier()
    circuit.h(0)
    options = TWIRLED | _learned(circuit, TWIRLED, [("IIZ", 0.3)])
    assert estimate(circuit, "IIZ", options=options) == pytest.approx(np.exp(-0.6))


@pytest.mark.parametrize("gate", ["x", "cz"])
def test_maps_twirl_nothing(gate):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.barrier()
    circuit.cz(0, 1)
    error = aer.amplitude_damping_error(0.3)
    simulator = AerSimulator(noise_model=model_of(error if gate == "x" else error.tensor(error), gate))
    options = _learned(circuit, TWIRLED, [("IX", 0.0)])
    assert estimate(circuit, "IZ", mode=simulator, options=options) == pytest.approx(-0.4)


@pytest.mark.skipif(not hasattr(lib, "PauliProductMeasurement"), reason="this Qiskit has none")
@pytest.mark.parametrize("label", ["Z", "XY", "-ZIX"])
def test_a_pauli_measurement_has_the_noise_of_its_definition(label):
    model = model_of(aer.depolarizing_error(0.1, 2), "cx")
    model.add_all_qubit_readout_error([[0.8, 0.2], [0.1, 0.9]])
    measurement = lib.PauliProductMeasurement(Pauli(label))
    width, values = measurement.num_qubits + 1, []
    for written in (measurement, measurement.definition):
        circuit = QuantumCircuit(width, 1).compose(scrambler(width))
        circuit.compose(written, range(width - 1), [0], inplace=True)
        with circuit.if_test((0, 1)):
            circuit.x(width - 1)
        values.append(estimate(circuit, probes(width), noise=model))
    np.testing.assert_allclose(*values, rtol=0, atol=1e-12)
    assert np.abs(values[0] - estimate(circuit, probes(width))).max() > 0.02


def test_a_backend_reads_out_with_the_asymmetry_of_its_properties():
    circuit = QuantumCircuit(5)
    circuit.x(2)
    properties = MANILA.properties()
    misread = (
        properties.qubit_property(2, "prob_meas0_prep1"),
        properties.qubit_property(0, "prob_meas1_prep0"),
    )
    options = {"resilience_level": 0, "twirling": {"enable_measure": False}}
    values = estimate(circuit, ["IIZII", "IIIIZ"], mode=MANILA, options=options)
    assert values == pytest.approx([2 * misread[0][0] - 1, 1 - 2 * misread[1][0]], abs=4e-3)


def test_a_run_option_of_none_turns_the_noise_off():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    options = {"backend_options": {"noise_model": model_of(aer.depolarizing_error(0.2, 1), "x")}}
    off = {"run_options": {"noise_model": None}}
    assert estimate(circuit, "Z", options=options) == pytest.approx(-0.8)
    assert (
        estimate(circuit, "Z", options=options | off)
        == estimate(circuit, "Z", mode=MANILA, options=off)
        == -1
    )


def _waiting(*duration):
    circuit = QuantumCircuit(5)
    circuit.x(0)
    circuit.delay(duration[0], 0, *duration[1:])
    return circuit


@pytest.mark.parametrize(
    "duration",
    [
        expr.lift(Duration.us(100)),
        expr.add(Duration.ms(0.04), expr.mul(Duration.ns(30_000), 2.0)),
        expr.lift(Duration.dt(round(1e-4 / MANILA.dt))),
    ],
)
def test_a_constant_duration_is_a_number(duration):
    expected = estimate(_waiting(100, "us"), "IIIIZ", mode=MANILA)
    assert estimate(_waiting(duration), "IIIIZ", mode=MANILA) == pytest.approx(expected)


def test_the_advice_on_a_stretch_can_be_followed():
    circuit = QuantumCircuit(5)
    circuit.x([0, 1])
    circuit.delay(circuit.add_stretch("gap"), 0)
    circuit.delay(100, 1, "us")
    circuit.cx(0, 1)
    assert estimate(circuit, "IIIIZ") == -1
    with pytest.raises(ValueError, match=r'stretch .* remove it .* scheduling_method="alap"'):
        estimate(circuit, "IIIIZ", mode=MANILA)
    del circuit.data[2]
    circuit.barrier()
    scheduled = transpile(circuit, MANILA, initial_layout=range(5), scheduling_method="alap")
    assert estimate(scheduled, "IIIIZ", mode=MANILA) > -0.99


def test_the_advice_on_a_timed_box_can_be_followed():
    def boxed(duration, wait):
        circuit = QuantumCircuit(5)
        with circuit.box(duration=duration, unit=duration and "us"):
            circuit.x(0)
            circuit.delay(wait, 0, "us")
        return estimate(circuit, "IIIIZ", mode=MANILA)

    with pytest.warns(UserWarning, match="duration is not modelled.* as delays"):
        boxed(100, 0)
    assert boxed(None, 100) == pytest.approx(estimate(_waiting(100, "us"), "IIIIZ", mode=MANILA))
