"""Running a plan's steps on a table of terms. The row after the tags holds their coefficients."""

from __future__ import annotations

from obppp_plugins._ir.actions import DAMP, MIX, ROTATE, TRANSFER
from obppp_plugins._kernels.channels import damp, transfer
from obppp_plugins._kernels.closing import erase, mark_closing
from obppp_plugins._kernels.coefficients import (
    LOST,
    LOST_SQUARES,
    WORK,
    add_equal,
    drop_listed,
    keep_large,
)
from obppp_plugins._kernels.intrinsics import (
    exceeds,
    flip_sign,
    keep_loops_short,
    lowest_bit,
    negligible,
    peek,
    peek_real,
    points_ahead,
    poke,
    poke_real,
    popcount,
    scale_where,
    sizes_where,
)
from obppp_plugins._kernels.jit import helper, inline, kernel
from obppp_plugins._kernels.layout import (
    ANGLE,
    CHANGES,
    CLOSE,
    FIRST,
    KIND,
    MOST_TERMS,
    MOST_WORK,
    ONE,
    READS,
    TINY,
    X_BITS,
    ZERO,
)
from obppp_plugins._kernels.matching import pair_up
from obppp_plugins._kernels.rounding import round_listed, round_parts, scrambled
from obppp_plugins._kernels.table import (
    Scratch,
    list_block,
    list_marked,
    live_mask,
    product_parity,
    tag_of,
    write_product,
    write_summaries,
    write_tags,
)
from obppp_plugins._kernels.weights import mark_heavy
from obppp_plugins._types import Floats, Ints


@kernel
def propagate(
    table: Ints,
    terms: int,
    fresh: bool,
    steps: Ints,
    step: int,
    stop: int,
    rows: Ints,
    signs: Ints,
    numbers: Floats | None,
    cos_sin: Floats,
    cutoffs: Floats,
    level: float,
    seed: int,
    limits: Ints,
    scratch: Scratch,
    tally: Floats,
    sizes: Ints,
    offset: int,
) -> tuple[int, int, int]:
    """Run steps from `step` towards `stop`; return (the next step, the terms, the room that it needs).

    It returns early when the next step might not fit the table, or when a limit says so.

    Args:
        fresh: whether the tags and summaries have yet to be computed.
        numbers: `None` if every step is ROTATE or CLOSE; the code for the others is then not compiled.
        cos_sin: a row (cos, sin) for each angle.
        cutoffs: entry k is the least magnitude of a new term with k X bits; the last serves for more.
            The first entry is the least of any term.
        level: what a term below the cutoff is rounded to at random, by the draws of `seed`; 0 drops it.
            With a level there is one cutoff, and no step counts weight.
        limits: see `layout`.
        tally: added to.
        sizes: entry s - `offset` is set to the number of terms after step s.
    """
    keep_loops_short()
    key_rows = len(table) - 2
    if fresh:
        write_tags(table, ZERO, terms, rows.shape[1], key_rows, scratch.hashes)
        write_summaries(table, ZERO, terms, scratch.summary)
    most_work = tally[WORK] + limits[MOST_WORK]
    while step < stop and terms and terms <= limits[MOST_TERMS] and tally[WORK] < most_work:
        kind, row, end = steps[step, KIND], steps[step, FIRST], step + 1
        room = terms * (2 if kind == ROTATE else 1 + steps[step, CHANGES])
        if room >= table.shape[1]:
            return step, terms, room
        cos, sin, small, salt = 1.0, 0.0, ZERO, scrambled(seed + step)
        if steps[step, ANGLE] >= 0:
            cos, sin = cos_sin[steps[step, ANGLE], 0], cos_sin[steps[step, ANGLE], 1] * signs[row]
        if kind == ROTATE:
            if cos != 1.0 or sin != 0.0:
                terms, small = _rotate(
                    table, terms, rows, row, cos, sin, cutoffs, level, salt, scratch, tally
                )
        elif kind == CLOSE:
            tally[WORK] += 2 * terms
            count = _close(table, terms, rows, row, steps[step, READS] > 0, cos, sin, scratch)
            add_equal(table, count, rows, scratch)
            terms = keep_large(table, count, TINY if level else cutoffs[0], scratch, tally)
            for block in range((terms + 63) >> 6 if level else 0):
                below = negligible(table, (key_rows + 1) * table.shape[1] + 64 * block, cutoffs[0])
                small = list_block(block, below & live_mask(terms, block), scratch.found, small)
        elif numbers is not None:
            if kind == TRANSFER:
                grown = transfer(table, terms, steps, step, rows, signs, numbers, cutoffs[0], scratch)
                tally[WORK] += terms + 4 * (grown - terms)
                terms = grown
            else:
                if kind in (DAMP, MIX):
                    end = damp(table, terms, steps, step, stop, rows, numbers, cutoffs[0], scratch)
                else:
                    end = mark_heavy(table, terms, steps, step, stop, rows, limits, scratch)
                tally[WORK] += terms * (end - step) / 8
            small = list_marked(scratch.masks, ZERO, terms, scratch.found)
        if level:
            small = round_listed(table, small, scratch.found, level, salt, tally)
        terms = drop_listed(table, terms, small, scratch, tally)
        sizes[step - offset] = terms
        step = end
    return (step if terms else stop), terms, 0


