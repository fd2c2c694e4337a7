"""Running planned parts exactly, each on the cheapest of some runners, at all points at once."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from obppp_plugins._routes.direct import CALL_WORK
from obppp_plugins._routes.planning import Planning
from obppp_plugins._routes.problem import Part
from obppp_plugins._routes.program import Demand, PartRunner, Program
from obppp_plugins._routes.reading import Evidence, Reading
from obppp_plugins._routes.route import Aims, Declined, Forecast
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import Control

_TOGETHER = 1e8  # observables up to this price run in one step; a costlier one may be left to another route
_STORAGE_FOR_MANY_POINTS = 8  # times the cache: such a program pays even if it is not kept


def cheapest_runner(part: Part, demand: Demand, runners: Sequence[PartRunner]) -> tuple[PartRunner, float]:
    """Return the cheapest runner for a part, and its price; the last one and infinity if none can run it."""
    best: tuple[float, PartRunner, float] = math.inf, runners[-1], math.inf
    for runner in runners:
        price = runner.price(part, demand)
        total = price if runner.records else price + CALL_WORK  # one call replays all recorded parts
        if total < best[0]:
            best = total, runner, price
    return best[1:]


@dataclass(frozen=True)
class Prices:
    """Each part's runner, and each observable's share of their prices at one point."""

    runners: list[PartRunner]
    by_observable: list[float]
    nbytes: int


@dataclass(frozen=True)
class Programs:
    """The programs that compute some observables between them, and the methods that they take."""

    programs: list[Program]
    method: str
    nbytes: int


class ExactAttempt:
    """Plans, and then runs the observables in the order of their prices. A route says what it hopes for."""

    def __init__(self, name: str, task: Task, runners: Sequence[PartRunner]) -> None:
        self.name, self._task, self._planning = name, task, task.shared(Planning)
        # Recordings would have to travel to an executor's workers with every task.
        self._runners = tuple([each for each in runners if not each.records or task.control.executor is None])
        self._readings: dict[int, Reading] = {}
        self._priced: tuple[object, Prices] | None = None

    def readings(self) -> Mapping[int, Reading]:
        return self._readings

    def forecast(self, aims: Aims) -> Forecast | Declined:
        raise NotImplementedError

    def advance(self, aims: Aims, work: float) -> float:
        if self._planning.planned is None:
            return self._planning.advance()
        chosen, price = self._cheapest(aims)
        task, problem = self._task, self._task.problem
        programs = problem.cache.get(
            ("exact", *self._key, tuple(chosen)), lambda: self._prepare(set(chosen)), problem.cache_bytes
        )
        values, peak = np.zeros((len(task.angles), len(task.observables))), 0
        for program in programs.programs:
            result = program.evaluate(task.angles, task.control)
            values, peak = values + result.values, max(peak, result.peak)
        method = programs.method
        for k, value in zip(chosen, values[0, chosen].tolist(), strict=True):
            self._readings[k] = Reading(
                value, 0.0, 0.0, Evidence.EXACT, method, peak, at_all_points=values[:, k]
            )
        return price

    def _planning_first(self, values: int, run_work: float, memory: float = 0.0) -> Forecast:
        """Return the forecast for the next step of planning, and then a run of this work."""
        doing, step = self._planning.next_step(run_work)
        return Forecast(doing, step, step / self._task.points + run_work, values, memory, planning=True)

    def _cheapest(self, aims: Aims) -> tuple[list[int], float]:
        """Return the open observables that run next, and their price."""
        prices = self._prices.by_observable
        most = max(_TOGETHER, 4 * min([prices[k] for k in aims]))
        chosen = [k for k in aims if prices[k] <= most]
        return chosen, math.fsum([prices[k] for k in chosen])

    @property
    def _parts(self) -> list[Part]:
        return self._planning.planned.parts if self._planning.planned else []

    @property
    def _key(self) -> tuple[object, ...]:
        planning = self._planning
        return self._task.problem.key, self._task.observables, planning.strategy, planning.runs, self._runners

    @property
    def _demand(self) -> Demand:
        problem, runs = self._task.problem, self._planning.runs
        storage = problem.cache_bytes * (1 if runs == 1 else _STORAGE_FOR_MANY_POINTS)
        has_parameters = problem.circuit.expressions.num_parameters > 0
        memory, count = problem.control.whole_memory, len(self._task.observables)
        return Demand(memory, count, runs, storage=storage, may_return=has_parameters)

    @property
    def _prices(self) -> Prices:
        if self._priced is None or self._priced[0] is not self._planning.planned:
            problem = self._task.problem
            prices = problem.cache.get(("prices", *self._key), self._price, problem.cache_bytes)
            self._priced = self._planning.planned, prices
        return self._priced[1]

    def _price(self) -> Prices:
        runners, prices = [], [0.0] * len(self._task.observables)
        for part, demand in zip(self._parts, _demands(self._parts, self._demand), strict=True):
            runner, price = cheapest_runner(part, demand, self._runners)
            runners.append(runner)
            users = {observable for uses in part.sums.values() for observable, _ in uses}
            for observable in users:
                prices[observable] += price / len(users)
        return Prices(runners, prices, 40 * (len(runners) + len(prices)))

    def _prepare(self, observables: set[int]) -> Programs:
        chosen = list(zip(self._parts, self._prices.runners, strict=True))
        if len(observables) < len(self._task.observables):
            chosen = [(kept, runner) for part, runner in chosen if (kept := only(part, observables)).sums]
        programs = prepare_parts(chosen, self._demand, self._task.control, self._runners)
        assert self._planning.planned
        method = programs.method or self._runners[-1].method
        return Programs(programs.programs, method, programs.nbytes + self._planning.planned.nbytes)


def prepare_parts(
    chosen: list[tuple[Part, PartRunner]], demand: Demand, control: Control, runners: Sequence[PartRunner]
) -> Programs:
    """Make each runner's program. What one gives back goes to the cheapest of the later ones."""
    programs, methods = [], set()
    for index, runner in enumerate(runners):
        if own := [part for part, each in chosen if each is runner]:
            program, refused = runner.prepare(own, demand, control)
            chosen = chosen + [
                (part, cheapest_runner(part, each, runners[index + 1 :])[0])
                for part, each in zip(refused, _demands(refused, demand), strict=True)
            ]
            if len(refused) < len(own):
                programs.append(program)
                methods.add(runner.method)
    return Programs(programs, "+".join(sorted(methods, reverse=True)), sum(each.nbytes for each in programs))


def only(part: Part, observables: Collection[int]) -> Part:
    """Return what a part adds to these observables."""
    sums = {row: [use for use in uses if use[0] in observables] for row, uses in part.sums.items()}
    return replace(part, sums={row: uses for row, uses in sums.items() if uses})


def _demands(parts: Sequence[Part], demand: Demand) -> list[Demand]:
    """Return the demand for each part. Parts with one plan share its preparation."""
    alike = Counter(part.plan for part in parts)
    demands = {count: replace(demand, runs=demand.runs * count) for count in set(alike.values())}
    return [demands[alike[part.plan]] for part in parts]
