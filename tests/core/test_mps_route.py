"""The matrix-product route against dense matrices."""

import pickle

import numpy as np
import pytest

from core_cases import brickwork, random_case
from obppp_plugins import PauliNoise
from obppp_plugins._routes.cuts import Budget, Cuts
from obppp_plugins._routes.mps.route import matrix_product
from obppp_plugins._routes.problem import Problem
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options

UNCUT = Cuts()


def prepare(circuit, observables, point=(), **options):
    control = Control(Options(**options))
    problem = Problem(circuit, Cache(), control)
    return matrix_product(problem, observables), problem.angles_at(np.array([point], float))[0], control


def outcome_of(case, cuts=UNCUT, spread=None, width=None, **options):
    observable = case.observable(spread)
    product, angles, control = prepare(case.circuit(spread, width), [observable], case.point, **options)
    (outcome,) = pickle.loads(pickle.dumps(product)).run(angles, cuts, Budget(), control)
    return outcome._replace(value=outcome.value + observable.constant)


@pytest.mark.parametrize("seed", range(30))
def test_uncut_runs_are_exact_on_scrambled_qubits(seed):
    width, noise = 1 + seed % 7, PauliNoise(0.01, 0.02, 0.03) if seed % 5 == 0 else None
    case = random_case(seed, width, channels=0.2 * (seed % 2), parameters=3, letters="XYZXYZ01+-rl")
    spread = np.random.default_rng(seed).permutation(129)[:width].tolist()
    outcome = outcome_of(case, spread=spread, width=129, noise=noise)
    assert outcome.lost == 0
    assert outcome.value == pytest.approx(case.expected(noise), abs=1e-11)


@pytest.mark.parametrize("noise", [None, PauliNoise.depolarizing(0.02)])
@pytest.mark.parametrize("cuts", [Cuts(max_bond=1), Cuts(max_bond=3), Cuts(min_singular=0.01)])
def test_the_bound_holds(cuts, noise):
    case = brickwork(7, 9, scale=0.7)
    outcome = outcome_of(case, cuts, noise=noise)
    assert 0 < abs(outcome.value - case.expected(noise)) <= outcome.lost
    assert outcome.lost_squares > 0
