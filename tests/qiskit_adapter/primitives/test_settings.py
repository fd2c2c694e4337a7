"""An estimator's settings: assigned, shown and pickled."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit import library as lib
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_ibm_runtime import Session
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from obppp_plugins import PauliNoise, Truncation
from obppp_qiskit import OBPPPEstimator
from qiskit_adapter.oracles import holding

PUBS = [(holding(lib.IGate()), "Z")]


def _value(estimator, pubs=PUBS):
    return estimator.run(pubs, precision=0).result()[0].data.evs


def test_an_assignment_takes_effect():
    estimator = OBPPPEstimator()
    job = estimator.run(PUBS)
    estimator.noise = PauliNoise.depolarizing(0.1)
    assert _value(estimator) == pytest.approx(0.81) and job.result()[0].data.evs == 1
    estimator.initial_state = "1"
    assert _value(estimator) == pytest.approx(-0.81)
    estimator.truncation = Truncation(max_weight=0)
    assert _value(estimator) == 0
    estimator.truncation, estimator.method, estimator.default_precision = None, "dense", 0.25
    metadata = estimator.run([(holding(lib.RYGate(0.3)), "Z")]).result()[0].metadata
    assert (metadata["method"], metadata["target_precision"]) == ("dense", 0.25)


def test_a_refused_assignment_changes_nothing():
    estimator = OBPPPEstimator(method="dense", initial_state={1: 1.0})
    with pytest.raises(ValueError, match="always exact"):
        estimator.truncation = Truncation(max_weight=0)
    estimator.initial_state.clear()
    assert estimator.truncation is None and estimator.initial_state == {1: 1.0} and _value(estimator) == -1


def test_repr_shows_the_settings():
    assert repr(OBPPPEstimator()) == "OBPPPEstimator()"
    estimator = OBPPPEstimator(FakeManilaV2(), {"resilience_level": 0}, seed=2, default_precision=0.1)
    assert repr(estimator) == (
        "OBPPPEstimator(mode=<fake_manila>, seed=2, default_precision=0.1, options={'resilience_level': 0})"
    )
    assert "noise=PauliNoise(px=0.0, py=0.0, pz=0.1)" in repr(OBPPPEstimator(noise=PauliNoise.dephasing(0.1)))


class Counting(OBPPPEstimator):
    def __init__(self):
        super().__init__(initial_state=1)
        self.calls = 3


class CloudBackend(GenericBackendV2):
    service = "an account"


def test_a_pickle_holds_only_the_settings():
    estimator = OBPPPEstimator(Session(FakeManilaV2()), {"resilience_level": 0}, initial_state="1", seed=4)
    value, data = _value(estimator), pickle.dumps(estimator)
    assert b"obppp_plugins" not in data and b"Session" not in data and data.count(b"obppp_qiskit") == 1
    assert repr(pickle.loads(data)) == repr(estimator) and _value(pickle.loads(data)) == value > -0.99
    copy = pickle.loads(pickle.dumps(Counting()))
    assert copy.calls == 3 and _value(copy) == -1
    estimator = OBPPPEstimator(CloudBackend(2, seed=1), readout_error=True)
    data = pickle.dumps(estimator)
    assert b"CloudBackend" not in data and _value(pickle.loads(data)) == _value(estimator) < 1


def test_pickles_of_release_0_1_give_its_values():
    estimators = pickle.loads(Path(__file__).with_name("release_0_1.pickle").read_bytes())
    circuit = QuantumCircuit(2)
    circuit.ry(0.4, 0)
    circuit.cx(0, 1)
    circuit.rx(0.3, 1)
    pubs = [(circuit, {"ZI": 1, "XY": 0.7, "YX": 0.2, "IX": 0.3, "XX": 0.4})]
    released = [
        1.0356905132047172,
        0.40619480832000004,
        -0.5646528278440632,
        0.5654312622147952,
        0.9259555718799644,
    ]
    for copies in (estimators, pickle.loads(pickle.dumps(estimators))):
        np.testing.assert_allclose([_value(each, pubs) for each in copies], released, rtol=0, atol=1e-12)
    assert (estimators[1].default_precision, estimators[2].method) == (0.5, "dense")


@pytest.mark.parametrize("named", [False, True])
def test_large_parameter_values_are_not_copied(named):
    circuit = QuantumCircuit(1)
    circuit.global_phase = sum(ParameterVector("unused", 199))
    circuit.ry(Parameter("a"), 0)
    points = np.random.default_rng(0).normal(size=(20_000, 200))
    estimator, expected = OBPPPEstimator(max_memory=8_000_000, threads=1), np.cos(points[:, 0])
    estimator.run([(circuit, "Z", points[:2000])]).result()
    tracemalloc.start()
    job = estimator.run([(circuit, "Z", {tuple(circuit.parameters): points} if named else points)])
    points[:] = 0
    values, (_, peak) = job.result()[0].data.evs, tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8_000_000 < points.nbytes / 3
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-12)
    with pytest.raises(MemoryError, match=r"takes 32,000,000 bytes.* float64"):
        estimator.run([(circuit, "Z", points.astype(np.float32))])
