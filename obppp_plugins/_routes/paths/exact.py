"""The exact attempt along paths. A low price is a promise; a high one is probed, since it is only a bound."""

from __future__ import annotations

import math
from collections.abc import Sequence

from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.cuts import Budget, Cuts
from obppp_plugins._routes.exact import ExactAttempt
from obppp_plugins._routes.paths.forecast import Probe, probe
from obppp_plugins._routes.paths.route import run_parts
from obppp_plugins._routes.paths.run import term_bytes
from obppp_plugins._routes.problem import Part
from obppp_plugins._routes.program import PartRunner
from obppp_plugins._routes.reading import Evidence, Reading
from obppp_plugins._routes.route import Aims, Declined, Forecast
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import OutOfMemory, OverBudget

# benchmarks/scheduling.py measures these.
_SURE_PRICE = 1e9  # below it nothing is probed; more starts runs unseen that another route would beat
_FIRST_PROBE = 1.5e6
_PROBE_STRIDE = 6  # from one probe's budget to the next
_PROBE_COST = 3  # times its budget, since its last beginning may overshoot
_MOST_PROBED = 3e9  # what a probe's budget may come to for all the sums, since each would take more
_PROBE_SHARE = 0.02  # of a run's forecast, for the last probe before it


class ExactPaths(ExactAttempt):
    """Runs cheap observables together at all points, and costly ones one by one under a budget."""

    def __init__(self, task: Task, runners: Sequence[PartRunner]) -> None:
        super().__init__("paths, exact", task, runners)
        self._probed: Plan | None = None
        self._probe, self._budget = Probe(math.inf, math.inf, 0.0), 0.0
        self._failed: dict[int, float] = {}

    def forecast(self, aims: Aims) -> Forecast | Declined:
        planning = self._planning
        if planning.planned:
            chosen, price = self._cheapest(aims)
            if price <= _SURE_PRICE * len(chosen):
                if self._plans_first(price):
                    return self._planning_first(len(chosen), price)
                peak = max((part.plan.peak * term_bytes(part.plan) for part in self._parts), default=0.0)
                return Forecast("run exactly", price, price, len(chosen), peak, True, all_points=True)
        elif (price := sum(part.plan.work for part in planning.sampled)) <= _SURE_PRICE:
            return self._planning_first(len(aims), price * len(aims))

        parts, values = self._costly(aims)
        if self._probed is not (plan := max((part.plan for part in parts), key=lambda each: each.work)):
            # Nothing is known yet of a probe's result, so it is hoped to be short.
            return Forecast("probe", _FIRST_PROBE, _FIRST_PROBE / _PROBE_SHARE, values, planning=True)
        failed, probed = self._failed.get(self._next(aims), 0.0), self._probe
        most, share = probed.filling if failed else probed.work, probed.filling / max(plan.work, 1.0)
        work = max(values * sum(min(share * p.plan.work, most) * len(p.sums) for p in parts), failed)
        step = (
            self._planning_first(values, work)
            if self._plans_first(work)
            else Forecast("run exactly", work, work, values)
        )
        alike = values * sum(len(part.sums) * (part.plan.work + 1) / (plan.work + 1) for part in parts)
        if (finer := _PROBE_STRIDE * self._budget) < min(
            _PROBE_SHARE * most, step.step, _MOST_PROBED / alike
        ):
            return Forecast("probe further", _PROBE_COST * finer, finer + work, values, planning=True)
        return step

    def advance(self, aims: Aims, work: float) -> float:
        forecast, task = self.forecast(aims), self._task
        assert isinstance(forecast, Forecast)
        try:
            if forecast.doing.startswith("probe"):
                part = max(self._costly(aims)[0], key=lambda each: each.plan.work)
                self._budget = _PROBE_STRIDE * self._budget if self._probed is part.plan else _FIRST_PROBE
                self._probe, self._probed = probe(part, task.angles[0], self._budget, task.control), part.plan
                return self._probe.spent
            if forecast.planning:
                return self._planning.advance(forecast.step)
            if forecast.all_points:
                return super().advance(aims, work)
            k, budget = self._next(aims), Budget(work, may_split=False)
            outcome = run_parts(self._planning.parts_of(k), task.angles[0], Cuts(), budget, task.control)
        except OverBudget:
            self._failed[k] = 2 * work
            return work
        except OutOfMemory:
            raise OutOfMemory(
                f"the terms do not fit in {task.control.memory:,} bytes. Truncate more, with a "
                "min_coefficient or max_terms; raise max_memory; or pass truncation=None for the best value "
                "that fits."
            ) from None
        self._readings[k] = Reading(outcome.value, 0, 0, Evidence.EXACT, "paths", outcome.peak, outcome.work)
        return outcome.work

    def _plans_first(self, run_work: float) -> bool:
        return not self._planning.planned or self._planning.search_pays(run_work)

    def _next(self, aims: Aims) -> int:
        if not self._planning.planned:
            return -1
        prices, parts_of = self._failed, self._planning.parts_of
        return min(aims, key=lambda k: (prices.get(k, 0.0), sum(part.plan.work for part in parts_of(k))))

    def _costly(self, aims: Aims) -> tuple[list[Part], int]:
        """Return the parts that would run next, or the sample, and how many observables they stand for."""
        if self._planning.planned:
            return self._planning.parts_of(self._next(aims)), 1
        return self._planning.sampled, len(aims)
