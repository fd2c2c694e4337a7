"""Running a plan's steps while writing down the arithmetic, so that it can be replayed at other angles."""

from __future__ import annotations

from obppp_plugins._ir.actions import DAMP, MIX, ROTATE, TRANSFER
from obppp_plugins._kernels.closing import erase, mark_closing
from obppp_plugins._kernels.intrinsics import (
    add_where,
    flip_sign,
    keep_loops_short,
    lowest_bit,
    negligible,
    peek,
    peek_real,
    poke,
)
from obppp_plugins._kernels.jit import helper, kernel
from obppp_plugins._kernels.layout import (
    ANGLE,
    CHANGES,
    CLOSE,
    FIRST,
    KIND,
    LAYERS,
    MOST_TERMS,
    MOST_WORK,
    ONE,
    READS,
    TABLE,
    TINY,
    ZERO,
)
from obppp_plugins._kernels.matching import list_mergeable, match_equal, pair_up
from obppp_plugins._kernels.patterns import damp_block, mix_block, pattern_of, read_block
from obppp_plugins._kernels.summands import (
    POWER_BITS,
    SUMMAND_ROWS,
    add_summands,
    copy_scaled,
    settle,
    times_trig,
)
from obppp_plugins._kernels.table import (
    Scratch,
    anticommutes,
    keep_listed,
    list_marked,
    live_mask,
    product_parity,
    remove_listed,
    tag_of,
    write_product,
    write_summaries,
    write_tags,
)
from obppp_plugins._kernels.weights import mark_heavy
from obppp_plugins._types import Floats, Ints

# The entries of a log.
NODES, WORK, DROPPED, PEAK = range(4)


@kernel
def record(
    table: Ints,
    terms: int,
    fresh: bool,
    steps: Ints,
    step: int,
    rows: Ints,
    signs: Ints,
    numbers: Floats | None,
    cos_sin: Floats,
    cutoff: float,
    limits: Ints,
    scratch: Scratch,
    nodes: Ints,
    log: Ints,
) -> tuple[int, int, int]:
    """Run steps from `step`; return (the next step, the terms, the room that it needs in the table).

    It also returns early when `nodes` has fewer free rows than that room. The arguments are those of
    `propagate`, but `cos_sin` has a (cos, sin) for each angle and each sample point, and a cutoff
    needs `numbers` too.
    """
    keep_loops_short()
    key_rows = len(table) - 1 - SUMMAND_ROWS - cos_sin.shape[1]
    if fresh:
        write_tags(table, ZERO, terms, rows.shape[1], key_rows, scratch.hashes)
        write_summaries(table, ZERO, terms, scratch.summary)
    most_work = log[WORK] + limits[MOST_WORK]
    while step < len(steps) and terms and terms <= limits[MOST_TERMS] and log[WORK] < most_work:
        kind, row, end = steps[step, KIND], steps[step, FIRST], step + 1
        room = terms * (2 if kind in (ROTATE, CLOSE) else 1 + steps[step, CHANGES])
        if room >= min(table.shape[1], len(nodes) - log[NODES]):
            return step, terms, room
        log[WORK] += terms * (4 + cos_sin.shape[1]) // 4
        angle, sign, count = steps[step, ANGLE], signs[row], ZERO
        if kind == ROTATE:
            count, _ = pair_up(table, terms, key_rows, rows, row, scratch)
            terms = _rotate(
                table, terms, count, key_rows, rows, row, sign, angle, cos_sin, cutoff, scratch, nodes, log
            )
        elif kind == CLOSE:
            mark_closing(table, terms, rows, row, angle >= 0, scratch)
            _close(table, terms, key_rows, rows, row, sign, angle, cos_sin, scratch, nodes, log)
            erase(table, terms, key_rows, rows, row + (angle >= 0), scratch.hashes)
            count = list_marked(scratch.masks, ZERO, terms, scratch.found)
        elif numbers is not None:
            if kind == TRANSFER:
                grown = _transfer(table, terms, key_rows, steps, step, rows, signs, numbers, scratch)
                count = list_mergeable(table, terms, grown, key_rows, rows, scratch) if grown > terms else 0
                terms = grown
            elif kind in (DAMP, MIX):
                _damp(table, terms, key_rows, steps, step, rows, numbers, scratch)
            else:
                end = mark_heavy(table, terms, steps, step, len(steps), rows, limits, scratch)
                count = list_marked(scratch.masks, ZERO, terms, scratch.found)
                log[DROPPED] += count
                terms = remove_listed(table, terms, count, scratch.found, scratch.summary)
        if kind in (CLOSE, TRANSFER):
            match_equal(table, count, key_rows, rows, scratch)
            kept = _merge(table, count, key_rows, scratch, nodes, log)
            if kind == CLOSE:
                terms = kept
                keep_listed(table, terms, scratch.spare, scratch.summary)
        if numbers is not None and (kind in (DAMP, MIX, TRANSFER) or cutoff > 0):
            terms = _drop_small(table, terms, key_rows, cutoff, scratch, log)
        step, log[PEAK] = end, max(log[PEAK], terms)
    return (step if terms else len(steps)), terms, 0


