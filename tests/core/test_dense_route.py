"""The dense route's values and derivatives, against density matrices."""

from dataclasses import replace

import numpy as np
import pytest

from core_cases import random_case
from obppp_plugins import PauliNoise
from obppp_plugins._ir.states import SparseState
from obppp_plugins._routes.dense.checkpoints import repeats, reversed_inputs
from obppp_plugins._routes.dense.route import DenseRoute
from obppp_plugins._routes.problem import Problem
from obppp_plugins._routes.route import Demand
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options

NOISE = PauliNoise(0.01, 0.03, 0.02)


def on_dense_route(cases, gradient=True, **options):
    """Return the value of each case's observable on the first one's circuit, and its gradient."""
    control, point = Control(Options(method="dense", **options)), cases[0].point
    problem, observables = (
        Problem(cases[0].circuit(), Cache(), control),
        [case.observable() for case in cases],
    )
    parts = problem.parts(observables, problem.exact_strategy(1))
    program, left = DenseRoute().prepare(parts, Demand(control.memory, len(cases), 1, gradient), control)
    assert not left
    angles = problem.angles_at(point + np.eye(len(point) + 1, len(point), -1))
    values, slopes, _ = program.evaluate(angles[:1], control, gradient)
    values = values[0] + [each.constant for each in observables]
    return values, slopes[0] @ (angles[1:] - angles[0]).T if gradient else None


def shifted_gradient(case, noise=None):
    """Return the gradient by shifting each rotation in turn, in the oracle."""
    gradient = np.zeros(len(case.point))
    for row, layer in enumerate(case.layers):
        for place, (kind, label, qubits, *index) in enumerate(layer):
            for sign in (1, -1) if kind == "parameter" else ():
                layers = [list(each) for each in case.layers]
                layers[row][place] = ("turn", label, qubits, case.point[index[0]] + sign * np.pi / 2)
                gradient[index[0]] += sign / 2 * replace(case, layers=layers).expected(noise)
    return gradient


def with_state(case, rng, vectors):
    """Start the case from a mixture of sparse vectors."""
    density = np.zeros((2**case.width,) * 2, complex)
    for _ in range(vectors):
        vector = np.zeros(2**case.width, complex)
        vector[rng.choice(len(vector), 3, replace=False)] = rng.normal(size=3) + 1j * rng.normal(size=3)
        density += np.outer(vector, vector.conj())
    density /= np.trace(density)
    entries = {(int(a), int(b)): density[a, b] for a, b in np.argwhere(density)}
    return replace(case, state=SparseState.from_density(entries, case.width), density=density)


def varied_case(seed, width=4, **keywords):
    rng = np.random.default_rng(seed)
    letters = "XYZ" if seed % 4 else "XZ01+-rl"
    case = random_case(seed, width, parameters=5, cliffords=0.3, words=6, letters=letters, **keywords)
    if seed % 5 == 0:
        case.point = rng.integers(-2, 3, 5) * np.pi / 2
    return with_state(case, rng, seed % 3) if seed % 3 else case


def check(case, noise=None, **options):
    other = replace(case, terms=[(word, qubits, c * c) for word, qubits, c in case.terms[1:]])
    values, gradients = on_dense_route([case, other], noise=noise, **options)
    np.testing.assert_allclose(values, [case.expected(noise), other.expected(noise)], rtol=0, atol=1e-12)
    np.testing.assert_allclose(
        on_dense_route([case, other], False, noise=noise, **options)[0], values, 0, 1e-12
    )
    np.testing.assert_allclose(gradients[1], shifted_gradient(other, noise), rtol=0, atol=1e-11)


@pytest.mark.parametrize("seed", range(24))
def test_states(seed):
    check(varied_case(seed))


@pytest.mark.parametrize("seed", range(24))
def test_channels(seed):
    check(varied_case(seed, channels=0.2, depth=5), NOISE if seed % 2 else None)


def test_noise_that_erases_everything_is_not_undone():
    check(varied_case(1), PauliNoise.dephasing(0.5))


@pytest.mark.parametrize(("stages", "slots"), [(1, 1), (7, 1), (20, 3), (100, 4), (30, 40)])
def test_checkpoints_stay_within_their_slots(stages, slots):
    runs, held = np.zeros(stages), {0}

    def advance(state, start, stop):
        assert state == start
        runs[start:stop] += 1
        held.add(stop)
        assert len(held) <= slots + 1
        return stop

    visited = []
    for stage, state in reversed_inputs(0, stages, slots, advance):
        visited.append((stage, state))
        held.remove(state)
    assert visited == [(stage, stage) for stage in reversed(range(stages))]
    assert runs.max() <= repeats(stages, slots)
