"""Finding a value whose price is too high to promise: exact if it turns out affordable, else refined."""

from __future__ import annotations

import math
from collections.abc import Sequence

from obppp_plugins._accuracy.fixed_cuts import DEEP
from obppp_plugins._accuracy.ladder import DEFAULT_WORK, Ladder
from obppp_plugins._accuracy.question import Answer, Question, run_parts
from obppp_plugins._accuracy.uncertainty import cross_checked
from obppp_plugins._engine.exact import QUICK_WORK, Job, prices, run_job
from obppp_plugins._routes.cuts import Budget, Cuts, Outcome
from obppp_plugins._routes.problem import Part
from obppp_plugins._runtime.control import Control

EXACT_WORK = 1e10
"""The work that an exact value along paths may take: some tens of seconds."""
DENSE_WORK = 3e11
"""The same on the dense route, where it is known beforehand that the work will pay."""
_TRIAL_SHARE = 0.1
_PRECISION_WORK = 1.5e10
_PLAUSIBLE_PRICE = 100  # times the budget; prices overstate the work, but seldom by more


def refine(question: Question, control: Control) -> Answer:
    """Return the value exactly, or as well as the budget and the precision asked for allow."""
    problem = question.problem(control)
    strategy = problem.exact_strategy(1, question.precision)
    parts = problem.parts([question.observable], strategy)
    costs = [prices(part, strategy, control.whole_memory) for part in parts]
    dense = [part for part, (paths, cost) in zip(parts, costs, strict=True) if cost < paths]
    dense_work = sum(cost for paths, cost in costs if cost < paths)
    insists = control.options.truncation is not None or strategy.dense_only
    if dense_work > DENSE_WORK and not insists:
        dense, dense_work = [], 0.0
    if strategy.dense_only and len(dense) < len(parts):
        entries = max(part.plan.dense.entries for part in parts)
        raise MemoryError(
            f'method="dense" needs an array of 2^{math.log2(entries):.0f} floats for this observable, '
            f'which does not fit {control.whole_memory:,} bytes. Use method="auto" or raise max_memory.'
        )
    sparse = [part for part in parts if not any(part is each for each in dense)]
    try:
        if question.precision and not insists:
            return _to_precision(question, parts, dense, sparse, dense_work, control)
        # The price of paths is only an upper bound, so they get a chance before a long dense run.
        if (
            dense_work > QUICK_WORK
            and not strategy.dense_only
            and (found := _attempt(question, parts, dense_work / 8, control))
        ):
            return found
        if insists:
            return _with_dense(
                question,
                run_parts(sparse, question.angles, Cuts(), Budget(may_split=False), control),
                sparse,
                dense,
                control,
            )
        if found := _attempt(question, sparse, EXACT_WORK, control):
            return _with_dense(question, found.outcome, sparse, dense, control)
        return _climb(question, parts, DEFAULT_WORK, control)
    finally:
        control.progress.advance(1)


def _to_precision(
    question: Question,
    parts: list[Part],
    dense: list[Part],
    sparse: list[Part],
    dense_work: float,
    control: Control,
) -> Answer:
    if found := _attempt(question, parts, QUICK_WORK / 4, control):
        return found
    exact_work = dense_work + sum(part.plan.work for part in sparse) / 4
    promising = exact_work - dense_work < _PRECISION_WORK
    rough = _climb(question, parts, min(_PRECISION_WORK, exact_work / 4 if promising else math.inf), control)
    if rough.complaint and promising and (found := _attempt(question, sparse, _PRECISION_WORK, control)):
        return _with_dense(question, found.outcome, sparse, dense, control)
    return rough


def _attempt(question: Question, parts: Sequence[Part], work: float, control: Control) -> Answer | None:
    """Try an exact run along paths; briefly if its price is hopeless, when only special angles help."""
    plausible = sum(part.plan.work for part in parts) < _PLAUSIBLE_PRICE * work
    budget = (
        Budget(work, may_split=False)
        if plausible
        else Budget(min(work, 10 * QUICK_WORK), terms=200_000, may_split=False)
    )
    return control.attempt(lambda: Answer(run_parts(parts, question.angles, Cuts(), budget, control)))


def _with_dense(
    question: Question, total: Outcome, sparse: list[Part], dense: list[Part], control: Control
) -> Answer:
    jobs = [Job(part.plan, part.coefficients(), question.angles[None, part.angles], True) for part in dense]
    for part, (values, peak) in zip(dense, control.spread(run_job, jobs), strict=True):
        for value, uses in zip(values[0], part.sums.values(), strict=True):
            total = total.plus(Outcome(value, peak=peak), sum(scale for _, scale in uses))
    return Answer(total, methods=frozenset(["paths"] * bool(sparse) + ["dense"] * bool(dense)))


def _climb(question: Question, parts: list[Part], work: float, control: Control) -> Answer:
    """Refine a cutoff. If that loses much, try path weight too, and go on with the steadier of the two."""
    ladder, other, precision = Ladder.by_coefficient(question, parts, control), None, question.precision
    ladder.climb(_TRIAL_SHARE * work, precision)
    if not ladder.reaches(precision) and ladder.best.lost_squares > DEEP * question.norm_squared:
        other = Ladder.by_path_weight(question, control)
    if other is not None:
        other.climb(_TRIAL_SHARE * work, precision)
        if other.reading.scatter < ladder.reading.scatter:
            ladder, other = other, ladder
    ladder.climb(work - (other.spent if other else 0.0), precision)
    best = ladder.best
    std = min(
        cross_checked(ladder.reading, other.reading) if other else ladder.reading.std,
        question.error_bound(best),
    )
    if best.lost == 0 or (
        precision and std <= precision and ladder.reaches(max(precision, ladder.reading.std))
    ):
        return Answer(best, std)
    return Answer(best, std, complaint="imprecise" if precision else "truncated")
