"""Choosing the order in which operations are undone.

Operations that commute may run in either order. The *future* of some operations is they and all that must
be undone before them. A good order undoes one future at a time, so that directions close long before the
first layer is reached. Two kinds of future are offered: that of one opener, and that of all the operations
with an X bit on one qubit of the input frame. Undoing the latter eliminates that qubit even where the first
layers commute, as in QAOA.

A set of operations is a row of limbs with one bit for each.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.actions import COUNT, ROTATE, TRANSFER
from obppp_plugins._kernels.gf2 import extend_span, find_anticommuting
from obppp_plugins._kernels.intrinsics import highest_bit, keep_loops_short, lowest_bit, popcount, shift_right
from obppp_plugins._kernels.jit import helper, inline, kernel
from obppp_plugins._kernels.layout import ALL_BITS, CHANGES, FIRST, KIND, LAYER, READS, X_BITS, ZERO, swapped
from obppp_plugins._planner import costs
from obppp_plugins._planner.interruption import Check, interruptibly, zeros
from obppp_plugins._types import Ints

# The rows of `blocks`, which has a column for each 64 rows of Paulis, and a row for each key bit after these.
_CHANGING, _CLASHING, _WITH_BIT = range(3)


class Futures(NamedTuple):
    """Some futures, a row for each: the set of their operations, and the key bits that those touch."""

    operations: Ints
    bits: Ints


def futures(operations: Ints, paulis: Ints, state_span: Ints, check: Check) -> tuple[Futures, Futures]:
    """Return (the futures of the openers in circuit order, those of the qubits that have any)."""
    (rows, limbs), num_blocks = paulis.shape, len(paulis) // 64 + 1
    window = num_blocks
    if 64 * paulis.size * num_blocks > costs.CLASH_WORK:
        weight = int(np.bitwise_count(paulis.view(np.uint64)).sum())
        window = max(costs.CLASH_DEPTH * limbs // 2, int(costs.CLASH_WORK // (1 + weight)))
    sets, bits = zeros(64 * limbs, len(operations) // 64 + 1), zeros(64 * limbs, limbs)
    openers, qubits = interruptibly(
        _futures, paulis.size, check, operations, paulis, state_span, window, sets, bits,
        zeros(_WITH_BIT + 64 * limbs, num_blocks), zeros(rows, limbs), zeros(num_blocks, limbs),
        zeros(64 * limbs, limbs), zeros(64 * limbs, limbs), zeros(32 * limbs + 1, limbs), zeros(64 * limbs),
    )  # fmt: skip
    end = 32 * limbs + qubits
    return Futures(sets[:openers], bits[:openers]), Futures(sets[32 * limbs : end], bits[32 * limbs : end])


@kernel
def _futures(
    operations: Ints, paulis: Ints, state_span: Ints, window: int, sets: Ints, touched: Ints, blocks: Ints,
    by_row: Ints, by_block: Ints, by_bit: Ints, holding: Ints, span: Ints, pivots: Ints, stop: Ints,
) -> tuple[int, int]:  # fmt: skip
    """Write the fields of `Futures`, the openers' and from the middle row the qubits'; return their numbers.

    Each operation joins the futures that hold an earlier one that it does not commute with. That is decided
    exactly for the last `window` blocks of Paulis, and generously for older ones, by any X facing a Z.

    A set of futures has opener r in bit 2r and qubit r in bit 2r + 1. Such sets are the rows of `by_row`,
    `by_block`, `by_bit` and `holding`: the futures that hold a row of Paulis, any row of a block, any old
    row with a key bit, and any row at all with it.
    """
    keep_loops_short()
    limbs, count = paulis.shape[1], len(operations)
    rank, openers, oldest = ZERO, 0, ZERO
    for row in range(len(state_span)):
        rank = extend_span(span, pivots, rank, state_span, row, ALL_BITS)
    for index in range(count):
        if stop[0]:
            break
        first, reads, before = operations[index, FIRST], operations[index, READS], rank
        end = first + reads + operations[index, CHANGES]
        changes = first if operations[index, KIND] == ROTATE else first + reads
        while oldest < (first >> 6) - window:
            for bit in range(64 * limbs):
                for limb in range(limbs if blocks[_WITH_BIT + bit, oldest] else 0):
                    by_bit[bit, limb] |= by_block[oldest, limb]
            oldest += 1
        for row in range(first, end):
            rank = extend_span(span, pivots, rank, paulis, row, ALL_BITS & X_BITS)
            for limb in range(limbs):
                by_row[first, limb] |= paulis[row, limb] & X_BITS
            _join_clashes(paulis, row, row >= changes, first, oldest, blocks, by_row, by_block, by_bit)
        by_row[first, openers >> 5 if rank > before else 0] |= (rank > before) << 2 * (openers & 31)
        openers += rank > before
        for row in range(first, end):
            blocks[_CHANGING, row >> 6] |= (row >= changes) << (row & 63)
            for limb in range(limbs):
                by_row[row, limb] = by_row[first, limb]
                by_block[row >> 6, limb] |= by_row[first, limb]
                bits = paulis[row, limb]
                while bits:
                    blocks[_WITH_BIT + 64 * limb + lowest_bit(bits), row >> 6] |= 1 << (row & 63)
                    for each in range(limbs):
                        holding[64 * limb + lowest_bit(bits), each] |= by_row[first, each]
                    bits &= bits - 1
    return openers, _transpose(operations, by_row, holding, sets, touched, pivots, stop)


@helper
def _transpose(
    operations: Ints, by_row: Ints, holding: Ints, sets: Ints, touched: Ints, places: Ints, stop: Ints
) -> int:
    """Write each future's operations and key bits, and return how many qubits have a future."""
    keep_loops_short()
    for bit in range(len(places)):
        places[bit] = bit >> 1
    middle, qubits = len(places) >> 1, 0
    for bit in range(1, len(places), 2):
        places[bit] = middle + qubits
        qubits += holding[bit, bit >> 6] >> (bit & 63) & 1
    for index in range(len(operations) + len(holding)):
        if stop[0]:
            break
        is_operation = index < len(operations)
        member = index if is_operation else index - len(operations)
        source, target = (by_row, sets) if is_operation else (holding, touched)
        row = operations[index, FIRST] if is_operation else member
        for limb in range(source.shape[1]):
            bits = source[row, limb]
            while bits:
                target[places[64 * limb + lowest_bit(bits)], member >> 6] |= 1 << (member & 63)
                bits &= bits - 1
    return qubits


