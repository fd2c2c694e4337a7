"""Splitting a large sum into buckets that a whole run of steps never mixes.

Steps only multiply terms by their own Paulis. A hash that is linear over GF(2) and vanishes on those
Paulis therefore keeps every term in its bucket, so each bucket can go through the run alone, inside
the cache and on any thread, and still meet every term that it would have merged with.

Here a *chunk* is a table without the row of tags.
"""

from __future__ import annotations

import numpy as np

from obppp_plugins._ir.actions import ROTATE, TRANSFER
from obppp_plugins._kernels.intrinsics import (
    highest_bit,
    peek,
    poke,
    poke_address,
    popcount,
    shift_right,
    xor_masked,
)
from obppp_plugins._kernels.jit import inline, kernel
from obppp_plugins._kernels.layout import CHANGES, CLOSE, FIRST, KIND, READS, Z_BITS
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
    basis, pivots = np.zeros((64 * limbs + 1, limbs), np.int64), np.zeros(64 * limbs + 1, np.int64)
    table_bits = highest_bit(count) + 6
    classes, hashes = np.zeros(1 << table_bits, np.int64), np.zeros(count, np.int64)
    rank, end = 0, start
    while end < stop:
        before, kind, first, reads = rank, steps[end, KIND], steps[end, FIRST], steps[end, READS]
        vectors = steps[end, CHANGES] if kind == TRANSFER else reads if kind in (ROTATE, CLOSE) else 0
        for vector in range(vectors + 64 * limbs * (kind == CLOSE)):
            bit = vector - vectors
            if bit >= 0 and not (rows[first + reads, bit >> 6] & Z_BITS) >> (bit & 63) & 1:
                continue
            for limb in range(limbs):
                if bit < 0:
                    basis[rank, limb] = rows[first + vector + reads * (kind == TRANSFER), limb]
                else:
                    basis[rank, limb] = (limb == bit >> 6) << (bit & 63)
            for earlier in range(rank):
                if basis[rank, pivots[earlier] >> 6] >> (pivots[earlier] & 63) & 1:
                    for limb in range(limbs):
                        basis[rank, limb] ^= basis[earlier, limb]
            pivot = -1
            for limb in range(limbs):
                pivot = 64 * limb + highest_bit(basis[rank, limb]) if basis[rank, limb] else pivot
            if pivot >= 0:
                for term in range(count):
                    poke(hashes, term, -(peek(sample, (pivot >> 6) * count + term) >> (pivot & 63) & 1))
                for limb in range(limbs):
                    for term in range(count if basis[rank, limb] else 0):
                        at = limb * count + term
                        poke(sample, at, peek(sample, at) ^ peek(hashes, term) & basis[rank, limb])
                pivots[rank] = pivot
                rank += 1
        if rank > before > 0:
            for term in range(count):
                poke(hashes, term, 0)
            for limb in range(limbs):
                for term in range(count):
                    mixed = (peek(hashes, term) ^ peek(sample, limb * count + term)) * -0x61C8_8646_80B5_83EB
                    poke(hashes, term, (mixed ^ shift_right(mixed, 29)) * 0x2545_F491_4F6C_DD1D)
            collisions = 0
            for term in range(count):
                slot = shift_right(peek(hashes, term), 64 - table_bits)
                collisions += peek(classes, slot)
                poke(classes, slot, peek(classes, slot) + 1)
            for term in range(count):
                poke(classes, shift_right(peek(hashes, term), 64 - table_bits), 0)
            if 2 * collisions > (share + 1 / len(classes)) * count * count:
                rank = before
                break
        end += 1

    masks, state = np.zeros((bits, limbs), np.int64), start * 1024 + seed
    for mask in range(bits):
        for limb in range(limbs):
            state = state * 6364136223846793005 + 1442695040888963407
            masks[mask, limb] = (state ^ shift_right(state, 32)) * 0x2545_F491_4F6C_DD1D ^ shift_right(
                state, 37
            )
        for vector in range(rank - 1, -1, -1):
            overlap = 0
            for limb in range(limbs):
                overlap ^= masks[mask, limb] & basis[vector, limb]
            masks[mask, pivots[vector] >> 6] ^= (popcount(overlap) & 1) << (pivots[vector] & 63)
    return end, masks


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
