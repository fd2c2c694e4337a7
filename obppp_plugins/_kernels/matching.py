"""Finding the terms of a table that pair up or merge, through a hash table built for the one step."""

from __future__ import annotations

from obppp_plugins._kernels.intrinsics import (
    exceeds,
    highest_bit,
    keep_loops_short,
    lowest_bit,
    matches,
    odd_overlap,
    peek,
    poke,
    popcount,
    prefetch,
    shift_right,
)
from obppp_plugins._kernels.jit import helper, inline
from obppp_plugins._kernels.layout import ZERO, swapped
from obppp_plugins._kernels.table import LOOK_AHEAD, Scratch, list_block, live_mask, tag_of
from obppp_plugins._types import Array, Ints

_GOLDEN = -0x61C8_8646_80B5_83EB


@inline
def _difference(table: Ints, first: int, second: int, key_rows: int, rows: Ints, row: int) -> int:
    """Return 0 if the second term's key is the first's times a row, which may be the identity."""
    width, limbs = table.shape[1], rows.shape[1]
    difference = peek(table, first) ^ peek(table, second) ^ peek(rows, row * limbs)
    if key_rows == 1:
        return difference
    if limbs > 1:
        difference |= peek(table, width + first) ^ peek(table, width + second) ^ peek(rows, row * limbs + 1)
        for limb in range(2, limbs):
            both = peek(table, limb * width + first) ^ peek(table, limb * width + second)
            difference |= both ^ peek(rows, row * limbs + limb)
    if key_rows > limbs:
        difference |= peek(table, limbs * width + first) ^ peek(table, limbs * width + second)
    return difference


@inline
def _clear_slots(slots: Array, least: int) -> int:
    """Empty a hash table of more than `least` slots, if there are so many; return the bits of its size."""
    bits = min(highest_bit(least + 15) + 1, highest_bit(len(slots)))
    for slot in range(1 << bits):
        poke(slots, slot, -1)
    return bits


@inline
def _hash(table: Ints, term: int, limbs: int, key_rows: int, twist: int) -> int:
    tag = peek(table, key_rows * table.shape[1] + term) ^ twist
    if key_rows > limbs:
        tag += peek(table, limbs * table.shape[1] + term) << 20
    return (tag ^ shift_right(tag, 32)) * _GOLDEN


@inline
def _probe(
    table: Ints, place: int, slot: int, last: int, key_rows: int, rows: Ints, row: int, scratch: Scratch
) -> int:
    """Return the first slot from this one on that is free, or holds the listed term's product with a row."""
    term, other = peek(scratch.found, place), peek(scratch.slots, slot & last)
    while other >= 0 and _difference(table, peek(scratch.found, other), term, key_rows, rows, row):
        slot += 1
        other = peek(scratch.slots, slot & last)
    return slot & last


@helper
def _touch_blocks(table: Ints, terms: int, rows: Ints, row: int, scratch: Scratch) -> tuple[int, int]:
    """Find the blocks with terms that anticommute with a row, reading only those whose summary allows any.

    Column k of `masks` gets the k-th such block's terms without and with the row's lowest bit, and the
    block. Return (the number of blocks, the row of `masks` with fewer terms).
    """
    keep_loops_short()
    summary, masks, width, blocks = scratch.summary, scratch.masks, table.shape[1], (terms + 63) >> 6
    first, last = 0, rows.shape[1] - 1
    while first < last and rows[row, first] == 0:
        first += 1
    while first < last and rows[row, last] == 0:
        last -= 1
    pivot, touched, balance = rows[row, first] & -rows[row, first], 0, 0
    for group in range((blocks + 63) >> 6):
        possible = 0
        for limb in range(first, last + 1):
            possible |= ~matches(summary, limb * summary.shape[1] + 64 * group, swapped(rows[row, limb]), 0)
        possible &= live_mask(blocks, group)
        while possible:
            block, mask = 64 * group + lowest_bit(possible), 0
            for limb in range(first, last + 1):
                bits = swapped(peek(rows, row * rows.shape[1] + limb))
                if bits:
                    mask ^= odd_overlap(table, limb * width + 64 * block, bits)
            mask &= live_mask(terms, block)
            side = mask & matches(table, first * width + 64 * block, pivot, pivot)
            poke(masks, touched, mask ^ side)
            poke(masks, masks.shape[1] + touched, side)
            poke(masks, 2 * masks.shape[1] + touched, block)
            touched += mask != 0
            balance += popcount(mask ^ side) - popcount(side)
            possible &= possible - 1
    return touched, int(balance > 0)


