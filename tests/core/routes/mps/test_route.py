"""The matrix-product route against dense matrices."""

import numpy as np
import pytest

from core_cases import brickwork, random_case
from mps_cases import outcome_of
from obppp_plugins import PauliNoise
from obppp_plugins._routes.cuts import Cuts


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