@helper
def _rotate(
    table: Ints, terms: int, count: int, key_rows: int, rows: Ints, row: int, sign: int, angle: int,
    cos_sin: Floats, cutoff: float, scratch: Scratch, nodes: Ints, log: Ints,
) -> int:  # fmt: skip
    """Rotate the `count` terms that `pair_up` has listed, and return the new number of terms."""
    keep_loops_short()
    width, found, partner = table.shape[1], scratch.found, scratch.partner
    summands, tag, node, end = (key_rows + 1) * width, tag_of(rows, row), log[NODES], terms
    # Every listed term puts its sine part after the table's end; those that have a partner then join it.
    for place in range(count):
        term = peek(found, place)
        node = settle(table, summands + term, nodes, node)
        factor = flip_sign(float(sign), product_parity(table, term, key_rows, rows, row, tag, ONE))
        copy_scaled(table, summands + term, summands + terms + place, key_rows, factor)
        times_trig(table, summands + terms + place, angle, ONE, cos_sin)
        times_trig(table, summands + term, angle, ZERO, cos_sin)
    for place in range(count):
        term, other = peek(found, place), peek(partner, place)
        if other >= 0:
            add_summands(
                table, summands + peek(found, other), summands + terms + place, key_rows, nodes, node
            )
            node += 1
            continue
        large = cutoff == 0
        for point in range(cos_sin.shape[1]):
            large |= (
                abs(peek_real(table, summands + (SUMMAND_ROWS + point) * width + terms + place)) >= cutoff
            )
        if large:
            copy_scaled(table, summands + terms + place, summands + end, key_rows, 1.0)
            write_product(table, term, end, key_rows, rows, row)
            poke(table, key_rows * width + end, peek(table, key_rows * width + term) ^ tag ^ 1)
            end += 1
        else:
            log[DROPPED] += 1
    log[NODES] = node
    write_summaries(table, terms, end, scratch.summary)
    return end


@helper
def _close(
    table: Ints, terms: int, key_rows: int, rows: Ints, row: int, sign: int, angle: int, cos_sin: Floats,
    scratch: Scratch, nodes: Ints, log: Ints,
) -> None:  # fmt: skip
    """Do a CLOSE step's rotation on the terms that `mark_closing` has sorted."""
    keep_loops_short()
    summands, tag, node = (key_rows + 1) * table.shape[1], tag_of(rows, row), log[NODES]
    for side in range(2):
        for place in range(list_marked(scratch.masks, 2 - side, terms, scratch.found)):
            term = peek(scratch.found, place)
            node = settle(table, summands + term, nodes, node)
            if side:
                factor = flip_sign(float(sign), product_parity(table, term, key_rows, rows, row, tag, ONE))
                copy_scaled(table, summands + term, summands + term, key_rows, factor)
                write_product(table, term, term, key_rows, rows, row)
            times_trig(table, summands + term, angle, side, cos_sin)
    log[NODES] = node


