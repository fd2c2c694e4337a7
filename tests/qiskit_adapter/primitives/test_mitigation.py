"""Runtime's mitigation options, against Aer on circuits that are folded by hand, and Runtime's own fits."""

from itertools import combinations

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp, Statevector
from qiskit_aer import noise as aer

from obppp_plugins import PauliNoise, Truncation
from obppp_plugins._experiment.fits import PARAMETERS, Extrapolation
from obppp_qiskit import OBPPPEstimator
from qiskit_adapter.oracles import aer_values, estimate, expectations, model_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning:qiskit_adapter")

WORDS = [SparsePauliOp(label) for label in ("IIZ", "IZZ", "XIX")]
DAMPING = model_of(aer.amplitude_damping_error(0.03).tensor(aer.depolarizing_error(0.02, 1)), "cz")
LINDBLAD = [("XI", 0.01), ("ZY", 0.02), ("IX", 0.005)]


def _chain(gates, folds=None, width=3, angle=0.4):
    """Return CZ gates that follow each other, with so many folds each."""
    circuit = QuantumCircuit(width)
    for index in range(gates):
        circuit.ry(angle, range(width))
        for _ in range(1 + 2 * (folds[index] if folds else 0)):
            circuit.cz(index % (width - 1), index % (width - 1) + 1)
    return circuit


def _lindblad(scale):
    return model_of(aer.PauliLindbladError([g for g, _ in LINDBLAD], [scale * r for _, r in LINDBLAD]), "cz")


def _extrapolated(*pub, noise=DAMPING, truncation=None, **zne):
    options = {"resilience": {"zne_mitigation": True, "zne": zne}}
    return OBPPPEstimator(options=options, noise=noise, truncation=truncation).run([pub]).result()[0]


def _cancelled(*pub, noise, **pec):
    options = {"resilience": {"pec_mitigation": True, "pec": pec}}
    return OBPPPEstimator(options=options, noise=noise).run([pub]).result()[0]


@pytest.mark.parametrize(
    ("amplifier", "folds"),
    [
        ("gate_folding_front", [[1, 0, 0, 0], [2, 2, 2, 1]]),
        ("gate_folding_back", [[0, 0, 0, 1], [1, 2, 2, 2]]),
    ],
)
def test_fractional_factors_fold_some_gates(amplifier, folds):
    data = _extrapolated(_chain(4), WORDS, amplifier=amplifier, noise_factors=[1, 1.5, 4.5]).data
    expected = [aer_values(_chain(4, each), WORDS, DAMPING) for each in (None, *folds)]
    np.testing.assert_allclose(data.evs_noise_factors.T, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("gates", "count", "exact"), [(4, 2, True), (9, 3, False)])
def test_random_folding_gives_its_mean(gates, count, exact):
    factors = [1, 1 + 2 * count / gates]
    result = _extrapolated(_chain(gates), WORDS, noise_factors=factors, extrapolator="linear")
    choices = [[int(k in each) for k in range(gates)] for each in combinations(range(gates), count)]
    mean = np.mean([aer_values(_chain(gates, each), WORDS, DAMPING) for each in choices], axis=0)
    errors, stds = np.abs(result.data.evs_noise_factors[:, 1] - mean), result.data.stds_noise_factors[:, 1]
    assert (errors <= stds + 1e-10).all() and stds.max() < 1e-3 and result.metadata["exact"] is exact


