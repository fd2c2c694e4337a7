"""Running a noisy plan on the expectation values of all Paulis.

A damping cannot be undone safely, so derivatives get the input of each pass from checkpoints.
"""

from __future__ import annotations

import math

import numpy as np

from obppp_plugins._kernels.layout import RANK
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.dense.checkpoints import reversed_inputs
from obppp_plugins._routes.dense.gates import operator_gates
from obppp_plugins._routes.dense.schedule import Runner, Schedule
from obppp_plugins._routes.dense.workspace import KEPT_BYTES
from obppp_plugins._routes.direct import Job
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats

GRADIENT_ARRAYS = 3
"""The start, one checkpoint and the duals."""
_KEYS_AT_ONCE = 1 << 16


class OperatorRun:
    """A plan made ready for an operator."""

    def __init__(self, plan: Plan, gradient: bool) -> None:
        self._start, self.schedule = plan.start, Schedule(operator_gates(plan), gradient, False)
        self._keys, self._signs = plan.rows[: plan.num_words, 0], plan.signs[: plan.num_words]
        sizes, self._gradient = [stage.size for stage in self.schedule.stages], gradient
        self._sizes = [*sizes, max(sizes[-1], 4 ** int(plan.steps[0, RANK]))]  # of each stage's input
        self.least_floats = self._sizes[-1] + gradient * (sizes[0] + self._sizes[-1])

    def floats(self, room: float) -> int:
        """Return how many floats a run takes, where there is room for so many."""
        first, size, whole = self._sizes[0], self._sizes[-1], self._sizes[-1] + sum(self._sizes)
        if not self._gradient:
            return size
        if whole <= min(room, KEPT_BYTES / 8):
            return whole
        # Touching fresh memory costs about as much as a pass, so take only what runs each pass twice.
        slots = min((room - first) // size - 1, math.ceil(math.sqrt(2 * len(self._sizes))))
        return min(whole, first + (1 + max(1, int(slots))) * size)

    def run(self, job: Job, runner: Runner, arrays: Floats, values: Floats, slopes: Floats) -> None:
        """Add each sum's value, and its slopes if the job asks for them, at each row of angles."""
        array, stack = arrays[: self._sizes[-1]], arrays[self._sizes[-1] :]
        weights = job.coefficients * self._signs
        if job.gradient:
            self._prepare(stack, runner.control)
        for point, angles in enumerate(job.angles):
            factors = self.schedule.gates.factors(angles)
            if not job.gradient:
                self._prepare(array, runner.control)
                self._advance(runner, factors, 0, len(self._sizes) - 1, array, array)
                values[point] += weights @ array[self._keys]
            for column, row in enumerate(weights if job.gradient else ()):
                values[point, column] += self._derive(
                    runner, factors, row, array, stack, slopes[point, column]
                )

    def _derive(
        self,
        runner: Runner,
        factors: Floats,
        weights: Floats,
        duals: Floats,
        stack: Floats,
        slopes: Floats,
    ) -> float:
        """Return one sum's value, and add its slopes. `stack` has the first input, and room for more."""
        sizes = self._sizes
        slots = len(sizes) if len(stack) >= sum(sizes) else (len(stack) - sizes[0]) // sizes[-1]

        def advance(source: Floats, start: int, stop: int) -> Floats:
            self._advance(runner, factors, start, stop, source, source[sizes[start] :])
            return source[sizes[start] :]

        inputs = reversed_inputs(stack, len(sizes), slots, advance)
        value = float(weights @ next(inputs)[1][self._keys])
        duals.fill(0.0)
        np.add.at(duals, self._keys, weights)
        for stage, values in inputs:
            _close(duals, sizes[stage + 1], sizes[stage])
            runner.reverse(stage, factors, values, duals, slopes)
        return value

    def _prepare(self, values: Floats, control: Control) -> None:
        """Write the input of the first stage."""
        values[0], size = 1.0, 4**self._start.rank if self._start else 1
        for first in range(0, size, _KEYS_AT_ONCE):
            control.check()
            keys = np.arange(first, min(first + _KEYS_AT_ONCE, size))
            values[keys] = self._start.expectations(keys[None]) if self._start else 1.0
        _open(values, size, self._sizes[0])

    def _advance(
        self, runner: Runner, factors: Floats, start: int, stop: int, source: Floats, target: Floats
    ) -> None:
        """Take the input of stage `start` to that of stage `stop`."""
        for stage in range(start, stop):
            runner.forward(stage, factors, target if stage > start else source, target)
            _open(target, self._sizes[stage], self._sizes[stage + 1])


def _open(values: Floats, size: int, new_size: int) -> None:
    """Add directions in the state |0⟩, where Z is worth 1, and X and Y nothing."""
    while size < new_size:
        values[size : 2 * size], values[2 * size : 4 * size] = values[:size], 0.0
        size *= 4


def _close(duals: Floats, size: int, new_size: int) -> None:
    """Do the transpose of `_open`."""
    while size > new_size:
        size //= 4
        duals[:size] += duals[size : 2 * size]
