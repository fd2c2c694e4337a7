"""Running under the user's `Truncation`, with other cuts beside it to estimate its error."""

from __future__ import annotations

import math

from obppp_plugins._routes.cuts import UNLIMITED, Budget, Cuts
from obppp_plugins._routes.ladder import UNNOTICED_WORK, Rung, coarser_cuts
from obppp_plugins._routes.patches import Patches
from obppp_plugins._routes.paths.ladders import BY_X_WEIGHT, SUM_WORK, cutoff_ladder, path_ladder
from obppp_plugins._routes.paths.question import Question
from obppp_plugins._routes.paths.route import run_parts
from obppp_plugins._routes.paths.uncertainty import COMPARED, reading_of
from obppp_plugins._routes.reading import CONFIRMING, Reading
from obppp_plugins._runtime.control import Control

MOST_WORK = 3e12
"""Where a run that may go depth-first is given up: after some hours."""
_CHECK_SHARE = 0.2  # of a run's work, for checking a cut by weight
_CONFIRMING_SHARE = 2  # of it, for confirming a precision
_CLEARLY_FINER = 30  # a check whose error is this much smaller measures the error well enough
_PATCH_WORK = 1e8  # for patches beside a cheaper run; without them a scrambled value has no evidence


def reading_under_cuts(question: Question, control: Control) -> Reading:
    """Return the value under the request's cuts on paths."""
    rungs, patches = path_runs(question, COMPARED, control), Patches(question.task, question.index)
    reading = reading_of(question, rungs)
    if check := _check(question, reading, rungs[-1].cuts, control):
        # A better value measures the error, and any other confirms the estimate or widens it.
        measured = math.hypot(reading.value - check.value, check.std)
        if check.evidence and measured < reading.std:
            reading = reading._replace(confirmed_to=0.0).estimated(measured, question.span)
        else:
            reading = reading.checked(check, question.span)
    if patches.may_help(check or reading) and patches.work <= max(_PATCH_WORK, reading.work):
        patches.run(control)
    return patches.beside(reading)


def _check(question: Question, reading: Reading, cuts: Cuts, control: Control) -> Reading | None:
    """Return the value under another kind of cut, if that is cheap or needed."""
    precision, enough = question.task.precisions[question.index], reading.std / _CLEARLY_FINER
    work = min(UNNOTICED_WORK, 30 * reading.work + 20 * SUM_WORK)
    if (
        reading.std <= precision
        and not reading.reaches(precision)
        and work < _CONFIRMING_SHARE * reading.work
    ):
        work, enough = _CONFIRMING_SHARE * reading.work, CONFIRMING * precision / 2
    elif min(cuts.max_weight, cuts.max_path_weight) < UNLIMITED:
        work = max(work, _CHECK_SHARE * reading.work)
    elif work < 4 * reading.work and not precision:
        return None
    if not reading.bound:
        return None
    parts = question.task.problem.under(control).cut_parts(question.observable, Cuts())
    ladder = cutoff_ladder(question, parts, lambda: BY_X_WEIGHT, control)
    ladder.climb(work, lambda: bool(ladder.runs) and reading_of(question, ladder.rungs).std <= enough)
    return reading_of(question, ladder.rungs) if ladder.runs else None


def path_runs(question: Question, coarser: int, control: Control) -> list[Rung]:
    """Return up to this many distinct runs under coarser cuts, the coarsest first, then the user's own."""
    cuts = Cuts.of(control.options.truncation)
    parts = question.task.problem.under(control).cut_parts(question.observable, cuts)
    # Only a cut by path weight bounds what going depth-first costs.
    budget = Budget(MOST_WORK) if cuts.max_path_weight < UNLIMITED else Budget(may_split=False)
    main = Rung(cuts, run_parts(parts, question.angles, cuts, budget, control))
    return path_ladder(question, parts, coarser_cuts(cuts), control).up_to(
        main, coarser, main.outcome.lost > 0 or coarser > COMPARED
    )
