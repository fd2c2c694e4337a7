"""Cutting gates into passes and clusters, and working out where each finds its rows."""

from __future__ import annotations

import numpy as np

from obppp_plugins._kernels.dense.fusion import (
    Search,
    add_masks,
    add_vector,
    choose_span,
    note_conflicts,
)
from obppp_plugins._kernels.dense.layout import (
    BITS,
    BY_OVERLAP,
    COPY_COST,
    END_CLUSTER,
    END_GATE,
    EXAMPLE,
    FIRST_CLUSTER,
    FIRST_GATE,
    FIRST_MOVE,
    FLIP,
    LANE,
    LANE_BITS,
    LARGEST_TABLE,
    LONGEST_PRODUCT,
    MATRIX_COSTS,
    MOVE_COST,
    MOVES,
    OUTER,
    PATTERN_BITS,
    PLACE_SHIFT,
    QUADRATIC,
    ROW_BASIS,
    ROW_BITS,
    ROW_FLIP,
    SPAN,
    SPAN_INDEX,
    SPAN_ROW,
    STRIDE,
    SWEEP_COST,
    TABLE,
    TABLE_COST,
    TABLE_ROWS,
    Gates,
    parity,
    stored_row,
)
from obppp_plugins._kernels.intrinsics import highest_bit, keep_loops_short, lowest_bit
from obppp_plugins._kernels.jit import helper, inline, kernel
from obppp_plugins._kernels.layout import ZERO, swapped
from obppp_plugins._types import Ints

MOST_PASS_TABLE_ROWS = 1 << 14
"""A pass ends once its tables have this many rows, since every tile reads them all."""
_LEAST_REACH, _MOST_REACH = 32, 1024  # how far ahead gates are sought; the search must cost less than they do


