"""What is asked of the routes: some observables on one circuit, at some points."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

from obppp_plugins._ir.observable import Observable
from obppp_plugins._kernels.layout import TINY
from obppp_plugins._routes.problem import Problem
from obppp_plugins._routes.reading import Reading
from obppp_plugins._routes.series import Place
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats

_Shared = TypeVar("_Shared")


@dataclass(frozen=True)
class Task:
    """Values to find. It can be sent to another process, where `under` gives it a control again.

    Attributes:
        observables: each without its constant and divided by its largest coefficient, so that squares neither
            overflow nor vanish. Readings and aims are in that unit.
        angles: the circuit's distinct angles, a row for each point. Only a route that is exact at all of
            them at once looks beyond the first row.
        precisions: for each observable, the precision asked for; all are 0 if there is none.
        units: what each observable was divided by.
        constants: and the constant that was taken off it.
        points: how many points the whole call has, which share the planning.
        gradient: whether it is for a surrogate, which needs a program with derivatives.
        place: its request's among the others of the job, which may begin with the same operations.
    """

    problem: Problem
    observables: tuple[Observable, ...]
    angles: Floats
    precisions: tuple[float, ...]
    units: tuple[float, ...]
    constants: tuple[float, ...]
    points: int = 1
    gradient: bool = False
    place: Place | None = None

    @classmethod
    def of(
        cls, problem: Problem, observables: Sequence[Observable], angles: Floats, precision: float = 0.0
    ) -> Task:
        """Return the task for observables as the user gave them."""
        units = tuple([each.largest or 1.0 for each in observables])
        normalised = tuple([each.normalised() for each in observables])
        precisions = tuple([precision and max(precision / unit, TINY) for unit in units])
        constants = tuple([each.constant for each in observables])
        return cls(problem, normalised, angles, precisions, units, constants, len(angles))

    @property
    def control(self) -> Control:
        """The options and the resources."""
        return self.problem.control

    @cached_property
    def scales(self) -> list[float]:
        """For each observable the sum of its coefficients' magnitudes, which no physical value exceeds."""
        return [math.fsum(map(abs, each.coefficients)) for each in self.observables]

    @cached_property
    def norms_squared(self) -> list[float]:
        """For each observable the sum of its squared coefficients."""
        return [math.fsum(c * c for c in each.coefficients) for each in self.observables]

    def capped(self, observable: int, bound: float, value: float) -> float:
        """Return a bound on a value's error, lowered to the furthest that any true value can be."""
        return min(bound, abs(value) + self.problem.gain * self.scales[observable])

    def under(self, control: Control) -> Task:
        """Return the task with other resources."""
        return replace(self, problem=self.problem.under(control))

    def at(self, angles: Floats, points: int) -> Task:
        """Return the task at other points, out of this many."""
        return replace(self, angles=angles, points=points)

    def narrowed(self, observables: Sequence[int], point: int = 0) -> Task:
        """Return the task of some observables at one point."""
        names = "observables", "precisions", "units", "constants"
        chosen: dict[str, Any] = {
            name: tuple([getattr(self, name)[k] for k in observables]) for name in names
        }
        return replace(self, angles=self.angles[point : point + 1], **chosen)

    def shared(self, make: Callable[[Task], _Shared]) -> _Shared:
        """Return what `make` gives for this task, made once for all its attempts."""
        if make not in self._shared:
            self._shared[make] = make(self)
        return self._shared[make]

    def shown(self, observable: int, reading: Reading) -> str:
        """Return a reading as text, in the user's units."""
        if math.isnan(reading.value):  # a surrogate's program that has not been run
            return ""
        unit = self.units[observable]
        value = unit * reading.value + self.constants[observable]
        return f"{value:.8g} ± {unit * reading.std:.2g}" if reading.bound else f"{value:.8g}"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_shared": {}}

    @cached_property
    def _shared(self) -> dict[object, Any]:
        return {}
