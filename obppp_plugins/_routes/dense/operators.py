"""Running a noisy plan on the expectation values of all Paulis.

A damping cannot be undone safely, so derivatives get the input of each pass from checkpoints.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from obppp_plugins._kernels.layout import RANK
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.dense.checkpoints import reversed_inputs
from obppp_plugins._routes.dense.gates import operator_gates
from obppp_plugins._routes.dense.schedule import Runner, Schedule
from obppp_plugins._routes.direct import Job
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats

GRADIENT_ARRAYS = 3
"""The start, one checkpoint and the duals."""
_KEYS_AT_ONCE = 1 << 16


class OperatorRun:
    """A plan made ready for an operator.

    Attributes:
        least_bytes: the memory that a run needs.
    """

    def __init__(self, plan: Plan, gradient: bool) -> None:
        self._start, self.schedule = plan.start, Schedule(operator_gates(plan), gradient, False)
        self._keys, self._signs = plan.rows[: plan.num_words, 0], plan.signs[: plan.num_words]
        sizes = [1 << stage.bits for stage in self.schedule.stages]
        self._sizes = [*sizes, max(sizes[-1], 4 ** int(plan.steps[0, RANK]))]  # of each stage's input
        self._array_bytes = 8 * self._sizes[-1] * (GRADIENT_ARRAYS if gradient else 1)
        self.least_bytes = self._array_bytes + 8 * self.schedule.scratch

    def run(self, job: Job, control: Control, values: Floats, slopes: Floats) -> None:
        """Add each sum's value, and its slopes if the job asks for them, at each row of angles."""
        spare, size = control.memory - self._array_bytes, self._sizes[-1]
        scratch = 8 * self.schedule.scratch
        scratch *= control.threads if scratch * control.threads <= spare else 1
        runner, weights = Runner(self.schedule, control, spare), job.coefficients * self._signs
        array, first = control.floats(size), control.floats(self._sizes[0] if job.gradient else 0)
        if job.gradient:
            self._prepare(first, control)
        slots = min(1 + max(0, spare - scratch) // (8 * size), len(self._sizes))
        for point, angles in enumerate(job.angles):
            factors = self.schedule.gates.factors(angles)
            if not job.gradient:
                self._prepare(array, control)
                self._advance(runner, factors, array, 0, len(self._sizes) - 1, array)
                values[point] += weights @ array[self._keys]
            for column in range(len(weights) if job.gradient else 0):
                inputs = reversed_inputs(
                    first, len(self._sizes), slots, partial(self._advance, runner, factors)
                )
                values[point, column] += weights[column] @ next(inputs)[1][self._keys]
                array.fill(0.0)
                np.add.at(array, self._keys, weights[column])
                for stage in reversed(range(len(self._sizes) - 1)):
                    _close(array, self._sizes[stage + 1], self._sizes[stage])
                    runner.reverse(stage, factors, next(inputs)[1], array, slopes[point, column])

    def _prepare(self, values: Floats, control: Control) -> None:
        """Write the input of the first stage."""
        values[0], size = 1.0, 4**self._start.rank if self._start else 1
        for first in range(0, size, _KEYS_AT_ONCE):
            control.check()
            keys = np.arange(first, min(first + _KEYS_AT_ONCE, size))
            values[keys] = self._start.expectations(keys[None]) if self._start else 1.0
        _open(values, size, self._sizes[0])

    def _advance(
        self,
        runner: Runner,
        factors: Floats,
        source: Floats,
        start: int,
        stop: int,
        target: Floats | None = None,
    ) -> Floats:
        """Take the input of stage `start` to that of stage `stop`, by default in a new array."""
        target = runner.control.floats(self._sizes[stop]) if target is None else target
        for stage in range(start, stop):
            runner.forward(stage, factors, target if stage > start else source, target)
            _open(target, self._sizes[stage], self._sizes[stage + 1])
        return target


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
