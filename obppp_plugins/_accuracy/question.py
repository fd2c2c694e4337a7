"""One observable at one point, run under whatever cuts its caller tries."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.cuts import Budget, Cuts, Outcome, turns_of
from obppp_plugins._routes.paths.chunks import first_terms
from obppp_plugins._routes.paths.run import Sum, finish
from obppp_plugins._routes.problem import Part, Problem
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import THREAD_WORK, Control, OverBudget
from obppp_plugins._types import Floats

_WORKER_CACHE = Cache()


class Rung(NamedTuple):
    """Cuts, and what a run under them gave."""

    cuts: Cuts
    outcome: Outcome


class Answer(NamedTuple):
    """The value of a question, with its diagnostics.

    Attributes:
        complaint: "", or why the user must be warned: "truncated" or "imprecise".
    """

    outcome: Outcome
    std: float = 0.0
    methods: frozenset[str] = frozenset({"paths"})
    complaint: str = ""


@dataclass(frozen=True)
class Question:
    """One value to find. It can be sent to another process, and then uses a cache of that process.

    Attributes:
        observable: without its constant and divided by `unit`, so that squares neither overflow nor vanish.
        precision: in that unit, like everything in the answer.
    """

    circuit: LayeredCircuit
    cache: Cache
    observable: Observable
    constant: float
    unit: float
    angles: Floats
    precision: float

    @classmethod
    def of(cls, problem: Problem, observable: Observable, angles: Floats, precision: float = 0.0) -> Question:
        """Return the question of an observable's value at these angles."""
        unit = observable.largest or 1.0
        scaled = Observable(observable.words, tuple([each / unit for each in observable.coefficients]))
        return cls(
            problem.circuit, problem.cache, scaled, observable.constant, unit, angles, precision / unit
        )

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, cache=_WORKER_CACHE)

    @cached_property
    def norm_squared(self) -> float:
        """The sum of the squared coefficients."""
        return math.fsum(each * each for each in self.observable.coefficients)

    def problem(self, control: Control) -> Problem:
        """Return the means to plan it."""
        return Problem(self.circuit, self.cache, control)

    def error_bound(self, outcome: Outcome) -> float:
        """Return a rigorous bound: a dropped term is worth at most its coefficient, and so is a word."""
        return min(outcome.lost, abs(outcome.value) + math.fsum(map(abs, self.observable.coefficients)))


def run_parts(parts: Sequence[Part], angles: Floats, cuts: Cuts, budget: Budget, control: Control) -> Outcome:
    """Run one observable's parts along their paths.

    Raises:
        OverBudget: if they need more than the budget between them.
        OutOfMemory: if one does not fit.
    """
    turns, allowed = turns_of(angles), budget.work - budget.spent
    sums = [
        Sum(part.plan, [first_terms(part.plan, row)], turns[part.angles], cuts, budget)
        for part in parts
        for row in part.coefficients()
    ]
    small = sum(each.plan.work for each in sums) < THREAD_WORK * len(sums)
    total = Outcome()
    uses = (uses for part in parts for uses in part.sums.values())
    for outcome, each in zip(control.spread(finish, sums, small), uses, strict=True):
        for index, (_, scale) in enumerate(each):
            total = total.plus(outcome._replace(work=0.0) if index else outcome, scale)
    if total.work > allowed:  # workers count against copies of the budget
        raise OverBudget
    return total
