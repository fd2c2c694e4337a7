"""Elimination over GF(2) for kernels; `_ir/gf2.py` is its twin for Python's integers.

A *span* is an array whose first `rank` rows are independent, each with a highest bit of its own, its
*pivot*. It has a further row to work in. `pivots[b]` is 1 + the row whose pivot is b, or 0.
"""

from __future__ import annotations

from obppp_plugins._kernels.intrinsics import highest_bit, keep_loops_short, popcount
from obppp_plugins._kernels.jit import helper
from obppp_plugins._kernels.layout import ZERO, swapped
from obppp_plugins._types import Ints


@helper
def eliminate(span: Ints, pivots: Ints, rank: int, thorough: int) -> int:
    """Reduce row `rank` by the rows before it, and return its pivot, or -1 if nothing is left of it.

    If `thorough`, it also loses the pivots of other rows that lie below its own. Limbs beyond those that
    `pivots` covers are only carried along, so they can tell which rows were added.
    """
    keep_loops_short()
    pivot = -1
    for limb in range((len(pivots) >> 6) - 1, -1, -1):
        left = span[rank, limb]
        while left:
            bit = highest_bit(left)
            other = pivots[64 * limb + bit]
            if other:
                for each in range(span.shape[1]):
                    span[rank, each] ^= span[other - 1, each]
            elif pivot < 0:
                pivot = 64 * limb + bit
                pivots[pivot] = rank + 1
                if not thorough:
                    return pivot
            left = span[rank, limb] & (1 << bit) - 1
    return pivot


@helper
def extend_span(span: Ints, pivots: Ints, rank: int, paulis: Ints, row: int, bits: int) -> int:
    """Add these bits of each limb of a Pauli to the span, and return the new rank."""
    keep_loops_short()
    for limb in range(paulis.shape[1]):
        span[rank, limb] = paulis[row, limb] & bits
    return rank + (eliminate(span, pivots, rank, ZERO) >= 0)


@helper
def find_anticommuting(span: Ints, rank: int, paulis: Ints, start: int, stop: int, likely: int) -> int:
    """Return one of the first `rank` rows of `span` that anticommutes with any of these Paulis, or -1.

    The search goes round from the row `likely`, and reads only the limbs that the Paulis use.
    """
    keep_loops_short()
    for row in range(start, stop):
        low, high, vector = 0, paulis.shape[1], likely
        while high and not paulis[row, high - 1]:
            high -= 1
        while low < high and not paulis[row, low]:
            low += 1
        for _ in range(rank):
            overlap = 0
            for limb in range(low, high):
                overlap ^= span[vector, limb] & swapped(paulis[row, limb])
            if popcount(overlap) & 1:
                return vector
            vector = vector + 1 if vector + 1 < rank else 0
    return -1
