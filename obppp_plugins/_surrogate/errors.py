"""How wrong a truncated surrogate is, judged by direct runs."""

from __future__ import annotations

import numpy as np

from obppp_plugins._noise import PauliNoise
from obppp_plugins._surrogate.direct import DirectRuns
from obppp_plugins._surrogate.evaluator import Evaluator
from obppp_plugins._surrogate.model import Source
from obppp_plugins._surrogate.points import Points
from obppp_plugins._types import Floats

_DIRECTIONS = 6  # each costs two runs; the length that they give scatters by about 30%
_LEAST_STEP, _MOST_STEP = 1e-5, 0.05  # of the fastest angle, in a central difference
_TINY_STEP = 1e-7


def estimate_error(
    evaluator: Evaluator, points: Points, noise: PauliNoise | None, precision: float, gradient: bool
) -> Floats:
    """Return, by point and observable, the error of the value or the length of the gradient's error."""
    model, source = evaluator.model, evaluator.model.source
    errors = np.zeros((len(points), len(model.tape.constants)))
    with evaluator.control() as control:
        function = evaluator.function(noise, control)
        if function.exact or source is None:
            for _, batch in points.batches(len(model.angles.node), control.memory):
                model.angles.at(model.expressions.node_values(batch))  # bad values are refused all the same
            return errors
        reference = _Reference(evaluator.direct(noise), source, precision)
        exact = evaluator.exact_function(noise) if gradient else None
        floats = errors.shape[1] * (1 + gradient * len(model.parameters))
        for span, batch in points.batches(floats, control.memory):
            values, gradients, _ = function.evaluate(Points(batch, model.parameters), control, gradient)
            if not gradient:
                direct, margins = reference.run(batch)
                errors[span] = np.abs(values - direct) + margins
            elif exact:
                right = exact.evaluate(Points(batch, model.parameters), control, gradient).gradients
                errors[span] = _lengths(gradients - right)
            else:
                errors[span] = list(map(reference.by_steps, batch, gradients))
    return errors


class _Reference:
    """The best that can be computed of a source, with no truncation given."""

    def __init__(self, direct: DirectRuns, source: Source, precision: float) -> None:
        self._direct, self._source, self._precision = direct, source, precision

    def run(self, points: Floats) -> tuple[Floats, Floats]:
        """Return (the values, how far they may be from the truth), by point and observable."""
        values, stds, bounds = self._direct.at(points, self._precision)
        # A run that carries no information has a third of its rigorous bound as its `stds`.
        return values, np.minimum(3 * stds, bounds)

    def by_steps(self, point: Floats, gradients: Floats) -> Floats:
        """Return the length of the error of each observable's gradient, from central differences.

        The mean square of a vector's components along random directions gives its length. What the
        differences may be off by, because the runs are truncated, counts as error.
        """
        size = len(point)
        if not size:
            return np.zeros(len(gradients))
        basis, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(size, min(size, _DIRECTIONS))))
        circuit, directions = self._source.circuit, basis.T
        nearby = np.vstack([point, point + _TINY_STEP * directions])
        angles = circuit.angle.at(circuit.expressions.node_values(nearby))
        speeds = np.abs(angles[1:] - angles[0]).max(axis=1, initial=0.0) / _TINY_STEP

        # The runs' error enters as 1 / step, and the curvature as step².
        scales = np.where(self._source.scales > 0, self._source.scales, 1.0)
        step = np.clip(np.cbrt((self.run(point[None])[1] / scales).max()), _LEAST_STEP, _MOST_STEP)
        steps = step / np.where(speeds > 0, speeds, 1.0)[:, None]
        above, above_margins = self.run(point + steps * directions)
        below, below_margins = self.run(point - steps * directions)
        misses = np.abs(directions @ gradients.T - (above - below) / (2 * steps))
        misses += (above_margins + below_margins) / (2 * steps)
        return _lengths(misses.T) * np.sqrt(size / len(directions))


def _lengths(vectors: Floats) -> Floats:
    """Return Euclidean lengths along the last axis, with no squares to overflow."""
    return np.hypot.reduce(vectors, axis=-1, initial=0.0)
