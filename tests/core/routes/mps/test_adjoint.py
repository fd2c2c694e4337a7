"""Gradients of the matrix-product route against parameter shifts on dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from core_cases import Case, brickwork, random_case, random_label
from mps_cases import gradient_of, prepare
from obppp_plugins import PauliNoise
from obppp_plugins._ir.states import SparseState
from obppp_plugins._routes.cuts import Budget, Cuts
from obppp_plugins._routes.mps import adjoint


def with_parameters(case, every=1):
    """Return the case with a parameter of its own in place of every so-manyth constant angle."""
    layers, point, seen = [], [], 0
    for layer in case.layers:
        layers.append([])
        for kind, *rest in layer:
            seen += kind == "turn"
            if kind == "turn" and seen % every == 0:
                layers[-1].append(("parameter", *rest[:2], len(point)))
                point.append(rest[2])
            else:
                layers[-1].append((kind, *rest))
    return replace(case, layers=layers, point=np.array(point))


def by_shifts(case, noise=None):
    shifts = np.eye(len(case.point)) * np.pi / 2
    return [(case.expected(noise, case.point + s) - case.expected(noise, case.point - s)) / 2 for s in shifts]


@pytest.mark.parametrize("seed", range(24))
def test_gradients_are_exact_at_any_angles(seed):
    noise = PauliNoise(0.01, 0.02, 0.03) if seed % 8 == 5 else None
    channels = 0.15 * (seed % 2)
    case = random_case(seed, 3 + seed % 4 if not noise else 4, 5, channels, (0, 0.5, 1)[seed % 3])
    case.layers.insert(2, [("turn", "XYZZXY"[: case.width], list(range(case.width)), 0.4 * (seed % 3))])
    case = with_parameters(case)
    outcome, slopes = gradient_of(case, noise=noise)
    assert outcome.lost == 0
    assert_allclose(slopes, by_shifts(case, noise), rtol=0, atol=1e-10)


@pytest.mark.parametrize("size", [0, 1e-12, 1e-8, 1e-5])
def test_a_derivative_may_need_a_bond_that_the_state_does_not(size):
    case = with_parameters(brickwork(6, 3))
    case.point[[each[3] for layer in case.layers for each in layer if len(each[2]) == 2]] *= size
    assert_allclose(gradient_of(case)[1], by_shifts(case), rtol=0, atol=1e-10)
    assert gradient_of(case, Cuts(max_bond=1))[0].lost > 0


@pytest.mark.parametrize("noise", [None, PauliNoise.depolarizing(0.01)])
def test_cut_gradients_approach_the_exact_one(noise):
    case = with_parameters(brickwork(10, 12, scale=0.6))
    exact = gradient_of(case, Cuts(max_bond=64), noise=noise)[1]
    errors = [
        np.linalg.norm(gradient_of(case, Cuts(max_bond=bond), noise=noise)[1] - exact) / np.linalg.norm(exact)
        for bond in ((16, 32) if noise else (6, 12))
    ]
    assert 0 < errors[1] < errors[0] / 5 < 0.02


@pytest.mark.parametrize("noise", [None, PauliNoise.depolarizing(0.01)])
def test_checkpoints_change_nothing(noise, monkeypatch):
    case, cuts, stages = with_parameters(brickwork(12, 24, scale=0.5)), Cuts(max_bond=8), []
    roomy = gradient_of(case, cuts, noise=noise)[1]
    reverse = adjoint.reversed_inputs
    monkeypatch.setattr(adjoint, "reversed_inputs", lambda *args: stages.append(args[1]) or reverse(*args))
    memory = 1_200_000 if noise else 400_000
    outcome, tight = gradient_of(case, cuts, noise=noise, max_memory=memory)
    assert min(stages) > 3
    assert outcome.peak * 8 <= memory
    assert_allclose(tight, roomy, rtol=0, atol=1e-12)


@pytest.mark.parametrize("noise", [None, PauliNoise.depolarizing(0.05)])
def test_shared_angles_several_observables_and_a_mixed_start(noise):
    density = np.zeros((32, 32))
    density[np.ix_([3, 28], [3, 28])], density[9, 9] = 0.3, 0.4
    case = random_case(4, 5, 5, parameters=2)
    case = replace(case, density=density, state=SparseState.from_density(dict(np.ndenumerate(density)), 5))
    cases = [replace(case, terms=random_case(seed, 5, 0, letters="XYZ0+").terms) for seed in range(3)]
    product, angles, control = prepare(
        case.circuit(), [each.observable() for each in cases], case.point, noise=noise
    )
    slopes = product.gradient(angles, Cuts(), Budget(), control)[1]
    for index, step in enumerate(1e-5 * np.eye(2)):
        (column,) = np.flatnonzero(angles == case.point[index])
        moves = [
            each.expected(noise, case.point + step) - each.expected(noise, case.point - step)
            for each in cases
        ]
        assert_allclose(slopes[:, column], np.divide(moves, 2e-5), rtol=0, atol=1e-8)
        assert np.abs(slopes[:, column]).max() > 1e-3


def sparse_case(seed):
    """A few far gates among resets and dephasings, which leave most bonds without full rank."""
    rng = np.random.default_rng(seed)
    width, operations, count = int(rng.integers(5, 8)), [], 0
    for _ in range(rng.integers(6, 14)):
        draw, qubits = rng.random(), rng.permutation(width)[: rng.integers(1, 4)].tolist()
        if draw < 0.15:
            operations.append(("kraus", [np.diag([1, 0]), np.array([[0, 1], [0, 0]])], qubits[:1]))
        elif draw < 0.3:
            operations.append(("pauli", {"I" * len(qubits): 0.5, "Z" * len(qubits): 0.5}, qubits))
        elif draw < 0.6:
            label = random_label(rng, len(qubits))
            operations.append(("turn", label, qubits, rng.choice([1, 2, -1, 0.5]) * np.pi / 2))
        else:
            operations.append(("parameter", random_label(rng, len(qubits)), qubits, count))
            count += 1
    operations.append(("parameter", "XX", [0, width - 1], count))
    terms = [
        (random_label(rng, k, "XZZ"), rng.permutation(width)[:k].tolist(), rng.normal()) for k in (1, 2, 4)
    ]
    point = rng.uniform(-3, 3, count + 1) * rng.choice([1, 1, 1, 0, 1e-3, 1e-7, 1e-13], count + 1)
    return Case(width, [[each] for each in operations], terms, point)


@pytest.mark.parametrize("seed", [9, 106, 170, 268, 438, 485])
def test_rounding_errors_of_a_factor_without_full_rank_are_not_inverted(seed):
    case = sparse_case(seed)
    assert_allclose(gradient_of(case)[1], by_shifts(case), rtol=0, atol=1e-8)
