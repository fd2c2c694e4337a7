"""The attempt that makes finer and finer programs, and measures each against direct runs.

It needs no model of a route's error. A value can agree with a direct run by chance, so a program must also
be close to the one before it: there, and less so at a neighbouring point.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from obppp_plugins._routes.frozen import Compilation, Freezer, Frozen, Settings, Stored, Thawed, made
from obppp_plugins._routes.reading import Evidence, Reading
from obppp_plugins._routes.route import NOT_EXACT, Aims, Declined, Forecast
from obppp_plugins._routes.samples import sample_angles
from obppp_plugins._runtime.control import OverBudget
from obppp_plugins._types import Floats

FIRST_RUNG = "compile under cuts"
"""What a ladder's first forecast is doing."""
# benchmarks/optimisations.py measures these.
_GAIN = 3  # by which a rung is taken to lower the error, and at least to raise the work
_LEAST_WORK = 4_000  # for each operation; less lets such a route be planned sooner
_MOST_RUNS = 64  # for a gradient, unless the route is forced; more lets accuracy win over the time of a call
_STEPS = 1e-5, 0.05  # of a difference; between them it balances the cuts' noise against the curvature


class Trial(NamedTuple):
    """A program, its values by point and observable, and the work that it took to get them."""

    thawed: Thawed
    values: Floats
    work: float


class _Measurement:
    """The points at which all ladders are judged, and the direct runs at all of them but the last."""

    def __init__(self, task: Compilation) -> None:
        self.angles = np.vstack([task.checked(), sample_angles(task.problem, task.near())[-1]])
        self.direct: tuple[Floats, Floats] | None = None


class FrozenLadder:
    """It serves the observables that are open at its first step. A subclass makes the rungs.

    Attributes:
        first_work: what the first rung is expected to take, and `first_price` a call of it.
        most_work: the most that a rung may take.
        fitted: whether its programs are fitted to the sample points.
    """

    first_work = first_price = 0.0
    most_work, fitted = math.inf, False

    def __init__(self, name: str, method: str, task: Compilation) -> None:
        self.name, self.method, self.task = name, method, task
        self.observables: tuple[int, ...] = ()
        self.last: Trial | None = None
        self._moves, self._errors = np.zeros(0), np.zeros(0)
        self._works: list[float] = []
        self._sizes: list[float] = []  # of each rung's error, relative to the aim
        self._readings: dict[int, Reading] = {}
        self._least_step = 0.0

    def rung(self, angles: Floats, work: float) -> Trial | None:
        """Return the next program, run at these angles; `None` if there is none. May raise `OverBudget`."""
        raise NotImplementedError

    def readings(self) -> Mapping[int, Reading]:
        return self._readings

    def forecast(self, aims: Aims) -> Forecast | Declined:
        if not all(aims.values()):
            return NOT_EXACT
        if self.last is None:
            step = max(self.first_work, self._least_step)
            fits = step < self.most_work
            return Forecast(FIRST_RUNG, step, self.first_price, len(aims)) if fits else _NO_FINER
        if not (served := len(aims.keys() & self._readings.keys())):
            return _NO_FINER
        works, sizes, price = self._works[-3:], self._sizes[-3:], self.call_price(self.last.thawed)
        if self._measurement.direct is None:
            return Forecast("measure it by a direct run", self.last.work, price, served)
        growth = min(max(works[-1] / works[-2], 1), _GAIN**2) if len(works) > 1 else 1
        if (step := max(growth * works[-1], self._least_step)) >= self.most_work:
            return _NO_FINER
        if len(self._sizes) > 1:  # the work goes with some power of the error
            fall = math.log(max(sizes[0] / sizes[-1], 1 + 1e-9))
            power = min(max(math.log(works[-1] / works[0]) / fall, 1), _GAIN)
            growth = max(growth, min(sizes[-1], 1e30) ** power)
        work = growth * price if growth * works[-1] < _GAIN * self.most_work else math.inf
        return Forecast("compile more finely", step, work, served)

    def advance(self, aims: Aims, work: float) -> float:
        self.observables = self.observables or tuple(aims)
        if self.last and self._measurement.direct is None:
            self._measurement.direct = self.task.reference()  # it has a budget of its own
            self._judge(aims)
            return 0.0
        try:
            trial = self.rung(self._measurement.angles, min(work, _GAIN * self.most_work))
        except OverBudget:
            self._least_step = min(work, _GAIN * self.most_work)
            return self._least_step
        if trial is None:
            self._least_step = math.inf
            return 0.0
        if self.last and trial.values.any():  # two programs that see nothing agree, and prove nothing
            moves = np.abs(trial.values - self.last.values)
            weight = _GAIN if self.task.cautious and self.fitted else 1 / _GAIN
            self._moves = np.maximum(moves[:-1].max(axis=0), moves[-1] * weight)
        self.last, self._least_step = trial, 0.0
        self._works.append(trial.work + 1)
        self._judge(aims)
        return trial.work

    def call_price(self, thawed: Thawed) -> float:
        """Return the work of a value with its gradient."""
        return thawed.price * (
            2 * self.task.problem.circuit.expressions.num_parameters + 1 if thawed.step else 1
        )

    def errors(self, observables: Sequence[int]) -> list[float]:
        """Return the last rung's measured errors."""
        return [float(self._errors[self.observables.index(k)]) for k in observables]

    @property
    def _measurement(self) -> _Measurement:
        return self.task.shared(_Measurement)  # type: ignore[arg-type]

    def _judge(self, aims: Aims) -> None:
        assert self.last
        task, values, direct = self.task, self.last.values, self._measurement.direct
        bounds = np.abs(values).max(axis=0) + task.problem.gain * np.take(task.scales, self.observables)
        own, stds = bounds / 3, np.zeros(len(bounds))
        if direct:
            true, stds = (each[:, self.observables] for each in direct)
            own, stds = np.abs(values[:-1] - true).max(axis=0), stds.max(axis=0)
            own = np.maximum(own, self._moves / _GAIN) if len(self._moves) else own
        self._errors, size = np.hypot(own, stds) * (not self.last.thawed.exact), 1e-9
        evidence = Evidence.ESTIMATED if direct and len(self._moves) else Evidence.NONE
        for place, k in enumerate(self.observables):
            aim = aims.get(k) or self._readings[k].std if k in self._readings else aims.get(k, 0.0)
            # No finer rung could be told from one that is as close to the direct run as that is to the truth.
            std = min(self._errors[place], aim) if own[place] <= stds[place] else self._errors[place]
            reading = Reading(
                float(values[0, place]), float(std), float(bounds[place]), evidence, self.method
            )
            self._readings[k] = made(self.method) if self.last.thawed.exact else reading
            size = max(size, own[place] / max(aim, stds[place])) if k in aims else size
        if direct:
            self._sizes.append(size)