@helper
def _join_clashes(
    paulis: Ints, row: int, changes: bool, target: int, oldest: int, blocks: Ints, by_row: Ints,
    by_block: Ints, by_bit: Ints,
) -> None:  # fmt: skip
    """Put row `target` in the futures of the rows that anticommute with `row`, where either changes terms."""
    keep_loops_short()
    limbs = paulis.shape[1]
    for limb in range(limbs):
        bits = swapped(paulis[row, limb])
        while bits:
            bit, bits = 64 * limb + lowest_bit(bits), bits & bits - 1
            for block in range(oldest, (target >> 6) + 1):
                blocks[_CLASHING, block] ^= blocks[_WITH_BIT + bit, block]
            for each in range(limbs if oldest else 0):
                by_row[target, each] |= by_bit[bit, each]
    for block in range(target >> 6, oldest - 1, -1):
        bits, news = blocks[_CLASHING, block] & (-1 if changes else blocks[_CHANGING, block]), 0
        blocks[_CLASHING, block] = 0
        for limb in range(limbs if bits else 0):
            news |= by_block[block, limb] & ~by_row[target, limb]
        while bits and news:
            for limb in range(limbs):
                by_row[target, limb] |= by_row[64 * block + lowest_bit(bits), limb]
            bits &= bits - 1


