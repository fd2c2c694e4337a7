"""Choosing a route by trials, for a value whose price promises nothing.

An exact run comes first if it may be affordable. Otherwise paths and a matrix product race, each under
finer and finer cuts, and the one that falls behind is left to check the other.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from obppp_plugins._accuracy.bond_refinement import BondRefinement
from obppp_plugins._accuracy.question import Answer, Question
from obppp_plugins._accuracy.refinement import DEFAULT_WORK, PathRefinement
from obppp_plugins._accuracy.uncertainty import cross_checked
from obppp_plugins._engine.choice import HOPELESS_PRICE, QUICK_WORK, Outlook, outlook
from obppp_plugins._engine.exact_run import ExactRun
from obppp_plugins._routes.cuts import Budget, Cuts
from obppp_plugins._routes.problem import Part
from obppp_plugins._runtime.control import Control

EXACT_WORK = 1e10
"""The work that an exact value along paths may take: some tens of seconds."""
DENSE_WORK = 3e11
"""The work that an exact value may take on the dense route, where it is known beforehand that it will pay."""
PRECISION_WORK = 1.5e10
"""The work for reaching a precision; also that for a matrix product that is on its way to the default aim."""
_RIVAL_SHARE = 0.12  # of the leading route's work, that the other may spend
_FIRST_RUNS = 4  # times the price of its first run, for a matrix product to show whether it converges
_STEEP_FALL = 5  # of its discarded weight in one run; the fall then steepens, and a forecast is far too high
_PRICE_EXCESS = 4  # how far a price along paths typically overstates the work


def settle(question: Question, control: Control) -> Answer:
    """Return the value exactly, or as well as the budget and the precision asked for allow."""
    glance = outlook(question.problem(control), [question.observable], question.precision)
    return settle_first(([question], glance), control)[0]


def settle_first(task: tuple[Sequence[Question], Outlook], control: Control) -> list[Answer]:
    """Settle the first of some questions at one point.

    Returns:
        Its answer and, if a matrix product ran, what that gave for each of the others.
    """
    (questions, outlook), method = task, control.options.method
    bonds = BondRefinement(questions, control) if method in ("auto", "mps") else None
    if bonds and method == "mps":
        answers = _by_bonds_alone(questions[0], bonds, control)
    else:
        first = _settle(questions[0], bonds, outlook, len(questions), control)
        answers = [first, *bonds.answers()[1:]] if bonds and bonds.ladder.runs else [first]
    control.progress.advance(1)
    return answers


def settle_other(task: tuple[Question, Answer | None], control: Control) -> Answer:
    """Settle one of the other questions, given what the matrix product gave for it."""
    question, rival = task
    if rival is None:
        return settle(question, control)
    answer = _combined(_settle(question, None, Outlook.PLAN_FIRST, 1, control, rival), rival)
    control.progress.advance(1)
    return answer


def _by_bonds_alone(question: Question, bonds: BondRefinement, control: Control) -> list[Answer]:
    if control.options.truncation is not None:
        bonds.run(Cuts(), Budget())
        return bonds.answers([Cuts()])
    budget = max(_budget(question), _FIRST_RUNS * bonds.ladder.first_work)
    while not bonds.reached and bonds.step(_extended(bonds, budget)):
        pass
    return bonds.answers()


def _settle(
    question: Question,
    bonds: BondRefinement | None,
    outlook: Outlook,
    sharers: int,
    control: Control,
    rival: Answer | None = None,
) -> Answer:
    """Settle a question. What its matrix product costs is shared by this many questions."""
    insists = control.options.truncation is not None or control.options.method == "dense"
    budget, bonds_first = _budget(question), outlook is not Outlook.PLAN_FIRST
    if bonds and bonds_first:
        _head_start(question, bonds, outlook)
        rival = bonds.answers()[0]
        may_be_rough = not insists and (question.precision or outlook is Outlook.HOPELESS)
        if not rival.bound or (may_be_rough and bonds.reached):
            return rival

    parts = _parts(question, bonds_first, control)
    exact = ExactRun(question, parts, math.inf if insists else DENSE_WORK, control)
    exact_work = exact.dense_work + exact.paths_price / _PRICE_EXCESS
    most_work = min(exact_work * sharers, math.inf if insists else budget)
    if bonds and exact_work > QUICK_WORK and _exact_bonds(bonds, most_work):
        return bonds.answers()[0]
    if question.precision and not insists:
        found = exact.along_paths(QUICK_WORK / _PRICE_EXCESS)
    else:
        found = exact.within(math.inf if insists else EXACT_WORK)
    if found:
        return found
    if rival and rival.reaches(question.aim):
        return rival

    # With a precision, an exact run that may be affordable is the last resort, and limits the others.
    promising = question.precision and exact_work - exact.dense_work < PRECISION_WORK
    budget = min(budget, exact_work / _PRICE_EXCESS) if promising else budget
    answer = _race(PathRefinement(question, parts, budget, control), bonds, sharers, budget)
    if promising and not _combined(answer, rival).reaches(question.precision):
        return exact.within(PRECISION_WORK) or answer
    return answer


def _parts(question: Question, bonds_first: bool, control: Control) -> list[Part]:
    """Plan the paths, with a long search for orders only where that may lead to an exact value."""
    problem, observables = question.problem(control), [question.observable]
    if question.precision or bonds_first:
        parts = problem.parts(observables, problem.exact_strategy(1, brief_search=True))
        if question.precision or not QUICK_WORK < sum(part.plan.work for part in parts) < HOPELESS_PRICE:
            return parts
    return problem.parts(observables, problem.exact_strategy(1))


def _budget(question: Question) -> float:
    return PRECISION_WORK if question.precision else DEFAULT_WORK


def _extended(bonds: BondRefinement, budget: float) -> float:
    """Return a matrix product's budget, which is larger if that is expected to reach the aim."""
    return max(budget, PRECISION_WORK) if bonds.spent + bonds.forecast <= PRECISION_WORK else budget


