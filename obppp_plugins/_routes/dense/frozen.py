"""The dense route in a surrogate. It stores no settings: its observables are planned again after loading."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from obppp_plugins._ir.actions import DAMP
from obppp_plugins._ir.angles import Affine
from obppp_plugins._ir.observable import Observable
from obppp_plugins._kernels.layout import KIND, LAYERS, TABLE
from obppp_plugins._noise import damping_factors
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.dense.route import DenseRunner
from obppp_plugins._routes.direct import CALL_WORK
from obppp_plugins._routes.frozen import (
    Compilation,
    Freezable,
    Frozen,
    FrozenProgram,
    Settings,
    Stored,
    Thawed,
    made,
)
from obppp_plugins._routes.frozen_parts import (
    cheapest,
    gradient_demand,
    gradient_parts,
    planned_parts,
    renumbered,
    users,
)
from obppp_plugins._routes.problem import Part, Problem
from obppp_plugins._routes.program import Evaluation
from obppp_plugins._routes.reading import Reading
from obppp_plugins._routes.route import Aims, Declined, Forecast
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats

_DENSE = DenseRunner()


class _Division(NamedTuple):
    """A tape, the parts that are not on it, and the angles that both take."""

    tape: Any
    parts: list[Part]
    angles: Affine

    @property
    def nbytes(self) -> int:
        return self.tape.nbytes + sum(plan.nbytes for plan in {part.plan for part in self.parts})


class DenseFreezer:
    """Unless the route is forced, the parts that are cheaper on a tape go to the freezer `tapes`."""

    title = "dense"

    def __init__(self, tapes: Any) -> None:
        self._tapes = tapes

    def offer(self, task: Compilation) -> Sequence[Freezable]:
        return [_Exact(task, self)]

    def accepts(self, settings: Settings) -> bool:
        return not settings

    def thaw(
        self, problem: Problem, observables: Sequence[Observable], settings: Settings, other_noise: bool
    ) -> Thawed | Declined:
        def divide() -> _Division:
            return self.divide(
                problem, gradient_parts(problem, observables, other_noise), len(observables), math.inf
            )

        if not other_noise:
            return self.program(problem, divide())
        key = "any rates", problem.circuit.digest, tuple(observables)
        return self.program(problem, problem.cache.get(key, divide, problem.cache_bytes))

    def prices(self, problem: Problem, parts: Sequence[Part], outgrown: float) -> list[tuple[float, bool]]:
        """Return each part's price, and whether it is dense."""
        demand, forced = gradient_demand(problem, 1), problem.control.options.method == _DENSE.method
        dense = [_DENSE.price(part, demand) + CALL_WORK for part in parts]
        taped = [
            math.inf if forced or part.plan.work >= outgrown else self._tapes.runner.price(part, demand)
            for part in parts
        ]
        return [(min(own, other), own <= other) for own, other in zip(dense, taped, strict=True)]

    def divide(self, problem: Problem, parts: Sequence[Part], count: int, outgrown: float) -> _Division:
        """Record the parts that are cheaper on a tape."""
        pairs = list(zip(parts, self.prices(problem, parts, outgrown), strict=True))
        tape, refused = self._tapes.record(
            [part for part, (_, dense) in pairs if not dense], count, problem.control
        )
        return _Division(tape, [part for part, (_, dense) in pairs if dense] + refused, problem.angles)

    def program(self, problem: Problem, division: _Division) -> Thawed | Declined:
        """Return the program under the problem's noise."""
        control, (tape, parts, angles) = problem.control, division
        demand, damping = (
            gradient_demand(problem, len(tape.constants)),
            damping_factors(control.options.noise),
        )
        plans = {plan: _damped(plan, damping) for plan in {part.plan for part in parts}}
        parts = [replace(part, plan=plans[part.plan]) for part in parts]
        if (price := sum(_DENSE.price(part, demand) for part in parts)) == math.inf:
            return _too_large(parts, control)
        programs: list[FrozenProgram] = [_DENSE.prepare(parts, demand, control)[0]]
        if len(tape.nodes):
            recorded = self._tapes.replaying(tape, angles, control.options.noise)
            programs, price = [*programs, recorded.program], price + recorded.price
        return Thawed(_Sum(programs, division.nbytes), angles, True, price)


