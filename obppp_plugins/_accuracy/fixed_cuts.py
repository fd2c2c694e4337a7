"""Running under the user's `Truncation`, with other cuts beside it to estimate its error."""

from __future__ import annotations

from obppp_plugins._accuracy.ladder import Rung
from obppp_plugins._accuracy.path_ladders import (
    SUM_WORK,
    coarser_cuts,
    finer_cutoffs,
    path_ladder,
    path_weight_ladder,
)
from obppp_plugins._accuracy.question import Answer, Question
from obppp_plugins._accuracy.refinement import DEEP, finest, reading
from obppp_plugins._accuracy.uncertainty import COMPARED, cross_checked, read
from obppp_plugins._routes.cuts import UNLIMITED, Budget, Cuts, Outcome
from obppp_plugins._routes.paths.route import run_parts
from obppp_plugins._runtime.control import Control

MOST_WORK = 3e12
"""Where a run that may go depth-first is given up: after some hours."""
_CHECK_SHARE = 0.2
_FREE_CHECK = 4e6  # work that a user does not notice


def answer_under_cuts(question: Question, control: Control) -> Answer:
    """Return the value under the request's cuts on paths."""
    *others, (cuts, main) = rungs_up_to_cuts(question, COMPARED, control)
    control.progress.advance(1)
    if not main.lost:
        return Answer(main, cuts=cuts)
    bound = question.error_bound(main)
    return Answer(main, min(_checked(question, cuts, main, others[::-1], control), bound), bound, cuts=cuts)


def rungs_up_to_cuts(question: Question, coarser: int, control: Control) -> list[Rung]:
    """Return up to this many distinct runs under coarser cuts, the coarsest first, then the user's own."""
    cuts = Cuts.of(control.options.truncation)
    parts = question.problem(control).cut_parts(question.observable, cuts)
    # Only a cut by path weight bounds what going depth-first costs.
    budget = Budget(MOST_WORK) if cuts.max_path_weight < UNLIMITED else Budget(may_split=False)
    main = Rung(cuts, run_parts(parts, question.angles, cuts, budget, control))
    if not main.outcome.lost and coarser == COMPARED:
        return [main]
    ladder = path_ladder(question, parts, coarser_cuts(cuts), control)

    def distinct() -> list[Rung]:
        return [rung for rung in ladder.rungs if not rung.outcome.equals(main.outcome)]

    work = 2 * coarser * (main.outcome.work + _FREE_CHECK + ladder.next_work)
    ladder.climb(work, lambda: len(distinct()) >= coarser or len(ladder.runs) >= 2 * coarser)
    return [*distinct()[::-1], main]


def _checked(question: Question, cuts: Cuts, main: Outcome, others: list[Rung], control: Control) -> float:
    """Return the estimated error, after asking another kind of cut where that is cheap or needed."""
    own = read(main, [rung.outcome for rung in others], question.norm_squared)
    free = min(_FREE_CHECK, 30 * main.work + 20 * SUM_WORK)
    ladder = None
    if min(cuts.max_weight, cuts.max_path_weight) < UNLIMITED or 4 * main.work < free:
        parts = question.problem(control).cut_parts(question.observable, Cuts())
        ladder = path_ladder(question, parts, finer_cutoffs(), control)
    elif main.lost_squares > DEEP * question.norm_squared:
        ladder = path_weight_ladder(question, control)
    if ladder is None:
        return own.std
    ladder.climb(
        max(free, _CHECK_SHARE * main.work),
        lambda: len(ladder.rungs) > COMPARED and reading(ladder, question).std <= own.std / 30,
    )
    if finest(ladder, question).outcome.lost and len(ladder.rungs) <= COMPARED:
        return own.std
    return cross_checked(own, reading(ladder, question))
