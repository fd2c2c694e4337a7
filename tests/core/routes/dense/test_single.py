"""Single precision: its values and error bars against Qiskit's state vector, and when it is taken."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector, random_statevector

import everyday
from obppp_plugins import OBPPPEstimator, PauliNoise
from obppp_plugins._routes.dense.offer import _DenseAttempt
from obppp_plugins._scheduler import policy


@pytest.fixture(autouse=True)
def nothing_is_quick(monkeypatch):
    """Small circuits stand in for large ones, which no exact run would finish at once."""
    forecast = _DenseAttempt.forecast

    def costlier(self, aims):
        found = forecast(self, aims)
        return found._replace(work=1e3 * found.work) if getattr(found, "certain", False) else found

    monkeypatch.setattr(_DenseAttempt, "forecast", costlier)
    monkeypatch.setattr(policy, "QUICK_WORK", 1e7)


def run(circuit, observable, precision=1e-3, **options):
    (result,) = (
        OBPPPEstimator(method="dense", **options).run([(circuit, observable)], precision=precision).result()
    )
    return result


def tiny_angles():
    """Each cosine rounds up to 1, so all errors have one sign."""
    rng, circuit = np.random.default_rng(0), QuantumCircuit(9)
    for _ in range(150):
        circuit.rx(rng.uniform(3e-4, 4.8e-4), range(9))
        circuit.rzz(rng.uniform(1e-5, 2e-5), range(8), range(1, 9))
    return circuit, SparsePauliOp("Z" * 9)


@pytest.mark.parametrize(
    "workload",
    [
        everyday.volume(10),
        everyday.ising_chain(10, 60),
        everyday.xxz(10, 40),
        everyday.qaoa(10, 3, 6),
        everyday.su2(12, 3, "pairwise"),
        everyday.mirror(9, 8),
        tiny_angles(),
    ],
)
def test_the_error_is_within_the_bar_and_the_bound(workload):
    circuit, observable = workload
    result = run(circuit, 3 * observable)
    error = abs(result.data.evs - 3 * Statevector(circuit).expectation_value(observable).real)
    assert result.data.stds <= result.metadata["error_bound"]
    assert error <= result.data.stds + 1e-12
    assert result.metadata["exact"] == (circuit.count_ops().get("barrier") == 1)  # a mirror cancels


def test_an_initial_state_and_several_observables():
    circuit, state = everyday.volume(8)[0], random_statevector(256, seed=1)
    observables = [everyday.heisenberg(8), SparsePauliOp(["XYZIIZYX", "I" * 8], [-2, 5])]
    result = run(circuit, observables, initial_state=state)
    expected = [state.evolve(circuit).expectation_value(each).real for each in observables]
    assert (np.abs(result.data.evs - expected) <= result.data.stds).all() and not result.metadata["exact"]


@pytest.mark.parametrize(
    "changes",
    [
        {"precision": 0},
        {"precision": 1e-7},
        {"noise": PauliNoise.depolarizing(0.01)},
        {"observable": SparseObservable("0" * 6)},
    ],
)
def test_otherwise_the_value_stays_exact(changes):
    circuit, observable = everyday.volume(6)
    assert not run(circuit, observable).metadata["exact"]
    assert run(circuit, **{"observable": observable} | changes).metadata["exact"]
