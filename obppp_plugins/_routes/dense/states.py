"""Running a plan on a state vector. Derivatives take the state and O·state backward together."""

from __future__ import annotations

import numpy as np

from obppp_plugins._kernels.dense.layout import LANE_BITS
from obppp_plugins._kernels.dense.words import SLICE_BITS, group_words, sweep_words
from obppp_plugins._planner.dense_channels import overlaps
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.dense.gates import state_gates
from obppp_plugins._routes.dense.schedule import TASK_ROWS, Runner, Schedule, ranges
from obppp_plugins._routes.direct import Job
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats

_NO_IMAGE = np.zeros(0)
_TASK_TOTALS = 1 << 20  # the most floats that the tasks' sums for each word may take


class StateRun:
    """A plan made ready for a state vector.

    Attributes:
        least_bytes: the memory that a run needs.
    """

    def __init__(self, plan: Plan, gradient: bool) -> None:
        gates, self._layout = state_gates(plan)
        self._start, self._size, self.schedule = (
            plan.start,
            1 << self._layout.bits,
            Schedule(gates, gradient, True),
        )
        self._array_bytes = 8 * self._size * (1 + gradient)
        self.least_bytes = self._array_bytes + 8 * self.schedule.scratch

        keys, signs = plan.rows[: plan.num_words, 0], plan.signs[: plan.num_words]
        turned = overlaps(keys)
        live = np.flatnonzero(
            (signs != 0) & (turned <= self._layout.imaginary)
        )  # a real state has no odd words
        flips, masks = self._layout.moves(keys[live], turned[live])
        order = np.argsort(flips, kind="stable")
        self._live, self._signs = live[order], signs[live[order]]
        self._words = np.column_stack([flips[order], masks[order], order])
        slice_bits = min(SLICE_BITS, self._layout.bits)
        self._groups, slices = (
            group_words(self._words, slice_bits - LANE_BITS).copy(),
            self._size >> slice_bits,
        )
        tasks = min(
            len(self._groups) * (self._size >> LANE_BITS) // TASK_ROWS, _TASK_TOTALS // max(len(live), 1024)
        )
        self._slices = ranges(slices, max(1, min(tasks, slices)))

    def run(self, job: Job, control: Control, values: Floats, slopes: Floats) -> None:
        """Add each sum's value, and its slopes if the job asks for them, at each row of angles."""
        runner = Runner(self.schedule, control, control.memory - self._array_bytes)
        state, weights = (
            control.floats(self._size),
            np.ascontiguousarray(job.coefficients[:, self._live] * self._signs),
        )
        image = control.floats(self._size) if job.gradient else _NO_IMAGE
        for point, angles in enumerate(job.angles):
            factors = self.schedule.gates.factors(angles)
            for component in range(self._start.components if self._start else 1):
                if not job.gradient:
                    self._evolve(runner, factors, component, state)
                    values[point] += weights @ self._expectations(runner, state)
                for column in range(len(weights) if job.gradient else 0):
                    found = np.zeros(len(angles))
                    values[point, column] += self._derive(
                        runner, factors, component, weights[column], state, image, found
                    )
                    slopes[point, column] += 2 * found

    def _evolve(self, runner: Runner, factors: Floats, component: int, state: Floats) -> None:
        _clear(runner, state)
        if start := self._start:
            entries = start.component == component
            indices, amplitudes = start.indices()[entries] << self._layout.imaginary, start.amplitude[entries]
            state[indices + self._layout.imaginary] = amplitudes.imag
            state[indices] = amplitudes.real
        else:
            state[0] = 1.0
        for stage in range(len(self.schedule.stages)):
            runner.forward(stage, factors, state, state)

    def _expectations(self, runner: Runner, state: Floats) -> Floats:
        def sweep(slices: tuple[int, int]) -> Floats:
            totals = np.zeros(len(self._words))
            sweep_words(self._words, self._groups, state, *slices, totals, _NO_IMAGE)
            return totals

        first, *others = runner.map(sweep, self._slices)
        return sum(others, first)

    def _derive(
        self,
        runner: Runner,
        factors: Floats,
        component: int,
        weights: Floats,
        state: Floats,
        image: Floats,
        slopes: Floats,
    ) -> float:
        """Return one sum's value, and add half of its slopes."""
        self._evolve(runner, factors, component, state)
        _clear(runner, image)
        value = sum(
            runner.map(
                lambda slices: sweep_words(self._words, self._groups, state, *slices, weights, image),
                self._slices,
            )
        )
        if len(projectors := self._layout.projectors):
            # They cannot be undone, but they commute with all that follows, so the image has them.
            factors = factors.copy()
            factors[0, projectors], factors[0, projectors + 1] = 1.0, 0.0
            self._evolve(runner, factors, component, state)
        for stage in reversed(range(len(self.schedule.stages))):
            runner.reverse(stage, factors, state, image, slopes)
        return value


def _clear(runner: Runner, values: Floats) -> None:
    """Write zeros on all threads, since the first touch of fresh memory is slow."""
    parts = ranges(len(values), max(1, len(values) // TASK_ROWS >> LANE_BITS))
    runner.map(lambda part: values[part[0] : part[1]].fill(0.0), parts)
