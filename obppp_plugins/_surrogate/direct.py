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
        self._known: dict[bytes, tuple[float, Floats]] = {}

    def knows(self, point: Floats) -> bool:
        """Return whether a point was run lately."""
        return point.tobytes() in self._known

    def at(self, points: Floats, precision: float, deadline: Deadline | None = None) -> Measured:
        """Return the results by point and observable. A precision of 0 is that of `run` by default."""
        deadline, keys = deadline or Deadline(None), [point.tobytes() for point in points]
        known = dict([*self._known.items()][-_REMEMBERED:])
        new = [
            k
            for k, key in enumerate(keys)
            if not (key in known and _serves(*known[key], precision, deadline))
        ]
        if new:
            circuit, observables = self._source.circuit, self._source.observables
            indices = np.indices((len(new), len(observables)))
            found = self._engine.estimate(
                circuit, observables, points[new], indices[0], indices[1], precision, self._cancel, deadline
            )
            for k, row in zip(
                new, np.stack([found.values, found.stds, found.error_bounds], axis=1), strict=True
            ):
                _, before = known.pop(keys[k], (0.0, row))
                known[keys[k]] = (
                    precision if deadline.left > 0 else math.inf,
                    min(row, before, key=lambda each: each[1].sum()),
                )
        self._known = known
        rows = np.reshape([known[key][1] for key in keys], (len(keys), 3, len(self._source.observables)))
        return Measured(*rows.swapaxes(0, 1))


def _serves(asked: float, row: Floats, precision: float, deadline: Deadline) -> bool:
    """Return whether a point's (values, stds, bounds), which were found for `asked`, will do."""
    return (
        row[1].max(initial=0) <= precision
        or asked == precision
        or 0 < asked < precision
        or deadline.left <= 0
    )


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
