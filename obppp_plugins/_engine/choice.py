"""The one place that chooses between routes by their prices. `settle` goes on where prices promise nothing.

A choice depends on the request alone, so a cached result is bit for bit that of a fresh run.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from obppp_plugins._ir.observable import Observable
from obppp_plugins._planner.drafter import Strategy
from obppp_plugins._routes.dense.route import DenseRoute
from obppp_plugins._routes.direct import CALL_WORK
from obppp_plugins._routes.mps.route import first_cuts, matrix_product
from obppp_plugins._routes.paths.route import PathsRoute
from obppp_plugins._routes.problem import Part, Problem
from obppp_plugins._routes.program import Demand, Evaluation, Program, Route
from obppp_plugins._routes.tape.route import TapeRoute
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats

TAPE, PATHS, DENSE = TapeRoute(), PathsRoute(), DenseRoute()
DIRECT_ROUTES: tuple[Route, ...] = (PATHS, DENSE)
"""The routes that keep nothing between runs."""
ROUTES: tuple[Route, ...] = (TAPE, *DIRECT_ROUTES)

QUICK_WORK = 1e8
"""The price below which an exact value is given even if a rough one was asked for."""
_SURE_WORK = 1e9  # the price below which nothing else is tried
HOPELESS_PRICE = 1e13
"""A thousand times the budget of an exact run; on chains and ladders no search for orders gains that much."""
LONG_DENSE_WORK = 2e10
"""About a minute of one core. An exact value is not worth that if a matrix product soon meets the aim."""
_DOUBTFUL_PRICE = 1e10  # of one word in its first order
_LOCAL_PRICE = 4e4  # of a matrix product's first run, for each operation; chains and ladders are below it
_SMALL_TRIAL = 7e7  # a first run that is worth trying even if its gates are far apart, as in a swap test
_FEW_OPERATIONS, _FEW_QUBITS = 200, 16  # planning such a circuit takes no longer than a glance
_FEW_WORDS = 8  # to a precision, planning fewer takes less time than a matrix product's first run
MANY_POINTS = 8
"""From this many points on, planning and recording are worth more effort."""
_STORAGE_FOR_MANY_POINTS = 8  # times the cache: such a program pays even if it is not kept


def cheapest_route(
    part: Part, demand: Demand, method: str, routes: Sequence[Route] = ROUTES
) -> tuple[Route, float]:
    """Return the cheapest of the routes that `method` allows, and its price; (`PATHS`, inf) if none can."""
    best: tuple[float, Route, float] = math.inf, PATHS, math.inf
    for route in routes:
        if method in ("auto", route.method):
            price = route.price(part, demand)
            total = price if route is TAPE else price + CALL_WORK  # one call replays all parts of a tape
            if total < best[0]:
                best = total, route, price
    return best[1:]


class Outlook(Enum):
    """What a glance at one word says of paths, on a circuit that suits a matrix product."""

    PLAN_FIRST = auto()
    """Paths may be cheap, or a matrix product is not."""
    DOUBTFUL = auto()
    """Only a long search for orders could make them exact, so the matrix product gets a head start."""
    HOPELESS = auto()
    """No search will, or the dense route would take very long."""

    @property
    def nbytes(self) -> int:
        """The memory that the cache counts for it."""
        return 200


def outlook(problem: Problem, observables: Sequence[Observable], precision: float) -> Outlook:
    """Return whether to try a matrix product before planning all the paths."""
    circuit = problem.circuit
    if (
        problem.control.options.method != "auto"
        or len(circuit.action) < _FEW_OPERATIONS
        or circuit.num_qubits <= _FEW_QUBITS
        or (precision and sum(len(observable.words) for observable in observables) < _FEW_WORDS)
    ):
        return Outlook.PLAN_FIRST

    def glance() -> Outlook:
        words = [word for observable in observables for word in observable.words]
        strategy = replace(problem.exact_strategy(1), search_work=0.0)
        parts = problem.parts([Observable((words[len(words) // 2],), (1.0,))], strategy) if words else []
        demand = Demand(problem.control.whole_memory)
        price = sum(min(part.plan.work, DENSE.price(part, demand)) for part in parts)
        # With a precision there is no exact value to lose, so all the words' work counts against paths.
        doubtful = price * (len(words) if precision else 1) >= _DOUBTFUL_PRICE
        lone_default = len(observables) == 1 and not precision
        may_be_long = lone_default and _dense_work(parts, demand) * len(words) > LONG_DENSE_WORK
        if not (doubtful or may_be_long):
            return Outlook.PLAN_FIRST
        product = matrix_product(problem, observables[:1])
        # Noise makes a matrix product costlier, and truncated paths converge far below their price.
        local_price = _LOCAL_PRICE * len(circuit.action) if product.on_states else 0.0
        if product.price(first_cuts().max_bond) > max(local_price, _SMALL_TRIAL):
            return Outlook.PLAN_FIRST
        if price >= HOPELESS_PRICE:
            return Outlook.HOPELESS
        if may_be_long:  # words may share their runs, which only their plans show
            parts = problem.parts(observables, problem.exact_strategy(1, brief_search=True))
            if _dense_work(parts, demand) > LONG_DENSE_WORK:
                return Outlook.HOPELESS
        return Outlook.DOUBTFUL if doubtful else Outlook.PLAN_FIRST

    key = ("outlook", problem.key, tuple(observables), bool(precision))
    return problem.cache.get(key, glance, problem.cache_bytes)


def _dense_work(parts: Sequence[Part], demand: Demand) -> float:
    """Return the work of those parts that are cheaper on the dense route than along paths."""
    choices = (cheapest_route(part, demand, "auto", DIRECT_ROUTES) for part in parts)
    return sum(price for route, price in choices if route is DENSE)


@dataclass(frozen=True)
class ExactProgram:
    """The programs that compute some observables between them, without their constants.

    Attributes:
        methods: the routes that they take.
        unaffordable: the observables that they leave out, with their prices.
    """

    programs: list[Program]
    observables: int
    methods: frozenset[str]
    unaffordable: dict[int, float]
    nbytes: int

    def evaluate(self, angles: Floats, control: Control, gradient: bool = False) -> Evaluation:
        """Return every observable's value at each row of angles."""
        values, peak = np.zeros((len(angles), self.observables)), 0
        slopes = np.zeros((*values.shape, angles.shape[1] * gradient))
        for program in self.programs:
            result = program.evaluate(angles, control, gradient)
            values, slopes, peak = values + result.values, slopes + result.slopes, max(peak, result.peak)
        return Evaluation(values, slopes, peak)


