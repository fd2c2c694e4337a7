"""Direct runs of a surrogate's source, which stand for the truth."""

from __future__ import annotations

import math
import threading
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from obppp_plugins._engine.engine import Engine
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._surrogate.model import Source
from obppp_plugins._surrogate.points import Points
from obppp_plugins._types import Floats

RUN_SHARE = math.sqrt(0.5)
"""Of a precision, for the direct run's own error. The same is left for a surrogate's distance from it."""
_MEASURED_POINTS = 3  # of those in at=; each costs a direct run
_REMEMBERED = 8


class Measured(NamedTuple):
    """Values, their estimated errors and rigorous bounds on those, by point and observable."""

    values: Floats
    stds: Floats
    bounds: Floats

    def errors_of(self, values: Floats) -> Floats:
        """Return the error of other values, on the same footing as `stds`."""
        return np.hypot(values - self.values, self.stds)


class DirectRuns:
    """Runs by any route and under no truncation. A point is not run again if a finer result is at hand."""

    def __init__(self, source: Source, engine: Engine, cancel: threading.Event | None = None) -> None:
        options = replace(engine.options, method="auto", truncation=None, time_limit=None)
        is_free = engine.options.method == "auto" and engine.options.truncation is None
        self._source, self._engine, self._cancel = source, engine if is_free else Engine(options), cancel
        self._known: dict[bytes, tuple[float, Measured]] = {}

    def knows(self, points: Floats) -> bool:
        """Return whether these points were run lately."""
        return points.tobytes() in self._known

    def at(self, points: Floats, precision: float, deadline: Deadline | None = None) -> Measured:
        """Return the results by point and observable. A precision of 0 is that of `run` by default."""
        key = points.tobytes()
        if key in self._known:
            asked, known = self._known[key]
            if known.stds.max(initial=0) <= precision or asked == precision or 0 < asked < precision:
                return known
            if deadline and deadline.left <= 0:
                return known
        rows, columns = np.indices((len(points), len(self._source.observables)))
        circuit, observables, deadline = (
            self._source.circuit,
            self._source.observables,
            deadline or Deadline(None),
        )
        found = self._engine.estimate(
            circuit, observables, points, rows, columns, precision, self._cancel, deadline
        )
        measured = Measured(found.values, found.stds, found.error_bounds)
        if key in self._known and self._known[key][1].stds.sum() < measured.stds.sum():
            measured = self._known[key][1]  # the time ran out
        asked = precision if deadline.left > 0 else math.inf
        self._known = dict([*self._known.items()][-_REMEMBERED:]) | {key: (asked, measured)}
        return measured


def measured_points(circuit: LayeredCircuit, at: Points | None) -> Floats:
    """Return where a surrogate's error is measured: at a few of its points, or else at a random one."""
    if at is not None:
        return spread_over(at, _MEASURED_POINTS)
    random = np.random.default_rng(1)
    for low, high in (-np.pi, np.pi), (0, 1), (1, np.pi):
        point = random.uniform(low, high, (1, circuit.expressions.num_parameters))
        try:
            circuit.angle.at(circuit.expressions.node_values(point))
        except ValueError:
            continue
        return point
    raise ValueError(
        "The circuit's angles are not defined at random parameter values, so the error of a truncated "
        "surrogate cannot be measured there. Pass at= to compile."
    )


def spread_over(points: Points, most: int) -> Floats:
    """Return at most this many of the points, the first and the last among them."""
    return points.take(np.unique(np.linspace(0, len(points) - 1, most, dtype=int)))
