"""Sharing out the questions at some points among threads or workers."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain

from obppp_plugins._accuracy.fixed_cuts import answer_under_cuts, answers_under_bond
from obppp_plugins._accuracy.question import Answer, Question
from obppp_plugins._engine.choice import HOPELESS_PRICE, Outlook
from obppp_plugins._engine.settle import settle_first, settle_other
from obppp_plugins._runtime.control import Control


def answer_points(points: Sequence[Sequence[Question]], outlook: Outlook, control: Control) -> list[Answer]:
    """Return the answers to the questions at each point, in one list.

    One matrix product serves a whole point, so the first question there chooses the route for the others.
    """
    if control.options.cut_method == "paths":
        return control.spread(answer_under_cuts, list(chain(*points)))
    if control.options.cut_method == "mps":
        return list(chain(*control.spread(answers_under_bond, points)))
    answers: dict[int, Answer] = {}
    unsettled: dict[int, tuple[Question, Answer | None]] = {}
    results = control.spread(settle_first, [(questions, outlook) for questions in points])
    for questions, (first, *rivals) in zip(points, results, strict=True):
        answers[len(answers) + len(unsettled)] = first
        for index, question in enumerate(questions[1:]):
            rival, place = rivals[index] if rivals else None, len(answers) + len(unsettled)
            if rival and _suffices(rival, question, first, control):
                answers[place] = rival
                control.progress.advance(1)
            else:
                unsettled[place] = question, rival
    answers.update(zip(unsettled, control.spread(settle_other, list(unsettled.values())), strict=True))
    return [answers[place] for place in range(len(answers))]


def _suffices(rival: Answer, question: Question, first: Answer, control: Control) -> bool:
    """Return whether a value from the matrix product needs no try along paths."""
    if not rival.bound or control.options.method == "mps":
        return True
    may_be_exact = not question.precision and question.price < HOPELESS_PRICE
    return rival.methods == first.methods and control.options.truncation is None and not may_be_exact