@dataclass(frozen=True)
class _Sum:
    programs: Sequence[FrozenProgram]
    planned_bytes: int

    @property
    def nbytes(self) -> int:
        return self.planned_bytes + self.programs[0].nbytes

    def evaluate(self, angles: Floats, control: Control, gradient: bool = False) -> Evaluation:
        values, slopes = zip(
            *(each.evaluate(angles, control, gradient)[:2] for each in self.programs), strict=True
        )
        return Evaluation(sum(values[1:], values[0]), sum(slopes[1:], slopes[0]), 0)


class _Exact:
    """Serves the observables that have a dense part. It gains from knowing the noise: rates of zero allow a
    state vector, and equal rates commute with one-qubit gates."""

    name = "dense"

    def __init__(self, task: Compilation, freezer: DenseFreezer) -> None:
        self._task, self._freezer, self._planned = task, freezer, planned_parts(task)
        self._readings: dict[int, Reading] = {}
        self._thawed: dict[tuple[int, ...], Thawed] = {}
        self._prices: dict[tuple[bool, float], list[tuple[float, bool]]] = {}

    def readings(self) -> Mapping[int, Reading]:
        return self._readings

    def forecast(self, aims: Aims) -> Forecast | Declined:
        task, planned, options = self._task, self._planned, self._task.control.options
        if task.any_rates not in planned.parts:
            if planned.symbolic == task.any_rates or options.method == _DENSE.method:
                return planned.forecast(aims)
            # Planning a second time must have a reason.
            if True in planned.parts and (
                damping_factors(options.noise) == (1, 1, 1) or self._next(aims, True)[0]
            ):
                return planned.forecast(aims)._replace(work=task.weighed(aims, planned.work))
            return _ALL_TAPED
        chosen, price = self._next(aims, task.any_rates)
        if price == math.inf:
            return _too_large(planned.parts[task.any_rates], task.control)
        return (
            Forecast("prepare", price, task.weighed(aims, price), len(chosen), certain=True)
            if chosen
            else _ALL_TAPED
        )

    def advance(self, aims: Aims, work: float) -> float:
        task, planned = self._task, self._planned
        if task.any_rates not in planned.parts:
            return planned.plan(task.any_rates)
        chosen, price = self._next(aims, task.any_rates)
        parts = renumbered(planned.parts[task.any_rates], chosen)
        division = self._freezer.divide(task.problem, parts, len(chosen), planned.outgrown)
        expected = sum(dense for _, dense in self._freezer.prices(task.problem, parts, planned.outgrown))
        planned.refuse(division.parts[expected:])
        if len(division.parts) == expected or self._next(aims, task.any_rates)[1] <= 2 * price:
            thawed = self._freezer.program(task.problem, division)
            if isinstance(thawed, Declined):
                raise MemoryError(thawed.reason)
            self._thawed[tuple(chosen)] = thawed
            self._readings |= dict.fromkeys(chosen, made(_DENSE.method))
        return planned.work

    def freeze(self, observables: tuple[int, ...]) -> Frozen:
        return Frozen(
            True, stored=Stored(_DENSE.method, observables, {}), thawed=self._thawed.get(observables)
        )

    def _next(self, aims: Aims, symbolic: bool) -> tuple[list[int], float]:
        parts, outgrown = self._planned.parts[symbolic], self._planned.outgrown
        if (key := (symbolic, outgrown)) not in self._prices:
            self._prices[key] = self._freezer.prices(self._task.problem, parts, outgrown)
        prices = self._prices[key]
        served = users(part for part, (_, dense) in zip(parts, prices, strict=True) if dense)
        served |= users(part for part in self._planned.parts.get(True, ()) if part.plan.work >= outgrown)
        if self._task.control.options.method == _DENSE.method:
            served = set(aims)
        return cheapest(parts, [price for price, _ in prices], [k for k in aims if k in served])


_ALL_TAPED = Declined("every light cone is cheaper on a tape")


def _too_large(parts: Sequence[Part], control: Control) -> Declined:
    entries = max(part.plan.dense.entries for part in parts)
    return Declined(
        f"a gradient needs several arrays of 2^{math.log2(entries):.0f} floats, which do not fit "
        f"{control.memory:,} bytes. Raise max_memory, or compile with another method.",
        MemoryError,
    )


def _damped(plan: Plan, damping: tuple[float, float, float]) -> Plan:
    """Return the plan with these factors in the tables of its layer noise."""
    steps = plan.steps[(plan.steps[:, KIND] == DAMP) & (plan.steps[:, LAYERS] > 0)]
    if not len(steps):
        return plan
    numbers = plan.numbers.copy()
    numbers[steps[:, [TABLE]] + np.arange(1, 4)] = np.array(damping) ** steps[:, [LAYERS]]
    return replace(plan, numbers=numbers)
