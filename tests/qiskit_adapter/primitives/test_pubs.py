"""Pubs, observables, results and initial states."""

import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit import library as lib
from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, StatevectorEstimator
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import (
    DensityMatrix,
    Pauli,
    PauliList,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    random_density_matrix,
    random_statevector,
)
from qiskit_aer.noise import NoiseModel, amplitude_damping_error

from obppp_plugins import PauliNoise, Truncation
from obppp_qiskit import OBPPPEstimator
from qiskit_adapter.oracles import estimate, expectations, holding, probes, scrambler

A, B = Parameter("a"), Parameter("b")
FIXED = scrambler(2)
ONE = FIXED.compose(holding(lib.RYGate(A)))
TWO = ONE.compose(holding(lib.RZXGate(B)))
GRID = np.arange(12.0).reshape(3, 2, 2) / 5

ACCEPTED = [
    (FIXED, "XZ"),
    (FIXED, "XZ", None, None),
    (FIXED, Pauli("-YZ"), []),
    (FIXED, PauliList(["XX", "IY"]), np.zeros((3, 1, 0))),
    (FIXED, {"XZ": 0.5, Pauli("-ZI"): 2, "II": 3}),
    (FIXED, SparsePauliOp(["XY", "XY", "ZI"], [1 + 1j, 1 - 1j, 1])),
    (FIXED, SparsePauliOp(["XY", "ZI"], [1 + 1e-15j, 1e-15j])),
    (FIXED, [[SparseObservable("XY")], [SparsePauliOp("II")]]),
    (FIXED, np.array(["XX", "ZY"])),
    (FIXED, ObservablesArray([["XX", "ZY"]])),
    (ONE, "XZ", 0.3),
    (ONE, "XZ", [0.3]),
    (ONE, ["XZ", "YY"], [0.3, 0.4]),
    (ONE, ["XZ", "YY"], [[[0.3]], [[0.4]], [[0.5]]]),
    (TWO, ["XZ", "YY"], GRID),
    (TWO, [["XZ"], ["YY"], ["IZ"]], GRID),
    (TWO, "XZ", np.zeros((0, 2))),
    (TWO, "XZ", {B: [0.1, 0.2], "a": [0.3, 0.4]}),
    (TWO, "XZ", BindingsArray({(B, A): GRID})),
    EstimatorPub.coerce((TWO, ["XZ", "YY"], GRID)),
]


@pytest.mark.parametrize("pub", ACCEPTED)
def test_accepts_what_qiskit_accepts(pub):
    ours, theirs = (each.run([pub]).result()[0].data for each in (OBPPPEstimator(), StatevectorEstimator()))
    assert ours.shape == ours.evs.shape == ours.stds.shape == theirs.evs.shape
    assert isinstance(ours.evs, np.ndarray) and ours.evs.dtype == ours.stds.dtype == np.float64
    np.testing.assert_allclose(ours.evs, theirs.evs, rtol=0, atol=1e-12)
    assert not ours.stds.any()


def test_pubs_that_share_a_circuit_keep_their_own_results():
    results = OBPPPEstimator().run(iter(ACCEPTED)).result()
    for ours, theirs in zip(results, StatevectorEstimator().run(ACCEPTED).result(), strict=True):
        np.testing.assert_allclose(ours.data.evs, theirs.data.evs, rtol=0, atol=1e-12)
    assert len(OBPPPEstimator().run([]).result()) == 0


@pytest.mark.parametrize(
    ("pub", "error", "message"),
    [
        (FIXED, ValueError, "wrap it in a list"),
        ((FIXED,), ValueError, "length of pub must be 2, 3 or 4"),
        (("circuit", "ZZ"), TypeError, "must be a QuantumCircuit"),
        ((FIXED, "ZZZ"), ValueError, r"circuit \(2\) .* observable \(3\).*apply_layout"),
        ((FIXED, "-ZZ"), ValueError, r"observable \(3\)"),
        ((FIXED, "ZQ"), ValueError, "label"),
        ((FIXED, 3.0), TypeError, "Invalid observable type"),
        ((FIXED, {3: 1.0}), TypeError, "Invalid observable basis type"),
        ((FIXED, Pauli("iZZ")), ValueError, "Non-Hermitian"),
        ((FIXED, SparsePauliOp("ZZ", 1e-12j)), ValueError, "Non-Hermitian"),
        ((FIXED, SparsePauliOp("ZZ", 1 + 1e-6j)), ValueError, "Non-Hermitian"),
        ((FIXED, SparsePauliOp(["ZZ"], np.array([A]))), TypeError, "unbound parameters"),
        ((TWO, "ZZ"), ValueError, r"number of values \(0\) .* parameters \(2\)"),
        ((TWO, "ZZ", [1, 2, 3]), ValueError, r"number of values \(3\)"),
        ((FIXED, "ZZ", [1]), ValueError, r"number of values \(1\)"),
        ((TWO, ["ZZ"] * 3, GRID), ValueError, "not broadcastable"),
        ((FIXED, "ZZ", None, -0.1), ValueError, "precision"),
        ((FIXED, "ZZ", None, "high"), TypeError, "precision"),
    ],
)
def test_refuses_what_qiskit_refuses(pub, error, message):
    with pytest.raises(error, match=message):
        OBPPPEstimator().run([pub])
    with pytest.raises((TypeError, ValueError)):
        EstimatorPub.coerce(pub)


