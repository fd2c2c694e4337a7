"""Running under the user's `Truncation`, with other cuts beside it to estimate its error."""

from __future__ import annotations

import math

from obppp_plugins._routes.cuts import UNLIMITED, Budget, Cuts
from obppp_plugins._routes.ladder import UNNOTICED_WORK, Rung, coarser_cuts
from obppp_plugins._routes.paths.ladders import SUM_WORK, finer_cutoffs, path_ladder
from obppp_plugins._routes.paths.patch import patch_values
from obppp_plugins._routes.paths.question import Answer, Question
from obppp_plugins._routes.paths.refinement import answer_of_rungs
from obppp_plugins._routes.paths.route import run_parts
from obppp_plugins._routes.paths.uncertainty import COMPARED, PATCH_FLOOR, cross_checked
from obppp_plugins._runtime.control import Control

MOST_WORK = 3e12
"""Where a run that may go depth-first is given up: after some hours."""
_CHECK_SHARE = 0.2  # of a run's work, for checking a cut by weight against cutoffs
_CLEARLY_FINER = 30  # a check whose error is this much smaller measures the error well enough


def answer_under_cuts(question: Question, control: Control) -> Answer:
    """Return the value under the request's cuts on paths."""
    rungs = path_runs(question, COMPARED, control)
    answer, check = answer_of_rungs(question, rungs), None
    free = min(UNNOTICED_WORK, 30 * answer.outcome.work + 20 * SUM_WORK)
    by_weight = min(answer.cuts.max_weight, answer.cuts.max_path_weight) < UNLIMITED
    if answer.bound and (by_weight or 4 * answer.outcome.work < free):
        parts = question.problem(control).cut_parts(question.observable, Cuts())
        check = path_ladder(question, parts, finer_cutoffs(), control)
        check.climb(
            max(free, _CHECK_SHARE * answer.outcome.work),
            lambda: answer_of_rungs(question, check.rungs).reaches(answer.std / _CLEARLY_FINER),
        )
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


def path_runs(question: Question, coarser: int, control: Control) -> list[Rung]:
    """Return up to this many distinct runs under coarser cuts, the coarsest first, then the user's own."""
    cuts = Cuts.of(control.options.truncation)
    parts = question.problem(control).cut_parts(question.observable, cuts)
    # Only a cut by path weight bounds what going depth-first costs.
    budget = Budget(MOST_WORK) if cuts.max_path_weight < UNLIMITED else Budget(may_split=False)
    main = Rung(cuts, run_parts(parts, question.angles, cuts, budget, control))
    return path_ladder(question, parts, coarser_cuts(cuts), control).up_to(
        main, coarser, main.outcome.lost > 0 or coarser > COMPARED
    )
