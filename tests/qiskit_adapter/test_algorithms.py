"""Surrogates, gradients, and Qiskit's algorithms running unmodified on the estimator."""

import pickle
import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.circuit import library as lib
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, amplitude_damping_error
from qiskit_algorithms import VQE
from qiskit_algorithms.gradients import LinCombEstimatorGradient, ParamShiftEstimatorGradient
from qiskit_algorithms.optimizers import L_BFGS_B
from qiskit_machine_learning.neural_networks import EstimatorQNN

from obppp_plugins import ConvergenceReport, PauliNoise, Truncation
from obppp_plugins._surrogate import kept
from obppp_qiskit import OBPPPEstimator, OBPPPEstimatorGradient, _gradient
from qiskit_adapter.oracles import estimate, holding, probes

HAMILTONIAN = SparsePauliOp(["ZZ", "XI", "IX"], [1.0, 0.4, 0.7])
ANSATZ = lib.real_amplitudes(2, reps=1)
POINT = np.array([0.3, -0.8, 1.2, 0.5])


def _damping():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.1), "ry")
    return model


def _shifted(circuit, observable, point, **options):
    shifts = np.eye(len(point)) * np.pi / 2
    plus, minus = estimate(circuit, observable, [point + shifts, point - shifts], **options)
    return (plus - minus) / 2


@pytest.mark.parametrize("gradient", [None, ParamShiftEstimatorGradient, OBPPPEstimatorGradient])
def test_vqe(gradient):
    estimator = OBPPPEstimator()
    vqe = VQE(estimator, ANSATZ, L_BFGS_B(), gradient=gradient and gradient(estimator), initial_point=POINT)
    lowest = np.linalg.eigvalsh(HAMILTONIAN.to_matrix())[0]
    assert vqe.compute_minimum_eigenvalue(HAMILTONIAN).eigenvalue == pytest.approx(lowest, abs=1e-6)


@pytest.mark.parametrize(
    "kind", [ParamShiftEstimatorGradient, LinCombEstimatorGradient, OBPPPEstimatorGradient]
)
def test_gradient_classes(kind):
    circuit = lib.zz_feature_map(2, reps=1).compose(ANSATZ)
    points = np.random.default_rng(1).normal(size=(3, 6))
    subsets = [None, circuit.parameters[::-2], None]
    arguments = [circuit] * 3, [HAMILTONIAN, SparsePauliOp("YY"), HAMILTONIAN], points, subsets
    expected = ParamShiftEstimatorGradient(StatevectorEstimator()).run(*arguments).result().gradients
    for ours, theirs in zip(kind(OBPPPEstimator()).run(*arguments).result().gradients, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)


@pytest.mark.parametrize("gradient", [None, OBPPPEstimatorGradient])
def test_estimator_qnn(gradient):
    features = lib.z_feature_map(2, reps=1)
    inputs = np.random.default_rng(2).normal(size=(3, 2))
    common = {
        "circuit": features.compose(ANSATZ),
        "observables": [HAMILTONIAN, SparsePauliOp("ZI")],
        "input_params": features.parameters,
        "weight_params": ANSATZ.parameters,
    }
    estimator = OBPPPEstimator()
    ours = EstimatorQNN(estimator=estimator, gradient=gradient and gradient(estimator), **common)
    theirs = EstimatorQNN(estimator=StatevectorEstimator(), default_precision=0.0, **common)
    np.testing.assert_allclose(ours.forward(inputs, POINT), theirs.forward(inputs, POINT), rtol=0, atol=1e-10)
    np.testing.assert_allclose(
        ours.backward(inputs, POINT)[1], theirs.backward(inputs, POINT)[1], rtol=0, atol=1e-9
    )


@pytest.mark.parametrize("noise", [None, PauliNoise(0.01, 0.02, 0.03), _damping()])
def test_compile(noise):
    observables = [[each] for each in probes(2)]
    surrogate = OBPPPEstimator(noise=noise).compile(ANSATZ, observables)
    assert surrogate.exact and list(surrogate.parameters) == [each.name for each in ANSATZ.parameters]
    for point in (POINT, np.array([0, np.pi / 2, np.pi / 2, 0])):
        np.testing.assert_allclose(
            surrogate(point), estimate(ANSATZ, observables, point, noise=noise), rtol=0, atol=1e-10
        )
        expected = _shifted(ANSATZ, observables[1][0], point, noise=noise)
        np.testing.assert_allclose(surrogate.gradient(point)[1, 0], expected, rtol=0, atol=1e-9)


