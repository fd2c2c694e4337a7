"""Choosing the gates of the next pass or cluster: as many as a small span of flips lets run.

A gate may run before earlier ones that it commutes with. Sets of gates are bit sets.
"""

from __future__ import annotations

from typing import NamedTuple

from obppp_plugins._kernels.dense.layout import (
    ANTI,
    BITS,
    FIRST_MOVE,
    FIRST_READ,
    FLIP,
    LANE_BITS,
    MATRIX_COSTS,
    MOST_CLUSTER_SPAN,
    MOVE_COST,
    MOVES,
    QUADRATIC,
    READS,
    SIGNS,
    Gates,
    parity,
    reduced,
)
from obppp_plugins._kernels.intrinsics import keep_loops_short, lowest_bit, peek, poke
from obppp_plugins._kernels.jit import helper, inline
from obppp_plugins._kernels.layout import ONE, ZERO
from obppp_plugins._types import Ints

RUN_BITS = 5
"""A tile holds runs of 2^this neighbouring floats. More suits memory, and leaves a pass fewer dimensions."""
MOST_CLUSTER_GATES = 48
"""More saves little, and a reverse pass keeps a table for each gate of a cluster."""
MOST_TABLE_BITS = 10
"""A table of several gates has about 2^this rows at most. More fuses more, and fills the cache."""
_MOST_CANDIDATES = 32
_SIGNATURE = 56  # above this bit, a mask holds its parities with the span
_OVERLAP_BITS = 3  # about what quadratic signs add to a pattern


class Search(NamedTuple):
    """The working arrays of the choice.

    Attributes:
        conflicts: column c holds the earlier gates, of the cth limb before its own, that a gate must follow.
        left: the gates that the latest trial did not take.
        span: a basis of flips.
        masks: a basis of what the taken gates read.
        frontier: gates that only the span holds back; the upper half keeps an earlier trial's.
    """

    conflicts: Ints
    left: Ints
    span: Ints
    masks: Ints
    frontier: Ints


@inline
def _disturbs(table: Gates, flip: int, gate: int) -> int:
    gates, clash = table.gates, 0
    for read in range(gates[gate, FIRST_READ], gates[gate, FIRST_READ] + gates[gate, READS]):
        clash |= parity(flip, peek(table.reads, read))
    return clash


@helper
def note_conflicts(table: Gates, first: int, gate: int, conflicts: Ints) -> None:
    """Note which of the gates from `first` on might not commute with this later one."""
    keep_loops_short()
    gates, moves, _ = table
    for other in range(first, gate):
        clash = int(gates[gate, MOVES] * gates[other, MOVES] > 64)  # too many to compare
        for move in range(
            gates[gate, FIRST_MOVE], gates[gate, FIRST_MOVE] + gates[gate, MOVES] * (1 - clash)
        ):
            clash |= _disturbs(table, moves[move, FLIP], other)
            for each in range(gates[other, FIRST_MOVE], gates[other, FIRST_MOVE] + gates[other, MOVES]):
                clash |= parity(moves[move, FLIP], moves[each, SIGNS]) ^ parity(
                    moves[each, FLIP], moves[move, SIGNS]
                )
                clash |= _disturbs(table, moves[each, FLIP], gate)
        conflicts[gate, (gate >> 6) - (other >> 6)] |= clash << (other & 63)


@inline
def add_vector(basis: Ints, size: int, vector: int) -> int:
    """Add a vector to a basis, and return its new size."""
    vector = reduced(basis, size, vector)
    poke(basis, size, vector)
    return size + (vector != 0)


@helper
def add_flips(table: Gates, gate: int, span: Ints, size: int) -> int:
    """Add a gate's flips to a basis, and return its new size."""
    keep_loops_short()
    for move in range(
        table.gates[gate, FIRST_MOVE], table.gates[gate, FIRST_MOVE] + table.gates[gate, MOVES]
    ):
        size = add_vector(span, size, table.moves[move, FLIP])
    return size


@helper
def add_masks(table: Gates, gate: int, masks: Ints, rank: int, span: Ints, size: int) -> int:
    """Add all that a gate reads to a basis, each with its parities with the span; return the new rank."""
    keep_loops_short()
    gates, moves, reads = table
    for item in range(-gates[gate, READS], 2 * gates[gate, MOVES]):
        if item < 0:
            mask = reads[gates[gate, FIRST_READ] - 1 - item]
        else:
            mask = moves[gates[gate, FIRST_MOVE] + (item >> 1), ANTI if item & 1 else SIGNS]
        if mask:
            for place in range(size):
                mask |= parity(mask, peek(span, place)) << _SIGNATURE + place
            rank = add_vector(masks, rank, mask)
    return rank


