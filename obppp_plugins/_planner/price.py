"""Bounding what a plan will cost, without propagating anything."""

from __future__ import annotations

import math

from obppp_plugins._ir.actions import ROTATE, TRANSFER
from obppp_plugins._kernels.gf2 import extend_span, find_anticommuting
from obppp_plugins._kernels.intrinsics import highest_bit, keep_loops_short, lowest_bit
from obppp_plugins._kernels.jit import helper, kernel
from obppp_plugins._kernels.layout import (
    ALL_BITS,
    ANGLE,
    CHANGES,
    CLOSE,
    FIRST,
    KIND,
    READS,
    X_BITS,
    ZERO,
    swapped,
)
from obppp_plugins._planner.costs import CLOSING_STEP, PASSIVE_STEP, TRANSFER_STEP
from obppp_plugins._planner.interruption import Check, interruptibly, no_check, zeros
from obppp_plugins._types import Ints

_MOST_TERMS = 1e200  # keeps prices finite


def price(
    steps: Ints, rows: Ints, signs: Ints, first_word: int, end_word: int, check: Check = no_check
) -> tuple[float, float]:
    """Return upper bounds on (the work, the peak terms) of running the steps on some of the words.

    The live terms lie in a subspace over GF(2), which is cheap to follow. A word joins it only when
    a step first reads one of its bits.
    """
    limbs = rows.shape[1]
    return interruptibly(
        _price, rows.size, check, steps, rows, signs, first_word, end_word, zeros(64 * limbs + 1, limbs),
        zeros(64 * limbs), zeros(1, limbs), zeros(64 * limbs), zeros(len(steps) + 1),
        zeros(end_word - first_word + 1),
    )  # fmt: skip


@kernel
def _price(
    steps: Ints, rows: Ints, signs: Ints, first_word: int, end_word: int, span: Ints, pivots: Ints,
    spare: Ints, steps_left: Ints, joining: Ints, following: Ints, stop: Ints,
) -> tuple[float, float]:  # fmt: skip
    """`joining` and `following` get linked lists of the words that join at each step, numbered from 1."""
    keep_loops_short()
    limbs, count, idle = rows.shape[1], len(steps), 0.0
    for step in range(count):
        end = steps[step, FIRST] + steps[step, READS]
        for row in range(steps[step, FIRST], end + (steps[step, KIND] == CLOSE)):
            for limb in range(limbs):
                bits = (rows[row, limb] if row == end else swapped(rows[row, limb])) & ~spare[0, limb]
                spare[0, limb] |= bits
                while bits:
                    steps_left[64 * limb + lowest_bit(bits)] = count - step
                    bits &= bits - 1
    for row in range(first_word, end_word):
        left = 0
        for limb in range(limbs):
            bits = rows[row, limb]
            while bits:
                left, bits = max(left, steps_left[64 * limb + lowest_bit(bits)]), bits & bits - 1
        if signs[row]:
            following[row - first_word + 1], joining[count - left] = (
                joining[count - left],
                row - first_word + 1,
            )
            idle += 1

    rank, terms, work, peak = ZERO, 0.0, 0.0, idle
    for step in range(count):
        if stop[0] or terms >= _MOST_TERMS:  # the span is then large, and following it would be slow
            return work + terms * (count - step), peak
        link = joining[step]
        while link:
            rank = extend_span(span, pivots, rank, rows, first_word + link - 1, ALL_BITS)
            link, terms, idle = following[link], terms + 1, idle - 1
        kind, first, reads = steps[step, KIND], steps[step, FIRST], steps[step, READS]
        end, cost = first + reads + steps[step, CHANGES], PASSIVE_STEP
        branches = kind == TRANSFER or steps[step, ANGLE] >= 0
        if branches and find_anticommuting(span, rank, rows, first, first + reads, rank >> 1) >= 0:
            for row in range(first + reads if kind == TRANSFER else first, end):
                rank = extend_span(span, pivots, rank, rows, row, ALL_BITS)
            cost = TRANSFER_STEP if kind == TRANSFER else 1.0
            terms *= 1 + steps[step, CHANGES] if kind == TRANSFER else 2 if kind == ROTATE else 1
        terms = min(terms, _MOST_TERMS, float(1 << rank) if rank < 62 else math.ldexp(1.0, min(rank, 1000)))
        work += (terms + idle) * CLOSING_STEP if kind == CLOSE else terms * cost + idle * PASSIVE_STEP
        peak = max(peak, terms + idle)
        if kind == CLOSE:
            rank = _close_span(span, pivots, rank, rows, end, spare)
    return work, peak


@helper
def _close_span(span: Ints, pivots: Ints, rank: int, rows: Ints, mask: int, spare: Ints) -> int:
    """Restrict the span to the Paulis with no X bit of the mask, erase its Z bits, and return the rank."""
    keep_loops_short()
    limbs = rows.shape[1]
    for vector in range(rank):
        for limb in range(limbs - 1, -1, -1):
            if span[vector, limb]:
                pivots[64 * limb + highest_bit(span[vector, limb])] = 0
                break
    for limb in range(limbs):
        bits = rows[mask, limb] & X_BITS
        while bits:
            bit, chosen = bits & -bits, -1
            for vector in range(rank):
                if span[vector, limb] & bit:
                    if chosen < 0:
                        chosen = vector
                    else:
                        for each in range(limbs):
                            span[vector, each] ^= span[chosen, each]
            for each in range(limbs if chosen >= 0 else 0):
                span[chosen, each] = 0
            bits ^= bit
    kept = ZERO
    for vector in range(rank):
        for limb in range(limbs):
            spare[0, limb] = span[vector, limb] & ~rows[mask, limb]
        kept = extend_span(span, pivots, kept, spare, ZERO, ALL_BITS)
    return kept
