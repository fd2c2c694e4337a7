"""Programs for Runtime's and Aer's estimators: backends, options, jobs and readout errors."""

import threading

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit import library as lib
from qiskit.providers import JobStatus
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparseObservable, Statevector
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_ibm_runtime import Batch, EstimatorOptions, EstimatorV2, Session
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from obppp_plugins import PauliNoise
from obppp_qiskit import OBPPPEstimator
from obppp_qiskit._primitives.job import EstimatorJob
from qiskit_adapter.oracles import aer_values, estimate, holding, probes, scrambler

pytestmark = pytest.mark.filterwarnings("error::UserWarning:qiskit_adapter")

MANILA = FakeManilaV2()
READOUTS = [np.array([[0.9, 0.1], [0.25, 0.75]]), np.array([[0.98, 0.02], [0.1, 0.9]])]


@pytest.fixture(scope="module")
def ghz():
    circuit = QuantumCircuit(5)
    circuit.h(0)
    circuit.cx(range(4), range(1, 5))
    return transpile(circuit, MANILA, initial_layout=range(5), seed_transpiler=1)


def _readout_model():
    model = aer.NoiseModel()
    model.add_all_qubit_readout_error(READOUTS[1])
    model.add_readout_error(READOUTS[0], [0], warnings=False)
    return model


def _faulty():
    backend = GenericBackendV2(4, seed=3)
    backend.target.update_instruction_properties("sx", (0,), InstructionProperties(1e-5, 0.0))
    backend.target.update_instruction_properties("sx", (1,), InstructionProperties(0.0, 0.01))
    backend.target.update_instruction_properties("cx", (0, 1), InstructionProperties(1e-7, 1.0))
    backend.target.update_instruction_properties("reset", (2,), InstructionProperties(1e-6))
    return backend


@pytest.mark.parametrize("backend", [MANILA, _faulty()], ids=["manila", "faulty"])
def test_a_backend_means_its_noise_model(backend):
    circuit = scrambler(4)
    circuit.reset(2)
    circuit.cx(2, 3)
    circuit = transpile(
        circuit, backend, scheduling_method="alap", seed_transpiler=1, initial_layout=range(4)
    )
    observables, model = probes(circuit.num_qubits), aer.NoiseModel.from_backend(backend)
    expected = aer_values(circuit, observables, model)
    np.testing.assert_allclose(estimate(circuit, observables, mode=backend), expected, rtol=0, atol=1e-8)
    values = [
        estimate(circuit, observables, readout_error=True, **how)
        for how in ({"mode": backend.target}, {"noise": model})
    ]
    np.testing.assert_allclose(*values, rtol=0, atol=1e-9)


def test_every_way_to_name_the_noise(ghz):
    model, expected = aer.NoiseModel.from_backend(MANILA), estimate(ghz, "XXXXX", mode=MANILA)
    later = OBPPPEstimator()
    later.options.backend_options["noise_model"] = model
    for estimator in [
        OBPPPEstimator(MANILA, seed=1),
        OBPPPEstimator(MANILA.target),
        OBPPPEstimator(mode=Session(MANILA), options=EstimatorOptions()),
        OBPPPEstimator(mode=Batch(MANILA)),
        OBPPPEstimator.from_backend(MANILA, options={"run_options": {"seed_simulator": 3}}),
        OBPPPEstimator.from_backend(AerSimulator(noise_model=model)),
        OBPPPEstimator(options=AerEstimator(options={"backend_options": {"noise_model": model}}).options),
        OBPPPEstimator(AerSimulator(), {"simulator": {"noise_model": model}}),
        later,
    ]:
        assert estimator.run([(ghz, "XXXXX")]).result()[0].data.evs == pytest.approx(expected, abs=1e-9)
    for ideal in (AerSimulator(), BasicSimulator()):
        assert estimate(ghz, "XXXXX", mode=ideal) == pytest.approx(1) != expected
    with Session(MANILA), pytest.warns(UserWarning, match="pass it as mode="):
        OBPPPEstimator()


