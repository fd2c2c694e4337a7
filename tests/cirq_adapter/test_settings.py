"""The constructor's arguments: as attributes, in the repr and in pickles."""

import copy
import pickle
import pickletools
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cirq
import numpy as np
import pytest

from obppp_cirq import OBPPPSimulator
from obppp_plugins import PauliNoise, Truncation

A = cirq.LineQubit(0)


def value(simulator):
    return simulator.estimate(cirq.Circuit(cirq.X(A)), cirq.Z(A)).values[0, 0]


class Labelled(OBPPPSimulator):
    def __init__(self, label):
        self.label = label
        super().__init__(noise=cirq.bit_flip(0.1))


def test_assignment_takes_effect_or_raises():
    simulator = OBPPPSimulator()
    for simulator.noise, expected in (
        (PauliNoise.depolarizing(0.1), -0.81),
        (None, -1),
        (cirq.bit_flip(0.1), -0.8),
    ):
        assert value(simulator) == pytest.approx(expected)
    with pytest.raises(ValueError, match="method must be"):
        simulator.method = "fast"
    simulator.threads = 1
    assert (simulator.method, simulator.threads, value(simulator)) == ("auto", 1, pytest.approx(-0.8))


def test_seed_and_dtype_are_accepted():
    for seed in (7, np.random.RandomState(0), np.random):
        assert value(pickle.loads(pickle.dumps(OBPPPSimulator(seed=seed, dtype=np.complex64)))) == -1
    with pytest.raises(ValueError, match="dtype must be a complex type"):
        OBPPPSimulator(dtype=np.float32)


def test_every_other_method_of_cirq_says_what_to_call():
    names = [
        name for name in dir(cirq.Simulator) if not name.startswith(("_", "noise", "simulate_expectation"))
    ]
    names = set(names) - set(dir(cirq.SimulatesSamples))
    assert {"sample_from_amplitudes", "simulate", "compute_amplitudes"} < names
    for name in names:
        with pytest.raises(NotImplementedError, match="Call simulate_expectation_values"):
            getattr(OBPPPSimulator(), name)(cirq.Circuit(), repetitions=5)


def test_repr_shows_what_differs_from_the_defaults():
    assert repr(OBPPPSimulator()) == "OBPPPSimulator()"
    text = "OBPPPSimulator(noise=cirq.depolarize(p=0.1), method='paths', progress=False)"
    assert repr(eval(text)) == text


@pytest.mark.parametrize("noise", [PauliNoise(0.01, 0, 0.02), cirq.amplitude_damp(0.1)])
def test_pickle_holds_only_the_settings(noise):
    with ThreadPoolExecutor(1) as executor:
        simulator = OBPPPSimulator(noise=noise, precision=0.1, executor=executor)
        expected, stored = value(simulator), pickle.dumps(simulator)
        assert copy.copy(simulator).executor is executor
    loaded = pickle.loads(stored)
    assert (loaded.noise, loaded.precision, loaded.executor) == (simulator.noise, 0.1, None)
    assert value(loaded) == expected
    assert not {"Engine", "Options", "Cache"} & {argument for _, argument, _ in pickletools.genops(stored)}


def test_subclass_keeps_its_own_attributes():
    loaded = pickle.loads(pickle.dumps(Labelled("mine")))
    assert (loaded.label, value(loaded)) == ("mine", pytest.approx(-0.8))


def test_pickles_of_release_0_1():
    damped, cut, plain = pickle.loads(Path(__file__).with_name("release_0_1.pickle").read_bytes())
    assert [value(each) for each in (damped, cut, plain)] == pytest.approx([-0.8, -0.81, -1])
    assert (damped.precision, damped.threads, repr(plain)) == (0.01, 1, "OBPPPSimulator()")
    assert (cut.truncation, cut.method, cut.max_memory) == (Truncation(1e-3), "paths", 10**9)