def _head_start(question: Question, bonds: BondRefinement, outlook: Outlook) -> None:
    """Do the runs that cost less than planning paths, and go on while the aim is near and paths are not."""
    work = _FIRST_RUNS * bonds.ladder.first_work
    may_be_rough = question.precision or outlook is Outlook.HOPELESS
    while not bonds.reached and bonds.step(work):
        if may_be_rough and len(bonds.ladder.runs) > 1:
            before, last = (run.outcome.lost_squares for run in bonds.ladder.runs[-2:])
            if bonds.forecast < DEFAULT_WORK:
                work = PRECISION_WORK
            elif before > _STEEP_FALL * last:
                work = DEFAULT_WORK
            else:
                return


def _exact_bonds(bonds: BondRefinement, most_work: float) -> bool:
    """Run a matrix product uncut if that is sure to take less than this; return whether it was exact."""
    affordable = not bonds.ladder.ended and bonds.product.price(bonds.product.exact_bond) < most_work
    return affordable and bonds.ladder.jump(Cuts()) and not bonds.answers()[0].bound


def _race(paths: PathRefinement, bonds: BondRefinement | None, sharers: int, budget: float) -> Answer:
    """Give each run to the route that should reach the aim sooner, while the other keeps up a small share."""
    while not paths.reached:
        if bonds is None:
            if not paths.step(budget):
                break
            continue
        if bonds.reached:
            break
        if _bonds_lead(paths, bonds, sharers, budget):
            moved = paths.step(_RIVAL_SHARE * bonds.spent / sharers) or bonds.step(
                _extended(bonds, budget * sharers)
            )
            moved = moved or (not bonds.answers()[0].settled and paths.step(budget))
        else:
            moved = bonds.step(_RIVAL_SHARE * paths.spent * sharers) or paths.step(budget)
        if not moved:
            break
    rival = bonds.answers()[0] if bonds and bonds.ladder.runs else None
    return _combined(paths.answer(not (bonds and bonds.reached)), rival)


def _bonds_lead(paths: PathRefinement, bonds: BondRefinement, sharers: int, budget: float) -> bool:
    """Return whether the matrix product should reach the aim sooner or, if neither will, get closer to it."""
    if len(bonds.ladder.runs) < 2:  # too few for a forecast, so see whether paths leave time for them
        return (
            _RIVAL_SHARE * min(paths.spent / _RIVAL_SHARE**2, paths.forecast, budget)
            > bonds.ladder.next_work / sharers
        )
    own, other = bonds.forecast / sharers, paths.forecast
    if min(own, other) < _PRICE_EXCESS * max(budget, PRECISION_WORK):
        return own < other
    return bonds.answers()[0].std < paths.answer(False).std


def _combined(answer: Answer, rival: Answer | None) -> Answer:
    """Return the more precise of two answers by different routes, checked by the other."""
    if rival is None or answer is rival or not answer.bound:
        return answer
    best, other = sorted((answer, rival), key=lambda each: each.std)
    return best.judged(cross_checked(best.reading, other.reading))
