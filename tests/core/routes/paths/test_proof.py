"""Random rounding: that it has no bias, that its counted variance and its bar hold, and that it repeats."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from core_cases import Case, brickwork, random_case
from obppp_plugins import PauliNoise
from obppp_plugins._routes.cuts import Budget, Cuts
from obppp_plugins._routes.paths.proof import FAILURE, MOST_RUNS, proved_error, run_rounded
from obppp_plugins._routes.problem import Problem
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options


def rounded(case, cutoff, seeds, **options):
    control = Control(Options(**options))
    problem = Problem(case.circuit(), Cache(), control)
    parts, [angles] = problem.cut_parts(case.observable(), Cuts()), problem.angles_at(case.point[None])
    return [
        run_rounded(parts, angles, Cuts(cutoff, seed=seed), Budget(may_split=False), control)
        for seed in seeds
    ]


@pytest.mark.parametrize("seed", range(6))
def test_rounding_has_no_bias_and_no_more_than_its_counted_variance(seed):
    case = random_case(seed, depth=10, channels=0.15 * (seed % 3), cliffords=0.1, letters="XYZ01")
    noise = PauliNoise(0.01, 0.02, 0.005) if seed % 2 else None
    case.terms = [term for term in case.terms if term[0].strip("I")]
    runs = rounded(case, 0.02, range(300), noise=noise)
    errors = np.array([run.value for run in runs]) - case.expected(noise)
    assert errors.std() > 1e-3 and abs(errors.mean()) < 4 * errors.std() / np.sqrt(len(runs))
    assert errors.var() < 1.3 * np.mean([run.lost_squares for run in runs])
    assert all(abs(error) <= run.lost + 1e-12 for error, run in zip(errors, runs, strict=True))


def test_the_counted_variance_is_the_true_one_where_every_term_is_worth_one():
    # Each qubit's Z comes out as a small coefficient. Sums that shared their draws would vary far more.
    angles = np.arccos(np.linspace(0.002, 0.009, 30))
    case = Case(
        30, [[("turn", "X", [q], a) for q, a in enumerate(angles)]], [("Z", [q], 1.0) for q in range(30)]
    )
    runs = rounded(case, 0.01, range(400))
    values = np.array([run.value for run in runs])
    assert values.var() == pytest.approx(runs[0].lost_squares, rel=0.25)
    assert values.mean() == pytest.approx(np.cos(angles).sum(), abs=4 * values.std() / 20)


def test_alike_words_share_one_sum_and_so_their_errors_add_up():
    case = Case(
        40, [[("turn", "X", [q], np.arccos(1e-4)) for q in range(40)]], [("Z", [q], 1.0) for q in range(40)]
    )
    runs = rounded(case, 0.01, range(400))
    assert np.var([run.value for run in runs]) == pytest.approx(runs[0].lost_squares, rel=0.4)


@pytest.mark.parametrize("chance", [0.5, 0.05, 0.001])
def test_the_bar_holds_for_a_walk_that_stops_when_it_is_furthest_out(chance):
    steps = (np.random.default_rng(0).random((2000, 1000)) < chance) - chance
    bars = [proved_error(count * chance * (1 - chance), 1.0) for count in range(1, 1001)]
    furthest = (np.abs(steps.cumsum(axis=1)) / bars).max(axis=1)
    assert np.mean(furthest > 1) <= FAILURE / MOST_RUNS and furthest.max() > 0.4


def test_the_draws_depend_on_the_seed_and_not_on_threads_buckets_or_executors():
    case = brickwork(70, 9, scale=0.9)
    case.terms += [("X", [3], 0.5)]
    first, other = rounded(case, 2e-5, [1, 2], threads=1)
    assert first.peak > 10_000 and first.value != other.value
    with ThreadPoolExecutor(2) as pool:
        for options in {"threads": 3}, {"threads": 2, "max_memory": 5_000_000}, {"executor": pool}:
            [again] = rounded(case, 2e-5, [1], **options)
            assert again[:3] == pytest.approx(first[:3], rel=1e-9)