@helper
def _rotate(
    table: Ints,
    terms: int,
    rows: Ints,
    row: int,
    cos: float,
    sin: float,
    cutoffs: Floats,
    level: float,
    salt: int,
    scratch: Scratch,
    tally: Floats,
) -> tuple[int, int]:
    """Do a ROTATE step, and list the old terms that fell below the cutoff; return (all terms, those)."""
    keep_loops_short()
    key_rows, width = len(table) - 2, table.shape[1]
    found, partner, masks = scratch.found, scratch.partner, scratch.masks
    count, touched = pair_up(table, terms, key_rows, rows, row, scratch)
    tally[WORK] += terms / 16 + 2 * count
    if count == 0:
        return terms, ZERO
    values, tag, cutoff = (key_rows + 1) * width, tag_of(rows, row), cutoffs[0]

    # Apply the cosine, and keep each term's sine part by its place in the list.
    parts = scratch.hashes
    for place in range(count):
        at = values + peek(found, place)
        value = peek_real(table, at)
        poke_real(table, at, value * cos)
        poke_real(parts, place, value * sin)

    # A sine part joins the term's partner, or becomes a new term, or is too small to keep.
    end, lost, lost_squares = terms, 0.0, 0.0
    for block in range((count + 63) >> 6):
        alone = live_mask(count, block) & ~exceeds(partner, 64 * block, -1)
        dropped = alone & negligible(parts, 64 * block, cutoff)
        left = alone ^ dropped
        if level:
            left |= round_parts(parts, block, dropped, table, found, level, salt ^ tag ^ 1, tally)
            dropped = 0
        while left:
            place = 64 * block + lowest_bit(left)
            left &= left - 1
            term, part = peek(found, place), peek_real(parts, place)
            write_product(table, term, end, key_rows, rows, row)
            if (
                len(cutoffs) > 1
                and abs(part) < cutoffs[min(_x_bits(table, end, rows.shape[1]), len(cutoffs) - 1)]
            ):
                dropped |= 1 << (place & 63)
                continue
            poke(table, key_rows * width + end, peek(table, key_rows * width + term) ^ tag ^ 1)
            parity = product_parity(table, term, key_rows, rows, row, tag, ONE)
            poke_real(table, values + end, flip_sign(part, parity))
            end += 1
        if dropped:
            sizes, squares = sizes_where(parts, 64 * block, dropped)
            lost, lost_squares = lost + sizes, lost_squares + squares
        left = live_mask(count, block) & points_ahead(partner, 64 * block)
        while left:
            place = 64 * block + lowest_bit(left)
            left &= left - 1
            other = peek(partner, place)
            parity = product_parity(table, peek(found, place), key_rows, rows, row, tag, ONE)
            first, second = values + peek(found, place), values + peek(found, other)
            first_value = peek_real(table, first) - flip_sign(peek_real(parts, other), parity)
            second_value = peek_real(table, second) + flip_sign(peek_real(parts, place), parity)
            poke_real(table, first, first_value)
            poke_real(table, second, second_value)
    tally[LOST] += lost
    tally[LOST_SQUARES] += lost_squares

    if end > terms:
        write_summaries(table, terms, end, scratch.summary)
    small = ZERO
    for index in range(touched):
        block = peek(masks, 2 * masks.shape[1] + index)
        rotated = peek(masks, index) | peek(masks, masks.shape[1] + index)
        small = list_block(block, rotated & negligible(table, values + 64 * block, cutoff), found, small)
    return end, small


@inline
def _x_bits(table: Ints, term: int, limbs: int) -> int:
    count = 0
    for limb in range(limbs):
        count += popcount(peek(table, limb * table.shape[1] + term) & X_BITS)
    return count


@helper
def _close(
    table: Ints, terms: int, rows: Ints, row: int, rotates: bool, cos: float, sin: float, scratch: Scratch
) -> int:
    """Do a CLOSE step but for the merging; list the survivors and return their number."""
    keep_loops_short()
    key_rows, tag, found = len(table) - 2, tag_of(rows, row), scratch.found
    values = (key_rows + 1) * table.shape[1]
    mark_closing(table, terms, rows, row, rotates, scratch)
    for block in range((terms + 63) >> 6):
        scale_where(table, values + 64 * block, scratch.masks[2, block], cos)
    for place in range(list_marked(scratch.masks, ONE, terms, found)):
        term = peek(found, place)
        signed = flip_sign(sin, product_parity(table, term, key_rows, rows, row, tag, ONE))
        poke_real(table, values + term, peek_real(table, values + term) * signed)
        write_product(table, term, term, key_rows, rows, row)
    erase(table, terms, key_rows, rows, row + rotates, scratch.hashes)
    return list_marked(scratch.masks, ZERO, terms, found)
