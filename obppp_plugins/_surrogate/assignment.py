"""Putting each part of some observables on its cheapest exact route: a tape, or the dense route."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from obppp_plugins._ir.actions import DAMP
from obppp_plugins._ir.observable import Observable
from obppp_plugins._kernels.layout import KIND, LAYERS, TABLE
from obppp_plugins._noise import PauliNoise, damping_factors
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.dense.route import DenseRoute
from obppp_plugins._routes.exact import cheapest_runner
from obppp_plugins._routes.problem import Part, Problem
from obppp_plugins._routes.program import Demand, PartRunner, Program
from obppp_plugins._routes.tape.route import TapeProgram, TapeRoute
from obppp_plugins._routes.tape.tape import Instance, Tape
from obppp_plugins._runtime.control import Control
from obppp_plugins._surrogate.recording import record_exactly

TAPE, DENSE, DENSE_WORK = TapeRoute(), DenseRoute(), 3e11
_ROUTES = TAPE, DENSE  # those that give gradients
# benchmarks/gradients.py and the surrogates of benchmarks/latency.py measure these.
_EXPECTED_RUNS = 200  # the calls that a surrogate serves; more buy faster calls with a longer compilation
_SEARCH_REUSE = 50  # the same for the search for orders
_DENSE_WEIGHT = 40  # a dense gradient beside a replayed one, for equal prices of a direct run


@dataclass(frozen=True)
class Assignment:
    """The parts of some observables, by their route.

    Attributes:
        left: the parts that no exact route can afford.
    """

    instances: list[Instance]
    dense: list[Part]
    left: list[Part]

    @property
    def observables(self) -> set[int]:
        """Those that it adds to."""
        return users(self.dense + self.left) | {index for each in self.instances for index, _ in each.uses}

    def only(self, observables: Collection[int]) -> Assignment:
        """Return what adds to these observables."""

        def kept(uses: list[tuple[int, float]]) -> list[tuple[int, float]]:
            return [use for use in uses if use[0] in observables]

        def narrowed(parts: list[Part]) -> list[Part]:
            sums = [{row: own for row, uses in part.sums.items() if (own := kept(uses))} for part in parts]
            return [replace(part, sums=own) for part, own in zip(parts, sums, strict=True) if own]

        instances = [each._replace(uses=own) for each in self.instances if (own := kept(each.uses))]
        return Assignment(instances, narrowed(self.dense), narrowed(self.left))


class ExactParts:
    """An assignment with no parts left, ready to run."""

    def __init__(self, assignment: Assignment, observables: int) -> None:
        self._tape, self._dense = Tape.join(assignment.instances, np.zeros(observables)), assignment.dense
        self.nbytes = sum(plan.nbytes for plan in {part.plan for part in self._dense})
        self.nbytes += sum(part.angles.nbytes + sum(map(len, part.sums)) for part in self._dense)

    def programs(self, noise: PauliNoise | None, control: Control) -> list[Program]:
        """Return the programs under the noise that was planned for or, with `any_rates`, under any other."""
        damping, programs = damping_factors(noise), list[Program]()
        if len(self._tape.nodes):
            programs.append(TapeProgram(self._tape, self._tape.factor_weights(damping)))
        if self._dense:
            plans = {plan: _damped(plan, damping) for plan in {part.plan for part in self._dense}}
            parts = [replace(part, plan=plans[part.plan]) for part in self._dense]
            demand = Demand(control.memory, len(self._tape.constants), _EXPECTED_RUNS, gradient=True)
            programs.append(DENSE.prepare(parts, demand, control)[0])
        return programs


class Choice:
    """The parts of some observables, priced but not yet recorded.

    Attributes:
        price: the work of one value and gradient; infinite unless every part has a route.
        takes_dense: whether the dense route is the cheapest for any part.
    """

    def __init__(self, problem: Problem, observables: Sequence[Observable], any_rates: bool) -> None:
        self._control, options = problem.control, problem.control.options
        self._method = options.method
        strategy = problem.exact_strategy(_SEARCH_REUSE)
        boundaries = replace(strategy.boundaries, any_rates=any_rates)
        strategy = replace(strategy, boundaries=boundaries, dense_weight=_DENSE_WEIGHT)
        parts = problem.parts(observables, strategy)
        self._demand = Demand(self._control.memory, len(observables), _EXPECTED_RUNS, gradient=True)
        alike = Counter(part.plan for part in parts)
        demands = {count: replace(self._demand, runs=_EXPECTED_RUNS * count) for count in set(alike.values())}
        routes = [cheapest_route(part, demands[alike[part.plan]], self._method, _ROUTES) for part in parts]
        self._dense = [part for part, (route, _) in zip(parts, routes, strict=True) if route is DENSE]
        self._others = [part for part, (route, _) in zip(parts, routes, strict=True) if route is not DENSE]
        self.price, self.takes_dense = math.fsum(price for _, price in routes), bool(self._dense)

    def assign(self, insist: bool) -> Assignment:
        """Record the parts that are not cheaper dense. With `insist`, a dense run may take any time."""
        dense, too_long = self._affordable(self._dense, insist)
        if self._method == "dense":
            return Assignment([], dense, self._others)
        recorded = record_exactly(self._others + too_long, self._control)
        self._control.release()
        outgrown, left = self._affordable(recorded.refused, insist)
        return Assignment(recorded.instances, dense + outgrown, left)

    def _affordable(self, parts: list[Part], insist: bool) -> tuple[list[Part], list[Part]]:
        """Return (the parts that may run dense, the others), by the limit that `run` sets for a value."""
        fitting, others, work = list[Part](), list[Part](), Counter[int]()
        for part in parts:
            fits = cheapest_route(part, self._demand, self._method, (DENSE,))[0] is DENSE
            (fitting if fits else others).append(part)
            if fits:
                work.update(dict.fromkeys(users([part]), part.plan.dense.work))
        too_long = set() if insist else {observable for observable in work if work[observable] > DENSE_WORK}
        others += [part for part in fitting if users([part]) & too_long]
        return [part for part in fitting if not users([part]) & too_long], others


def users(parts: Iterable[Part]) -> set[int]:
    """Return the observables that the parts add to."""
    return {observable for part in parts for uses in part.sums.values() for observable, _ in uses}


def _damped(plan: Plan, damping: tuple[float, float, float]) -> Plan:
    """Return the plan with these factors in the tables of its layer noise."""
    steps = plan.steps[(plan.steps[:, KIND] == DAMP) & (plan.steps[:, LAYERS] > 0)]
    if not len(steps):
        return plan
    numbers = plan.numbers.copy()
    numbers[steps[:, [TABLE]] + np.arange(1, 4)] = np.array(damping) ** steps[:, [LAYERS]]
    return replace(plan, numbers=numbers)


def cheapest_route(
    part: Part, demand: Demand, method: str, runners: Sequence[PartRunner]
) -> tuple[PartRunner, float]:
    """Return the cheapest of the runners that `method` allows, and its price; (`TAPE`, inf) if none can."""
    runner, price = cheapest_runner(
        part, demand, [each for each in runners if method in ("auto", each.method)] or [TAPE]
    )
    return (runner if price < math.inf else TAPE), price
