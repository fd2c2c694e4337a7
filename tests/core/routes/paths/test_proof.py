"""Random rounding: that it has no bias, that its counted variance and its bar hold, and that it repeats."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import everyday
from core_cases import Case, brickwork, estimate, random_case
from obppp_plugins import OBPPPEstimator, PauliNoise, Truncation
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.channels import lindblad_channel
from obppp_plugins._routes.cuts import Budget, Cuts
from obppp_plugins._routes.paths.proof import FAILURE, MOST_RUNS, Proof, Prospect, proved_error
from obppp_plugins._routes.paths.question import Question
from obppp_plugins._routes.paths.route import run_parts
from obppp_plugins._routes.problem import Problem
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options
from obppp_plugins._scheduler import policy


def rounded(case, cutoff, seeds, **options):
    control = Control(Options(**options))
    problem = Problem(case.circuit(), Cache(), control)
    parts, [angles] = problem.cut_parts(case.observable(), Cuts()), problem.angles_at(case.point[None])
    return [
        run_parts(parts, angles, Cuts(cutoff, seed=seed), Budget(may_split=False), control) for seed in seeds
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
    runs = rounded(case, 0.01, range(200))
    values = np.array([run.value for run in runs])
    assert values.var() == pytest.approx(runs[0].lost_squares, rel=0.3)
    assert values.mean() == pytest.approx(np.cos(angles).sum(), abs=4 * values.std() / 14)


def test_alike_words_share_one_sum_and_so_their_errors_add_up():
    case = Case(
        40, [[("turn", "X", [q], np.arccos(8e-3)) for q in range(40)]], [("Z", [q], 1.0) for q in range(40)]
    )
    runs = rounded(case, 0.01, range(400))
    assert np.var([run.value for run in runs]) == pytest.approx(runs[0].lost_squares, rel=0.25)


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


@pytest.fixture
def no_exact_runs(monkeypatch):
    for name in ("QUICK_WORK", "EXACT_WORK"):
        monkeypatch.setattr(policy, name, 0)


def test_a_proof_that_is_near_wins_and_needs_no_warning(no_exact_runs):
    case = brickwork(16, 12, scale=0.35)
    truth = case.run(method="dense").values
    first, again, other = (case.run(1e-3, method="paths", **seed) for seed in ({}, {}, {"seed": 1}))
    assert vars(first) == vars(again) and first.values != other.values
    for result in (first, other):
        assert result.evidence == "proved" and result.warning is None
        assert abs(result.values - truth) <= 3 * result.stds <= 3e-3
        assert result.error_bounds > 10 * result.stds  # so the proof is that of rounding


def test_a_given_truncation_is_not_rounded():
    case, cut = brickwork(10, 10, scale=0.5), Truncation(min_coefficient=1e-3)
    assert vars(case.run(truncation=cut)) == vars(case.run(truncation=cut, seed=1))


def test_negative_rates_widen_the_proved_bar():
    def proved(rate):
        builder = CircuitBuilder(10)
        builder.channel(lindblad_channel("X", rate), [5])
        for _, label, qubits, angle in (each for layer in case.layers for each in layer):
            builder.rotation(label, qubits, angle)
        control = Control(Options())
        problem = Problem(builder.finish(0), Cache(), control)
        task = Task.of(problem, [case.observable()], problem.angles_at(np.zeros((1, 0))))
        proof = Proof(Question(task, 0), problem.cut_parts(case.observable(), Cuts()))
        proof.run(Prospect(1e-5, 0.0, 1e9, 1e9), 1e9)
        truth = estimate(problem.circuit, case.observable(), method="dense").values
        assert abs(proof.reading.value - truth) < 3 * proof.reading.std
        return proof.reading.std

    case = brickwork(10, 8, scale=0.5)
    assert proved(-0.5) / proved(1e-9) == pytest.approx(np.e, rel=0.05)


@pytest.mark.parametrize("precision", [None, 0.02])
def test_phase_estimation_is_proved_and_stays_below_one(precision):
    # Faint noise keeps the Fourier transform from being evaluated classically.
    estimator = OBPPPEstimator(method="paths", noise=PauliNoise.dephasing(1e-13))
    (result,) = estimator.run([everyday.phase_estimation(32)], precision=precision).result()
    assert result.metadata["evidence"] == "proved" and result.data.stds <= (precision or 1e-5)
    assert 1 - 3 * result.data.stds - 1e-9 <= result.data.evs <= 1
