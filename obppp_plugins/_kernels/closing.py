"""The keys' side of a CLOSE step."""

from __future__ import annotations

from obppp_plugins._kernels.intrinsics import (
    keep_loops_short,
    matches,
    peek,
    poke,
)
from obppp_plugins._kernels.jit import helper
from obppp_plugins._kernels.layout import X_BITS, ZERO
from obppp_plugins._kernels.table import Scratch, anticommuting_in_block, live_mask, write_tags
from obppp_plugins._types import Ints


@helper
def mark_closing(table: Ints, terms: int, rows: Ints, row: int, rotates: bool, scratch: Scratch) -> None:
    """Sort the terms of a CLOSE step, whose rotation is `row` if it `rotates` and whose mask comes next.

    The rows of `masks` get the terms that survive; those of them that the rotation moves, since they have
    all the dropped bits; and those that it only scales, since they have none.
    """
    keep_loops_short()
    masks, width = scratch.masks, table.shape[1]
    for block in range((terms + 63) >> 6):
        stays = moves = live_mask(terms, block)
        for limb in range(rows.shape[1]):
            dropped = rows[row + rotates, limb] & X_BITS
            if dropped:
                stays &= matches(table, limb * width + 64 * block, dropped, 0)
                moves &= matches(table, limb * width + 64 * block, dropped, dropped)
        rotated = anticommuting_in_block(table, block, scratch.summary, rows, row) if rotates else 0
        moves &= rotated & ~stays
        masks[0, block], masks[1, block], masks[2, block] = stays | moves, moves, stays & rotated


@helper
def erase(table: Ints, terms: int, key_rows: int, rows: Ints, mask: int, hashes: Ints) -> None:
    """Clear the mask's bits in every term, and recompute the tags."""
    for limb in range(rows.shape[1]):
        kept, offset = ~rows[mask, limb], limb * table.shape[1]
        for term in range(terms if kept != -1 else 0):
            poke(table, offset + term, peek(table, offset + term) & kept)
    write_tags(table, ZERO, terms, rows.shape[1], key_rows, hashes)