@pytest.mark.parametrize(
    ("pub", "message"),
    [
        ((TWO, "ZZ", [0.1, np.nan]), "parameter 'b' has the value nan"),
        ((TWO, "ZZ", [np.inf, 0]), "parameter 'a' has the value inf"),
        ((TWO, "ZZ", [1j, 0]), "is complex"),
        ((TWO, "ZZ", {"a": 1, "c": 2}), "No value is given for the circuit's parameter 'b'"),
        ((FIXED, {"ZZ": np.nan}), "NaN or infinite coefficient"),
        ((TWO, "ZZ", np.broadcast_to(0.0, (10**11, 2))), "the limit is 10,000,000"),
        ((TWO, [["ZZ"]] * 10**4, np.zeros((10**4, 2))), "100,000,000 values; the limit is 10,000,000"),
    ],
)
def test_bad_values_are_refused_by_run(pub, message):
    with pytest.raises(ValueError, match=message):
        OBPPPEstimator().run([pub])


def test_zero_and_tiny_observables():
    zeros = [SparsePauliOp("ZZ", 0), SparseObservable.zero(2), SparsePauliOp(["XI", "XI"], [1, -1]), {}]
    assert estimate(FIXED, zeros).tolist() == [0, 0, 0, 0]
    assert estimate(FIXED, SparsePauliOp("XZ", 1e-30)) / 1e-30 == pytest.approx(estimate(FIXED, "XZ"))


def test_projectors():
    labels = ["+0", "-Z", "r1", "Xl"]
    matrices = [SparsePauliOp.from_sparse_observable(SparseObservable(label)) for label in labels]
    np.testing.assert_allclose(
        estimate(FIXED, labels), expectations(Statevector(FIXED), matrices), rtol=0, atol=1e-12
    )
    wide = QuantumCircuit(60)
    wide.ry(0.2, range(60))
    assert estimate(wide, "0" * 60) == pytest.approx(np.cos(0.1) ** 120)


def test_types_metadata_and_precision():
    estimator, circuit = OBPPPEstimator(default_precision=0.3), FIXED.copy()
    circuit.metadata = {"tag": 1}
    job = estimator.run(
        [(circuit, "ZZ"), (circuit, "ZZ", None, 0.1), (circuit, "ZZ", None, 0)], precision=0.2
    )
    assert isinstance(estimator, BaseEstimatorV2) and isinstance(job, BasePrimitiveJob)
    result = job.result()
    assert result.metadata == {"version": 2}
    assert [each.metadata["target_precision"] for each in result] == [0.2, 0.1, 0]
    assert estimator.run([(circuit, "ZZ")]).result()[0].metadata["target_precision"] == 0.3
    metadata = result[0].metadata
    assert metadata["circuit_metadata"] == {"tag": 1}
    assert metadata["exact"] is True and metadata["error_bound"] == 0.0
    assert type(metadata["peak_terms"]) is int and metadata["method"] in ("paths", "dense", "mps")
    assert result[0].data.evs == pytest.approx(estimate(circuit, "ZZ"), abs=1e-12)


def test_truncation_is_reported_for_each_pub():
    circuit = scrambler(4).compose(scrambler(4, 1)).compose(scrambler(4, 2))
    estimator = OBPPPEstimator(truncation=Truncation(min_coefficient=0.1))
    cut, constant = estimator.run([(circuit, probes(4)), (circuit, "IIII")]).result()
    error = np.abs(cut.data.evs - expectations(Statevector(circuit), probes(4))).max()
    assert cut.metadata["exact"] is False and 0 < error <= cut.metadata["error_bound"]
    assert constant.metadata["exact"] is True and constant.metadata["error_bound"] == 0


