"""Running under the user's `Truncation`, with other cuts beside it to estimate its error."""

from __future__ import annotations

import math
from collections.abc import Sequence

from obppp_plugins._accuracy.bond_refinement import BondRefinement
from obppp_plugins._accuracy.bonds import COMPARED_BONDS
from obppp_plugins._accuracy.ladder import Ladder, Rung
from obppp_plugins._accuracy.patch import patch_values
from obppp_plugins._accuracy.path_ladders import SUM_WORK, coarser_cuts, finer_cutoffs, path_ladder
from obppp_plugins._accuracy.question import Answer, Question
from obppp_plugins._accuracy.refinement import answer_of_rungs
from obppp_plugins._accuracy.uncertainty import COMPARED, PATCH_FLOOR, cross_checked
from obppp_plugins._routes.cuts import UNLIMITED, Budget, Cuts
from obppp_plugins._routes.paths.route import run_parts
from obppp_plugins._runtime.control import Control

MOST_WORK = 3e12
"""Where a run that may go depth-first is given up: after some hours."""
_CHECK_SHARE = 0.2  # of a run's work, for checking a cut by weight against cutoffs
_FREE_CHECK = 4e6  # work that a user does not notice
_CLEARLY_FINER = 30  # a check whose error is this much smaller measures the error well enough


def answer_under_cuts(question: Question, control: Control) -> Answer:
    """Return the value under the request's cuts on paths."""
    rungs = path_runs(question, COMPARED, control)
    answer, check = answer_of_rungs(question, rungs), None
    free = min(_FREE_CHECK, 30 * answer.outcome.work + 20 * SUM_WORK)
    by_weight = min(answer.cuts.max_weight, answer.cuts.max_path_weight) < UNLIMITED
    if answer.bound and (by_weight or 4 * answer.outcome.work < free):
        parts = question.problem(control).cut_parts(question.observable, Cuts())
        check = path_ladder(question, parts, finer_cutoffs(), control)
        check.climb(
            max(free, _CHECK_SHARE * answer.outcome.work),
            lambda: answer_of_rungs(question, check.rungs).reaches(answer.std / _CLEARLY_FINER),
        )
    control.progress.advance(1)
    if (
        min(answer.std, answer_of_rungs(question, check.rungs).std if check else math.inf)
        > PATCH_FLOOR * question.scale
    ):
        patches = patch_values(question, control)
    else:
        patches = []
    answer = answer_of_rungs(question, rungs, patches)
    if check is None:
        return answer
    return answer.judged(
        cross_checked(answer.reading, answer_of_rungs(question, check.rungs, patches).reading)
    )


def answers_under_bond(questions: Sequence[Question], control: Control) -> list[Answer]:
    """Return the values at one point under the request's `max_bond`."""
    refinement, runs = bond_runs(questions, COMPARED_BONDS, control)
    control.progress.advance(len(questions))
    return refinement.answers([run.cuts for run in runs])


def path_runs(question: Question, coarser: int, control: Control) -> list[Rung]:
    """Return up to this many distinct runs under coarser cuts, the coarsest first, then the user's own."""
    cuts = Cuts.of(control.options.truncation)
    parts = question.problem(control).cut_parts(question.observable, cuts)
    # Only a cut by path weight bounds what going depth-first costs.
    budget = Budget(MOST_WORK) if cuts.max_path_weight < UNLIMITED else Budget(may_split=False)
    main = Rung(cuts, run_parts(parts, question.angles, cuts, budget, control))
    return _up_to(main, path_ladder(question, parts, coarser_cuts(cuts), control), coarser)


def bond_runs(
    questions: Sequence[Question], coarser: int, control: Control
) -> tuple[BondRefinement, list[Rung]]:
    """Return the like of `path_runs` for a matrix product, beside what holds each question's outcomes."""
    cuts = Cuts.of(control.options.truncation)
    refinement = BondRefinement(questions, control, coarser_cuts(cuts))
    return refinement, _up_to(Rung(cuts, refinement.run(cuts, Budget())), refinement.ladder, coarser)


def _up_to(main: Rung, descent: Ladder, count: int) -> list[Rung]:
    def distinct() -> list[Rung]:
        return [rung for rung in descent.rungs if not rung.outcome.equals(main.outcome)]

    if main.outcome.lost or count > COMPARED:  # a report shows the way to an exact value too
        work = 2 * count * (main.outcome.work + _FREE_CHECK + descent.next_work)
        descent.climb(work, lambda: len(distinct()) >= count or len(descent.runs) >= 2 * count)
    return [*distinct()[::-1], main]
