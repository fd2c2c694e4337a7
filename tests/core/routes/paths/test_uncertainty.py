"""The error estimate: on made-up runs, and on circuits whose dropped terms add up with one sign."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import everyday
from core_cases import Case, brickwork
from obppp_plugins import OBPPPEstimator, Truncation, TruncationWarning
from obppp_plugins._engine.engine import Engine
from obppp_plugins._routes.cuts import Cuts, Outcome
from obppp_plugins._routes.ladder import Ladder
from obppp_plugins._routes.paths.patch import patch_values
from obppp_plugins._routes.paths.question import Question, Reading
from obppp_plugins._routes.paths.refinement import PathRefinement
from obppp_plugins._routes.paths.uncertainty import beside_patches, cross_checked, read
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options
from obppp_plugins._scheduler import policy


def question_of(case):
    control = Control(Options())
    problem = Engine(Options()).problem(case.circuit(), control)
    return Question(
        Task.of(problem, [case.observable()], problem.angles_at(case.point[None])), 0, 1e-5
    ), control


def read_runs(values, lost_squares):
    """Judge runs of a single Z, given from the coarsest on, which dropped many small terms."""
    main, *coarser = [Outcome(value, 1e3, lost) for value, lost in zip(values, lost_squares, strict=True)][
        ::-1
    ]
    return read(question_of(Case(1, [], [("Z", [0], 1.0)]))[0], main, coarser)


def echo(width, depth):
    """A circuit and its inverse, with a small rotation between them that keeps the two from cancelling."""
    half = brickwork(width, depth)
    back = [[(kind, label, qubits, -angle) for kind, label, qubits, angle in layer] for layer in half.layers]
    return replace(half, layers=[*half.layers, [("turn", "X", [q], 0.05) for q in range(width)], *back[::-1]])


@pytest.fixture
def small_budgets(monkeypatch):
    for name in ("SHORT_WORK", "LONG_WORK", "EXACT_WORK"):
        monkeypatch.setattr(policy, name, 1e7)


FALLING = [1e-3, 1e-4, 1e-5, 1e-6]


def test_a_value_that_moved_and_then_stopped_is_settled():
    reading = read_runs([0.45, 0.51, 0.502, 0.5], FALLING)
    assert reading.settled and 2e-4 < reading.std < 2e-3


@pytest.mark.parametrize(
    ("values", "lost_squares"),
    [
        ([0, 0, 0, 0], FALLING),
        ([0, 1e-9, 1e-6, 1e-4], FALLING),
        ([0.003, 0.003, 0.0031, 0.003], [1, 0.999, 0.998, 0.99]),
        ([0.5, 0.5], FALLING[2:]),
    ],
    ids=["never moved", "still emerging", "nearly all is lost", "too few runs"],
)
def test_without_evidence_three_stds_are_the_rigorous_bound(values, lost_squares):
    reading = read_runs(values, lost_squares)
    assert not reading.settled and 3 * reading.std >= 1 + values[-1] - 1e-12


def test_a_silent_sum_is_not_hidden_by_others_that_converge():
    question, _ = question_of(Case(1, [], [("Z", [0], 1.0)]))
    runs = [Outcome(0.5, 1e3, lost, silent=0.3) for lost in FALLING[::-1]]
    assert 3 * read(question, runs[0], runs[1:]).std >= 0.3 - 1e-12


def test_patches_are_evidence_only_if_they_agree():
    lost = Reading(0.0, 1 / 3, False)
    assert beside_patches(lost, [0.9, 0.9, 0.9], 1.0) == beside_patches(lost, [], 1.0) == lost
    assert not beside_patches(lost, [-0.3, 0.05, 0.4], 1.0).settled
    confirmed = beside_patches(lost, [0.01, -0.02, 0.0], 1.0)
    assert confirmed.settled and 0.03 < confirmed.std < 0.06


def test_another_value_confirms_or_sets_a_floor():
    assert cross_checked(Reading(0.5, 0.1, False), Reading(0.503, 0.004, True))[1:3] == (
        pytest.approx(0.005),
        True,
    )
    assert cross_checked(Reading(0.5, 0.001, True), Reading(0.7, 0.01, True)).std > 0.19
    assert cross_checked(Reading(0.5, 0.001, True), Reading(0.0, 0.33, False)).std == 0.001


def test_a_patch_that_holds_the_whole_circuit_is_exact():
    case = brickwork(6, 5)
    assert patch_values(*question_of(case)) == pytest.approx([case.expected()] * 3, abs=1e-12)


def test_patches_tell_an_echo_from_scrambling():
    assert min(patch_values(*question_of(echo(40, 12)))) > 0.9
    assert max(np.abs(patch_values(*question_of(brickwork(40, 24))))) < 0.25


def test_no_patch_models_a_qubit_that_meets_all_others():
    star = Case(20, [[("turn", "XZ", [0, q], 0.3)] for q in range(1, 20)], [("Z", [0], 1.0)])
    assert patch_values(*question_of(star)) == []


def test_a_ladder_stops_before_its_budget_and_skips_runs_that_repeat():
    def run(cuts, budget):
        budget.spend(4.0**cuts.max_terms)
        return Outcome(min(cuts.max_terms, 3), 1.0, 1.0, 4.0**cuts.max_terms)

    ladder = Ladder(run, lambda runs: Cuts(max_terms=len(runs) + 1), Control(Options()))
    ladder.climb(1000)
    assert ladder.spent == 4 + 16 + 64 + 256 and [rung.cuts.max_terms for rung in ladder.rungs] == [1, 2, 4]


def refined(case, precision, budget):
    question, control = question_of(case)
    problem = question.problem(control)
    parts = problem.parts([question.observable], problem.exact_strategy(1, brief_search=True))
    refinement = PathRefinement(
        replace(question, task=replace(question.task, precisions=(precision,)), aim=precision or 1e-5),
        parts,
        budget / 10,
        control,
    )
    while refinement.step(budget):
        pass
    return refinement


def test_a_scrambled_value_is_not_refined_to_no_effect_unless_a_precision_is_asked():
    default, precise = (refined(brickwork(40, 24), precision, 1e8) for precision in (0.0, 1e-3))
    assert default.spent < precise.spent / 2
    assert default.answer().std == pytest.approx(precise.answer().std, rel=0.1)


def test_a_lost_echo_is_refined_to_the_end_of_its_budget():
    default, precise = (refined(echo(40, 12), precision, 3e7) for precision in (0.0, 1e-3))
    assert default.spent == precise.spent


ANGLES = np.linspace(-3, 3, 30)


@pytest.mark.parametrize(
    ("pub", "truth", "precision"),
    [
        (lambda: everyday.swap_test(ANGLES, ANGLES + 0.4), np.cos(0.2) ** 60, 0.03),
        (lambda: everyday.carry(40), -1.0, 0.1),
        (lambda: everyday.floquet(13), 0.39, 0.05),  # the Quantum Advantage Tracker has 0.38 to 0.41
    ],
    ids=["swap test", "carry", "floquet"],
)
def test_paths_claim_no_precision_that_they_lack(small_budgets, pub, truth, precision):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TruncationWarning)
        data = OBPPPEstimator(method="paths").run([pub()], precision=precision).result()[0].data
    error = abs(data.evs - truth)
    assert error <= 3 * data.stds + 1e-9 and (error <= 3 * precision or len(caught) == 1)


@pytest.mark.parametrize("truncation", [None, Truncation(1e-3), Truncation(max_terms=3000)], ids=str)
def test_a_lost_echo_carries_no_information(small_budgets, truncation):
    case = echo(30, 40)
    result = case.run(0.3, method="paths", truncation=truncation)
    assert abs(result.values) < 0.3 and abs(result.values) + 3 * result.stds >= 1 - 1e-9
    assert "carries no information" in result.warning


def test_a_surrogate_that_lost_an_echo_says_so(small_budgets):
    case = echo(30, 40)
    surrogate = case.compile(method="paths", truncation=Truncation(1e-2))
    assert abs(surrogate(case.point)) < 0.1 and 3 * surrogate.estimate_error(case.point) > 0.9


def test_advice_never_names_a_run_that_cannot_fit():
    result = brickwork(30, 16, scale=0.6).run(1e-6, method="paths", max_memory=1_500_000)
    assert "needs more than the 1,500,000 bytes" in result.warning and "Truncation(" not in result.warning


def test_no_warning_where_the_bound_is_negligible(small_budgets):
    result = brickwork(30, 24, scale=1e-10).run(method="paths")
    assert result.warning is None and 0 < result.error_bounds < 1e-6