def greedy_order(
    futures: Ints, sizes: Ints, count: int, guide: Ints, seed: int, check: Check
) -> tuple[Ints, Ints]:
    """Return (a forward order of `count` operations, the sequence in which it undoes the futures).

    With no `guide`, the future whose row of `sizes` has the fewest new bits goes next; a non-zero seed
    blurs those numbers. With one, the sequence is the guide with a random stretch moved elsewhere or, for
    one seed in three, its head followed by blurred greedy choices.
    """
    order, sequence = zeros(count), zeros(len(futures))
    reach = 2 + int(64 * costs.GREEDY_WORK // (1 + sizes.size))
    interruptibly(
        _greedy_order, futures.size, check, futures, sizes, guide, seed, reach, order, sequence,
        zeros(sizes.shape[1]), zeros(futures.shape[1]),
    )  # fmt: skip
    return order, sequence


@kernel
def _greedy_order(
    futures: Ints, sizes: Ints, guide: Ints, seed: int, reach: int, order: Ints, sequence: Ints,
    counted: Ints, done: Ints, stop: Ints,
) -> None:  # fmt: skip
    """Choose each future among the next `reach`. `counted` gathers rows of `sizes`, `done` of `futures`."""
    keep_loops_short()
    state = _next_state(seed * 0x2545_F491_4F6C_DD1D + 1)
    fixed = _start_sequence(sequence, guide, seed % 3, state)
    blur = (0.05 + 0.25 * (shift_right(state, 40) % 5)) / 2.0**31 if seed else 0.0
    position = count = len(order)
    for place in range(len(futures) + 1):
        if stop[0]:
            break
        best, smallest = place, np.inf
        for candidate in range(place, min(len(futures), place + reach) if place >= fixed else 0):
            size, state = 0, _next_state(state)
            for limb in range(len(counted)):
                size += popcount(sizes[sequence[candidate], limb] & ~counted[limb])
            score = size * (1.0 + blur * shift_right(state, 33))
            if score < smallest:
                best, smallest = candidate, score
        if place < len(futures):
            sequence[place], sequence[best] = sequence[best], sequence[place]
            for limb in range(len(counted)):
                counted[limb] |= sizes[sequence[place], limb]
        for limb in range(len(done) - 1, -1, -1):
            rest = -1 if limb < count >> 6 else (1 << (count & 63)) - 1
            bits = (futures[sequence[place], limb] if place < len(futures) else rest) & ~done[limb]
            done[limb] |= bits
            while bits:
                position -= 1
                order[position] = 64 * limb + highest_bit(bits)
                bits ^= 1 << highest_bit(bits)


@inline
def _next_state(state: int) -> int:
    return state * 6364136223846793005 + 1442695040888963407


@helper
def _start_sequence(sequence: Ints, guide: Ints, moves: int, state: int) -> int:
    """Write the sequence that the greedy choices start from, and return how much of it is settled."""
    keep_loops_short()
    count = len(sequence)
    for index in range(count):
        sequence[index] = guide[index] if len(guide) else index
    if len(guide) == 0:
        return 0
    one = _next_state(state)
    two = _next_state(one)
    start, draw = shift_right(one, 33) % count, shift_right(two, 33)
    if not moves:
        return start
    length = min(1 + draw % 4 * (draw // 4 % 3), count - start)
    target = shift_right(_next_state(two), 33) % (count - length + 1)
    for index in range(count - length):
        sequence[index + length * (index >= target)] = guide[index + length * (index >= start)]
    for index in range(length):
        sequence[target + index] = guide[start + index]
    return count


def counting_order(operations: Ints, paulis: Ints, check: Check) -> Ints:
    """Return the order by layer, with each path-weight counter undone as soon as its result is settled.

    That makes the weight exact up to the next branching, so hopeless terms are dropped before they branch.
    """
    places = 2 * np.arange(len(operations)) + 1
    interruptibly(_move_counters, paulis.size, check, operations, paulis, places)
    return np.argsort(places, kind="stable")


@kernel
def _move_counters(operations: Ints, paulis: Ints, places: Ints, stop: Ints) -> None:
    for index in range(len(operations)):
        if operations[index, KIND] != COUNT or stop[0]:
            continue
        # Passing more than one branching layer would forfeit the weight that each layer is sure to add.
        reads, layer, later = paulis[operations[index, FIRST] :], -2, index + 1
        while later < len(operations):
            if operations[later, KIND] == ROTATE or operations[later, KIND] == TRANSFER:
                first = operations[later, FIRST]
                layer = operations[later, LAYER] if layer == -2 else layer
                end = first + operations[later, READS]
                blocked = find_anticommuting(reads, operations[index, READS], paulis, first, end, ZERO) >= 0
                if blocked or operations[later, LAYER] != layer:
                    break
            later += 1
        places[index] = 2 * later
