"""Splitting a large sum into buckets that a whole run of steps never mixes.

Steps only multiply terms by their own Paulis. A hash that is linear over GF(2) and vanishes on those
Paulis therefore keeps every term in its bucket, so each bucket can go through the run alone, inside
the cache and on any thread, and still meet every term that it would have merged with.

Here a *chunk* is a table without the row of tags.
"""

from __future__ import annotations

import numpy as np

from obppp_plugins._ir.actions import ROTATE
from obppp_plugins._kernels.gf2 import eliminate
from obppp_plugins._kernels.intrinsics import (
    highest_bit,
    keep_loops_short,
    peek,
    poke,
    poke_address,
    popcount,
    shift_right,
    xor_masked,
)
from obppp_plugins._kernels.jit import helper, inline, kernel
from obppp_plugins._kernels.layout import CHANGES, CLOSE, FIRST, KIND, ONE, READS, ZERO
from obppp_plugins._types import Ints


@kernel
def choose_run(
    sample: Ints, steps: Ints, start: int, stop: int, rows: Ints, share: float, bits: int, seed: int
) -> tuple[int, Ints]:
    """Return where to end the run at `start`, and `bits` parity masks that are even on all its Paulis.

    The run ends before two terms of the sample, whose columns are keys and which is overwritten,
    have a greater chance than `share` of being forced into one bucket.
    """
    limbs, count = rows.shape[1], sample.shape[1]
    span, pivots = np.zeros((64 * limbs + 1, limbs), np.int64), np.zeros(64 * limbs, np.int64)
    classes, hashes = np.zeros(64 << highest_bit(count), np.int64), np.zeros(count, np.int64)
    rank, end = ZERO, start
    while end < stop:
        before, kind, first, reads = rank, steps[end, KIND], steps[end, FIRST], steps[end, READS]
        changes = first + reads * (kind != ROTATE and kind != CLOSE)
        for row in range(changes, first + reads + steps[end, CHANGES]):
            for limb in range(limbs):
                span[rank, limb] = rows[row, limb]
            rank = _identify(span, pivots, rank, sample, hashes)
        for bit in range(0, 64 * limbs if kind == CLOSE else 0, 2):
            if rows[first + reads, bit >> 6] >> (bit & 63) & 1:  # a Z bit that is erased
                for limb in range(limbs):
                    span[rank, limb] = (limb == bit >> 6) << (bit & 63)
                rank = _identify(span, pivots, rank, sample, hashes)
        if rank > before > 0 and _collision_rate(sample, hashes, classes) > share:
            rank = before
            break
        end += 1
    masks = np.zeros((bits, limbs), np.int64)
    _draw_masks(masks, span, pivots, rank, start * 1024 + seed)
    return end, masks


@helper
def _identify(span: Ints, pivots: Ints, rank: int, sample: Ints, flags: Ints) -> int:
    """Add row `rank` to the span and return the new rank. Keys that differ by the span come out equal."""
    pivot, count = eliminate(span, pivots, rank, ONE), sample.shape[1]
    if pivot < 0:
        return rank
    for term in range(count):
        poke(flags, term, -(peek(sample, (pivot >> 6) * count + term) >> (pivot & 63) & 1))
    for limb in range(span.shape[1]):
        bits = span[rank, limb]
        for term in range(count if bits else 0):
            poke(sample, limb * count + term, peek(sample, limb * count + term) ^ peek(flags, term) & bits)
    return rank + 1


@helper
def _collision_rate(sample: Ints, hashes: Ints, classes: Ints) -> float:
    """Return about the chance that two keys of the sample are equal. `classes` is zero before and after."""
    count, shift, collisions = sample.shape[1], 64 - highest_bit(len(classes)), 0
    for term in range(count):
        poke(hashes, term, 0)
    for limb in range(len(sample)):
        for term in range(count):
            mixed = (peek(hashes, term) ^ peek(sample, limb * count + term)) * -0x61C8_8646_80B5_83EB
            poke(hashes, term, (mixed ^ shift_right(mixed, 29)) * 0x2545_F491_4F6C_DD1D)
    for term in range(count):
        slot = shift_right(peek(hashes, term), shift)
        collisions += peek(classes, slot)
        poke(classes, slot, peek(classes, slot) + 1)
    for term in range(count):
        poke(classes, shift_right(peek(hashes, term), shift), 0)
    return 2 * collisions / (count * count) - 1 / len(classes)


@helper
def _draw_masks(masks: Ints, span: Ints, pivots: Ints, rank: int, state: int) -> None:
    """Write random masks that share an even number of bits with each of the span's first `rank` rows."""
    keep_loops_short()
    for mask in range(len(masks)):
        for limb in range(masks.shape[1]):
            state = state * 6364136223846793005 + 1442695040888963407
            mixed = (state ^ shift_right(state, 32)) * 0x2545_F491_4F6C_DD1D
            masks[mask, limb] = mixed ^ shift_right(state, 37)
        # A row has no bit above its pivot, so mending it there leaves the rows with lower pivots even.
        for bit in range(len(pivots)):
            overlap = 0
            for limb in range(masks.shape[1] if 0 < pivots[bit] <= rank else 0):
                overlap ^= masks[mask, limb] & span[pivots[bit] - 1, limb]
            masks[mask, bit >> 6] ^= (popcount(overlap) & 1) << (bit & 63)


@kernel
def count_buckets(chunk: Ints, terms: int, masks: Ints, counts: Ints) -> None:
    """Add the chunk's terms to the count of their buckets."""
    buckets = np.empty(128, np.int64)
    for block in range((terms + 63) >> 6):
        _buckets_of_block(chunk, block, masks, buckets)
        for place in range(min(64, terms - 64 * block)):
            poke(counts, peek(buckets, place), peek(counts, peek(buckets, place)) + 1)


@kernel
def scatter(chunk: Ints, terms: int, masks: Ints, cursors: Ints, strides: Ints) -> None:
    """Write each term at the address in its bucket's cursor; a bucket's rows are a stride of bytes apart."""
    buckets = np.empty(128, np.int64)
    for block in range((terms + 63) >> 6):
        _buckets_of_block(chunk, block, masks, buckets)
        for place in range(min(64, terms - 64 * block)):
            bucket = peek(buckets, place)
            at, stride = peek(cursors, bucket), peek(strides, bucket)
            poke(cursors, bucket, at + 8)
            for row in range(len(chunk)):
                poke_address(at + row * stride, peek(chunk, row * chunk.shape[1] + 64 * block + place))


@inline
def _buckets_of_block(chunk: Ints, block: int, masks: Ints, buckets: Ints) -> None:
    """Write the bucket of each of the block's terms to the first half of `buckets`, working in the second."""
    for place in range(64):
        poke(buckets, place, 0)
    for bit in range(len(masks)):
        for place in range(64):
            poke(buckets, 64 + place, 0)
        for limb in range(masks.shape[1]):
            xor_masked(buckets, 64, chunk, limb * chunk.shape[1] + 64 * block, masks[bit, limb])
        for place in range(64):
            poke(buckets, place, peek(buckets, place) | (popcount(peek(buckets, 64 + place)) & 1) << bit)
