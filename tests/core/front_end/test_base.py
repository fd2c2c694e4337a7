"""What all front ends do with their settings and with their users' attributes."""

import copy
import pickle
import warnings
from pathlib import Path

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from obppp_plugins import OBPPPEstimator, OBPPPSimulator, PauliNoise

QUBIT = cirq.LineQubit(0)
NOISE = PauliNoise.depolarizing(0.1)
both = pytest.mark.parametrize("kind", [OBPPPEstimator, OBPPPSimulator])
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def flipped(front_end):
    if isinstance(front_end, OBPPPSimulator):
        return front_end.estimate(cirq.Circuit(cirq.X(QUBIT)), cirq.Z(QUBIT)).values[0, 0]
    circuit = QuantumCircuit(1)
    circuit.x(0)
    return front_end.run([(circuit, "Z")]).result()[0].data.evs


@both
def test_own_attributes_are_kept(kind):
    front_end = kind(noise=NOISE)
    front_end.label = front_end.name = front_end.note = front_end._options = front_end._settings = "mine"
    front_end.threads = 1
    for each in (front_end, copy.copy(front_end), pickle.loads(pickle.dumps(front_end))):
        assert (each.label, each._options, each.threads) == ("mine", "mine", 1)
        assert flipped(each) == pytest.approx(-0.81)


@both
@pytest.mark.parametrize(("name", "meant"), [("noise_model", "noise"), ("treads", "threads")])
def test_a_name_close_to_a_setting_gets_a_warning(kind, name, meant):
    front_end = kind()
    with pytest.warns(UserWarning, match=f"no setting '{name}'.* Did you mean '{meant}'") as caught:
        setattr(front_end, name, 1)
    assert getattr(front_end, name) == 1 and caught[0].filename == __file__


@both
@pytest.mark.parametrize("options", [{"mine": 1}, {}, None, "text"])
def test_a_subclass_has_options_of_its_own(kind, options):
    class Before(kind):
        def __init__(self):
            self.options = options
            super().__init__(noise=NOISE)

    class After(kind):
        def __init__(self):
            super().__init__(noise=NOISE)
            self.options = options

    class Property(kind):
        method = "COBYLA"
        options = property(lambda self: self._options)

        def __init__(self):
            super().__init__(noise=NOISE)
            self._options = options

    for each in (Before(), After(), Property(), copy.deepcopy(After())):
        assert each.options == options and flipped(each) == pytest.approx(-0.81)


@both
def test_a_subclass_may_use_a_settings_name_for_something_else(kind):
    front_end = type("Optimiser", (kind,), {})()
    with pytest.warns(UserWarning, match="'method' is kept as Optimiser's own attribute"):
        front_end.method = "COBYLA"
    front_end.noise = NOISE
    assert front_end.method == "COBYLA" and flipped(front_end) == pytest.approx(-0.81)


def test_a_subclass_can_still_assign_runtime_options():
    estimator = type("Mine", (OBPPPEstimator,), {})()
    estimator.options = {"default_shots": 100}
    assert estimator.default_precision == 0.1 and copy.copy(estimator).options is not estimator.options


@both
def test_seed_and_time_limit_reach_the_engine(kind):
    def seed(given):
        return kind(seed=given)._engine.options.seed

    assert (seed(None), seed(7)) == (0, 7)
    for make in (np.random.default_rng, np.random.RandomState):
        generator = make(1)
        assert seed(generator) == seed(make(1)) != seed(make(2))
        assert generator.random() == make(1).random()
    front_end = pickle.loads(pickle.dumps(kind(time_limit=2.5)))
    assert front_end.time_limit == front_end._engine.options.time_limit == 2.5
    with pytest.raises(ValueError, match="time_limit must be a positive"):
        front_end.time_limit = 0


def test_pickles_with_backends_and_options_give_the_values_of_their_release():
    """The file is from the release that brought `mode=` and `options=`."""
    pytest.importorskip("qiskit", minversion="2.6", reason="Qiskit does not load a newer Qiskit's Target")
    old = pickle.loads(Path(__file__).with_name("with_backends.pickle").read_bytes())
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("a"), 0)
    circuit.cx(0, 1)
    with warnings.catch_warnings(action="ignore"):
        values = [each.run([(circuit, "ZI", [0.4])]).result()[0].data.evs for each in old["estimators"]]
    released = [0.797211448505, 0.833410451667, -0.921060994003, 0.828954894603, 0.543877306349]
    np.testing.assert_allclose(values, released, rtol=0, atol=1e-11)
    assert [each.default_precision for each in old["estimators"]] == [0, 0.1, 0, 0.1, 0]
    assert OBPPPEstimator(options=old["options"]).options.resilience_level == 0
    assert old["job"].result()[0].data.evs == pytest.approx(released[3])
    [gradient] = old["gradient"].run([circuit], [SparsePauliOp("ZI")], [[0.4]]).result().gradients
    assert gradient == pytest.approx([-released[4] * np.tan(0.4)])
    assert [flipped(each) for each in old["simulators"]] == pytest.approx([-0.8, -0.81])
