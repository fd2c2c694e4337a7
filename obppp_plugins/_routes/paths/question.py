"""One observable at one point."""

from __future__ import annotations

from dataclasses import dataclass

from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.cuts import Outcome
from obppp_plugins._routes.reading import Evidence, Reading
from obppp_plugins._routes.task import Task
from obppp_plugins._types import Floats

_FINER = 3  # how many times the terms a suggested cut keeps


@dataclass(frozen=True)
class Question:
    """One of a task's observables at its first point."""

    task: Task
    index: int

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
    def scale(self) -> float:
        return self.task.scales[self.index]

    @property
    def span(self) -> float:
        """The most that the true value's magnitude can be."""
        return self.task.problem.gain * self.scale

    def bounded(self, run: Outcome) -> Reading:
        """Return a run's value with its rigorous bound: a dropped term is worth at most its coefficient."""
        bound = self.task.capped(self.index, self.task.problem.gain * run.lost, run.value)
        # Automatic cutoffs differ from a `Truncation`'s, so only the number of terms carries over.
        finer = f"max_terms={_FINER * run.peak}"
        reading = Reading(run.value, bound, bound, Evidence.NONE, "paths", run.peak, run.work, finer)
        return reading.estimated(bound, self.span)
