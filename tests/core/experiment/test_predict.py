"""The report of `predict`, against density matrices, finite differences and sampled runs."""

import pickle
import warnings

import cirq
import numpy as np
import pytest
import sympy
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp, Statevector
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import everyday
import prediction
from obppp_plugins import OBPPPEstimator, OBPPPSimulator, PauliNoise, Truncation, TruncationWarning


def depolarizing(rate, gate="cz"):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(rate, 2), gate)
    return model


@pytest.mark.parametrize("seed", range(4))
def test_values_and_sources_match_density_matrices(seed):
    case = prediction.small_case(seed)
    report = OBPPPEstimator(noise=case.model()).predict(case.circuit, case.observable)
    assert report.ideal == pytest.approx(Statevector(case.circuit).expectation_value(case.observable).real)
    assert report.noisy == pytest.approx(case.density().expectation_value(case.observable).real)
    assert prediction.source_mismatch(case) < 1e-6
    sizes = [abs(each.shift) for each in report.sources]
    assert sizes == sorted(sizes, reverse=True) and len(sizes) > 3
    assert report.explained == pytest.approx(
        sum(s.shift for s in report.sources) / (report.noisy - report.ideal)
    )


@pytest.mark.parametrize("seed", range(2))
def test_the_shot_noise_is_the_scatter_of_sampled_runs(seed):
    assert prediction.scatter_ratio(prediction.small_case(seed), runs=1000) == pytest.approx(1, abs=0.1)


def test_terms_that_are_measured_together_correlate():
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    predict = OBPPPEstimator().predict
    assert predict(bell, SparsePauliOp(["ZI", "IZ"], [1, 1])).shots(0.1) == 400
    assert predict(bell, SparsePauliOp(["ZI", "IZ"], [1, -1])).shots(0.1) == 1
    apart = predict(bell, SparsePauliOp(["ZI", "XI"]))
    assert (apart.shots(0.1), apart.circuits, apart.sources) == (200, 2, ())


def test_mitigating_the_readout_costs_shots():
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
    circuit = QuantumCircuit(1)
    circuit.h(0)
    assert OBPPPEstimator(noise=model).predict(circuit, "Z").variance == pytest.approx(1 / 0.8**2)
    raw = OBPPPEstimator(noise=model, readout_error=True).predict(circuit, "X")
    assert (raw.noisy, raw.variance) == pytest.approx((0.8, 1 - 0.8**2))
    assert [(each.kind, each.shift) for each in raw.sources] == [("readout", pytest.approx(-0.2))]


def test_a_linear_extrapolation_weighs_the_variance_of_each_factor():
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    zne = {"noise_factors": [1, 3], "extrapolator": "linear"}
    estimator = OBPPPEstimator(
        noise=depolarizing(0.1), options={"resilience": {"zne_mitigation": True, "zne": zne}}
    )
    report, values, weights = estimator.predict(circuit, "ZZ"), 0.9 ** np.array([1, 3]), np.array([1.5, -0.5])
    assert report.mitigated == pytest.approx(weights @ values)
    assert report.variance == pytest.approx(weights**2 @ (1 - values**2), rel=1e-4)
    assert report.circuits == 2


def test_the_overhead_of_cancellation_is_qiskits_and_less_in_the_cone():
    circuit = QuantumCircuit(4)
    circuit.cz([0, 2, 0], [1, 3, 1])
    report = OBPPPEstimator(noise=depolarizing(0.04)).predict(circuit, "IIIZ")
    labels = [a + b for a in "IXYZ" for b in "IXYZ"][1:]
    gamma = PauliLindbladMap.from_list([(each, -np.log(0.96) / 16) for each in labels]).inverse().gamma()
    assert report.pec_overhead == pytest.approx(gamma**6)
    assert 1 < report.pec_overhead_in_cone <= gamma**4


def test_idling_and_readout_stand_apart_from_gates():
    backend, ghz = FakeManilaV2(), QuantumCircuit(4)
    ghz.h(0)
    ghz.cx(range(3), range(1, 4))
    circuit = transpile(ghz, backend, initial_layout=range(4), scheduling_method="asap", seed_transpiler=1)
    estimator = OBPPPEstimator(backend, readout_error=True)
    report = estimator.predict(circuit, "IXXXX")
    assert {each.kind for each in report.sources} == {"gate", "idle", "readout"}
    assert report.noisy == pytest.approx(estimator.run([(circuit, "IXXXX")]).result()[0].data.evs)
    assert 1 < report.explained < 1.3


def test_a_layer_noise_has_the_slope_of_its_rate():
    case, rate = prediction.small_case(0), 1e-7
    report = OBPPPEstimator(noise=PauliNoise.depolarizing(rate)).predict(case.circuit, case.observable)
    assert report.explained == pytest.approx(1, abs=1e-4)


def test_cirq_names_its_qubits_and_takes_values():
    a, b = cirq.NamedQubit("a"), cirq.NamedQubit("b")
    circuit = cirq.Circuit(cirq.ry(sympy.Symbol("t"))(a), cirq.amplitude_damp(0.1)(a), cirq.CX(a, b))
    report = OBPPPSimulator().predict(circuit, cirq.Z(b), {"t": 2.0})
    assert (report.ideal, report.noisy) == pytest.approx((np.cos(2), 0.9 * np.cos(2) + 0.1))
    assert [(each.qubits, each.shift) for each in report.sources] == [
        ((a,), pytest.approx(0.1 - 0.1 * np.cos(2)))
    ]
    noisy = OBPPPSimulator(noise=cirq.depolarize(0.01))
    assert noisy.predict(circuit, cirq.Z(b), [2.0]).noisy == pytest.approx(
        noisy.simulate_expectation_values(circuit, cirq.Z(b), {"t": 2.0})[0].real
    )


def test_truncated_figures_have_bars_that_cover_the_truth():
    circuit, observable = everyday.ising_ring(10, 8)
    exact = OBPPPEstimator(noise=everyday.gate_noise(0.01)).predict(circuit, observable)
    with warnings.catch_warnings(action="ignore", category=TruncationWarning):
        cut = OBPPPEstimator(noise=everyday.gate_noise(0.01), truncation=Truncation(3e-3))
        report = cut.predict(circuit, observable)
    for name in "ideal", "noisy", "variance":
        figure, truth = getattr(report, name), getattr(exact, name)
        assert abs(figure - truth) <= 3 * (figure.std + truth.std)
    assert report.noisy.std > 0 and "±" in str(report)


def test_the_report_prints_plots_and_pickles(tmp_path):
    case = prediction.small_case(1)
    report = OBPPPEstimator(noise=case.model()).predict(case.circuit, case.observable)
    assert f"{report.noisy:.6g}" in str(report) and report.sources[0].name in str(report)
    assert str(pickle.loads(pickle.dumps(report))) == str(report)
    report.plot(tmp_path / "report.png")
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(ValueError, match="above 0"):
        report.shots(0)
    with pytest.raises(ValueError, match="one observable"):
        OBPPPEstimator().predict(case.circuit, [case.observable] * 2)