@helper
def pair_up(
    table: Ints, terms: int, key_rows: int, rows: Ints, row: int, scratch: Scratch
) -> tuple[int, int]:
    """List the terms that anticommute with a row, and find each one's product with it.

    A product anticommutes too, so the hash table holds only listed terms: the smaller of the two
    sides into which one bit of the row splits them. Return (the number of terms, that of their blocks,
    which are in `masks` as `_touch_blocks` leaves them).
    """
    masks, found, partner = scratch.masks, scratch.found, scratch.partner
    hashes, slots, limbs = scratch.hashes, scratch.slots, rows.shape[1]
    touched, smaller = _touch_blocks(table, terms, rows, row, scratch)
    stored = count = ZERO
    for side in range(2):
        stored = count
        for index in range(touched):
            mask = peek(masks, (side ^ smaller) * masks.shape[1] + index)
            count = list_block(peek(masks, 2 * masks.shape[1] + index), mask, found, count)
    for place in range(count):
        poke(partner, place, -1)
    if stored == 0:
        return count, touched

    bits = _clear_slots(slots, 7 * stored + count)
    last, twist = (1 << bits) - 1, tag_of(rows, row) ^ 1
    for place in range(count):
        mixed = _hash(table, peek(found, place), limbs, key_rows, twist if place < stored else 0)
        poke(hashes, place, shift_right(mixed, 64 - bits))
    for place in range(stored):
        prefetch(slots, peek(hashes, place + LOOK_AHEAD))
        slot = peek(hashes, place)
        while peek(slots, slot) >= 0:
            slot = (slot + 1) & last
        poke(slots, slot, place)
    # A block's first slots and keys are read with no branch on what they hold, so that the loads overlap.
    firsts = scratch.spare
    for start in range(stored, count, 64):
        for offset in range(min(64, count - start)):
            poke(firsts, offset, peek(slots, peek(hashes, start + offset)))
        left = taken = exceeds(firsts, 0, -1) & live_mask(count - start, ZERO)
        missed = 0
        while left:
            offset = lowest_bit(left)
            left &= left - 1
            term, other = peek(found, start + offset), peek(found, peek(firsts, offset))
            missed |= (_difference(table, other, term, key_rows, rows, row) != 0) << offset
        while missed:
            offset = lowest_bit(missed)
            missed &= missed - 1
            slot = _probe(
                table, start + offset, peek(hashes, start + offset) + 1, last, key_rows, rows, row, scratch
            )
            poke(firsts, offset, peek(slots, slot))
            taken ^= (peek(slots, slot) < 0) << offset
        while taken:
            offset = lowest_bit(taken)
            taken &= taken - 1
            poke(partner, start + offset, peek(firsts, offset))
            poke(partner, peek(firsts, offset), start + offset)
    return count, touched


@helper
def list_mergeable(table: Ints, old: int, terms: int, key_rows: int, rows: Ints, scratch: Scratch) -> int:
    """List the terms from `old` on, after the earlier ones that may equal one of them; return their number.

    A relaxation makes few new terms, but almost any old one might be their partner. So the old ones only
    pass a filter of one bit a hash, which is several times faster than entering a hash table.
    """
    slots, limbs, count = scratch.slots, rows.shape[1], ZERO
    shift = 64 - 5 - _clear_slots(slots, terms - old + 64)
    for term in range(old, terms):
        bit = shift_right(_hash(table, term, limbs, key_rows, ZERO), shift)
        poke(slots, bit >> 5, peek(slots, bit >> 5) & ~(1 << (bit & 31)))
    for block in range((old + 63) >> 6):
        absent = 0
        for place in range(64):
            bit = shift_right(_hash(table, 64 * block + place, limbs, key_rows, ZERO), shift)
            absent |= (peek(slots, bit >> 5) >> (bit & 31) & 1) << place
        count = list_block(block, ~absent & live_mask(old, block), scratch.found, count)
    for term in range(old, terms):
        poke(scratch.found, count + term - old, term)
    return count + terms - old


@helper
def match_equal(table: Ints, count: int, key_rows: int, rows: Ints, scratch: Scratch) -> None:
    """Set each listed term's partner to the first listed term with the same key, or -1 if it is the first."""
    found, partner, hashes, slots = scratch.found, scratch.partner, scratch.hashes, scratch.slots
    bits = _clear_slots(slots, 3 * count)
    last, identity = (1 << bits) - 1, len(rows) - 1
    for place in range(count):
        poke(
            hashes,
            place,
            shift_right(_hash(table, peek(found, place), rows.shape[1], key_rows, ZERO), 64 - bits),
        )
    # First give each free slot to its first term, without a branch; only the others need their keys compared.
    for place in range(count):
        prefetch(slots, peek(hashes, place + LOOK_AHEAD))
        slot = peek(hashes, place)
        other = peek(slots, slot)
        poke(slots, slot, other ^ (other ^ place) & other >> 63)
        poke(partner, place, other)
    for block in range((count + 63) >> 6):
        left, missed = exceeds(partner, 64 * block, -1) & live_mask(count, block), 0
        while left:
            place = 64 * block + lowest_bit(left)
            left &= left - 1
            term, other = peek(found, place), peek(found, peek(partner, place))
            missed |= (_difference(table, other, term, key_rows, rows, identity) != 0) << (place & 63)
        while missed:
            place = 64 * block + lowest_bit(missed)
            missed &= missed - 1
            slot = _probe(table, place, peek(hashes, place) + 1, last, key_rows, rows, identity, scratch)
            other = peek(slots, slot)
            poke(partner, place, other)
            poke(slots, slot, place if other < 0 else other)