def prepare_parts(
    parts: Sequence[Part], demand: Demand, control: Control, routes: Sequence[Route] = ROUTES
) -> ExactProgram:
    """Put each part on its cheapest route. What a route gives back goes to the cheapest of the later ones."""
    alike, method = Counter(part.plan for part in parts), control.options.method
    demands = {count: replace(demand, runs=demand.runs * count) for count in set(alike.values())}

    def route_of(part: Part, routes: Sequence[Route]) -> Route:
        return cheapest_route(part, demands[alike[part.plan]], method, routes)[0]

    chosen = [(part, route_of(part, routes)) for part in parts]
    programs, methods = [], set()
    for index, route in enumerate(routes):
        if own := [part for part, each in chosen if each is route]:
            program, refused = route.prepare(own, demand, control)
            chosen += [(part, route_of(part, routes[index + 1 :])) for part in refused]
            if len(refused) < len(own):
                programs.append(program)
                methods.add(route.method)
    size = sum(program.nbytes for program in programs)
    return ExactProgram(programs, demand.observables, frozenset(methods), {}, size)


def affordable_program(
    problem: Problem, observables: Sequence[Observable], points: int, precision: float, outlook: Outlook
) -> ExactProgram:
    """Return the program for the observables whose price at one point guarantees that they are affordable."""
    runs = 1 if points < MANY_POINTS else 2 * MANY_POINTS if points < 100 else 200
    strategy = problem.exact_strategy(
        min(runs, 2 * MANY_POINTS), bool(precision) or outlook is Outlook.HOPELESS
    )
    most_work = QUICK_WORK if precision else _SURE_WORK
    key = ("exact", problem.key, tuple(observables), strategy, runs, most_work)
    return problem.cache.get(
        key, lambda: _affordable(problem, observables, strategy, runs, most_work), problem.cache_bytes
    )


def _affordable(
    problem: Problem, observables: Sequence[Observable], strategy: Strategy, runs: int, most_work: float
) -> ExactProgram:
    control, planned = problem.control, problem.plan(observables, strategy)
    storage = problem.cache_bytes * (1 if runs == 1 else _STORAGE_FOR_MANY_POINTS)
    has_parameters = problem.circuit.expressions.num_parameters > 0
    demand = Demand(control.memory, len(observables), runs, storage=storage, may_return=has_parameters)
    prices = [0.0] * len(observables)
    for part in planned.parts:
        route, price = cheapest_route(part, demand, control.options.method, DIRECT_ROUTES)
        users = {observable for uses in part.sums.values() for observable, _ in uses}
        for observable in users:
            prices[observable] += price / len(part.sums if route is PATHS else users)
    unaffordable = {index: price for index, price in enumerate(prices) if price > most_work}
    parts = planned.parts
    if unaffordable:
        parts = [kept for part in parts if (kept := _without(part, unaffordable)).sums]
    # Recordings would have to travel to an executor's workers with every task.
    program = prepare_parts(parts, demand, control, ROUTES if control.executor is None else DIRECT_ROUTES)
    return replace(program, unaffordable=unaffordable, nbytes=program.nbytes + planned.nbytes)


def _without(part: Part, observables: dict[int, float]) -> Part:
    sums = {row: [use for use in uses if use[0] not in observables] for row, uses in part.sums.items()}
    return replace(part, sums={row: uses for row, uses in sums.items() if uses})
