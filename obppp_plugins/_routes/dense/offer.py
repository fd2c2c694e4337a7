"""The dense route as the scheduler sees it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from obppp_plugins._routes.dense.route import DenseRunner
from obppp_plugins._routes.dense.single import SingleAttempt
from obppp_plugins._routes.exact import ExactAttempt
from obppp_plugins._routes.frozen import Freezer
from obppp_plugins._routes.program import PartRunner
from obppp_plugins._routes.route import Aims, Attempt, Convergence, Declined, Forecast
from obppp_plugins._routes.task import Task

_DENSE = DenseRunner()


class Dense:
    """Unless it is forced, it leaves each part that is cheaper there to the runners `beside` it."""

    method = "dense"
    cuts = frozenset[str]()

    def __init__(self, beside: Sequence[PartRunner], freezer: Freezer) -> None:
        self.freezer = freezer
        self._beside = beside

    def offer(self, task: Task) -> Sequence[Attempt]:
        beside = () if task.control.options.method == self.method else self._beside
        return [_DenseAttempt(self.method, task, (*beside, _DENSE)), SingleAttempt(task)]

    def convergence(self, task: Task, work: float) -> Convergence | Declined:
        return Declined("it has no cuts")


class _DenseAttempt(ExactAttempt):
    def forecast(self, aims: Aims) -> Forecast | Declined:
        planning, memory = self._planning, self._task.control.whole_memory
        if planning.planned is None:
            price = planning.sampled[0].plan.dense if planning.sampled else None
            if price and 8 * price.entries > max(memory, 1 << 16):
                return self._too_large(price.entries)
            work, entries = (price.work, price.entries) if price else (0.0, 0)
            return self._planning_first(len(aims), work, 8 * entries)
        chosen, work = self._cheapest(aims)
        own = [part for part, each in zip(self._parts, self._prices.runners, strict=True) if each is _DENSE]
        if not own and len(self._runners) > 1:
            return Declined("every light cone is cheaper along paths")
        entries = max((part.plan.dense.entries for part in own), default=0)
        if work == math.inf:
            return self._too_large(entries)
        return Forecast("run exactly", work, work, len(chosen), 8 * entries, certain=True, all_points=True)

    def _too_large(self, entries: float) -> Declined:
        return Declined(
            f"it needs an array of 2^{math.log2(entries):.0f} floats, which does not fit "
            f"{self._task.control.whole_memory:,} bytes.",
            MemoryError,
        )
