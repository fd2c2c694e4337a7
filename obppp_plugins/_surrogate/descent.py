"""One run of a SciPy optimiser on a surrogate, which may be confined to a box."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from obppp_plugins._routes.samples import JITTER
from obppp_plugins._types import Array, Floats

_WITHOUT_GRADIENT = {"nelder-mead", "powell", "cobyla", "cobyqa"}
# Powell's method takes bounds too, but then searches each whole line and may end above its start.
_WITH_BOUNDS = {"l-bfgs-b", "tnc", "slsqp", "nelder-mead", "cobyqa"}
_FIRST_STEP = 0.3  # of a box's smooth part; more saves iterations, and less saves steps of line searches

Objective = Callable[[Floats, bool], tuple[float, Floats]]
"""Gives the value at a point and, if asked for, the gradient."""


class Box(NamedTuple):
    """How far each parameter may move, and the share of that in which the function has no surprises."""

    sizes: Floats
    smooth: float


class Halt(Exception):
    """Ends an optimisation before it has converged, with SciPy's kind of status and message."""

    def __init__(self, status: int, message: str) -> None:
        self.status, self.message = status, message


class _Enough(Exception):
    """Ends one descent."""


class Descents:
    """The user's keywords for SciPy, and the record of all descents under them.

    Attributes:
        history: the value after each iteration.
        first: the value at which the latest descent began.
        last: the latest descent's latest iterate, and its value.
        result: SciPy's result of the latest descent; empty if that was stopped.
    """

    def __init__(self, keywords: dict[str, Any], on_iteration: Callable[[float], None]) -> None:
        self._keywords, self._on_iteration = dict(keywords), on_iteration
        self._callback, jac = self._keywords.pop("callback", None), self._keywords.pop("jac", True)
        if self._keywords.pop("args", ()) or callable(jac):
            raise TypeError(
                "minimize takes neither args nor a function as jac: the surrogate is the objective."
            )
        method = self._keywords.get("method")
        self._method = method.lower() if isinstance(method, str) else method
        self.uses_gradient = jac is True and self._method not in _WITHOUT_GRADIENT
        self._keywords["jac"] = self.uses_gradient or (None if jac is True else jac)
        self.history: list[float] = []
        self.result: dict[str, Any] = {}
        self.last: tuple[Floats, float] | None = None
        self.first, self.evaluations, self.gradients = math.nan, 0, 0

    def limits(self, size: int) -> tuple[Floats, Floats]:
        """Return the user's lower and upper bounds."""
        bounds = self._keywords.get("bounds")
        if bounds is None:
            return np.full(size, -np.inf), np.full(size, np.inf)
        if hasattr(bounds, "lb"):
            return np.broadcast_to(bounds.lb, size), np.broadcast_to(bounds.ub, size)
        pairs = np.array([[np.nan if each is None else each for each in pair] for pair in bounds], np.float64)
        if pairs.shape not in ((size, 2), (1, 2)):
            raise ValueError(f"bounds must hold a pair for each of the {size} parameters.")
        low, high = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T
        return np.broadcast_to(low, size), np.broadcast_to(high, size)

    @property
    def constrained(self) -> bool:
        """Whether there are constraints other than bounds."""
        return bool(self._keywords.get("constraints"))

    @property
    def exhausted(self) -> bool:
        """Whether one of the user's limits has been reached."""
        return any(left <= 0 for left in self._left().values())

    def infeasible(self, point: Floats) -> bool:
        """Return whether a point breaks a constraint, so that it is no good however low it is."""
        given = self._keywords.get("constraints") or []
        for each in given if isinstance(given, list | tuple) else [given]:
            if isinstance(each, dict):
                values = each["fun"](point, *each.get("args", ()))
                low, high = 0.0, 0.0 if each["type"] == "eq" else np.inf
            else:
                values, low, high = (
                    each.A @ point if hasattr(each, "A") else each.fun(point),
                    each.lb,
                    each.ub,
                )
            if np.any(np.maximum(low - np.asarray(values), np.asarray(values) - high) > 1e-6):
                return True
        return False

    def descend(
        self,
        objective: Objective,
        start: Floats,
        box: Box | None = None,
        stalled: Callable[[float], bool] = lambda _: False,
        least_gain: float = 0.0,
    ) -> None:
        """Run SciPy, and leave the point that it reaches in `last`.

        Args:
            stalled: is shown each value, and says whether more are worth their cost.
            least_gain: if the first descent gains less, it may have begun at a saddle.
        """
        first, is_first = self._evaluate(objective, start), self.evaluations == 1
        self.first, self.last, self.result = first[0], (start, first[0]), {}
        try:
            self._run(objective, start, first, box, stalled)
            # No optimiser leaves a stationary point, and angles of zero often are one.
            stationary = self.uses_gradient and np.abs(first[1]).max() <= 1e-12 * max(1, abs(first[0]))
            idle = stationary or (least_gain > 0 and first[0] - self.last[1] < least_gain)
            if is_first and idle and not self.constrained and not self.exhausted:
                self._leave(objective, start, box, stalled)
        except _Enough:
            pass

    def _leave(
        self, objective: Objective, start: Floats, box: Box | None, stalled: Callable[[float], bool]
    ) -> None:
        """Descend from a point nearby, and keep the result if it is lower."""
        assert self.last
        before, result = self.last, self.result
        offsets = (
            JITTER
            * np.random.default_rng(0).uniform(-1, 1, len(start))
            * (1 if box is None else box.sizes * box.smooth)
        )
        nearby = np.clip(start + offsets, *self.limits(len(start)))
        try:
            self._run(objective, nearby, self._evaluate(objective, nearby), box, stalled)
        finally:
            if self.last[1] >= before[1]:
                self.last, self.result = before, result

    def _evaluate(self, objective: Objective, point: Floats) -> tuple[float, Floats]:
        self.evaluations, self.gradients = self.evaluations + 1, self.gradients + self.uses_gradient
        return objective(point, self.uses_gradient)

    def _run(
        self,
        objective: Objective,
        start: Floats,
        first: tuple[float, Floats],
        box: Box | None,
        stalled: Callable[[float], bool],
    ) -> None:
        from scipy.optimize import Bounds, minimize

        if self.exhausted:
            raise Halt(1, "The limit on iterations or evaluations was reached.")
        keywords = self._keywords | {"options": {**(self._keywords.get("options") or {}), **self._left()}}
        units: Array = np.ones(len(start))
        latest = start, first
        if box is not None:
            method = self._method or ("slsqp" if self.constrained else "l-bfgs-b")
            if (
                method == "l-bfgs-b"
                and self.uses_gradient
                and (steepest := np.abs(first[1] * box.sizes).max())
            ):
                # Its first step is the gradient itself. Powers of two leave the points as they are.
                units = 2.0 ** np.round(np.log2(box.sizes * math.sqrt(_FIRST_STEP * box.smooth / steepest)))
            if method in _WITH_BOUNDS:
                low, high = self.limits(len(start))
                keywords["bounds"] = Bounds(
                    np.maximum(low, start - box.sizes) / units, np.minimum(high, start + box.sizes) / units
                )

        def evaluated(point: Floats) -> tuple[float, Floats]:
            nonlocal latest
            if not np.array_equal(point, latest[0]):
                latest = point, self._evaluate(objective, point)
                if stalled(latest[1][0]):
                    raise _Enough
            return latest[1]

        def function(scaled: Floats) -> Any:
            value, gradient = evaluated(scaled * units)
            return (value, gradient * units) if self.uses_gradient else value

        def iterated(intermediate_result: Any) -> None:
            is_point = isinstance(intermediate_result, np.ndarray)  # as TNC passes it
            point = (intermediate_result if is_point else intermediate_result.x) * units
            reach = 0.0 if box is None else np.abs((point - start) / box.sizes).max()
            if beyond := reach > 1 + 1e-9:
                point = start + (point - start) / reach
            value = evaluated(point)[0] if is_point or beyond else float(intermediate_result.fun)
            self.last = point, value
            self.history.append(value)
            self._on_iteration(value)
            self._call_back(point, value, {} if is_point or box is not None else intermediate_result)
            if beyond:
                raise _Enough

        self.result = minimize(function, start / units, callback=iterated, **keywords)
        self.last = self.result["x"] * units, float(self.result["fun"])

    def _left(self) -> dict[str, int]:
        """Return what the descents so far have left of the user's limits."""
        options, values = self._keywords.get("options") or {}, max(0, self.evaluations - 1)
        used = {"maxiter": len(self.history), "maxfun": values, "maxfev": values}
        return {
            name: options[name] - used[name] for name in used if options.get(name) is not None and used[name]
        }

    def _call_back(self, point: Floats, value: float, state: dict[str, Any]) -> None:
        """Call the user's callback in the forms that SciPy does."""
        from scipy.optimize import OptimizeResult

        if self._callback is None:
            return
        result = OptimizeResult(state, x=point.copy(), fun=value, nit=len(self.history))
        try:
            if _names(self._callback) == {"intermediate_result"}:
                self._callback(intermediate_result=result)
            elif self._method != "trust-constr":
                self._callback(result.x)
            elif self._callback(result.x, result):
                raise StopIteration
        except StopIteration:
            raise Halt(99, "`callback` raised `StopIteration`.") from None


def _names(function: Callable[..., Any]) -> set[str]:
    try:
        return set(inspect.signature(function).parameters)
    except ValueError:  # some built-in functions have no signature
        return set()
