"""Wide cones that are planned on a few reused qubits."""

from math import pi

import numpy as np
import pytest

from core_cases import Case, random_case
from obppp_plugins import PauliNoise
from obppp_plugins._planner import costs
from obppp_plugins._planner.boundaries import Boundaries
from obppp_plugins._planner.drafter import Drafter, Prepared, Strategy
from obppp_plugins._planner.tables import classify_angles, parametrised

BONDS = {
    "bricks": lambda n: [(q, q + 1) for q in [*range(0, n - 1, 2), *range(1, n - 1, 2)]],
    "staircase": lambda n: [(q, q + 1) for q in range(n - 1)],
    "reversed": lambda n: [(q, q + 1) for q in reversed(range(n - 1))],
    "ring": lambda n: [(q, (q + 1) % n) for q in [*range(0, n, 2), *range(1, n, 2)]],
}


def parity(width, bonds):
    """Two layers of RY and CX, and the parity of all qubits."""
    rng, layers = np.random.default_rng(0), []
    for _ in range(2):
        layers.append([("turn", "Y", [qubit], rng.uniform(0, 0.1)) for qubit in range(width)])
        for a, b in BONDS[bonds](width):
            layers.append(
                [("turn", "ZX", [a, b], -pi / 2), ("turn", "Z", [a], pi / 2), ("turn", "X", [b], pi / 2)]
            )
    return Case(width, layers, [("Z" * width, range(width), 1.0)])


@pytest.fixture
def always_reuse(monkeypatch):
    monkeypatch.setattr(costs, "WIDE_CONE", 2)
    monkeypatch.setattr(costs, "WIDE_PLANNING", np.inf)


@pytest.mark.parametrize("seed", range(16))
def test_random_cones_keep_their_values(always_reuse, seed):
    letters = "XYZ0+" if seed % 4 == 3 else "XYZ"
    case = random_case(seed, width=6, depth=3, channels=0.1 * (seed % 2), words=5, letters=letters)
    case.terms += [("XYZZYX", range(6), 0.7), ("ZZZZZZ", range(6), 0.4), ("ZZ", [1, 4], 1), ("XY", [1, 4], 1)]
    noise = PauliNoise(0.01, 0.02, 0.03) if seed % 3 == 0 else None
    expected = case.expected(noise)
    for method in ("paths", "dense"):
        assert case.run(method=method, noise=noise).values == pytest.approx(expected, abs=1e-12)


def test_a_surrogate_has_the_same_gradient_and_paths(always_reuse, monkeypatch):
    case = random_case(3, width=7, depth=3, cliffords=0.1, parameters=3)
    case.terms = [("ZZZZZZZ", range(7), 1.0)]
    reused = case.compile(method="paths")
    monkeypatch.setattr(costs, "LIVE_QUBITS", 0)
    plain = case.compile(method="paths")
    assert reused.gradient(case.point) == pytest.approx(plain.gradient(case.point), abs=1e-12)
    assert reused.count_paths() == plain.count_paths() > 1


@pytest.mark.parametrize("bonds", BONDS)
def test_a_long_strip_has_the_value_of_its_wide_plan(always_reuse, monkeypatch, bonds):
    case = parity(100, bonds)
    reused = case.run(method="paths")
    monkeypatch.setattr(costs, "LIVE_QUBITS", 0)
    assert reused.exact and reused.values == pytest.approx(case.run(method="paths").values, abs=1e-12)


@pytest.mark.parametrize("bonds", BONDS)
def test_a_wide_strip_is_planned_in_little_memory(bonds):
    """It is given no memory for planning without reuse."""
    case = parity(2500, bonds)
    circuit = case.circuit()
    prepared = Prepared(parametrised(circuit, classify_angles(circuit)[0]))
    drafter = Drafter(prepared, case.observable().words, Strategy(Boundaries(), memory=1), lambda: None)
    plan = drafter.draft([0]).draft.plan
    assert plan.rows.shape[1] == 1 and plan.nbytes < 1500 * case.width
