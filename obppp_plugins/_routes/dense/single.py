"""A state vector in single precision, for a precision that its rounding errors leave room for.

It takes half the memory and little more than half the time. Each cluster's matrix is multiplied out in double
precision and rounded once, so the errors go with the number of clusters and not with that of the gates.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from weakref import WeakKeyDictionary

import numpy as np

from obppp_plugins._ir.actions import TRANSFER
from obppp_plugins._kernels.dense.layout import FIRST_GATE
from obppp_plugins._kernels.layout import KIND
from obppp_plugins._planner import costs
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.dense.schedule import Runner
from obppp_plugins._routes.dense.states import StateRun
from obppp_plugins._routes.planning import Planning
from obppp_plugins._routes.problem import Part
from obppp_plugins._routes.reading import Evidence, Reading
from obppp_plugins._routes.route import NOT_EXACT, Aims, Declined, Forecast
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import Control, OutOfMemory
from obppp_plugins._types import Floats

# benchmarks/dense.py --only single measures these two.
_SHARE_OF_DOUBLE = 0.6  # of the work
_TYPICAL_TURN = 2.0**-24  # by which one cluster's rounding moves the state; less admits finer precisions
_MOST_TURN = 26 * 2.0**-24  # nine roundings, times √8 for the magnitudes of an 8 × 8 matrix
_ALIKE = 1e-3  # clusters whose sines add up to the same within this may round alike, so their errors add up
_NORM = 2.0**120  # of the stored state: some processors are very slow on floats below 2^-126
_runs: WeakKeyDictionary[Plan, SingleRun] = WeakKeyDictionary()


class SingleRun(StateRun):
    """A plan of rotations alone, made ready for single precision."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan, gradient=False, with_norm=True)
        self._firsts = self.schedule.arrays[-1][:, FIRST_GATE] if self.schedule.stages else np.zeros(0, int)

    def errors(self, angles: Floats) -> tuple[float, float]:
        """Return (the expected error of a word's value, a bound on it)."""
        repeats = np.zeros(0, np.intp)
        if len(self._firsts):
            sines = np.add.reduceat(np.abs(np.sin(angles / 2))[self.schedule.angles], self._firsts)
            repeats = np.unique(np.round(sines / _ALIKE), return_counts=True)[1]
        turn = math.expm1((1 + len(self._firsts)) * _MOST_TURN)
        return 2 * _TYPICAL_TURN * math.hypot(1, *repeats), 2 * turn + turn**2

    def values(self, coefficients: Floats, angles: Floats, control: Control) -> tuple[Floats, float]:
        """Return (each sum's value, by how much the squared norm has drifted from 1)."""
        spare = control.memory - 4 * self._size
        if spare < 8 * self.schedule.scratch:
            raise OutOfMemory
        runner, state = (
            Runner(self.schedule, control, spare),
            control.floats(self._size // 2).view(np.float32),
        )
        factors, totals = self.schedule.gates.factors(angles), np.zeros(len(self._words))
        for component in range(self._start.components if self._start else 1):
            self._evolve(runner, factors, component, state, _NORM)
            totals += self._expectations(runner, state) / _NORM**2
        return (coefficients[:, self._live] * self._signs) @ totals[1:], abs(totals[0] - 1)


class SingleAttempt:
    """Runs the parts that the exact attempts have planned, if a precision was asked for."""

    name = "dense, single precision"

    def __init__(self, task: Task) -> None:
        self._task, self._planning, self._readings = task, task.shared(Planning), dict[int, Reading]()
        self._judged: tuple[object, Forecast | Declined, Floats] | None = None

    def readings(self) -> Mapping[int, Reading]:
        return self._readings

    def forecast(self, aims: Aims) -> Forecast | Declined:
        if not all(aims.values()):
            return NOT_EXACT
        if not self._task.precisions[0] or self._task.gradient:
            return Declined("it serves only values with a precision")
        if self._planning.planned is None:
            return Declined("the light cones are not planned")
        if self._judged is None or self._judged[0] is not self._planning.planned:
            self._judged = self._planning.planned, *self._judge()
        _, forecast, stds = self._judged
        values = sum(stds[k] <= aim and k not in self._readings for k, aim in aims.items())
        if isinstance(forecast, Declined):
            return forecast
        return forecast._replace(values=values) if values else Declined("its rounding errors are too large")

    def advance(self, aims: Aims, work: float) -> float:
        task, (values, stds, bounds) = self._task, np.zeros((3, len(self._task.observables)))
        for part, run, angles in self._parts():
            found, drift = run.values(part.coefficients(), angles, task.control)
            std, bound = run.errors(angles)
            for value, uses in zip(found, part.sums.values(), strict=True):
                for observable, scale in uses:
                    values[observable] += scale * value
            sizes = self._sizes(part)
            stds, bounds = stds + math.hypot(std, drift) * sizes, bounds + bound * sizes
        forecast = self.forecast(aims)
        assert isinstance(forecast, Forecast)
        for k in aims:
            evidence = Evidence.ESTIMATED if bounds[k] else Evidence.EXACT
            numbers = float(values[k]), float(min(stds[k], bounds[k])), float(bounds[k])
            self._readings[k] = Reading(*numbers, evidence, "dense", int(forecast.memory // 4), forecast.work)
        return forecast.work

    def _judge(self) -> tuple[Forecast | Declined, Floats]:
        """Return (the forecast, each observable's expected error)."""
        assert self._planning.planned
        plans, stds = (
            [part.plan for part in self._planning.planned.parts],
            np.zeros(len(self._task.observables)),
        )
        if any(
            not plan.dense.unitary or plan.dense.channels or TRANSFER in plan.steps[:, KIND] for plan in plans
        ):
            return Declined("it takes neither noise nor projectors"), stds
        memory = 4 * max((plan.dense.entries for plan in plans), default=0)
        if memory >= self._task.control.whole_memory:
            return Declined(f"its array of {memory:.3g} bytes does not fit", MemoryError), stds
        for part, run, angles in self._parts():
            stds += run.errors(angles)[0] * self._sizes(part)
        work = sum(_SHARE_OF_DOUBLE * plan.dense.work + costs.DENSE_SCHEDULE for plan in plans)
        return Forecast("run", work, work, 0, memory, certain=True), stds

    def _parts(self) -> Iterator[tuple[Part, SingleRun, Floats]]:
        """Yield each part, its run and its angles."""
        assert self._planning.planned
        for part in self._planning.planned.parts:
            self._task.control.check()
            if part.plan not in _runs:
                _runs[part.plan] = SingleRun(part.plan)
            yield part, _runs[part.plan], self._task.angles[0, part.angles]

    def _sizes(self, part: Part) -> Floats:
        """Return for each observable the summed magnitudes of its coefficients in a part."""
        sizes = np.zeros(len(self._task.observables))
        for size, uses in zip(np.abs(part.coefficients()).sum(axis=1), part.sums.values(), strict=True):
            for observable, scale in uses:
                sizes[observable] += abs(scale) * size
        return sizes
