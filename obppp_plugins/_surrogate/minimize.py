"""Minimising an exact surrogate, and what `trust_region.py` shares with that."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from obppp_plugins._runtime.deadline import Deadline, OutOfTime
from obppp_plugins._runtime.progress import Progress
from obppp_plugins._surrogate.descent import Box, Descents, Halt
from obppp_plugins._surrogate.evaluator import Evaluator
from obppp_plugins._surrogate.points import Points
from obppp_plugins._types import Floats

_PATIENCE = 5e8  # the work that a descent may spend without a gain that counts: benchmarks/optimisations.py
_LEAST_PATIENCE = 5  # evaluations, however costly
EARLY_ENDS = Halt, OutOfTime, KeyboardInterrupt


class Checked(NamedTuple):
    """A point, with its true value and that value's error."""

    x: Floats
    value: float
    std: float


class Minimisation:
    """One descent, with a history, a progress bar and a time limit."""

    def __init__(self, evaluator: Evaluator, time_limit: float | None, keywords: dict[str, Any]) -> None:
        self.evaluator, self.deadline = evaluator, Deadline(time_limit)
        self.progress = Progress(evaluator.resources.progress, 1)
        self.descents = Descents(keywords, self._iterated)
        self.history: list[float] = []

    def run(self, start: Floats, precision: float) -> tuple[Any, str | None]:
        """Return (SciPy's kind of result, any warning)."""
        try:
            return self._run(np.clip(start, *self.descents.limits(len(start))), precision)
        finally:
            self.progress.close()

    def _run(self, start: Floats, precision: float) -> tuple[Any, str | None]:
        ending: dict[str, Any] = {}
        try:
            self._descend(start, self.deadline)
        except EARLY_ENDS as error:
            if self.descents.last is None:
                raise
            ending = early_end(error)
        assert self.descents.last
        self.history = [self.descents.first, *self.descents.history]
        return self._result(Checked(*self.descents.last, 0.0), {**self.descents.result, **ending}), None

    def _descend(
        self, start: Floats, deadline: Deadline, box: Box | None = None, least_gain: float = 0.0
    ) -> None:
        """Run SciPy on the surrogate, for as long as it gains `least_gain` now and then."""
        evaluator, best, idle = self.evaluator, math.inf, 0
        with evaluator.control() as control:
            control.progress = Progress(False, 0)
            function, limited = evaluator.function(None, control), control.until(deadline)
            patience = max(_LEAST_PATIENCE, _PATIENCE / (function.price + 1)) * (
                1 if self.descents.uses_gradient else len(start)
            )

            def objective(point: Floats, gradient: bool) -> tuple[float, Floats]:
                own = limited if self.descents.last or self.history else control  # there must be some value
                own.check()
                found = function.evaluate(Points(point, evaluator.model.parameters), own, gradient, True)
                return float(found.values[0, 0]), found.gradients[0, 0]

            def stalled(value: float) -> bool:
                nonlocal best, idle
                best, idle = (value, 0) if value < best - least_gain else (best, idle + 1)
                return least_gain > 0 and idle >= patience

            self.descents.descend(objective, start, box, stalled, least_gain)

    def _iterated(self, value: float) -> None:
        self._show(f"iteration {len(self.descents.history)}: {value:.8g}")

    def _show(self, note: str) -> None:
        self.progress.note = note
        self.progress.draw()

    def _result(self, best: Checked, fields: dict[str, Any]) -> Any:
        from scipy.optimize import OptimizeResult

        descents = self.descents
        result = OptimizeResult(success=True, status=0, message="Converged.", nit=len(descents.history))
        result.update(fields, x=best.x, fun=best.value, error=best.std, history=np.array(self.history))
        result.update(
            {"njev": descents.gradients} if descents.uses_gradient else {}, nfev=descents.evaluations
        )
        return result


def early_end(error: BaseException) -> dict[str, Any]:
    """Return the fields of a result that one of `EARLY_ENDS` has cut short."""
    status, message = 2, "Interrupted by Ctrl-C."
    if isinstance(error, Halt):
        status, message = error.status, error.message
    elif isinstance(error, OutOfTime):
        status, message = 1, "The time_limit passed."
    return {"success": False, "status": status, "message": message}
