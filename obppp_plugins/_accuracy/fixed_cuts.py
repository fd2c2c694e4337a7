"""Obeying a `Truncation`, and running other cuts beside it to estimate its error."""

from __future__ import annotations

from dataclasses import replace

from obppp_plugins._accuracy.ladder import SUM_WORK, Ladder
from obppp_plugins._accuracy.question import Answer, Question, Rung, run_parts
from obppp_plugins._accuracy.uncertainty import COMPARED, cross_checked, read
from obppp_plugins._routes.cuts import UNLIMITED, Budget, Cuts, Outcome
from obppp_plugins._routes.problem import Part
from obppp_plugins._runtime.control import Control

MOST_WORK = 3e12
"""Where a run that may go depth-first is given up: after some hours."""
DEEP = 0.1
"""The share of the observable's Σ coefficient² whose loss calls for a second kind of cut."""
_ROOMY_BYTES = 2000  # for each term of the main run; with this much, coarser runs can share the memory
_CHECK_SHARE = 0.2
_FREE_CHECK = 4e6  # work that a user does not notice


def obey(question: Question, control: Control) -> Answer:
    """Return the value under the request's truncation."""
    cuts = Cuts.of(control.options.truncation)
    parts = question.problem(control).cut_parts(question.observable, cuts)
    main = run_given(question, parts, cuts, control)
    std = 0.0
    if main.lost:
        others = coarser_rungs(question, parts, Rung(cuts, main), COMPARED, control)
        std = min(_checked(question, cuts, main, others, control), question.error_bound(main))
    control.progress.advance(1)
    return Answer(main, std, complaint="imprecise" if 0 < question.precision < std else "")


def run_given(question: Question, parts: list[Part], cuts: Cuts, control: Control) -> Outcome:
    """Run under the user's own cuts. Only a cut by path weight bounds what going depth-first costs."""
    budget = Budget(MOST_WORK) if cuts.max_path_weight < UNLIMITED else Budget(may_split=False)
    return run_parts(parts, question.angles, cuts, budget, control)


def coarser_rungs(
    question: Question, parts: list[Part], main: Rung, count: int, control: Control
) -> list[Rung]:
    """Return up to `count` runs under coarser cuts that differ from one another, the nearest first."""

    def attempt(cuts: Cuts) -> Outcome | None:
        budget = Budget(2 * main.outcome.work + _FREE_CHECK)
        return control.attempt(lambda: run_parts(parts, question.angles, cuts, budget, control))

    candidates = [main.cuts]
    while len(candidates) <= 2 * count and (cuts := _coarser(candidates[-1])) not in candidates:
        candidates.append(cuts)
    waiting, rungs = [cuts for cuts in candidates[1:] if cuts.min_coefficient <= 1], [main]
    while waiting and len(rungs) <= count:
        # Each is too small to fill the threads by itself.
        batch, waiting = waiting[: count + 1 - len(rungs)], waiting[count + 1 - len(rungs) :]
        together = main.outcome.work > _FREE_CHECK and main.outcome.peak * _ROOMY_BYTES < control.memory
        for cuts, outcome in zip(
            batch, control.map(attempt, batch) if together else map(attempt, batch), strict=True
        ):
            if outcome is not None and outcome[:3] != rungs[-1].outcome[:3]:
                rungs.append(Rung(cuts, outcome))
    return rungs[1:]


def _checked(question: Question, cuts: Cuts, main: Outcome, others: list[Rung], control: Control) -> float:
    """Return the estimated error, after asking another kind of cut where that is cheap or needed."""
    reading = read(main, [rung.outcome for rung in others], question.norm_squared)
    free = min(_FREE_CHECK, 30 * main.work + 20 * SUM_WORK)
    by_weight = min(cuts.max_weight, cuts.max_path_weight) < UNLIMITED
    if by_weight or 4 * main.work < free:
        ladder: Ladder | None = Ladder.by_coefficient(
            question, question.problem(control).cut_parts(question.observable, Cuts()), control
        )
    else:
        ladder = (
            Ladder.by_path_weight(question, control)
            if main.lost_squares > DEEP * question.norm_squared
            else None
        )
    if ladder is None:
        return reading.std
    ladder.climb(max(free, _CHECK_SHARE * main.work), reading.std / 30)
    if ladder.best.lost and len(ladder.rungs) <= COMPARED:
        return reading.std
    return cross_checked(reading, ladder.reading)


def _coarser(cuts: Cuts) -> Cuts:
    changed = replace(cuts, min_coefficient=6 * cuts.min_coefficient)
    if cuts.max_terms < UNLIMITED:
        changed = replace(changed, max_terms=max(1, cuts.max_terms // 4))
    if cuts.max_weight < UNLIMITED:
        changed = replace(changed, max_weight=max(0, cuts.max_weight - 1))
    if cuts.max_path_weight < UNLIMITED:
        changed = replace(changed, max_path_weight=cuts.max_path_weight * 11 // 12)
    return changed
