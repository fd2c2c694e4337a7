"""Merging the rotations that meet, against a dense density matrix."""

from dataclasses import replace

import numpy as np
import pytest

from core_cases import Case, brickwork, estimate, random_case
from obppp_plugins import PauliNoise, Truncation
from obppp_plugins._engine.engine import Engine
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.observable import Observable
from obppp_plugins._planner.merge import merged_angles
from obppp_plugins._runtime.options import Options

Z = [("Z", [0], 1.0)]


def rotation(label, angle, *qubits):
    return ("turn", label, list(qubits or [0]), angle)


def left_after_merging(circuit, across_layers=True):
    _, codes, angles = merged_angles(circuit, across_layers)
    return angles.offset[codes[codes >= 0]].tolist()


@pytest.mark.parametrize("noise", [None, PauliNoise(0.01, 0.02, 0.04), PauliNoise.depolarizing(0.05)])
def test_narrow_circuits_in_which_many_rotations_meet(noise):
    merges = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        case = random_case(
            seed, width=1 + seed % 3, depth=18, channels=0.05 * (seed % 2), parameters=seed % 3
        )
        operations = [
            (*each[:3], rng.integers(-7, 8) * np.pi / 4) if each[0] == "turn" and rng.random() < 0.7 else each
            for layer in case.layers
            for each in layer
        ]
        case.layers = [operations[start : start + 9] for start in range(0, len(operations), 9)]
        before, after, _ = merged_angles(case.circuit(), noise is None)
        merges += np.count_nonzero(before != after)
        assert case.run(noise=noise).values == pytest.approx(case.expected(noise), abs=1e-12), seed
    assert merges > 40


def test_a_mirror_cancels_unless_noise_acts_between_its_layers():
    case = brickwork(6, 4)
    case.layers += [[(*each[:3], -each[3]) for each in layer] for layer in reversed(case.layers)]
    assert left_after_merging(case.circuit()) == []
    assert len(left_after_merging(case.circuit(), False)) == sum(map(len, case.layers))


def test_a_clifford_sum_is_folded_and_lets_others_meet():
    eighth = rotation("Z", np.pi / 4)
    case = Case(1, [[rotation("X", 0.3), eighth, eighth, rotation("Y", 0.5)]], Z)
    assert left_after_merging(case.circuit()) == pytest.approx([0.8])
    assert case.run().values == pytest.approx(case.expected(), abs=1e-14)


def test_a_channel_stops_only_the_rotations_that_it_can_tell_apart():
    dephasing = ("pauli", {"I": 0.9, "Z": 0.1}, [0])
    for label, merges in ("Z", True), ("X", False):
        circuit = Case(1, [[rotation(label, 0.3), dephasing, rotation(label, 0.4)]], Z).circuit()
        before, after, _ = merged_angles(circuit, True)
        assert (before is not after) == merges


def test_one_cache_serves_angles_that_cancel_and_angles_that_do_not():
    engine, zero = Engine(Options()), np.zeros((), int)
    for last in (-0.3, 0.5, np.pi / 2 - 0.3, 0.3, -0.3):
        case = Case(1, [[rotation("X", 0.3)], [rotation("X", last)]], Z)
        found = engine.estimate(case.circuit(), [case.observable()], np.zeros((1, 0)), zero, zero)
        assert found.values == pytest.approx(np.cos(0.3 + last), abs=1e-14)


def test_derivatives_of_merged_rotations():
    first, second = ("parameter", "X", [0], 0), ("parameter", "X", [0], 1)
    case = Case(1, [[first, second, first, rotation("Z", np.pi), first]], Z, np.array([0.4, 0.7]))
    value, gradient = case.compile().value_and_gradient(case.point)
    assert value == pytest.approx(np.cos(1.1), abs=1e-14)
    np.testing.assert_allclose(gradient, -np.sin(1.1), rtol=0, atol=1e-14)


def test_weights_are_those_of_the_circuit_as_it_is():
    case = Case(1, [[rotation("X", 0.3)], [rotation("X", -0.3)]], Z)
    assert case.compile(truncation=Truncation(max_path_weight=9)).count_paths() == 2
    in_one_layer = replace(case, layers=[case.layers[0] + case.layers[1]])
    assert in_one_layer.compile(noise=PauliNoise.depolarizing(0.1)).count_paths() == 2


def test_long_sums_and_huge_angles_stay_accurate():
    builder = CircuitBuilder(1, 1)
    builder.layer = 0
    for _ in range(1 << 15):
        builder.rotation("X", [0], 0.1 * builder.angles.parameter(0))
        builder.rotation("X", [0], 0.1)
    found = estimate(builder.finish(1), Observable.from_terms(Z), [1.0])
    assert found.values == pytest.approx(np.cos(0.1 * (1 << 16)), abs=1e-10)
    case = Case(1, [[rotation("X", 1e15), rotation("X", 0.3)]], Z)
    assert case.run().values == pytest.approx(case.expected(), abs=1e-14)
