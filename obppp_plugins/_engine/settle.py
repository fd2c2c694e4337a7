"""Finding a value whose price is too high to promise: exact if it turns out affordable, else refined."""

from __future__ import annotations

import math
from collections.abc import Sequence

from obppp_plugins._accuracy.question import Answer, Question
from obppp_plugins._accuracy.refinement import DEFAULT_WORK, refine
from obppp_plugins._engine.choice import DENSE, DIRECT_ROUTES, QUICK_WORK, cheapest_route
from obppp_plugins._routes.cuts import Budget, Cuts, Outcome
from obppp_plugins._routes.paths.route import run_parts
from obppp_plugins._routes.problem import Part
from obppp_plugins._routes.route import Demand
from obppp_plugins._runtime.control import Control

EXACT_WORK = 1e10
"""The work that an exact value along paths may take: some tens of seconds."""
DENSE_WORK = 3e11
"""The same on the dense route, where it is known beforehand that the work will pay."""
_PRECISION_WORK = 1.5e10
_PLAUSIBLE_PRICE = 100  # times the budget; prices overstate the work, but seldom by more


def settle(question: Question, control: Control) -> Answer:
    """Return the value exactly, or as well as the budget and the precision asked for allow."""
    problem, method = question.problem(control), control.options.method
    parts = problem.parts([question.observable], problem.exact_strategy(1, question.precision))
    routes = [cheapest_route(part, Demand(control.whole_memory), method, DIRECT_ROUTES) for part in parts]
    dense = [part for part, (route, _) in zip(parts, routes, strict=True) if route is DENSE]
    dense_work = sum(price for route, price in routes if route is DENSE)
    insists = control.options.truncation is not None or method == "dense"
    if dense_work > DENSE_WORK and not insists:
        dense, dense_work = [], 0.0
    if method == "dense" and len(dense) < len(parts):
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
            and method != "dense"
            and (found := _attempt(question, parts, dense_work / 8, control))
        ):
            return found
        if insists:
            outcome = run_parts(sparse, question.angles, Cuts(), Budget(may_split=False), control)
            return _with_dense(question, outcome, sparse, dense, control)
        if found := _attempt(question, sparse, EXACT_WORK, control):
            return _with_dense(question, found.outcome, sparse, dense, control)
        return refine(question, parts, DEFAULT_WORK, control)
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
    rough = refine(question, parts, min(_PRECISION_WORK, exact_work / 4 if promising else math.inf), control)
    if (
        not rough.reaches(question.precision)
        and promising
        and (found := _attempt(question, sparse, _PRECISION_WORK, control))
    ):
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
    program, _ = DENSE.prepare(dense, Demand(control.whole_memory), control)
    result = program.evaluate(question.angles[None], control)
    total = total.plus(Outcome(float(result.values[0, 0]), peak=result.peak))
    return Answer(total, methods=frozenset(["paths"] * bool(sparse) + ["dense"] * bool(dense)))
