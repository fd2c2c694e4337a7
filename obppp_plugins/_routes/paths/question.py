"""One observable at one point, and what was found out about its value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes import reading
from obppp_plugins._routes.cuts import Cuts, Outcome
from obppp_plugins._routes.problem import Problem
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats

_FINER = 3  # how many times the terms a suggested cut keeps


class Reading(NamedTuple):
    """A value and what is known of its error.

    Attributes:
        settled: whether there is evidence of convergence.
        spread: the part of `std` that dropped terms of random signs account for.
    """

    value: float
    std: float
    settled: bool
    spread: float = 0.0


class Answer(NamedTuple):
    """The value of a question, with its diagnostics, in the question's unit.

    Attributes:
        bound: the rigorous bound on the error; 0 if the value is exact.
        settled: whether there is evidence of convergence. Without it, `std` rests on the bound.
        cuts: those of the run that gave it.
        out_of_memory: whether a finer run did not fit.
    """

    outcome: Outcome
    std: float = 0.0
    bound: float = 0.0
    settled: bool = True
    cuts: Cuts = Cuts()
    out_of_memory: bool = False

    @property
    def reading(self) -> Reading:
        """The value and its estimated error."""
        return Reading(self.outcome.value, self.std, self.settled)

    def judged(self, reading: Reading) -> Answer:
        """Return the answer with another estimate of its error."""
        return self._replace(std=min(reading.std, self.bound), settled=reading.settled)

    def reaches(self, precision: float) -> bool:
        """Return whether the value is known to be this precise."""
        return self.bound <= precision or (self.settled and self.std <= precision)

    def for_scheduler(self) -> reading.Reading:
        """Return it as the scheduler takes it."""
        evidence = reading.Evidence.ESTIMATED if self.settled else reading.Evidence.NONE
        value, peak, work = self.outcome.value, self.outcome.peak, self.outcome.work
        # Automatic cutoffs are stricter than they read, so only the number of terms carries over.
        return reading.Reading(
            value, self.std, self.bound, evidence if self.bound else reading.Evidence.EXACT, "paths", peak,
            work, f"max_terms={_FINER * peak}", self.out_of_memory,
        )  # fmt: skip


@dataclass(frozen=True)
class Question:
    """One of a task's observables at its first point, and the error to reach."""

    task: Task
    index: int
    aim: float = 0.0

    @property
    def circuit(self) -> LayeredCircuit:
        return self.task.problem.circuit

    @property
    def observable(self) -> Observable:
        return self.task.observables[self.index]

    @property
    def angles(self) -> Floats:
        return self.task.angles[0]

    @property
    def precision(self) -> float:
        return self.task.precisions[self.index]

    @property
    def scale(self) -> float:
        return self.task.scales[self.index]

    @property
    def norm_squared(self) -> float:
        return self.task.norms_squared[self.index]

    def problem(self, control: Control) -> Problem:
        """Return the means to plan it."""
        return self.task.problem.under(control)

    def error_bound(self, outcome: Outcome) -> float:
        """Return a rigorous bound: a dropped term is worth at most its coefficient."""
        return self.task.capped(self.index, self.task.problem.gain * outcome.lost, outcome.value)
