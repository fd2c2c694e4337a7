"""Running a plan on the dense route."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from obppp_plugins._ir.actions import TRANSFER
from obppp_plugins._kernels.dense import add_expectations, evolve_operator, evolve_state
from obppp_plugins._kernels.layout import KIND, RANK
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.cuts import turns_of
from obppp_plugins._runtime.control import Control, OutOfMemory
from obppp_plugins._types import Floats

_ENTRIES_PER_CALL = 1 << 26  # a kernel returns this often, so that it can be cancelled


def dense_bytes(plan: Plan) -> float:
    """Return the memory that the dense route needs."""
    return 8 * plan.dense.entries * (2 if _needs_spare(plan) else 1)


def dense_values(plan: Plan, coefficients: Floats, angles: Floats, control: Control) -> Floats:
    """Return a value for each row of angles and each row of coefficients."""
    if dense_bytes(plan) > max(control.memory, 1 << 16):
        raise OutOfMemory
    values = control.floats(max(64, int(plan.dense.entries)))
    if plan.dense.unitary:
        return np.array(
            [coefficients @ _expectations(plan, values, each, control) for each in turns_of(angles / 2)]
        )
    spare = np.empty(len(values) if _needs_spare(plan) else 0)
    return np.array(
        [
            [_evolved(plan, values, spare, row, each, control) for row in coefficients]
            for each in turns_of(angles)
        ]
    )


def _needs_spare(plan: Plan) -> bool:
    return not plan.dense.unitary and bool((plan.steps[:, KIND] == TRANSFER).any())


def _slices(count: int, entries: int, control: Control) -> Iterator[tuple[int, int]]:
    size = max(1, _ENTRIES_PER_CALL // entries)
    for start in range(0, count, size):
        control.progress.note = f"dense step {start} of {count}"
        control.check()
        yield start, min(start + size, count)


def _expectations(plan: Plan, values: Floats, half_turns: Floats, control: Control) -> Floats:
    """Return the expectation value of each of the plan's words."""
    totals, start, count = np.zeros(plan.num_words), plan.start, len(plan.steps)
    for component in range(start.components if start else 1):
        values.fill(0.0)
        if start:
            entries = start.component == component
            values.view(np.complex128)[start.indices()[entries]] = start.amplitude[entries]
        else:
            values[0] = 1.0
        for first, last in _slices(count, len(values), control):
            evolve_state(
                values,
                plan.steps,
                count - last,
                count - first,
                plan.rows,
                plan.signs,
                plan.numbers,
                half_turns,
            )
        for first, last in _slices(plan.num_words, len(values), control):
            add_expectations(values, plan.rows, plan.signs, first, last, totals)
    return totals


def _evolved(
    plan: Plan, values: Floats, spare: Floats, coefficients: Floats, turns: Floats, control: Control
) -> float:
    values.fill(0.0)
    np.add.at(values, plan.rows[: plan.num_words, 0], coefficients * plan.signs[: plan.num_words])
    for first, last in _slices(len(plan.steps), 4 * len(values), control):
        evolve_operator(values, spare, plan.steps, first, last, plan.rows, plan.signs, plan.numbers, turns, 0)
    rank = plan.start.rank if plan.start else 0
    for direction in reversed(range(rank, plan.steps[-1, RANK])):
        values[: 4**direction] += values[4**direction : 2 * 4**direction]
    if plan.start is None:
        return float(values[0])
    keys = np.flatnonzero(values[: 4**rank])
    pieces = np.array_split(keys, 1 + len(keys) // 2**18)
    return sum(float(values[piece] @ plan.start.expectations(piece[None])) for piece in pieces)
