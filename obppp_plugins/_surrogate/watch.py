"""The checks of a truncated surrogate's plain calls."""

from __future__ import annotations

import threading
import time

import numpy as np

from obppp_plugins._noise import PauliNoise, damping_factors
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._surrogate.evaluator import Evaluator
from obppp_plugins._surrogate.function import Results
from obppp_plugins._surrogate.points import Points
from obppp_plugins._types import Floats

# More time for checks notices an error sooner, and more often tells a far point from a wrong one.
_SHARE = 0.1  # of the time in calls
_FIRST_CHECKS = 2  # that may be made before any call has paid for them
_LEAST_SECONDS = 0.5  # for one check; it may also take as long as compiling did
_GROWTH = 2  # a point that passes speaks for those within this multiple of its distance from the region
_LOOKED_AT = 16  # of a call's points
_NEGLIGIBLE = 1e-6  # of an observable's scale
_REMEDY = "Compile again with at= these values, or optimise with surrogate.minimize, which does so itself."


class Watch:
    """Checks a call by a direct run if it is far from all points checked so far, and others now and then."""

    def __init__(self, evaluator: Evaluator) -> None:
        assert evaluator.model.source
        self._evaluator, self._scales = evaluator, evaluator.model.source.scales
        self._region, self._damping = evaluator.region(), np.array(damping_factors(evaluator.model.noise))
        self._seconds = max(_LEAST_SECONDS, evaluator.seconds)
        self._credit, self._warned = _FIRST_CHECKS * self._seconds, False
        self._busy, self._other_noise = threading.Lock(), False

    def after(self, points: Points, noise: PauliNoise | None, results: Results, seconds: float) -> str | None:
        """Return the warning, if any, about a call that took this long."""
        self._credit += _SHARE * seconds
        if warning := impossible(self._evaluator, results.values):
            return warning + " " + _REMEDY
        if self._warned or not len(points) or not self._busy.acquire(blocking=False):
            return None
        try:
            warning = self._look(points, noise, results)
        finally:
            self._busy.release()
        self._warned = warning is not None
        return warning and f"{warning} {_REMEDY} Later calls are not checked."

    def _look(self, points: Points, noise: PauliNoise | None, results: Results) -> str | None:
        rows = np.linspace(0, len(points) - 1, _LOOKED_AT, dtype=int) if len(points) > _LOOKED_AT else None
        rows = np.arange(len(points)) if rows is None else rows
        place, distance = self._region.farthest(points.take(rows)) if self._region else (0, 0.0)
        row = rows[place] if distance or results.strayed is None else results.strayed
        # Weaker noise leaves more of what paths have cut, and another route's cuts may suit no other noise.
        model = self._evaluator.model
        damping, other = (
            np.maximum(self._damping, damping_factors(noise) if noise else 0),
            noise not in (None, model.noise),
        )
        new_noise = (damping > self._damping).any() or (other and model.stored and not self._other_noise)
        outside = distance or results.strayed is not None or (self._region and new_noise)
        if not outside and self._credit < (_FIRST_CHECKS + 1) * self._seconds:
            return None
        point = points.take(np.array([row]))
        verdict = self._check(point, results.values[row], noise) if self._credit > 0 else False
        if verdict is True:
            self._damping, self._other_noise = damping, self._other_noise or other
            if distance and self._region:
                self._region.add(point[0], _GROWTH * distance)
        elif outside and not verdict:
            return (
                "These values lie outside the region in which the surrogate's error was measured, and a "
                "direct run could not confirm it there in the time that checks may take."
            )
        return verdict if isinstance(verdict, str) else None

    def _check(self, point: Floats, values: Floats, noise: PauliNoise | None) -> bool | str:
        """Return the warning, or else whether a direct run was precise enough to tell."""
        evaluator, start = self._evaluator, time.monotonic()
        known = evaluator.errors(self._seconds / 2)
        usual = np.maximum(known, evaluator.model.compiled.precision / 3) + _NEGLIGIBLE * self._scales
        precision = float(usual[self._scales > 0].min())
        [true], [stds], _ = evaluator.direct(noise).at(point, precision, Deadline(self._seconds))
        self._credit -= min(time.monotonic() - start, self._seconds)  # any more went to compiling kernels
        excess = np.abs(values - true) - 3 * np.hypot(usual, stds) - 1e-12 * np.abs(true)
        if excess[worst := excess.argmax()] <= 0:
            return bool((stds <= 3 * usual).all())
        return (
            f"The surrogate has left the region in which its error of {known[worst]:.2g} holds: it gives "
            f"{values[worst]:.6g} where a direct run gives {true[worst]:.6g} ± {stds[worst]:.2g}."
        )


def impossible(evaluator: Evaluator, values: Floats) -> str | None:
    """Return a sentence if a value, of an array by point and observable, is one that no state has."""
    constants, reach = evaluator.model.tape.constants, evaluator.reach(values)
    beyond = np.abs(values - constants) > reach + 1e-9 * (reach + np.abs(constants))
    if not beyond.any():
        return None
    row, column = np.argwhere(beyond)[0]
    return (
        f"The truncated surrogate gives the impossible value {values[row, column]:.6g}: the observable lies "
        f"between {constants[column] - reach[column]:.6g} and {constants[column] + reach[column]:.6g}."
    )
