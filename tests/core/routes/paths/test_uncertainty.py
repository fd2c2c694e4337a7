"""The error estimate: on made-up runs, and on circuits whose dropped terms add up with one sign."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import everyday
from core_cases import Case, brickwork, random_case
from obppp_plugins import OBPPPEstimator, PauliNoise, Truncation, TruncationWarning
from obppp_plugins._engine.engine import Engine
from obppp_plugins._routes.cuts import Cuts, Outcome
from obppp_plugins._routes.ladder import Ladder, Rung
from obppp_plugins._routes.patches import Patches
from obppp_plugins._routes.paths.question import Question
from obppp_plugins._routes.paths.refinement import Refinement
from obppp_plugins._routes.paths.uncertainty import reading_of
from obppp_plugins._routes.reading import Evidence, Reading
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options
from obppp_plugins._scheduler import policy


def question_of(case, precision=0.0, **options):
    problem = Engine(Options(**options)).problem(case.circuit(), Control(Options(**options)))
    return Question(Task.of(problem, [case.observable()], problem.angles_at(case.point[None]), precision), 0)


def read_runs(values, lost_squares, lost=(1e3,) * 4, **fields):
    """Judge runs of a single Z, given from the coarsest on, which dropped many small terms."""
    runs = zip(values, lost, lost_squares, strict=False)
    rungs = [Rung(Cuts(), Outcome(*run, faded=run[2], **fields)) for run in runs]
    return reading_of(question_of(Case(1, [], [("Z", [0], 1.0)])), rungs)


def patches_of(case, **options):
    patches = Patches((question := question_of(case, **options)).task, 0)
    patches.run(question.task.control)
    return patches


def echo(width, depth):
    """A circuit and its inverse, with a small rotation between them that keeps the two from cancelling."""
    half = brickwork(width, depth)
    back = [[(kind, label, qubits, -angle) for kind, label, qubits, angle in layer] for layer in half.layers]
    return replace(half, layers=[*half.layers, [("turn", "X", [q], 0.05) for q in range(width)], *back[::-1]])


@pytest.fixture
def small_budgets(monkeypatch):
    for name in ("SHORT_WORK", "LONG_WORK", "EXACT_WORK"):
        monkeypatch.setattr(policy, name, 1e8)


FALLING = [1e-3, 1e-4, 1e-5, 1e-6]


def test_a_value_that_moved_and_then_stopped_has_an_estimate():
    reading = read_runs([0.45, 0.51, 0.502, 0.5], FALLING)
    assert reading.evidence == Evidence.ESTIMATED and 1e-3 < reading.std < 2e-2
    assert not reading.reaches(0.1)  # nothing has confirmed it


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
    assert reading.evidence == Evidence.NONE and 3 * reading.std >= 1 + values[-1] - 1e-12


def test_a_silent_sum_is_not_hidden_by_others_that_converge():
    assert 3 * read_runs([0.5] * 4, FALLING, silent=0.3).std >= 0.3 - 1e-12


def test_errors_of_one_sign_are_covered_although_the_squares_fall_fast():
    lost = [0.08, 0.04, 0.02, 0.01]
    reading = read_runs([0.9 - 0.1 * each for each in lost], [1e-4, 1e-6, 1e-8, 1e-10], lost)
    assert reading.evidence == Evidence.ESTIMATED and 0.9 - reading.value < 2 * reading.std


def test_patches_are_evidence_only_if_they_agree():
    lost, patches = (
        Reading(0.0, 1 / 3, 1.0, Evidence.NONE, "paths"),
        Patches(question_of(brickwork(4, 1)).task, 0),
    )
    for patches.values in [], [0.9, 0.9, 0.9], [-0.3, 0.05, 0.4]:
        assert patches.beside(lost) == lost
    patches.values = [0.01, -0.02, 0.0]
    assert patches.beside(lost).reaches(0.06) and not patches.beside(lost).reaches(0.03)


def test_a_patch_that_holds_the_whole_circuit_is_exact_with_its_channels():
    case, noise = random_case(3, 5, 8, channels=0.3, cliffords=0.1), PauliNoise(0.01, 0.02, 0.0)
    case.terms = case.terms[1:]
    values = np.array(patches_of(case, noise=noise).values) * case.observable().largest
    assert values == pytest.approx([case.expected(noise)] * 3, abs=1e-12)


def test_a_channel_across_the_edge_of_a_patch_still_acts_inside():
    layers = [[("pauli", {"II": 0.9, "XX": 0.1}, [q, q + 1])] for q in range(19)]
    case = Case(20, layers, [("Z", [q], 1.0) for q in range(1, 19)])
    assert patches_of(case).values == pytest.approx([18 * 0.8**2] * 3)


def test_patches_tell_an_echo_from_scrambling():
    assert min(patches_of(echo(40, 12)).values) > 0.9
    assert max(np.abs(patches_of(brickwork(40, 24)).values)) < 0.25


def test_no_patch_speaks_for_a_qubit_that_meets_all_others():
    star = Case(
        21, [[("turn", "XZ", [0, q], 0.3)] for q in range(1, 20)], [("Z", [0], 1.0), ("Z", [20], 0.5)]
    )
    patches = patches_of(star)
    assert (patches.values, patches.unspoken) == ([0.5] * 3, 1.0)


def after_a_reset():
    grid = everyday.square(6, 6)
    circuit = everyday.scrambler(grid, 8, seed=2)
    circuit.reset(range(36))
    return circuit.compose(everyday.echo(grid, 8)), SparsePauliOp.from_sparse_list([("Z", [14], 1)], 36)


def beside_a_scrambler():
    grid = everyday.square(6, 6)
    circuit = everyday.scrambler(grid, 16, seed=2).tensor(everyday.echo(grid, 8))
    return circuit, SparsePauliOp.from_sparse_list([("Z", [14], 1), ("Z", [50], 1.01)], 72)


def test_a_ladder_stops_before_its_budget_and_skips_runs_that_repeat():
    def run(cuts, budget):
        budget.spend(4.0**cuts.max_terms)
        return Outcome(min(cuts.max_terms, 3), 1.0, 1.0, 4.0**cuts.max_terms)

    ladder = Ladder(run, lambda runs: Cuts(max_terms=len(runs) + 1), Control(Options()))
    ladder.climb(1000)
    assert ladder.spent == 4 + 16 + 64 + 256 and [rung.cuts.max_terms for rung in ladder.rungs] == [1, 2, 4]


def refined(case, precision, budget):
    question = question_of(case, precision)
    parts = question.task.problem.cut_parts(question.observable, Cuts())
    refinement = Refinement(question, parts, precision or 1e-5)
    while refinement.move and refinement.spent + refinement.move.work < budget:
        refinement.advance(budget)
        if refinement.reading.reaches(precision):
            break
    return refinement


def test_a_scrambled_value_is_not_refined_to_no_effect_unless_a_precision_is_asked(monkeypatch):
    monkeypatch.setattr("obppp_plugins._routes.paths.refinement.PROOF_WORK", 2e7)
    default, precise = (refined(brickwork(40, 40), precision, 2e8) for precision in (0.0, 1e-3))
    assert default.move is None and precise.move is not None
    assert default.reading.std == pytest.approx(precise.reading.std, rel=0.2)


def test_a_lost_echo_is_refined_to_the_end_of_its_budget():
    default, precise = (refined(echo(40, 12), precision, 1e8) for precision in (0.0, 1e-3))
    assert all(each.move and each.spent + each.move.work >= 1e8 for each in (default, precise))


def test_an_estimate_meets_a_precision_once_another_cut_confirms_it():
    case = brickwork(18, 24, scale=0.3)
    reading = refined(case, 3e-3, 1e9).reading
    assert reading.evidence == Evidence.ESTIMATED and 0 < reading.confirmed_to <= 3e-3
    assert abs(reading.value - case.run(method="dense").values) <= 3 * reading.std <= 9e-3


def test_a_given_cut_is_confirmed_too():
    case, cut = brickwork(18, 24, scale=0.3), Truncation(min_coefficient=1e-4)
    result = case.run(2 * case.run(truncation=cut).stds, truncation=cut)
    assert result.evidence == "estimated" and result.warning is None


ANGLES = np.linspace(-3, 3, 30)


@pytest.mark.parametrize(
    ("pub", "truth", "precision"),
    [
        (lambda: everyday.swap_test(ANGLES, ANGLES + 0.4), np.cos(0.2) ** 60, 0.03),
        (lambda: everyday.carry(40), -1.0, 0.1),
        (lambda: everyday.floquet(13), 0.39, 0.05),  # the Quantum Advantage Tracker has 0.38 to 0.41
        (lambda: everyday.grover(32, 3), -1.1e-8, 1e-3),
        (after_a_reset, 1.0, 0.1),  # at least 0.98
        (beside_a_scrambler, 1.0, 0.15),
    ],
    ids=["swap test", "carry", "floquet", "Grover", "echo after a reset", "echo beside a scrambler"],
)
@pytest.mark.parametrize("method", ["paths", "auto"])
def test_no_precision_is_claimed_that_is_lacking(small_budgets, method, pub, truth, precision):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TruncationWarning)
        data = OBPPPEstimator(method=method).run([pub()], precision=precision).result()[0].data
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
    assert abs(surrogate(case.point)) < 0.1 and surrogate.estimate_error(case.point) > 0.9


def test_advice_never_names_a_run_that_cannot_fit():
    result = brickwork(30, 16, scale=0.6).run(1e-6, method="paths", max_memory=1_500_000)
    assert "needs more than the 1,500,000 bytes" in result.warning and "Truncation(" not in result.warning


def test_no_warning_where_the_bound_is_negligible(small_budgets):
    result = brickwork(30, 24, scale=1e-10).run(method="paths")
    assert result.warning is None and 0 < result.error_bounds < 1e-6
