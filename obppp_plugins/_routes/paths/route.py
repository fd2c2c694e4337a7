"""The route along paths, behind the routes' interface."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from obppp_plugins._routes.cuts import Budget, Cuts, Outcome, cos_sin
from obppp_plugins._routes.direct import DirectProgram, Job
from obppp_plugins._routes.paths.chunks import first_terms
from obppp_plugins._routes.paths.run import Sum, finish, term_bytes
from obppp_plugins._routes.problem import Part
from obppp_plugins._routes.program import Demand, Evaluation, Program
from obppp_plugins._runtime.control import THREAD_WORK, Control, OverBudget
from obppp_plugins._types import Floats

_SILENCE = 1e-12  # of what a sum could be worth; a value below this is rounding


class PathsRunner:
    """Holds only the live terms. Its price is an upper bound, often several times the true work."""

    method = "paths"
    records = False

    def price(self, part: Part, demand: Demand) -> float:
        """Return the work of one run of a part; infinite if it may not fit. Gradients need a tape."""
        if demand.gradient or part.plan.peak * term_bytes(part.plan) > 0.8 * demand.memory:
            return math.inf
        return part.plan.work * len(part.sums)

    def prepare(self, parts: Sequence[Part], demand: Demand, control: Control) -> tuple[Program, list[Part]]:
        """Return (the program, no parts)."""
        return DirectProgram(run_job, parts, [part.plan.work for part in parts], demand.observables), []


def run_job(job: Job, control: Control) -> Evaluation:
    """Return each sum's value at each row of angles."""
    firsts = [first_terms(job.plan, row) for row in job.coefficients]
    outcomes = [
        [finish(Sum(job.plan, [first], row, Cuts(), Budget(may_split=False)), control) for first in firsts]
        for row in np.ascontiguousarray(cos_sin(job.angles))  # another layout would be another kernel
    ]
    values = np.array([[outcome.value for outcome in row] for row in outcomes])
    peak = max(outcome.peak for row in outcomes for outcome in row)
    return Evaluation(values, np.zeros((*values.shape, 0)), peak)


def run_parts(parts: Sequence[Part], angles: Floats, cuts: Cuts, budget: Budget, control: Control) -> Outcome:
    """Run one observable's parts at one row of angles, under any cuts. Each sum rounds by draws of its own.

    Raises:
        OverBudget: if they need more than the budget between them.
        OutOfMemory: if one does not fit.
    """
    assert cuts.seed is None or not budget.may_split  # equal terms in two parts would share their draws
    trig, allowed = cos_sin(angles), budget.work - budget.spent
    rows = [(part, row) for part in parts for row in part.coefficients()]
    sums = [
        Sum(part.plan, [first_terms(part.plan, row)], trig[part.angles], cuts.drawn(index), budget)
        for index, (part, row) in enumerate(rows)
    ]
    small = sum(each.plan.work for each in sums) < THREAD_WORK * len(sums)
    total = Outcome()
    for outcome, (_, row), weight in zip(
        control.spread(finish, sums, small), rows, weights(parts), strict=True
    ):
        total = total.plus(_with_doubts(outcome, row) if outcome.lost else outcome, weight)
    if total.work > allowed:  # workers count against copies of the budget
        raise OverBudget
    return total


def weights(parts: Sequence[Part]) -> list[float]:
    """Return what each sum is multiplied by. One that serves several alike words has their joint weight."""
    return [math.fsum([scale for _, scale in uses]) for part in parts for uses in part.sums.values()]


def _with_doubts(outcome: Outcome, coefficients: Floats) -> Outcome:
    size, squares = float(np.abs(coefficients).sum()), float(coefficients @ coefficients)
    most = min(outcome.lost, size)
    faded = size * outcome.lost_squares / squares if outcome.lost_squares < squares else size
    return outcome._replace(silent=most * (abs(outcome.value) < _SILENCE * most), faded=faded)