def test_gradient_is_never_stale_and_can_be_pickled():
    circuit, observable = holding(lib.RYGate(Parameter("a"))), SparsePauliOp("Z")
    gradient = OBPPPEstimatorGradient(OBPPPEstimator())

    def slope(gradient):
        return gradient.run([circuit], [observable], [[0.3]]).result().gradients[0][0]

    assert slope(gradient) == pytest.approx(-np.sin(0.3))
    circuit.x(0)
    assert slope(gradient) == slope(pickle.loads(pickle.dumps(gradient))) == pytest.approx(np.sin(0.3))
    with pytest.raises(TypeError, match="needs an OBPPPEstimator, not StatevectorEstimator"):
        OBPPPEstimatorGradient(StatevectorEstimator())


def test_inexact_surrogate_is_rebuilt_around_each_request():
    circuit, observable = lib.efficient_su2(3, reps=2), probes(3)[0]
    estimator = OBPPPEstimator(truncation=Truncation(min_coefficient=0.05))
    gradient = OBPPPEstimatorGradient(estimator)
    for point in np.random.default_rng(3).normal(size=(2, circuit.num_parameters)):
        surrogate = estimator.compile(circuit, observable, at=point)
        assert not surrogate.exact
        result = gradient.run([circuit], [observable], [point]).result()
        np.testing.assert_allclose(result.gradients[0], surrogate.gradient(point), rtol=0, atol=1e-12)


@pytest.mark.parametrize("cut", [Truncation(max_path_weight=12), None])
def test_gradient_compiles_again_only_when_it_must(monkeypatch, cut):
    precisions, compile_evaluator = [], kept.compile_evaluator

    def listed(*arguments):
        precisions.append(arguments[6])
        return compile_evaluator(*arguments)

    monkeypatch.setattr(kept, "compile_evaluator", listed)
    circuit, observable = lib.efficient_su2(3, reps=2), probes(3)[0]
    gradient, precision = OBPPPEstimatorGradient(OBPPPEstimator(truncation=cut)), 0.0 if cut else 0.05
    for point in np.random.default_rng(3).normal(size=(3, circuit.num_parameters)):
        gradient.run([circuit], [observable], [point], precision=precision).result()
    assert precisions == [precision]


def test_gradient_follows_the_estimators_settings_within_its_memory(monkeypatch):
    estimator, compiled, compile_evaluator = (
        OBPPPEstimator(max_memory=200_000),
        [],
        kept.compile_evaluator,
    )
    monkeypatch.setattr(kept, "compile_evaluator", lambda *a: compiled.append(a) or compile_evaluator(*a))
    gradient = OBPPPEstimatorGradient(estimator)
    for scale in [*range(1, 60), 59, 1]:
        gradient.run(ANSATZ, scale * HAMILTONIAN, [POINT]).result()
        assert 0 < gradient._surrogates.cache.nbytes <= 50_000
    assert len(compiled) == 60  # the latest was still there, and the first was not
    noise = PauliNoise.depolarizing(0.1)
    estimator.noise = noise
    [found] = gradient.run(ANSATZ, HAMILTONIAN, [POINT]).result().gradients
    np.testing.assert_allclose(found, _shifted(ANSATZ, HAMILTONIAN, POINT, noise=noise), rtol=0, atol=1e-12)


def test_gradient_of_a_deep_circuit_is_exact():
    circuit, observable = lib.efficient_su2(14, reps=8), SparsePauliOp("I" * 6 + "ZZ" + "I" * 6)
    point = np.random.default_rng(0).normal(size=circuit.num_parameters)
    arguments = [circuit], [observable], [point], [circuit.parameters[30::90]]
    [ours] = OBPPPEstimatorGradient(OBPPPEstimator()).run(*arguments).result().gradients
    [theirs] = ParamShiftEstimatorGradient(StatevectorEstimator()).run(*arguments).result().gradients
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12)


@pytest.mark.parametrize("stage", ["compile_evaluator", "Points"])
def test_gradient_can_be_cancelled_while_it_compiles_or_evaluates(monkeypatch, stage):
    started, resume, original = threading.Event(), threading.Event(), getattr(kept, stage)

    def paused(*arguments):
        started.set()
        resume.wait(30)
        return original(*arguments)

    finished = []
    monkeypatch.setattr(kept, stage, paused)
    monkeypatch.setattr(_gradient, "EstimatorGradientResult", lambda **result: finished.append(result))
    job = OBPPPEstimatorGradient(OBPPPEstimator()).run(ANSATZ, HAMILTONIAN, [POINT])
    assert started.wait(30) and job.cancel()
    resume.set()
    with pytest.raises(CancelledError):
        job.result()
    assert job._stopped.wait(30) and not finished


def test_convergence():
    assert isinstance(OBPPPEstimator().convergence(ANSATZ, HAMILTONIAN, POINT), ConvergenceReport)
    with pytest.raises(ValueError, match="one observable and one parameter point"):
        OBPPPEstimator().convergence(ANSATZ, ["ZZ", "XX"], POINT)