def test_later_edits_change_no_job_and_hit_no_stale_cache():
    estimator, circuit = OBPPPEstimator(), holding(lib.RYGate(A))
    observable, values = SparsePauliOp("Z"), np.array([0.3])
    first = estimator.run([(circuit, observable, values)])
    circuit.x(0)
    observable.coeffs[0], values[0], circuit.metadata["late"] = 2, 0.5, True
    second = estimator.run([(circuit, observable, values)])
    assert first.result()[0].data.evs == pytest.approx(np.cos(0.3))
    assert first.result()[0].metadata["circuit_metadata"] == {}
    assert second.result()[0].data.evs == pytest.approx(-2 * np.cos(0.5))


def test_estimators_can_be_pickled():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.2), "u")
    for noise in (model, PauliNoise.depolarizing(0.1)):
        estimator = OBPPPEstimator(noise=noise, initial_state={1: 0.6, 2: 0.8}, default_precision=0.1)
        before = estimator.run([(FIXED, "XZ")]).result()[0]
        after = pickle.loads(pickle.dumps(estimator)).run([(FIXED, "XZ")]).result()[0]
        assert after.data.evs == pytest.approx(before.data.evs)
        assert after.metadata["target_precision"] == 0.1


VECTOR, MATRIX = random_statevector(8, 1), random_density_matrix(8, seed=1)
FACTORS = [random_statevector(2, seed) for seed in range(3)]
SPARSE = Statevector([0, 0.6, 0, 0, 0, 0, 0.8j, 0])
MIXED = np.zeros((8, 8), complex)
MIXED[[1, 1, 2, 2], [1, 2, 1, 2]] = 0.3, 0.2j, -0.2j, 0.7


@pytest.mark.parametrize(
    ("given", "state"),
    [
        (0, Statevector.from_int(0, 8)),
        (np.int64(3), Statevector.from_int(3, 8)),
        ("1r-", Statevector.from_label("1r-")),
        ("l0+", Statevector.from_label("l0+")),
        (FACTORS, FACTORS[2] ^ FACTORS[1] ^ FACTORS[0]),
        (VECTOR, VECTOR),
        (VECTOR.data.tolist(), VECTOR),
        (MATRIX, MATRIX),
        (MATRIX.data, MATRIX),
        ({"001": 0.6, "110": 0.8j}, SPARSE),
        ({1: 0.6, 6: 0.8j}, SPARSE),
        ({(1, 1): 0.3, (1, 2): 0.2j, (2, 1): -0.2j, (2, 2): 0.7}, DensityMatrix(MIXED)),
        ({("011", "011"): 1}, Statevector.from_int(3, 8)),
    ],
)
def test_initial_state(given, state):
    expected = expectations(state.evolve(scrambler(3)), probes(3))
    np.testing.assert_allclose(
        estimate(scrambler(3), probes(3), initial_state=given), expected, rtol=0, atol=1e-11
    )


def test_wide_sparse_state_and_layer_noise():
    ghz = {0: 0.6, 2**129 - 1: 0.8}
    values = estimate(QuantumCircuit(129), ["X" * 129, "Z" + "I" * 128], initial_state=ghz)
    np.testing.assert_allclose(values, [0.96, -0.28])
    noise = PauliNoise.depolarizing(0.1)
    assert estimate(QuantumCircuit(1), "X", initial_state="+", noise=noise) == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (8, "describes 4 qubits, but the circuit has 3"),
        ("01", "describes 2 qubits, but the circuit has 3"),
        (-1, "neither a bit string nor a non-negative integer"),
        ("0x1", "must consist of the letters"),
        ({"000": 1, "111": 1}, "normalise"),
        ({"00": 0.6, "111": 0.8}, "differ in length"),
        ({"001": 0.6, 1: 0.8}, "given twice"),
        ({0: np.nan}, "NaN or infinite"),
        ({0: 1, (0, 0): 1}, "all be basis states"),
        ({(0, 0): 1, (0, 1): 0.5}, "not Hermitian"),
        ([[1, 1], [1, 0], [1, 0]], "qubit 0 has norm"),
        ([1, 0, 0], r"shape \(3,\)"),
        (Statevector([1, 0, 0]), "only qubits"),
    ],
)
def test_bad_initial_state(state, message):
    with pytest.raises(ValueError, match=message):
        estimate(QuantumCircuit(3), "ZZZ", initial_state=state)
