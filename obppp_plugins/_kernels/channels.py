"""Applying channels to a table of coefficients."""

from __future__ import annotations

from obppp_plugins._ir.actions import DAMP, MIX
from obppp_plugins._kernels.coefficients import add_equal
from obppp_plugins._kernels.intrinsics import (
    flip_sign,
    keep_loops_short,
    lowest_bit,
    negligible,
    peek,
    peek_real,
    poke,
    poke_real,
    scale_where,
)
from obppp_plugins._kernels.jit import helper
from obppp_plugins._kernels.layout import (
    CHANGES,
    FIRST,
    KIND,
    READS,
    TABLE,
)
from obppp_plugins._kernels.matching import list_mergeable
from obppp_plugins._kernels.patterns import damp_block, mix_block, pattern_of, read_block, with_pattern
from obppp_plugins._kernels.table import (
    Scratch,
    anticommutes,
    anticommuting_in_block,
    live_mask,
    product_parity,
    tag_of,
    write_product,
    write_summaries,
)
from obppp_plugins._types import Floats, Ints


@helper
def transfer(
    table: Ints,
    terms: int,
    steps: Ints,
    step: int,
    rows: Ints,
    signs: Ints,
    numbers: Floats,
    cutoff: float,
    scratch: Scratch,
) -> int:
    """Do a TRANSFER step; mark what falls below the cutoff, and return the number of terms with those."""
    keep_loops_short()
    first, reads, changes = steps[step, FIRST], steps[step, READS], steps[step, CHANGES]
    key_rows, width, masks = len(table) - 2, table.shape[1], scratch.masks
    tags, values, end = key_rows * width, (key_rows + 1) * width, terms
    change_tags = scratch.hashes
    for change in range(changes):
        change_tags[change] = tag_of(rows, first + reads + change)
    for block in range((terms + 63) >> 6):
        left = read_block(table, terms, block, rows, first, reads, scratch)
        while left:
            pattern = pattern_of(scratch.block, reads, lowest_bit(left))
            alike = left & with_pattern(scratch.block, reads, pattern)
            left, entry = left ^ alike, steps[step, TABLE] + pattern * (1 + changes)
            for change in range(changes):
                row, tag = first + reads + change, peek(change_tags, change)
                factor = peek_real(numbers, entry + 1 + change) * peek(signs, row)
                sources = alike if factor != 0 else 0
                anti = anticommutes(table, 64 * block + lowest_bit(alike), rows, row) if sources else 0
                while sources:
                    term = 64 * block + lowest_bit(sources)
                    write_product(table, term, end, key_rows, rows, row)
                    poke(table, tags + end, peek(table, tags + term) ^ tag ^ anti)
                    parity = product_parity(table, term, key_rows, rows, row, tag, anti)
                    poke_real(
                        table, values + end, flip_sign(peek_real(table, values + term) * factor, parity)
                    )
                    end, sources = end + 1, sources & sources - 1
            scale_where(table, values + 64 * block, alike, peek_real(numbers, entry))
    if end > terms:
        add_equal(table, list_mergeable(table, terms, end, key_rows, rows, scratch), rows, scratch)
        write_summaries(table, terms, end, scratch.summary)
    for block in range((end + 63) >> 6):
        poke(masks, block, negligible(table, values + 64 * block, cutoff) & live_mask(end, block))
    return end


@helper
def damp(
    table: Ints,
    terms: int,
    steps: Ints,
    start: int,
    stop: int,
    rows: Ints,
    numbers: Floats,
    cutoff: float,
    scratch: Scratch,
) -> int:
    """Do the run of dampings at `start` in one pass, mark what falls below the cutoff, and return its end."""
    keep_loops_short()
    end = start
    while end < stop and (steps[end, KIND] == DAMP or steps[end, KIND] == MIX):
        end += 1
    summary = scratch.summary
    for block in range((terms + 63) >> 6):
        values = (len(table) - 1) * table.shape[1] + 64 * block
        for step in range(start, end):
            first, reads, entry = steps[step, FIRST], steps[step, READS], steps[step, TABLE]
            if steps[step, KIND] == MIX:
                mix_block(table, block, rows, first, reads, numbers[entry:], scratch)
                for place in range(64):
                    poke_real(
                        table,
                        values + place,
                        peek_real(table, values + place) * peek_real(scratch.block, place),
                    )
            elif reads <= 2:
                one = anticommuting_in_block(table, block, summary, rows, first)
                two = anticommuting_in_block(table, block, summary, rows, first + 1) if reads == 2 else 0
                damp_block(
                    table,
                    values,
                    one & live_mask(terms, block),
                    two & live_mask(terms, block),
                    numbers,
                    entry,
                )
            else:
                mask = read_block(table, terms, block, rows, first, reads, scratch)
                while mask:
                    place = lowest_bit(mask)
                    factor = numbers[entry + pattern_of(scratch.block, reads, place)]
                    poke_real(table, values + place, peek_real(table, values + place) * factor)
                    mask &= mask - 1
        scratch.masks[0, block] = negligible(table, values, cutoff) & live_mask(terms, block)
    return end
