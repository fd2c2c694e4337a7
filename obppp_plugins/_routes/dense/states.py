"""Running a plan on a state vector. Derivatives take the state and O·state backward together."""

from __future__ import annotations

import numpy as np

from obppp_plugins._kernels.dense.layout import COPY_COST, LANE_BITS
from obppp_plugins._kernels.dense.words import SLICE_BITS, group_words, sweep_words
from obppp_plugins._planner.dense_channels import overlaps
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.dense.gates import state_gates
from obppp_plugins._routes.dense.schedule import TASK_COST, Runner, Schedule, ranges
from obppp_plugins._routes.direct import Job
from obppp_plugins._types import Array, Floats

_NO_IMAGE = np.zeros(0)
_ROW_COST = 2  # nanoseconds for one group of words
_CLEARING_COST = 4 * TASK_COST  # several huge pages, so that threads do not fault on the same
_TASK_TOTALS = 1 << 20  # the most floats that the tasks' sums for each word may take


class StateRun:
    """A plan made ready for a state vector. `with_norm` puts the identity before its words."""

    def __init__(self, plan: Plan, gradient: bool, with_norm: bool = False) -> None:
        gates, self._layout = state_gates(plan)
        self._start, self._size = plan.start, 1 << self._layout.bits
        self.schedule, self.least_floats = Schedule(gates, gradient, True), self._size * (1 + gradient)

        keys, signs = plan.rows[: plan.num_words, 0], plan.signs[: plan.num_words]
        turned = overlaps(keys)  # such words are 0 on a real state
        live = np.flatnonzero((signs != 0) & (turned <= self._layout.imaginary))
        flips, masks = self._layout.moves(keys[live], turned[live])
        order = np.argsort(flips, kind="stable")
        self._live, self._signs = live[order], signs[live[order]]
        self._words = np.column_stack([flips[order], masks[order], order])
        self._words = np.vstack([np.zeros((int(with_norm), 3), np.int64), self._words])
        slice_bits = min(SLICE_BITS, self._layout.bits)
        self._groups = group_words(self._words, slice_bits - LANE_BITS).copy()
        cost, slices = _ROW_COST * len(self._groups) * (self._size >> LANE_BITS), self._size >> slice_bits
        tasks = min(cost // TASK_COST, _TASK_TOTALS // max(len(live), 1024), slices)
        self._slices = ranges(slices, max(1, tasks))

    def floats(self, room: float) -> int:
        """Return how many floats a run takes, where there is room for so many."""
        return self.least_floats

    def run(self, job: Job, runner: Runner, arrays: Floats, values: Floats, slopes: Floats) -> None:
        """Add each sum's value, and its slopes if the job asks for them, at each row of angles."""
        state, image = arrays[: self._size], arrays[self._size :]
        weights = np.ascontiguousarray(job.coefficients[:, self._live] * self._signs)
        for point, angles in enumerate(job.angles):
            factors = self.schedule.gates.factors(angles)
            for component in range(self._start.components if self._start else 1):
                if not job.gradient:
                    self._evolve(runner, factors, component, state)
                    values[point] += weights @ self._expectations(runner, state)
                for column, row in enumerate(weights if job.gradient else ()):
                    self._evolve(runner, factors, component, state)
                    values[point, column] += self._apply_words(runner, row, state, image)
                    self._reverse(runner, factors, component, state, image, slopes[point, column])
        slopes *= 2  # the state stands on both sides of the observable

    def _evolve(
        self, runner: Runner, factors: Floats, component: int, state: Array, norm: float = 1.0
    ) -> None:
        _clear(runner, state)
        if start := self._start:
            entries = start.component == component
            indices, amplitudes = start.indices()[entries] << self._layout.imaginary, start.amplitude[entries]
            state[indices + self._layout.imaginary] = norm * amplitudes.imag
            state[indices] = norm * amplitudes.real
        else:
            state[0] = norm
        for stage in range(len(self.schedule.stages)):
            runner.forward(stage, factors, state, state)

    def _expectations(self, runner: Runner, state: Array) -> Floats:
        def sweep(slices: tuple[int, int]) -> Floats:
            totals = np.zeros(len(self._words))
            sweep_words(self._words, self._groups, state, *slices, totals, _NO_IMAGE)
            return totals

        first, *others = runner.map(sweep, self._slices)
        return sum(others, first)

    def _apply_words(self, runner: Runner, weights: Floats, state: Floats, image: Floats) -> float:
        """Write a sum of the words, applied to the state, to `image`; and return its expectation value."""

        def sweep(slices: tuple[int, int]) -> float:
            return sweep_words(self._words, self._groups, state, *slices, weights, image)

        _clear(runner, image)
        return sum(runner.map(sweep, self._slices))

    def _reverse(
        self, runner: Runner, factors: Floats, component: int, state: Floats, image: Floats, slopes: Floats
    ) -> None:
        if len(projectors := self._layout.projectors):
            # They cannot be undone, but they commute with all that follows, so the image has them.
            factors = factors.copy()
            factors[0, projectors], factors[0, projectors + 1] = 1.0, 0.0
            self._evolve(runner, factors, component, state)
        for stage in reversed(range(len(self.schedule.stages))):
            runner.reverse(stage, factors, state, image, slopes)


def _clear(runner: Runner, values: Floats) -> None:
    """Write zeros on all threads, since the first touch of fresh memory is slow."""
    parts = ranges(len(values), max(1, COPY_COST * (len(values) >> LANE_BITS) // _CLEARING_COST))
    runner.map(lambda part: values[part[0] : part[1]].fill(0.0), parts)