@helper
def _take(
    table: Gates, search: Search, pending: Ints, first: int, end: int, size: int, tabulated: int
) -> tuple[int, int, int]:
    """Take the pending gates that the span lets run, as far as one table holds them if they are `tabulated`.

    Return (how many, the length of the frontier, the bits of their table's rows).
    """
    keep_loops_short()
    conflicts, left, span, masks, frontier = search
    taken = waiting = rank = quadratic = used = ZERO
    row_bits = table.gates[first, BITS] - LANE_BITS
    # A table must be small beside the array. The first gate may have a larger one, being slow without.
    allowed = max(min(MOST_TABLE_BITS + 2, row_bits), 4)
    for limb in range(first >> 6, (end + 63) >> 6):
        left[limb] = pending[limb]
        candidates = left[limb] & ((1 << (end & 63)) - 1 if limb == end >> 6 else -1)
        while candidates:
            gate, back = 64 * limb + lowest_bit(candidates), 0
            candidates &= candidates - 1
            while limb - back >= first >> 6 and not conflicts[gate, back] & peek(left, limb - back):
                back += 1
            if limb - back >= first >> 6:
                continue
            if add_flips(table, gate, span, size) > size:
                frontier[waiting] = gate
                waiting = min(waiting + 1, _MOST_CANDIDATES)
                continue
            if tabulated:
                new_rank = add_masks(table, gate, masks, rank, span, size)
                bits = 2 * size + _OVERLAP_BITS * (quadratic | table.gates[gate, QUADRATIC])
                for place in range(new_rank):
                    bits += masks[place] >> _SIGNATURE == 0
                if bits > allowed or taken == MOST_CLUSTER_GATES:
                    continue
                rank, quadratic, used = new_rank, quadratic | table.gates[gate, QUADRATIC], bits
                allowed = max(min(MOST_TABLE_BITS, row_bits - 3), 4, bits)
            left[limb] ^= 1 << (gate & 63)
            taken += 1
    return taken, waiting, used


@helper
def choose_span(table: Gates, search: Search, pending: Ints, first: int, end: int, tile_bits: int) -> int:
    """Choose a span for a pass on tiles of this size, or for a cluster if that is 0, and take its gates.

    It starts from the gate `first`, and grows by the best of some gates of the frontier; of more, the larger
    the array. Return its size, or -1 if no table can hold that gate.
    """
    keep_loops_short()
    span, frontier, bits = search.span, search.frontier, table.gates[first, BITS]
    tabulated, most = (ZERO, tile_bits - LANE_BITS) if tile_bits else (ONE, ZERO + MOST_CLUSTER_SPAN)
    span[0] = 1  # so that a pass can copy pairs of floats
    size, best_size, least_cost = add_flips(table, first, span, 1 - tabulated), -ONE, 1e300
    while size <= most:
        taken, waiting, table_bits = _take(table, search, pending, first, end, size, tabulated)
        if search.left[first >> 6] >> (first & 63) & 1:
            break
        cost = -1.0 * size
        if tabulated:  # for each gate
            cost = (MATRIX_COSTS[size] << bits - LANE_BITS) / taken + (2 * MOVE_COST << table_bits - size)
        if cost < least_cost:
            best_size, least_cost = size, cost
        for place in range(waiting):
            frontier[_MOST_CANDIDATES + 1 + place] = frontier[place]
        chosen, best_gain, trials = -1, -1e9, 1 << max(bits - 14, 0)
        for place in range(waiting):
            gate = frontier[_MOST_CANDIDATES + 1 + place]
            larger, high = add_flips(table, gate, span, size), 0
            for vector in range(larger):
                high += span[vector] >> RUN_BITS != 0
            if trials and larger <= most and (tabulated or high <= tile_bits - RUN_BITS):
                more = _take(table, search, pending, first, end, larger, tabulated)[0] if bits > 14 else 0
                if (more - taken) / (larger - size) > best_gain:
                    chosen, best_gain = gate, (more - taken) / (larger - size)
                trials -= 1
        if chosen < 0:
            break
        size = add_flips(table, chosen, span, size)
    if best_size >= 0:
        _take(table, search, pending, first, end, best_size, tabulated)
    return best_size
