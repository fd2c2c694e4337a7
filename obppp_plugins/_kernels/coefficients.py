"""Merging and dropping terms of a table whose last row holds coefficients, and tallying what is lost."""

from __future__ import annotations

from obppp_plugins._kernels.intrinsics import (
    exceeds,
    lowest_bit,
    peek,
    peek_real,
    poke,
    poke_real,
)
from obppp_plugins._kernels.jit import helper
from obppp_plugins._kernels.layout import (
    ZERO,
)
from obppp_plugins._kernels.matching import match_equal
from obppp_plugins._kernels.table import (
    Scratch,
    keep_listed,
    live_mask,
    remove_listed,
)
from obppp_plugins._types import Floats, Ints

# The entries of a tally.
WORK, LOST, LOST_SQUARES = range(3)


@helper
def drop_listed(table: Ints, terms: int, count: int, scratch: Scratch, tally: Floats) -> int:
    """Drop the listed terms, which ascend, and return how many are left."""
    lost = lost_squares = 0.0
    for place in range(count):
        size = abs(peek_real(table, (len(table) - 1) * table.shape[1] + peek(scratch.found, place)))
        lost, lost_squares = lost + size, lost_squares + size * size
    tally[LOST] += lost
    tally[LOST_SQUARES] += lost_squares
    return remove_listed(table, terms, count, scratch.found, scratch.summary)


@helper
def add_equal(table: Ints, count: int, rows: Ints, scratch: Scratch) -> None:
    """Move the coefficient of each listed term to the first listed term with the same key."""
    found, partner, values = scratch.found, scratch.partner, (len(table) - 1) * table.shape[1]
    match_equal(table, count, len(table) - 2, rows, scratch)
    for block in range((count + 63) >> 6):
        left = exceeds(partner, 64 * block, -1) & live_mask(count, block)
        while left:
            place = 64 * block + lowest_bit(left)
            left &= left - 1
            term, first = values + peek(found, place), values + peek(found, peek(partner, place))
            poke_real(table, first, peek_real(table, first) + peek_real(table, term))
            poke_real(table, term, 0.0)


@helper
def keep_large(table: Ints, count: int, cutoff: float, scratch: Scratch, tally: Floats) -> int:
    """Keep only the listed terms that pass the cutoff, and return their number."""
    found, values = scratch.found, (len(table) - 1) * table.shape[1]
    kept, lost, lost_squares = ZERO, 0.0, 0.0
    for place in range(count):
        size = abs(peek_real(table, values + peek(found, place)))
        poke(found, kept, peek(found, place))
        kept += size >= cutoff
        size *= size < cutoff
        lost, lost_squares = lost + size, lost_squares + size * size
    tally[LOST] += lost
    tally[LOST_SQUARES] += lost_squares
    keep_listed(table, kept, found, scratch.summary)
    return kept
