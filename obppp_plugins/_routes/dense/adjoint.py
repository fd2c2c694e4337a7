"""Derivatives by the adjoint method."""

from __future__ import annotations

import numpy as np

from obppp_plugins._ir.actions import TRANSFER
from obppp_plugins._kernels.dense import add_images, evolve_operator, evolve_state
from obppp_plugins._kernels.layout import ANGLE, KIND, RANK
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.cuts import turns_of
from obppp_plugins._routes.dense.checkpoints import reversed_inputs
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats

LEAST_ARRAYS = 6


def state_slopes(plan: Plan, coefficients: Floats, angles: Floats, control: Control) -> Floats:
    """Return one sum's derivatives by the angles of a unitary plan."""
    turns, slopes, start = turns_of(angles / 2), np.zeros(len(angles)), plan.start
    undo, quarter = turns * [1, -1], np.tile([0.0, 1.0], (len(angles), 1))
    rotations = np.flatnonzero(plan.steps[:, ANGLE] >= 0)

    def run(values: Floats, step: int, turns: Floats) -> Floats:
        control.check()
        evolve_state(values, plan.steps, step, step + 1, plan.rows, plan.signs, plan.numbers, turns)
        return values

    for component in range(start.components if start else 1):
        state = np.zeros(max(64, int(plan.dense.entries)))
        if start:
            entries = start.component == component
            state.view(np.complex128)[start.indices()[entries]] = start.amplitude[entries]
        else:
            state[0] = 1.0
        projected, image = state.copy(), np.zeros(len(state))
        for step in reversed(range(len(plan.steps))):
            run(projected, step, turns)
        for step in rotations[::-1]:
            run(state, step, turns)
        add_images(projected, plan.rows, coefficients * plan.signs[: plan.num_words], image)
        for step in rotations:
            size = 2 << plan.steps[step, RANK]
            slopes[plan.steps[step, ANGLE]] += image[:size] @ run(state.copy(), step, quarter)[:size]
            run(state, step, undo)
            run(image, step, undo)
    return slopes


def operator_slopes(plan: Plan, coefficients: Floats, angles: Floats, control: Control) -> Floats:
    """Return one sum's derivatives by the angles of a noisy plan."""
    turns, slopes, size = turns_of(angles), np.zeros(len(angles)), max(64, int(plan.dense.entries))
    spare, first, dual = np.zeros((3, size))
    np.add.at(first, plan.rows[: plan.num_words, 0], coefficients * plan.signs[: plan.num_words])
    rank = plan.start.rank if plan.start else 0
    dual[: 4**rank] = plan.start.expectations(np.arange(4**rank)[None]) if plan.start else 1.0

    def advance(values: Floats, start: int, stop: int) -> Floats:
        control.check()
        values = values.copy()
        evolve_operator(values, spare, plan.steps, start, stop, plan.rows, plan.signs, plan.numbers, turns, 0)
        return values

    def transposed(values: Floats, step: int, turns: Floats) -> Floats:
        evolve_operator(
            values, spare, plan.steps[step:][:1], 0, 1, plan.rows, plan.signs, plan.numbers, turns, 1
        )
        return values

    undo, slots = turns * [1, -1], max(1, control.memory // (8 * size) - LEAST_ARRAYS + 1)
    ahead = np.stack([-turns[:, 1], -turns[:, 0]], axis=1)
    for step, values in reversed_inputs(first, len(plan.steps), slots, advance):
        for direction in range(rank, plan.steps[step, RANK]):
            dual[4**direction : 2 * 4**direction] = dual[: 4**direction]
            dual[2 * 4**direction : 4 * 4**direction] = 0.0
        rank = plan.steps[step, RANK]
        if plan.steps[step, ANGLE] >= 0 and plan.steps[step, KIND] != TRANSFER:
            for sign in (1, -1):
                change = transposed(dual.copy(), step, sign * ahead)[: 4**rank] @ values[: 4**rank]
                slopes[plan.steps[step, ANGLE]] += sign * change / 2
        transposed(dual, step, undo)
    return slopes
