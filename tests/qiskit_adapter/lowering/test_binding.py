"""Gates that exist only once bound, and gates that are refused before any work."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, Delay, ParameterVector, PowerModifier
from qiskit.circuit import library as lib
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.synthesis import LieTrotter, MatrixExponential, QDrift
from qiskit_aer.noise import PauliLindbladError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_machine_learning.circuit.library import raw_feature_vector

from obppp_qiskit import OBPPPEstimator
from qiskit_adapter.oracles import estimate, holding, probes, scrambler

P = ParameterVector("p", 2)


@pytest.mark.parametrize(
    "circuit",
    [
        raw_feature_vector(4),
        scrambler(1).compose(holding(lib.RVGate(P[0], 0.1, P[1]))),
        scrambler(1).compose(holding(lib.RXGate(P[0] * 1j * (P[1] * 1j)))),
    ],
)
def test_gates_that_need_values_run_point_by_point(circuit):
    points = np.random.default_rng(0).normal(size=(2, 1, 2, circuit.num_parameters))
    points[1, 0, 1] = points[0, 0, 0]
    pub = circuit, [[each] for each in probes(circuit.num_qubits)], points
    expected = StatevectorEstimator().run([pub]).result()[0].data.evs
    assert expected.shape == (2, 3, 2)
    np.testing.assert_allclose(estimate(*pub), expected, rtol=0, atol=1e-9)


def test_powers_and_delays_are_bound_too():
    root = holding(AnnotatedOperation(lib.RXGate(P[0]), PowerModifier(0.5)))
    np.testing.assert_allclose(estimate(root, "Z", [1.0, 2.0]), np.cos([0.5, 1.0]), rtol=0, atol=1e-12)
    backend, times = FakeManilaV2(), np.array([5e-6, 20e-6])
    values = estimate(holding(Delay(P[0], "s")), "Z", times, mode=backend, initial_state=1)
    np.testing.assert_allclose(values, 1 - 2 * np.exp(-times / backend.qubit_properties(0).t1), rtol=1e-12)


def test_other_calls_on_a_gate_that_needs_values():
    circuit, estimator = raw_feature_vector(2), OBPPPEstimator()
    assert estimator.convergence(circuit, "Z", [0.6, 0.8]).values[-1] == pytest.approx(-0.28)
    assert estimator.run([(circuit, "Z", np.zeros((0, 2)))]).result()[0].data.evs.shape == (0,)
    with pytest.raises(ValueError, match=r"'ParameterizedInitialize' .* `run` binds such a gate"):
        estimator.compile(circuit, "Z")


@pytest.mark.parametrize(
    ("synthesis", "width", "message"),
    [(MatrixExponential(), 30, "matrix on 30 qubits"), (QDrift(reps=10**12), 2, "more than 10,000,000")],
)
def test_large_formulas_are_refused_before_the_work(synthesis, width, message):
    operator = SparsePauliOp(["X" * width, "Z" + "I" * (width - 1)])
    with pytest.raises(ValueError, match=f"^Cannot simulate 'PauliEvolution' .*{message}"):
        estimate(holding(lib.PauliEvolutionGate(operator, 0.3, synthesis=synthesis)), "Z" * width)
    commuting = holding(lib.PauliEvolutionGate(operator[0], 0.3, synthesis=synthesis))
    assert estimate(commuting, "I" * (width - 1) + "Z") == pytest.approx(np.cos(0.6))


@pytest.mark.filterwarnings("ignore:A PauliEvolutionGate")
def test_an_edited_evolution_is_synthesised_again():
    gate = lib.PauliEvolutionGate(SparsePauliOp(["X", "Z"]), 0.8, synthesis=MatrixExponential())
    circuit = QuantumCircuit(1)
    circuit.append(gate, [0], copy=False)
    exact = abs(Operator(gate).data[0, 0]) ** 2 * 2 - 1
    assert estimate(circuit, "Z") == pytest.approx(exact)
    gate.time = 0.0
    assert estimate(circuit, "Z") == pytest.approx(1)
    gate.time, gate.synthesis = 0.8, LieTrotter()
    assert estimate(circuit, "Z") == pytest.approx(np.cos(1.6))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_value_beyond_floats_is_an_error():
    growing = holding(PauliLindbladError(["X", "Y"], [-300, -300]).to_instruction())
    for pub in [(QuantumCircuit(2), {"ZI": 1.5e308, "IZ": 1.5e308}), (growing, "Z")]:
        with pytest.raises((OverflowError, ValueError), match=r"range|overflow|large"):
            OBPPPEstimator().run([pub]).result()
