"""The working table of terms, which propagating and recording share.

A table is an int64 array with one column for each term. Its first rows are the key: the limbs of the
Pauli, then the path weight so far if that is counted. The next row is the term's *tag*, a hash of
the Pauli that is linear over GF(2), so a product's tag costs one XOR; its lowest bit is x·z mod 2.
Limbs enter it from the last, so that it stays the same when empty ones are cut off.
The rows after that belong to the caller. Each block of 64 terms has a *summary*, a superset of the
bits set in it, so that most blocks need not be read at all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from obppp_plugins._kernels.intrinsics import (
    lowest_bit,
    odd_overlap,
    peek,
    poke,
    popcount,
    shift_right,
)
from obppp_plugins._kernels.jit import helper, inline
from obppp_plugins._kernels.layout import X_BITS, Z_BITS, ZERO, swapped
from obppp_plugins._types import Array, Ints

LOOK_AHEAD = 16
SCRATCH_BYTES = 3 * 4 + 8 + 4 * 4
"""What `Scratch` needs for each term of capacity."""


class Scratch(NamedTuple):
    """Working arrays for a table.

    Attributes:
        summary: for each limb of the key and each block, the OR of that limb.
        masks: rows of one bit for each term.
        found: a list of terms.
        partner: for each listed term, the place in the list of the one that it pairs with, or -1.
        spare: another list, for the caller.
        hashes: one for each listed term.
        slots: a hash table of places in the list.
        block: working space for one block.
    """

    summary: Ints
    masks: Ints
    found: Array
    partner: Array
    spare: Array
    hashes: Ints
    slots: Array
    block: Ints


def padded(terms: int) -> int:
    """Return a table's width for this many terms. An odd number of blocks spreads rows over the cache."""
    return 64 * ((terms + 64) // 64 | 1)


def make_scratch(limbs: int, capacity: int) -> Scratch:
    """Return working arrays for a table of this padded width."""
    found, partner, spare = np.empty((3, capacity + 2 * LOOK_AHEAD), np.int32)
    return Scratch(
        np.empty((limbs, capacity // 64 + 64), np.int64),
        np.empty((3, capacity // 64), np.int64),
        found,
        partner,
        spare,
        np.empty(capacity + LOOK_AHEAD, np.int64),
        np.empty(4 * capacity, np.int32),
        np.empty(64, np.int64),
    )


@inline
def _mixed(tag: int, limb: int) -> int:
    tag ^= limb
    for _ in range(2):
        tag ^= tag << 13
        tag ^= shift_right(tag, 7)
        tag ^= tag << 17
    return tag


@inline
def tag_of(rows: Ints, row: int) -> int:
    """Return the tag of a plan's row."""
    tag = overlap = 0
    for limb in range(rows.shape[1] - 1, -1, -1):
        tag = _mixed(tag, rows[row, limb])
        overlap ^= rows[row, limb] & rows[row, limb] >> 1
    return tag << 1 | popcount(overlap & Z_BITS) & 1


@helper
def write_tags(table: Ints, start: int, stop: int, limbs: int, key_rows: int, hashes: Ints) -> None:
    """Compute the tags of these terms."""
    width = table.shape[1]
    tags = key_rows * width
    for term in range(start, stop):
        poke(table, tags + term, 0)
        poke(hashes, term, 0)
    for limb in range(limbs - 1, -1, -1):
        for term in range(start, stop):
            bits = peek(table, limb * width + term)
            poke(table, tags + term, _mixed(peek(table, tags + term), bits))
            poke(hashes, term, peek(hashes, term) ^ bits & bits >> 1)
    for term in range(start, stop):
        poke(table, tags + term, peek(table, tags + term) << 1 | popcount(peek(hashes, term) & Z_BITS) & 1)


@helper
def write_summaries(table: Ints, start: int, stop: int, summary: Ints) -> None:
    """Bring the summaries up to date after terms were written from `start` to the table's end, `stop`."""
    for limb in range(len(summary)):
        for block in range(start >> 6, (stop + 63) >> 6):
            bits, offset = 0, limb * table.shape[1] + 64 * block
            for term in range(64):
                bits |= peek(table, offset + term) if 64 * block + term < stop else 0
            summary[limb, block] = bits


@inline
def live_mask(terms: int, block: int) -> int:
    """Return the mask of the block's places that hold a term."""
    return -1 if terms >= 64 * block + 64 else (1 << (terms & 63)) - 1


@inline
def anticommuting_in_block(table: Ints, block: int, summary: Ints, rows: Ints, row: int) -> int:
    """Return the mask of the block's terms that anticommute with a row; junk past the last term."""
    mask = 0
    for limb in range(rows.shape[1]):
        bits = swapped(peek(rows, row * rows.shape[1] + limb))
        if bits & peek(summary, limb * summary.shape[1] + block):
            mask ^= odd_overlap(table, limb * table.shape[1] + 64 * block, bits)
    return mask


@inline
def list_block(block: int, mask: int, found: Array, count: int) -> int:
    """Append a block's marked terms to `found`, which has `count` entries; return the new count."""
    at, count = count, count + popcount(mask)
    while at < count:
        # Writing a few too many, which are overwritten, is cheaper than a mispredicted branch.
        for offset in range(8):
            poke(found, at + offset, 64 * block + lowest_bit(mask | -(1 << 63)))
            mask &= mask - 1
        at += 8
    return count


@helper
def list_marked(masks: Ints, mask_row: int, terms: int, found: Array) -> int:
    """Write the terms of one row of `masks` to `found`, and return their number."""
    count = ZERO
    for block in range((terms + 63) >> 6):
        count = list_block(block, peek(masks, mask_row * masks.shape[1] + block), found, count)
    return count


@inline
def anticommutes(table: Ints, term: int, rows: Ints, row: int) -> int:
    """Return 1 if a term anticommutes with a row, and otherwise 0."""
    overlaps = 0
    for limb in range(rows.shape[1]):
        overlaps ^= swapped(peek(rows, row * rows.shape[1] + limb)) & peek(
            table, limb * table.shape[1] + term
        )
    return popcount(overlaps) & 1


@inline
def product_parity(
    table: Ints, term: int, key_rows: int, rows: Ints, row: int, row_tag: int, anti: int
) -> int:
    """Return 1 if the Hermitian product of a row and a term is minus the Pauli that their XOR stands for.

    That product is i·row·term when the two anticommute, which `anti` says.
    """
    crossings = 0
    for limb in range(rows.shape[1]):
        crossings ^= peek(rows, row * rows.shape[1] + limb) << 1 & peek(table, limb * table.shape[1] + term)
    own = peek(table, key_rows * table.shape[1] + term)
    return (popcount(crossings & X_BITS) ^ (own & row_tag | anti & (own | row_tag))) & 1


@inline
def write_product(table: Ints, source: int, target: int, key_rows: int, rows: Ints, row: int) -> None:
    """Write the key of a term times a row to another place, or the same one, but not its tag."""
    width, limbs = table.shape[1], rows.shape[1]
    for limb in range(limbs):
        poke(
            table, limb * width + target, peek(table, limb * width + source) ^ peek(rows, row * limbs + limb)
        )
    if key_rows > limbs:
        poke(table, limbs * width + target, peek(table, limbs * width + source))


@helper
def keep_listed(table: Ints, count: int, found: Array, summary: Ints) -> None:
    """Move the listed terms, which ascend, to the front of the table."""
    for row in range(len(table)):
        offset = row * table.shape[1]
        for place in range(count):
            poke(table, offset + place, peek(table, offset + peek(found, place)))
    write_summaries(table, ZERO, count, summary)


@helper
def remove_listed(table: Ints, terms: int, count: int, found: Array, summary: Ints) -> int:
    """Fill the place of each listed term, which ascend, with the table's last; return the new length."""
    width = table.shape[1]
    for place in range(count - 1, -1, -1):
        term, terms = peek(found, place), terms - 1
        for row in range(len(table)):
            poke(table, row * width + term, peek(table, row * width + terms))
        for limb in range(len(summary)):
            summary[limb, term >> 6] |= peek(table, limb * width + term)
    return terms