_NO_FINER = Declined("no finer program would fit or help")


class SettingsLadder(FrozenLadder):
    """The ladder of a route that thaws each rung from its settings. A subclass says which follow which.

    Args:
        gradient_runs: what the route's own derivatives cost, in runs; 0 to take differences.
    """

    def __init__(
        self, name: str, method: str, task: Compilation, freezer: Freezer, gradient_runs: float = 0.0
    ) -> None:
        super().__init__(name, method, task)
        self._freezer, self._gradient_runs = freezer, gradient_runs
        self._runs = gradient_runs or 2 * task.problem.circuit.expressions.num_parameters + 1
        self._settings: Settings | None = None
        self._next: tuple[Settings, float] | Declined | None = None

    def following(self, settings: Settings | None) -> tuple[Settings, float] | Declined:
        """Return the settings that follow these, or else the first, and about the work of their run."""
        raise NotImplementedError

    def forecast(self, aims: Aims) -> Forecast | Declined:
        if self._runs > _MOST_RUNS and self.task.control.options.method != self.method:
            return Declined(f"a gradient by differences would take {self._runs:,} runs")
        if self._next is None and all(aims.values()):
            work = least_run_work(self.task)
            return Forecast("plan", work / 10, self._runs * work, len(aims), planning=True)
        if isinstance(self._next, Declined) and not (self.last and self._measurement.direct is None):
            return self._next
        return super().forecast(aims)

    def advance(self, aims: Aims, work: float) -> float:
        if self._next is not None:
            return super().advance(aims, work)
        self.observables, self._next = tuple(aims), Declined("it could not be planned")
        self._next = self.following(None)
        if not isinstance(self._next, Declined):
            self.first_work, self.first_price = 2 * self._next[1], self._runs * self._next[1]
        return least_run_work(self.task) / 10

    def rung(self, angles: Floats, work: float) -> Trial | None:
        assert self._next and not isinstance(self._next, Declined)
        settings, expected = self._next
        observables = [self.task.observables[k] for k in self.observables]
        thawed = self._freezer.thaw(self.task.problem, observables, settings, False)
        if isinstance(thawed, Declined):
            return None
        result = thawed.program.evaluate(angles, self.task.control)
        run = getattr(result, "work", 0.0) / len(angles) or expected
        step = 0.0 if self._gradient_runs else _STEPS[0]
        self._settings, self._next = settings, self.following(settings)
        thawed = thawed._replace(price=run * (self._gradient_runs or 1), step=step)
        return Trial(thawed, result.values, run * len(angles))

    def freeze(self, observables: tuple[int, ...]) -> Frozen:
        assert self.last and self._settings is not None
        errors, thawed = self.errors(observables), self.last.thawed
        noise = max(error / self.task.scales[k] for k, error in zip(observables, errors, strict=True))
        step = thawed.step and float(np.clip(2 * math.sqrt(noise), *_STEPS))
        stored = Stored(self.method, observables, self._settings, thawed.price, step)
        return Frozen(thawed.exact, stored=stored, errors=errors)


def least_run_work(task: Compilation) -> float:
    """Return about the least that a run takes if it goes through the circuit gate by gate."""
    return _LEAST_WORK * (len(task.problem.circuit.action) + task.problem.circuit.num_qubits)


class GivenSettings:
    """The attempt of a route whose settings follow from the user's truncation."""

    def __init__(
        self, method: str, task: Compilation, freezer: Freezer, given: Callable[[], Settings | Declined]
    ) -> None:
        self.name, self._method, self._task = f"{method}, under the given cuts", method, task
        self._freezer, self._given, self._readings = freezer, given, dict[int, Reading]()
        self._thawed: Thawed | Declined | None = None

    def forecast(self, aims: Aims) -> Forecast | Declined:
        if self._thawed is None:
            return Forecast("plan", 0.0, 0.0, len(aims), certain=True)
        return self._thawed if isinstance(self._thawed, Declined) else Declined("it is done")

    def advance(self, aims: Aims, work: float) -> float:
        task, given = self._task, self._given()
        self._thawed = (
            given
            if isinstance(given, Declined)
            else self._freezer.thaw(task.problem, task.observables, given, False)
        )
        if isinstance(self._thawed, Thawed):
            self._readings = dict.fromkeys(aims, made(self._method, self._thawed.exact))
        return 0.0

    def readings(self) -> Mapping[int, Reading]:
        return self._readings

    def freeze(self, observables: tuple[int, ...]) -> Frozen:
        settings = self._given()
        assert isinstance(self._thawed, Thawed) and not isinstance(settings, Declined)
        return Frozen(self._thawed.exact, stored=Stored(self._method, observables, settings))