def test_pea_scales_the_rates():
    factors = [1, 1.7, 3.1]
    data = _extrapolated(_chain(4), WORDS, noise=_lindblad(1), amplifier="pea", noise_factors=factors).data
    expected = [aer_values(_chain(4), WORDS, _lindblad(each)) for each in factors]
    np.testing.assert_allclose(data.evs_noise_factors.T, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", PARAMETERS)
def test_each_extrapolator_is_runtimes(name):
    theirs = pytest.importorskip("qiskit_mitigation.zne.extrapolation")
    factors, points = np.linspace(1, 5, 9), (0.0, 0.5, 2.0)
    values = -0.5 * np.exp(-0.05 * factors) - 0.4 * np.exp(-0.6 * factors)
    spreads = np.sqrt(1 - values**2)
    value, _, _, curves, _ = theirs._process_extrapolated_expectation_values(
        values, spreads, "Z", factors, [name], points
    )
    fit = Extrapolation(tuple(factors), (name,), points).fit(values, spreads)
    np.testing.assert_allclose([fit.value, *fit.curves[0]], [value, *curves[0]], rtol=0, atol=2e-6)


@pytest.mark.parametrize("values", [[0.9, 0.7, 0.6], [0.9, 0.1, 0.01], [0.2, -0.1, 0.15], [0.5, 0.02, -0.3]])
def test_the_choice_among_extrapolators_is_runtimes(values):
    theirs = pytest.importorskip("qiskit_mitigation.zne.extrapolation")
    names, factors, values = ("exponential", "linear", "fallback"), (1.0, 3.0, 5.0), np.array(values)
    spreads = np.sqrt(1 - values**2)
    value, _, name, *_ = theirs._process_extrapolated_expectation_values(values, spreads, "Z", factors, names)
    fit = Extrapolation(factors, names, ()).fit(values, spreads)
    assert names[fit.chosen] == name and fit.value == pytest.approx(value, abs=1e-4)


def test_level_2_fits_each_term_alone_and_has_runtimes_fields():
    circuit, angle = QuantumCircuit(3), Parameter("a")
    circuit.ry(angle, [0, 2])
    circuit.cz(0, 1)
    circuit.cz(1, 2)
    circuit.cz(1, 2)
    observables = [[SparsePauliOp(["IIZ", "ZII", "III"], [1, -2, 0.5])], [SparsePauliOp("IIX")]]
    angles = np.array([0.3, 0.8, 1.1])
    model = model_of(aer.depolarizing_error(0.05, 2), "cz")
    estimator = OBPPPEstimator(options={"resilience_level": 2}, noise=model)
    result = estimator.run([(circuit, observables, angles[:, None])]).result()[0]
    data = result.data
    np.testing.assert_allclose(data.evs[0], 0.5 - np.cos(angles), rtol=0, atol=1e-9)
    np.testing.assert_allclose(
        data.evs_noise_factors[0, :, 1], 0.5 + (0.95**3 - 2 * 0.95**6) * np.cos(angles)
    )
    np.testing.assert_allclose(data.evs_extrapolated[:, :, 0, 0], data.evs)
    assert data.stds_noise_factors.shape == data.ensemble_stds_noise_factors.shape == (2, 3, 3)
    assert data.evs_extrapolated.shape == data.stds_extrapolated.shape == (2, 3, 2, 4)
    assert (result.metadata["resilience"]["zne"]["extrapolators"] == "exponential").all()
    assert result.metadata["evidence"] == "exact" and not data.stds.any()


@pytest.mark.filterwarnings("ignore::obppp_plugins.TruncationWarning")
def test_truncation_errors_pass_through_the_fit():
    pub, zne = (_chain(30, width=6), "IIZZII"), {"extrapolator": "linear", "noise_factors": [1, 3]}
    exact, cut = (
        _extrapolated(*pub, truncation=each, **zne) for each in (None, Truncation(min_coefficient=0.01))
    )
    assert cut.data.stds == pytest.approx(cut.data.stds_noise_factors @ [1.5, 0.5])
    assert 0 < abs(cut.data.evs - exact.data.evs) < 3 * cut.data.stds
    assert (cut.metadata["evidence"], cut.metadata["error_bound"]) == ("estimated", np.inf)


@pytest.mark.parametrize(
    ("pec", "gain"),
    [({}, 0), ({"noise_gain": 0.4}, 0.4), ({"noise_gain": 2}, 2), ({"max_overhead": np.exp(0.14)}, 0.75)],
)
def test_cancellation_leaves_its_gain_of_the_noise(pec, gain):
    result = _cancelled(_chain(4), WORDS, noise=_lindblad(1), **pec)
    np.testing.assert_allclose(result.data.evs, aer_values(_chain(4), WORDS, _lindblad(gain)), atol=1e-10)
    overhead = np.exp(4 * 4 * 0.035 * max(1 - gain, 0))
    assert result.metadata["resilience"]["pec"] == pytest.approx(
        {"noise_gain": gain, "sampling_overhead": overhead}
    )


def test_cancellation_removes_any_twirled_gate_noise_but_no_idling():
    circuit = _chain(3)
    assert _cancelled(circuit, WORDS, noise=DAMPING).data.evs == pytest.approx(
        expectations(Statevector(circuit), WORDS)
    )
    waiting, model = QuantumCircuit(2), model_of(aer.depolarizing_error(0.1, 2), "cz")
    model.add_all_qubit_quantum_error(aer.depolarizing_error(0.2, 1), "delay")
    waiting.cz(0, 1)
    waiting.delay(1, 0, "us")
    assert _cancelled(waiting, "IZ", noise=model).data.evs == pytest.approx(0.8)


def test_cancellation_inverts_the_maps_that_it_is_given():
    samplomatic = pytest.importorskip("samplomatic", minversion="0.21")
    circuit = QuantumCircuit(2)
    with circuit.box([samplomatic.Twirl(), samplomatic.InjectNoise("layer")]):
        circuit.cz(0, 1)
    true, assumed = ({"layer": PauliLindbladMap.from_list([("IX", rate)])} for rate in (0.1, 0.07))
    options = {"resilience": {"pec_mitigation": True, "layer_noise_model": assumed}}
    assert estimate(circuit, "IZ", noise=true, options=options) == pytest.approx(np.exp(-0.06))


def test_what_mitigation_cannot_do_is_said():
    with pytest.raises(ValueError, match="'double_exponential' needs at least 4 different noise factors"):
        _extrapolated(_chain(2), WORDS, extrapolator="double_exponential")
    with pytest.raises(ValueError, match="exclude each other"):
        estimate(_chain(2), WORDS, options={"resilience_level": 2, "resilience": {"pec_mitigation": True}})
    with pytest.warns(UserWarning, match="leave a PauliNoise as it is"):
        _cancelled(_chain(2), WORDS, noise=PauliNoise.depolarizing(0.1))
    circuit = _chain(2)
    circuit.rzz(0.3, 0, 1)
    with pytest.warns(UserWarning, match="noise of 'rzz' is not extrapolated away"):
        _extrapolated(circuit, WORDS)
    with pytest.warns(UserWarning, match="Only `run` and `predict` extrapolate"):
        OBPPPEstimator(options={"resilience_level": 2}, noise=DAMPING).compile(_chain(2), WORDS)
