"""What the exact attempts at a `Compilation` share: its planned parts, and what recording them has shown."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.frozen import Compilation
from obppp_plugins._routes.problem import Part, Problem
from obppp_plugins._routes.program import Demand
from obppp_plugins._routes.route import Aims, Forecast

# benchmarks/gradients.py and the surrogates of benchmarks/latency.py measure these.
_EXPECTED_CALLS = 1200  # more buy faster calls with a longer compilation
_SEARCH_REUSE = 50  # the same for the search for orders
_DENSE_WEIGHT = 40  # a dense gradient beside a replayed one, for equal prices of a direct run
_PLANNING_WORK = 100  # for each operation, times the root of the number of words


def gradient_parts(
    problem: Problem, observables: Sequence[Observable], any_rates: bool, brief: bool = False
) -> list[Part]:
    """Return the parts, planned for many calls with derivatives."""
    strategy = problem.exact_strategy(_SEARCH_REUSE, brief)
    boundaries = replace(strategy.boundaries, any_rates=any_rates)
    return problem.parts(observables, replace(strategy, boundaries=boundaries, dense_weight=_DENSE_WEIGHT))


def gradient_demand(problem: Problem, observables: int) -> Demand:
    """Return what a surrogate asks of a runner."""
    return Demand(problem.control.memory, observables, _EXPECTED_CALLS, gradient=True)


class PlannedParts:
    """Get it by `planned_parts`.

    Attributes:
        symbolic: whether the surrogate's tape must keep the rates of the layer noise symbolic.
        parts: once they are planned, by whether the rates are symbolic.
        outgrown: the price from which plans are not recorded, since one about as costly proved too large.
        work: about that of planning.
    """

    def __init__(self, task: Compilation) -> None:
        self._problem, self._observables, self._brief = (
            task.problem,
            task.observables,
            bool(task.precisions[0]),
        )
        self.symbolic = task.any_rates or task.control.options.noise is not None
        self.parts: dict[bool, list[Part]] = {}
        self.outgrown = math.inf
        words = sum(len(each.words) for each in task.observables)
        self.work = _PLANNING_WORK * len(task.problem.circuit.action) * math.sqrt(words)

    def forecast(self, aims: Aims) -> Forecast:
        """Return the forecast of an attempt that has yet to plan."""
        return Forecast("plan", self.work, self.work / _SEARCH_REUSE, len(aims), planning=True)

    def refuse(self, parts: Iterable[Part]) -> None:
        """Note the parts whose recordings proved too large."""
        self.outgrown = min([self.outgrown, *(part.plan.work / 2 for part in parts)])

    def plan(self, symbolic: bool) -> float:
        """Plan, and return the work."""
        self.parts[symbolic] = gradient_parts(self._problem, self._observables, symbolic, self._brief)
        return self.work


def planned_parts(task: Compilation) -> PlannedParts:
    """Return the one that all of a task's attempts share."""
    return task.shared(PlannedParts)  # type: ignore[arg-type]


def users(parts: Iterable[Part]) -> set[int]:
    """Return the observables that the parts add to."""
    return {observable for part in parts for uses in part.sums.values() for observable, _ in uses}


def renumbered(parts: Iterable[Part], observables: Sequence[int]) -> list[Part]:
    """Return what the parts add to these observables, each numbered by its place among them."""
    place, kept = {k: index for index, k in enumerate(observables)}, []
    for part in parts:
        sums = {
            row: [(place[k], scale) for k, scale in uses if k in place] for row, uses in part.sums.items()
        }
        if sums := {row: uses for row, uses in sums.items() if uses}:
            kept.append(replace(part, sums=sums))
    return kept


def cheapest(parts: Sequence[Part], prices: Sequence[float], among: Iterable[int]) -> tuple[list[int], float]:
    """Return those observables that cost about as little as the cheapest, and their price together."""
    shares = dict.fromkeys(among, 0.0)
    for part, price in zip(parts, prices, strict=True):
        for k in (own := users([part]) & shares.keys()):
            shares[k] += price / len(own)
    most = max(1e6, 4 * min(shares.values(), default=0))
    chosen = [k for k, share in shares.items() if share <= most]
    return chosen, math.fsum(shares[k] for k in chosen)
