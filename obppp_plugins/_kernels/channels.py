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
    popcount,
    scale_where,
)
from obppp_plugins._kernels.jit import helper
from obppp_plugins._kernels.layout import (
    CHANGES,
    FIRST,
    KIND,
    READS,
    TABLE,
    ZERO,
    swapped,
)
from obppp_plugins._kernels.patterns import damp_block, mix_block, pattern_of, read_block, with_pattern
from obppp_plugins._kernels.table import (
    Scratch,
    anticommutes,
    anticommuting_in_block,
    list_marked,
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
    # Only the terms whose pattern some new term will have can merge with one.
    change_tags, targets = scratch.hashes, 0
    for change in range(changes):
        row, shift = first + reads + change, 0
        change_tags[change] = tag_of(rows, row)
        for read in range(reads):
            overlap = 0
            for limb in range(rows.shape[1]):
                overlap ^= rows[row, limb] & swapped(rows[first + read, limb])
            shift |= (popcount(overlap) & 1) << read
        for pattern in range(1 << reads):
            targets |= (numbers[steps[step, TABLE] + pattern * (1 + changes) + 1 + change] != 0) << (
                pattern ^ shift
            )
    for block in range((terms + 63) >> 6):
        live, may_merge = live_mask(terms, block), 0
        touched = read_block(table, terms, block, rows, first, reads, scratch)
        for pattern in range(1 << reads if touched else 1):
            mask, entry = (
                with_pattern(scratch.block, reads, pattern) & live,
                steps[step, TABLE] + pattern * (1 + changes),
            )
            may_merge |= mask & -(targets >> pattern & 1)
            if not (mask and pattern):
                continue
            for change in range(changes):
                row, tag = first + reads + change, peek(change_tags, change)
                factor = peek_real(numbers, entry + 1 + change) * peek(signs, row)
                remaining = mask if factor != 0 else 0
                while remaining:
                    term = 64 * block + lowest_bit(remaining)
                    write_product(table, term, end, key_rows, rows, row)
                    anti = anticommutes(table, term, rows, row)
                    poke(table, tags + end, peek(table, tags + term) ^ tag ^ anti)
                    parity = product_parity(table, term, key_rows, rows, row, tag, anti)
                    poke_real(
                        table, values + end, flip_sign(peek_real(table, values + term) * factor, parity)
                    )
                    end, remaining = end + 1, remaining & remaining - 1
            scale_where(table, values + 64 * block, mask, peek_real(numbers, entry))
        poke(masks, block, may_merge)
    if end > terms:
        count = list_marked(masks, ZERO, terms, scratch.found)
        for term in range(terms, end):
            poke(scratch.found, count + term - terms, term)
        add_equal(table, count + end - terms, rows, scratch)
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
