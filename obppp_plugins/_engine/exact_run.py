"""Trying for the exact value of a question whose price is too high to promise it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from obppp_plugins._accuracy.question import Answer, Question
from obppp_plugins._engine.choice import DENSE, DIRECT_ROUTES, QUICK_WORK, cheapest_route
from obppp_plugins._routes.cuts import Budget, Cuts, Outcome
from obppp_plugins._routes.paths.forecast import forecast_work
from obppp_plugins._routes.paths.route import run_parts
from obppp_plugins._routes.problem import Part
from obppp_plugins._routes.program import Demand
from obppp_plugins._runtime.control import Control

_PLAUSIBLE_PRICE = 100  # times the budget; prices overstate the work, but seldom by more
_FORECAST_MARGIN = 2.5  # times the budget; a forecast is seldom that much too high
_PROBE_SHARE = 1e-3  # of the budget, for a forecast
_SPECIAL_TERMS = 200_000  # at a hopeless price only special angles help, and they keep a sum small
_PATHS_FIRST = 1 / 8  # of a long dense run's work, for trying paths before it


class ExactRun:
    """A question's parts, each on the cheaper of paths and the dense route.

    Attributes:
        dense_work: the price of the dense parts, which is their true work.
        paths_price: the price of the others, which only bounds it.
    """

    def __init__(
        self, question: Question, parts: list[Part], most_dense_work: float, control: Control
    ) -> None:
        self._question, self._parts, self._control = question, parts, control
        self._demand, method = Demand(control.whole_memory), control.options.method
        choices = [cheapest_route(part, self._demand, method, DIRECT_ROUTES) for part in parts]
        self.dense_work = sum(price for route, price in choices if route is DENSE)
        if self.dense_work > most_dense_work:
            self.dense_work = 0.0
        is_dense = [route is DENSE and self.dense_work > 0 for route, _ in choices]
        self._dense = [part for part, dense in zip(parts, is_dense, strict=True) if dense]
        self._sparse = [part for part, dense in zip(parts, is_dense, strict=True) if not dense]
        self.paths_price = sum(part.plan.work for part in self._sparse)
        if method == "dense" and self._sparse:
            entries = max(part.plan.dense.entries for part in parts)
            raise MemoryError(
                f'method="dense" needs an array of 2^{math.log2(entries):.0f} floats for this observable, '
                f'which does not fit {control.whole_memory:,} bytes. Use method="auto" or raise max_memory.'
            )

    def along_paths(self, work: float) -> Answer | None:
        """Return the value if all parts finish along paths within this work."""
        outcome = self._attempt(self._parts, work)
        return None if outcome is None else Answer(outcome)

    def within(self, paths_work: float) -> Answer | None:
        """Return the value if the parts along paths finish within this work, which may be infinite."""
        control = self._control
        if self.dense_work > QUICK_WORK and control.options.method != "dense":
            found = self.along_paths(_PATHS_FIRST * self.dense_work)
            if found:
                return found
        if paths_work < math.inf:
            total = self._attempt(self._sparse, paths_work)
        else:
            total = run_parts(self._sparse, self._question.angles, Cuts(), Budget(may_split=False), control)
        if total is None or not self._dense:
            return None if total is None else Answer(total)
        program, _ = DENSE.prepare(self._dense, self._demand, control)
        result = program.evaluate(self._question.angles[None], control)
        total = total.plus(Outcome(float(result.values[0, 0]), peak=result.peak))
        return Answer(total, methods=frozenset(["paths"] * bool(self._sparse) + ["dense"]))

    def _attempt(self, parts: Sequence[Part], work: float) -> Outcome | None:
        """Run along paths, but only briefly unless the price or a forecast says that it may finish."""
        angles, control, price = self._question.angles, self._control, sum(part.plan.work for part in parts)
        plausible = price < _PLAUSIBLE_PRICE * work
        if plausible and price > _FORECAST_MARGIN * work > _FORECAST_MARGIN * QUICK_WORK:
            forecast = control.attempt(lambda: forecast_work(parts, angles, _PROBE_SHARE * work, control))
            if forecast is None or forecast > _FORECAST_MARGIN * work:
                return None
        if plausible:
            budget = Budget(work, may_split=False)
        else:
            budget = Budget(min(work, 10 * QUICK_WORK), terms=_SPECIAL_TERMS, may_split=False)
        return control.attempt(lambda: run_parts(parts, angles, Cuts(), budget, control))