def test_an_edit_of_the_backend_counts():
    backend = GenericBackendV2(2, seed=1)
    estimator, pubs = OBPPPEstimator(backend), [(holding(lib.XGate()), "Z")]
    estimator.run(pubs).result()
    backend.target.update_instruction_properties("x", (0,), InstructionProperties(0.0, 0.1))
    assert estimator.run(pubs).result()[0].data.evs == pytest.approx(-0.8)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "options", [{"resilience_level": 0}, {"resilience_level": 0, "twirling": {"enable_gates": True}}]
)
def test_runtime_local_mode_agrees_within_its_shot_noise(ghz, options):
    options = options | {"default_shots": 8192, "simulator": {"seed_simulator": 1}}
    pubs = [(ghz, ["XXXXX", "IIIZZ", "ZZZZI"])]
    ours, theirs = (
        kind(mode=MANILA, options=options).run(pubs).result()[0] for kind in (OBPPPEstimator, EstimatorV2)
    )
    assert (np.abs(ours.data.evs - theirs.data.evs) < 4 * 8192**-0.5).all() and ours.data.evs[0] < 0.65


def test_a_runtime_program(ghz):
    options = EstimatorOptions()
    options.environment.job_tags = ["mine"]
    estimator = OBPPPEstimator(mode=MANILA, options=options)
    estimator.options.default_shots = 10_000
    estimator.options.update(twirling={"num_randomizations": 32})
    estimator.options.dynamical_decoupling.enable = False
    job = estimator.run([(ghz, ["XXXXX"])])
    result = job.result(timeout=600)
    assert job.status() == "DONE" and job.status() == JobStatus.DONE and JobStatus.DONE == job.status()  # noqa: SIM300
    assert job.status() != "ERROR" and job.status() in {JobStatus.DONE} and not job.errored()
    assert job.usage() == 0 and job.backend() is estimator.backend() is MANILA and job.tags == ["mine"]
    assert result.metadata["shots"] == result[0].metadata["shots"] == 10_000
    assert result[0].metadata["target_precision"] == 0.01 and result[0].data.ensemble_standard_error == [0]
    assert result[0].data.evs == pytest.approx([0.91], abs=0.02)
    estimator.options.resilience_level = 0
    assert estimator.run([(ghz, "XXXXX")]).result()[0].data.evs == pytest.approx(0.60, abs=0.02)


def test_a_job_outlives_a_timeout():
    release = threading.Event()
    job = EstimatorJob(lambda cancel: (release.wait(60), []))
    with pytest.raises(TimeoutError, match=r"after 0\.01 seconds"):
        job.result(timeout=0.01)
    release.set()
    assert job.result(timeout=60) is True


def test_one_warning_names_the_options_that_are_not_modelled(ghz):
    estimator = OBPPPEstimator(
        MANILA, {"execution": {"rep_delay": 1e-4}, "dynamical_decoupling": {"enable": True}}
    )
    with pytest.warns(UserWarning, match=r"dynamical_decoupling\.enable, execution\.rep_delay") as caught:
        estimator.run([(ghz, "XXXXX"), (ghz.copy(), "ZZIII")]).result()
    assert [each.filename for each in caught] == [__file__]


def test_bad_options_are_refused():
    estimator = OBPPPEstimator(noise=PauliNoise.dephasing(0.1))
    with pytest.raises(
        ValueError, match=r"no option 'twirling.enable_gate'. Did you mean 'twirling.enable_gates'"
    ):
        estimator.options.twirling.enable_gate = True
    with pytest.raises(ValueError, match="Did you mean 'resilience_level'"):
        OBPPPEstimator(options={"resilence_level": 0})
    with pytest.raises(ValueError, match=r"Did you mean 'backend_options\.noise_model'"):
        OBPPPEstimator(options={"backend_options": {"noisemodel": None}})
    with pytest.raises(ValueError, match=r"resilience_level must be one of \(0, 1, 2\)"):
        estimator.options.resilience_level = 3
    with pytest.raises(TypeError, match=r"mode must be a backend.* not NoiseModel"):
        OBPPPEstimator(aer.NoiseModel())
    estimator.options.simulator.noise_model = aer.NoiseModel()
    with pytest.raises(ValueError, match="Noise is given twice"):
        estimator.run([])


