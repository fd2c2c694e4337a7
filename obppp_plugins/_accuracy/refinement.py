"""Refining one value along paths, with its error estimated as it goes."""

from __future__ import annotations

import math

from obppp_plugins._accuracy.ladder import Ladder, Rung
from obppp_plugins._accuracy.path_ladders import finer_cutoffs, path_ladder, path_weight_ladder
from obppp_plugins._accuracy.question import Answer, Question
from obppp_plugins._accuracy.uncertainty import COMPARED, Reading, cross_checked, read
from obppp_plugins._routes.cuts import Cuts, Outcome
from obppp_plugins._routes.problem import Part
from obppp_plugins._runtime.control import Control

DEFAULT_WORK = 2e9
"""The work for a truncated value that no precision was asked of."""
DEEP = 0.1
"""The share of the observable's Σ coefficient² whose loss calls for a second kind of cut."""
_TRIAL_SHARE = 0.1


def finest(ladder: Ladder, question: Question) -> Rung:
    """Return the finest run; before any, the cut that drops everything."""
    return ladder.runs[-1] if ladder.runs else Rung(Cuts(1.0), Outcome(0.0, math.inf, question.norm_squared))


def reading(ladder: Ladder, question: Question) -> Reading:
    """Return the finest value and its estimated error."""
    coarser = [rung.outcome for rung in ladder.rungs[-2::-1]]
    return read(finest(ladder, question).outcome, coarser, question.norm_squared)


def refine(question: Question, parts: list[Part], work: float, control: Control) -> Answer:
    """Refine a cutoff. If that loses much, try path weight too, and go on with the steadier of the two."""

    def answer(ladder: Ladder, other: Ladder | None = None) -> Answer:
        (cuts, best), own = finest(ladder, question), reading(ladder, question)
        std, bound = (
            cross_checked(own, reading(other, question)) if other else own.std,
            question.error_bound(best),
        )
        settled = len(ladder.rungs) > COMPARED
        return Answer(best, min(std, bound), bound, settled, cuts=cuts, out_of_memory=ladder.out_of_memory)

    ladder, other, aim = path_ladder(question, parts, finer_cutoffs(), control), None, question.aim
    ladder.climb(_TRIAL_SHARE * work, lambda: answer(ladder).reaches(aim))
    if not answer(ladder).reaches(aim) and answer(ladder).outcome.lost_squares > DEEP * question.norm_squared:
        other = path_weight_ladder(question, control)
    if other is not None:
        other.climb(_TRIAL_SHARE * work)
        if reading(other, question).scatter < reading(ladder, question).scatter:
            ladder, other = other, ladder
    ladder.climb(work - (other.spent if other else 0.0), lambda: answer(ladder).reaches(aim))
    return answer(ladder, other)