@kernel
def schedule_gates(
    gates: Ints, moves: Ints, reads: Ints, tile_bits: int, most_clusters: int, clusters: Ints, passes: Ints
) -> tuple[Ints, int]:
    """Fill in ROW_FLIP and the zeroed clusters and passes; return (the gates' order, how many passes)."""
    keep_loops_short()
    table, count = Gates(gates, moves, reads), len(gates)
    conflicts = np.zeros((count, _reach(gates[count - 1, BITS]) // 64 + 2), np.int64)
    sets, work = np.zeros((3, count // 64 + 1), np.int64), np.zeros((7, 80), np.int64)
    order = np.empty(count, np.int64)
    pending, chosen, search = sets[0], sets[1], Search(conflicts, sets[2], work[0], work[1], work[2])
    first = stop = done = cluster = made = ZERO
    while first < count:
        bits = gates[first, BITS]
        while stop < count and gates[stop, BITS] == bits:
            note_conflicts(table, max(first, stop - _reach(bits)), stop, conflicts)
            pending[stop >> 6] |= 1 << (stop & 63)
            stop += 1
        end, size_bits = min(stop, first + _reach(bits)), min(bits, tile_bits)
        size = choose_span(table, search, pending, first, end, size_bits)
        row, seed = passes[made], first
        _lay_out_pass(search.span, size, bits, size_bits - LANE_BITS, row)
        for limb in range(first >> 6, (end + 63) >> 6):
            chosen[limb] = pending[limb] & ~search.left[limb]
        row[FIRST_CLUSTER] = cluster
        while (
            seed < end
            and cluster - row[FIRST_CLUSTER] < most_clusters
            and row[TABLE_ROWS] < MOST_PASS_TABLE_ROWS
        ):
            size = choose_span(table, search, chosen, seed, end, ZERO)
            clusters[cluster, FIRST_GATE], clusters[cluster, SPAN] = done, size
            for limb in range(seed >> 6, (end + 63) >> 6 if size >= 0 else (seed >> 6) + 1):
                taken = chosen[limb] & ~search.left[limb] if size >= 0 else 1 << (seed & 63)
                chosen[limb] ^= taken
                pending[limb] ^= taken
                while taken:
                    order[done], done, taken = 64 * limb + lowest_bit(taken), done + 1, taken & taken - 1
            clusters[cluster, END_GATE] = done
            _lay_out_cluster(table, order, search, row, clusters[cluster], work[3:])
            cluster, seed = cluster + 1, _next(chosen, seed, end)
        row[END_CLUSTER], made, first = cluster, made + 1, _next(pending, first, stop)
    return order, made


@inline
def _reach(bits: int) -> int:
    return min(max((1 << bits) >> 9, _LEAST_REACH), _MOST_REACH)


@inline
def _next(members: Ints, gate: int, end: int) -> int:
    while gate < end and not members[gate >> 6] >> (gate & 63) & 1:
        gate += 1
    return gate


@helper
def _lay_out_pass(span: Ints, size: int, bits: int, row_bits: int, row: Ints) -> None:
    """Give the lowest bits outside the span to the lanes and then to the rows, whose basis ascends."""
    keep_loops_short()
    lanes = rows = 0
    spare = row_bits - size
    for bit in range(bits):
        vector = 0
        for place in range(size):
            vector = span[place] if highest_bit(span[place]) == bit else vector
        if not vector and lanes < LANE_BITS:
            row[LANE + lanes], lanes = 1 << bit, lanes + 1
        elif vector or spare:
            if not vector:
                vector, spare = 1 << bit, spare - 1
            for lower in range(rows):
                vector = min(vector, vector ^ row[ROW_BASIS + lower])
            row[ROW_BASIS + rows], rows = vector, rows + 1
        else:
            row[OUTER] |= 1 << bit
    row[ROW_BITS], row[SWEEP_COST] = row_bits, COPY_COST


@helper
def _row_of(row: Ints, index: int) -> int:
    """Return the row of a tile that a sum of the pass's flips stands for."""
    keep_loops_short()
    number = 0
    for bit in range(row[ROW_BITS]):
        number |= (index >> highest_bit(row[ROW_BASIS + bit]) & 1) << bit
    return stored_row(number)


@helper
def _lay_out_cluster(table: Gates, order: Ints, search: Search, row: Ints, cluster: Ints, work: Ints) -> None:
    keep_loops_short()
    gates, moves, _ = table
    size, span, masks, rank, cost = cluster[SPAN], search.span, search.masks, ZERO, 0
    for position in range(cluster[FIRST_GATE], cluster[END_GATE]):
        gate = order[position]
        rank = add_masks(table, gate, masks, rank, span, ZERO)
        cluster[BY_OVERLAP] |= gates[gate, QUADRATIC]
        cost += MOVE_COST * gates[gate, MOVES]
        for move in range(gates[gate, FIRST_MOVE], gates[gate, FIRST_MOVE] + gates[gate, MOVES]):
            flip = moves[move, FLIP]
            moves[move, ROW_FLIP] = _row_of(row, flip) if size < 0 else 0
            for bit in range(size):
                if flip ^ span[bit] < flip:
                    flip ^= span[bit]
                    moves[move, ROW_FLIP] |= 1 << bit
    row[SWEEP_COST] += cost if size < 0 else MATRIX_COSTS[size]
    if size < 0:
        return
    for bit in range(size):
        cluster[SPAN_INDEX + bit], cluster[SPAN_ROW + bit] = span[bit], _row_of(row, span[bit])
    # overlap(a ^ b) = overlap(a) + overlap(b) + parity(a, swapped(b)), for b in the span or a lane.
    for bit in range((size + LANE_BITS) * cluster[BY_OVERLAP]):
        rank = add_vector(masks, rank, swapped(span[bit] if bit < size else row[LANE + bit - size]))
    _choose_strides(span, masks, rank, row, cluster, work)
    rows = 1 << 2 * size + cluster[BY_OVERLAP] + cluster[PATTERN_BITS]
    cluster[TABLE], row[TABLE_ROWS] = row[TABLE_ROWS], row[TABLE_ROWS] + rows
    row[LARGEST_TABLE], row[TABLE_COST] = (
        max(row[LARGEST_TABLE], rows),
        row[TABLE_COST] + (cost * rows >> size),
    )
    row[LONGEST_PRODUCT] = max(row[LONGEST_PRODUCT], rows * (cluster[END_GATE] - cluster[FIRST_GATE]))


@helper
def _choose_strides(span: Ints, masks: Ints, rank: int, row: Ints, cluster: Ints, work: Ints) -> None:
    """Choose each coset's first index so that few patterns occur, and order the cosets by pattern.

    This is Gaussian elimination on the indices' parities with the masks. It takes the span first, which
    moves no coset, then the tile's rows, and then the bits that tell tiles apart.
    """
    keep_loops_short()
    signatures, indices, places, changing = work[0], work[1], work[2], work[3]
    size, row_bits, outer = cluster[SPAN], row[ROW_BITS], row[OUTER]
    pivots = patterns = strides = spanned = item = 0
    for bit in range(size):
        spanned |= 1 << highest_bit(span[bit])
    while item < size + row_bits or outer:
        inside = item < size + row_bits
        index = span[item] if item < size else row[ROW_BASIS + item - size] if inside else outer & -outer
        outer, item = outer if inside else outer & outer - 1, item + 1
        if item > size and spanned >> highest_bit(index) & 1:
            continue
        signature, place = 0, _row_of(row, index)
        for mask in range(rank):
            signature |= parity(index, masks[mask]) << mask
        for pivot in range(pivots):
            if signature ^ signatures[pivot] < signature:
                signature, index, place = (
                    signature ^ signatures[pivot],
                    index ^ indices[pivot],
                    place ^ places[pivot],
                )
        if signature:
            pattern = 1 << PLACE_SHIFT + patterns if item > size else 0
            signatures[pivots], indices[pivots], places[pivots] = (
                signature,
                index,
                place if inside else pattern,
            )
            pivots, place = pivots + 1, place | pattern
            if pattern:
                cluster[EXAMPLE + 2 * patterns], changing[patterns], patterns = index, place, patterns + 1
        if not inside:
            cluster[STRIDE + 2 * (item - 1 - 2 * size)] = place
        elif item > size and not signature:
            cluster[STRIDE + 2 * strides], strides = place, strides + 1
    for bit in range(row_bits - size):
        before = cluster[STRIDE + 2 * bit - 2] if bit else 0
        cluster[STRIDE + 2 * bit] = before ^ (
            cluster[STRIDE + 2 * bit] if bit < strides else changing[bit - strides]
        )
    cluster[PATTERN_BITS] = patterns
