"""The steps that count path weight and Pauli weight."""

from __future__ import annotations

from obppp_plugins._ir.actions import COUNT
from obppp_plugins._kernels.intrinsics import add_where, exceeds, keep_loops_short
from obppp_plugins._kernels.jit import helper
from obppp_plugins._kernels.layout import (
    FIRST,
    KIND,
    LAYER,
    LAYERS,
    MOST_PATH_WEIGHT,
    MOST_PAULI_WEIGHT,
    READS,
    SURE_WEIGHT,
)
from obppp_plugins._kernels.table import Scratch, anticommuting_in_block, live_mask
from obppp_plugins._types import Ints


@helper
def mark_heavy(
    table: Ints, terms: int, steps: Ints, start: int, stop: int, rows: Ints, limits: Ints, scratch: Scratch
) -> int:
    """Do the run of COUNT steps, or one boundary's WEIGH steps, at `start`; return where it ends.

    The first row of the masks gets the terms that are then too heavy for `limits`.
    """
    keep_loops_short()
    counts, end = steps[start, KIND] == COUNT, start + 1
    while end < stop and steps[end, KIND] == steps[start, KIND]:
        if not counts and steps[end, LAYER] != steps[start, LAYER]:
            break
        end += 1
    summary, weights = scratch.summary, scratch.block
    for block in range((terms + 63) >> 6):
        offset = rows.shape[1] * table.shape[1] + 64 * block
        for place in range(0 if counts else 64):
            weights[place] = 0
        for step in range(start, end):
            mask = 0
            for row in range(steps[step, FIRST], steps[step, FIRST] + steps[step, READS]):
                mask |= anticommuting_in_block(table, block, summary, rows, row)
            if mask and counts:
                add_where(table, offset, mask, steps[step, LAYERS])
            elif mask:
                add_where(weights, 0, mask, 1)
        if counts:
            heavy = exceeds(table, offset, limits[MOST_PATH_WEIGHT] - steps[end - 1, SURE_WEIGHT])
        else:
            heavy = exceeds(weights, 0, limits[MOST_PAULI_WEIGHT])
        scratch.masks[0, block] = heavy & live_mask(terms, block)
    return end