def test_every_option_of_runtime_is_known():
    def names(options):
        fields = getattr(type(options), "model_fields", None) or getattr(options, "__dataclass_fields__", {})
        return {name: names(getattr(options, name)) or None for name in fields if name[0] != "_"}

    estimator = OBPPPEstimator(options=names(EstimatorOptions()))
    assert repr(estimator) == "OBPPPEstimator()"


@pytest.mark.parametrize("by_model", [False, True])
def test_gates_that_the_backend_lacks_are_named(by_model):
    circuit = QuantumCircuit(5)
    circuit.x(1)
    circuit.rz(0.1, 1)
    circuit.h(0)
    circuit.cx([0, 0], [1, 4])
    how = {"noise": aer.NoiseModel.from_backend(MANILA)} if by_model else {"mode": MANILA}
    with pytest.warns(
        UserWarning, match=r"coupling map .*: 'h' on \[0\]; 'cx' on \[0, 4\]\. Transpile"
    ) as caught:
        estimate(circuit, "IIIZZ", **how)
    assert len(caught) == 1


def _read_out(circuit, label, readouts=READOUTS):
    """Return a word's mean over the distribution of the recorded bits."""
    rotated, scores = circuit.copy(), np.ones(1)
    for qubit, letter in enumerate(reversed(label)):
        if letter in "Yrl":
            rotated.sdg(qubit)
        if letter in "X+-Yrl":
            rotated.h(qubit)
        score = [1, 1] if letter == "I" else [1, -1] if letter in "XYZ" else np.eye(2)[int(letter in "1-l")]
        scores = np.kron(readouts[min(qubit, 1)] @ score, scores)
    return Statevector(rotated).probabilities() @ scores


@pytest.mark.parametrize("method", ["auto", "paths", "dense", "mps"])
def test_asymmetric_readout_errors_on_every_route(method):
    circuit, labels = scrambler(3), ["XYZ", "IZY", "ZIX", "0+l", "1Xr", "III"]
    observables = [SparseObservable(label) for label in labels]
    estimator = OBPPPEstimator(noise=_readout_model(), readout_error=True, method=method)
    values = estimator.run([(circuit, observables)]).result()[0].data.evs
    np.testing.assert_allclose(values, [_read_out(circuit, each) for each in labels], rtol=0, atol=1e-10)


def test_readout_errors_in_a_surrogate_and_twirled():
    circuit = scrambler(2)
    circuit.ry(Parameter("t"), 0)
    bound = circuit.assign_parameters([0.3])
    surrogate = OBPPPEstimator(noise=_readout_model(), readout_error=True).compile(circuit, "XZ")
    assert surrogate([0.3]) == pytest.approx(_read_out(bound, "XZ"), abs=1e-12)
    options = {"resilience_level": 0, "twirling": {"enable_measure": True}}
    expected = _read_out(bound, "XZ", [(each + each[::-1, ::-1]) / 2 for each in READOUTS])
    assert estimate(bound, "XZ", noise=_readout_model(), options=options) == pytest.approx(
        expected, abs=1e-12
    )


def test_readout_errors_follow_layer_noise_and_measurement_errors():
    model, flipped = _readout_model(), holding(lib.XGate())
    how = {"mode": AerSimulator(noise_model=model), "readout_error": True}
    assert estimate(flipped, "Z", noise=PauliNoise.depolarizing(0.1), **how) == pytest.approx(
        0.15 - 0.65 * 0.81
    )
    model.add_all_qubit_quantum_error(aer.amplitude_damping_error(0.2), "measure")
    assert estimate(flipped, "Z", **how) == pytest.approx(0.15 - 0.65 * 0.6)
    model.add_readout_error(np.kron(*READOUTS), [0, 1], warnings=False)
    with pytest.raises(ValueError, match=r"qubits \[0, 1\] together"):
        estimate(flipped, "Z", **how)
    with pytest.warns(UserWarning, match="readout_error=True has no effect"):
        estimate(flipped, "Z", readout_error=True)


def test_readout_errors_on_a_wide_word():
    circuit = QuantumCircuit(60)
    circuit.h(0)
    circuit.cx(range(59), range(1, 60))
    expected = (0.8 * 0.96**59 + 0.5 * 0.8**59) / 2
    assert estimate(circuit, "Z" * 60, noise=_readout_model(), readout_error=True) == pytest.approx(expected)