@helper
def _transfer(
    table: Ints,
    terms: int,
    key_rows: int,
    steps: Ints,
    step: int,
    rows: Ints,
    signs: Ints,
    numbers: Floats,
    scratch: Scratch,
) -> int:
    keep_loops_short()
    first, reads, changes = steps[step, FIRST], steps[step, READS], steps[step, CHANGES]
    summands, end = (key_rows + 1) * table.shape[1], terms
    for block in range((terms + 63) >> 6):
        mask = read_block(table, terms, block, rows, first, reads, scratch)
        while mask:
            term = 64 * block + lowest_bit(mask)
            entry = steps[step, TABLE] + pattern_of(scratch.block, reads, term) * (1 + changes)
            for change in range(changes):
                factor, row = numbers[entry + 1 + change], first + reads + change
                if factor != 0.0:
                    write_product(table, term, end, key_rows, rows, row)
                    anti = anticommutes(table, term, rows, row)
                    parity = product_parity(table, term, key_rows, rows, row, tag_of(rows, row), anti)
                    copy_scaled(
                        table,
                        summands + term,
                        summands + end,
                        key_rows,
                        flip_sign(factor * signs[row], parity),
                    )
                    end += 1
            copy_scaled(table, summands + term, summands + term, key_rows, numbers[entry])
            mask &= mask - 1
    write_tags(table, terms, end, rows.shape[1], key_rows, scratch.hashes)
    write_summaries(table, terms, end, scratch.summary)
    return end


@helper
def _merge(table: Ints, count: int, key_rows: int, scratch: Scratch, nodes: Ints, log: Ints) -> int:
    """Move each listed term onto its partner from `match_equal`; list those with none in `spare`."""
    keep_loops_short()
    found, partner, summands = scratch.found, scratch.partner, (key_rows + 1) * table.shape[1]
    node, kept = log[NODES], 0
    for place in range(count):
        term, other = peek(found, place), peek(partner, place)
        poke(scratch.spare, kept, term)
        kept += other < 0
        if other >= 0:
            add_summands(table, summands + peek(found, other), summands + term, key_rows, nodes, node)
            poke(table, summands + (SUMMAND_ROWS - 1) * table.shape[1] + term, 0)
            node += 1
    log[NODES] = node
    return kept


@helper
def _damp(
    table: Ints,
    terms: int,
    key_rows: int,
    steps: Ints,
    step: int,
    rows: Ints,
    numbers: Floats,
    scratch: Scratch,
) -> None:
    keep_loops_short()
    first, reads, entry, width = steps[step, FIRST], steps[step, READS], steps[step, TABLE], table.shape[1]
    for block in range((terms + 63) >> 6):
        summands = (key_rows + 1) * width + 64 * block
        if steps[step, KIND] == MIX:
            mix_block(table, block, rows, first, reads, numbers[entry:], scratch)
            mask = live_mask(terms, block)
        else:
            mask = read_block(table, terms, block, rows, first, reads, scratch)
        if steps[step, LAYERS] and mask:
            # Layer noise: its rates stay symbolic.
            one, two = scratch.block[0] & mask, scratch.block[1] & mask
            for letter in range(1, 4):
                chosen = (one if letter & 1 else ~one) & (two if letter & 2 else ~two)
                add_where(table, summands + width, chosen, steps[step, LAYERS] << POWER_BITS * (letter - 1))
            for row in range(SUMMAND_ROWS, len(table) - key_rows - 1):
                damp_block(table, summands + row * width, one, two, numbers, entry)
            continue
        while mask:
            place = lowest_bit(mask)
            if steps[step, KIND] == MIX:
                factor = peek_real(scratch.block, place)
            else:
                factor = numbers[entry + pattern_of(scratch.block, reads, place)]
            copy_scaled(table, summands + place, summands + place, key_rows, factor)
            mask &= mask - 1


@helper
def _drop_small(table: Ints, terms: int, key_rows: int, cutoff: float, scratch: Scratch, log: Ints) -> int:
    """Drop the terms that are zero everywhere, and those below the cutoff at every sample point."""
    keep_loops_short()
    width = table.shape[1]
    for block in range((terms + 63) >> 6):
        constants, small = (
            (key_rows + SUMMAND_ROWS) * width + 64 * block,
            live_mask(terms, block) * (cutoff > 0),
        )
        for point in range(1, len(table) - key_rows - SUMMAND_ROWS):
            small &= negligible(table, constants + point * width, cutoff) if small else 0
        zero = negligible(table, constants, TINY) & live_mask(terms, block)
        log[DROPPED] += small & ~zero != 0
        scratch.masks[0, block] = small | zero
    count = list_marked(scratch.masks, ZERO, terms, scratch.found)
    return remove_listed(table, terms, count, scratch.found, scratch.summary)
