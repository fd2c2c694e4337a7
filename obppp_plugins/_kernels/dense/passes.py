"""Running passes over a range of tiles, forward and in reverse.

The scratch array holds a pass's tables, in reverse then their derivatives, and then its tiles. Before and
after the tiles run, their room serves for multiplying tables out.
"""

from __future__ import annotations

import numpy as np

from obppp_plugins._kernels.dense.cosets import multiply_coset, reverse_coset, undo_coset
from obppp_plugins._kernels.dense.gates import Lanes, Rows, apply_gate
from obppp_plugins._kernels.dense.layout import (
    BY_OVERLAP,
    END_CLUSTER,
    END_GATE,
    EXAMPLE,
    FIRST_CLUSTER,
    FIRST_GATE,
    LANE,
    OUTER,
    PATTERN_BITS,
    PLACE_SHIFT,
    ROW_BASIS,
    ROW_BITS,
    SPAN,
    SPAN_INDEX,
    SPAN_ROW,
    STRIDE,
    TABLE,
    TABLE_ROWS,
    Gates,
    overlap,
    stored_row,
)
from obppp_plugins._kernels.dense.rows import filled, gather_pair, load, scatter_pair, store
from obppp_plugins._kernels.intrinsics import keep_loops_short, lowest_bit, peek, poke, popcount, prefetch
from obppp_plugins._kernels.jit import helper, inline, kernel
from obppp_plugins._kernels.layout import ONE, ZERO
from obppp_plugins._types import Array, Floats, Ints

TILE_GAP = 9
"""The rows between tiles, so that equal rows of two tiles do not compete for the cache."""
_MOST_ROWS = 1 << 13
_CHANGES_OVERLAP = 3 << 60  # bits that nothing else reads
_ROWS_AHEAD = 32


@kernel
def run_passes(
    gates: Ints,
    moves: Ints,
    reads: Ints,
    clusters: Ints,
    passes: Ints,
    factors: Floats,
    scratch: Floats,
    first_tile: int,
    end_tile: int,
    source: Array,
    target: Array,
    room: Array,
) -> None:
    """Run the passes on those of these tiles that each has. Only one pass can have another `target`.

    `room` is the scratch array, viewed in the precision of the values. Tables are rounded to that once.
    """
    table, indices = Gates(gates, moves, reads), np.empty(_MOST_ROWS, np.int64)
    for each in range(len(passes)):
        row = passes[each]
        lanes, tiles = (row[LANE], row[LANE + 1], row[LANE + 2]), row[TABLE_ROWS]
        for number in range(row[FIRST_CLUSTER], row[END_CLUSTER]):
            _tabulate(table, factors, clusters[number], lanes, indices, scratch, tiles, ZERO)
        for entry in range(tiles if room.itemsize < 8 else 0):
            store(room, entry, load(scratch, entry))
        _list_indices(row, indices)
        for tile in range(first_tile, min(end_tile, 1 << popcount(row[OUTER]))):
            rows = Rows(indices, _deposited(tile, row[OUTER]), 1 << row[ROW_BITS], ONE, lanes)
            here, spare = tiles, tiles + rows.number + TILE_GAP
            _copy_in(source, rows, room, here)
            for number in range(row[FIRST_CLUSTER], row[END_CLUSTER]):
                before = here
                if clusters[number, SPAN] < 0:
                    here, spare = spare, here
                _run_cluster(table, factors, clusters[number], tile, rows, room, before, here)
            _copy_out(target, rows, room, here)


@kernel
def reverse_passes(
    gates: Ints,
    moves: Ints,
    reads: Ints,
    clusters: Ints,
    passes: Ints,
    factors: Floats,
    scratch: Floats,
    first_tile: int,
    end_tile: int,
    values: Floats,
    duals: Floats,
    undo: bool,
) -> Floats:
    """Take `duals` back through the passes, and return the derivative by the angle of each of their gates.

    With `undo`, `values` holds the passes' output and goes back too. Without, it holds the one pass's input.
    """
    table, indices = Gates(gates, moves, reads), np.empty(_MOST_ROWS, np.int64)
    first_gate = clusters[passes[0, FIRST_CLUSTER], FIRST_GATE]
    slopes = np.zeros(clusters[passes[len(passes) - 1, END_CLUSTER] - 1, END_GATE] - first_gate)
    for each in range(len(passes) - 1, -1, -1):
        row = passes[each]
        first, end, table_rows = row[FIRST_CLUSTER], row[END_CLUSTER], row[TABLE_ROWS]
        lanes, tiles = (row[LANE], row[LANE + 1], row[LANE + 2]), 2 * table_rows
        for number in range(first, end):
            _tabulate(table, factors, clusters[number], lanes, indices, scratch, tiles, ZERO)
        for entry in range(table_rows, tiles):
            store(scratch, entry, filled(0.0))
        _list_indices(row, indices)
        for tile in range(first_tile, min(end_tile, 1 << popcount(row[OUTER]))):
            rows = Rows(indices, _deposited(tile, row[OUTER]), 1 << row[ROW_BITS], ONE, lanes)
            size = rows.number + TILE_GAP
            spare, dual, here = tiles, tiles + size, tiles + 2 * size
            _copy_in(values, rows, scratch, here)
            for number in range(first, first if undo else end - 1):
                _run_cluster(table, factors, clusters[number], tile, rows, scratch, here, here + size)
                here += size
            _copy_in(duals, rows, scratch, dual)
            for number in range(end - 1, first - 1, -1):
                cluster, gate = clusters[number], clusters[number, FIRST_GATE]
                if cluster[SPAN] >= 0:
                    _reverse_cosets(cluster, tile, rows, scratch, here, dual, table_rows, undo)
                else:
                    if undo:
                        apply_gate(table, factors, gate, rows, scratch, here, spare, here)
                        here, spare = spare, here
                    slopes[gate - first_gate] += apply_gate(
                        table, factors, gate, rows, scratch, dual, spare, here
                    )
                    dual, spare = spare, dual
                here -= 0 if undo else size
            _copy_out(duals, rows, scratch, dual)
            if undo:
                _copy_out(values, rows, scratch, here)
        for number in range(first, end):
            cluster = clusters[number]
            if cluster[SPAN] < 0:
                continue
            count = _tabulate(table, factors, cluster, lanes, indices, scratch, tiles, ONE)
            rows = Rows(indices, ZERO, count, 1 << cluster[SPAN], lanes)
            size, dual, spare = count * rows.columns, table_rows + cluster[TABLE], cluster[TABLE]
            for gate in range(cluster[END_GATE] - 1, cluster[FIRST_GATE] - 1, -1):
                inputs = tiles + (gate - cluster[FIRST_GATE]) * size
                slopes[gate - first_gate] += apply_gate(
                    table, factors, gate, rows, scratch, dual, spare, inputs
                )
                dual, spare = spare, dual
    return slopes


@helper
def _tabulate(
    table: Gates,
    factors: Floats,
    cluster: Ints,
    lanes: Lanes,
    indices: Ints,
    scratch: Floats,
    spare: int,
    keep: int,
) -> int:
    """Multiply a cluster's table out, and return the number of its `indices`.

    To `keep` them, write only the products before each gate, from `spare` on.
    """
    keep_loops_short()
    span, count = cluster[SPAN], cluster[END_GATE] - cluster[FIRST_GATE]
    if span < 0:
        return 0
    rows = Rows(indices, ZERO, 1 << span + cluster[BY_OVERLAP] + cluster[PATTERN_BITS], 1 << span, lanes)
    here, there = (spare, cluster[TABLE]) if keep or count & 1 else (cluster[TABLE], spare)
    for row in range(rows.number):
        index = 0
        for bit in range(cluster[PATTERN_BITS]):
            index ^= cluster[EXAMPLE + 2 * bit] & -(row >> span + cluster[BY_OVERLAP] + bit & 1)
        index ^= _CHANGES_OVERLAP & -((overlap(index) ^ row >> span) & cluster[BY_OVERLAP])
        for bit in range(span):
            index ^= cluster[SPAN_INDEX + bit] & -(row >> bit & 1)
        poke(indices, row, index)
        for column in range(rows.columns):
            store(scratch, here + (row << span) + column, filled(1.0 * (column == row & rows.columns - 1)))
    for gate in range(cluster[FIRST_GATE], cluster[END_GATE] - keep):
        there = here + (rows.number << span) if keep else there
        apply_gate(table, factors, gate, rows, scratch, here, there, -ONE)
        here, there = there, here
    return rows.number


@helper
def _list_indices(row: Ints, indices: Ints) -> None:
    keep_loops_short()
    index = indices[0] = 0
    for number in range(1, 1 << row[ROW_BITS]):
        index = peek(indices, stored_row(number & number - 1)) ^ peek(row, ROW_BASIS + lowest_bit(number))
        poke(indices, stored_row(number), index)


@inline
def _deposited(number: int, mask: int) -> int:
    """Return the bits of a number, spread over the set bits of a mask."""
    result = 0
    while number:
        result |= mask & -mask & -(number & 1)
        number, mask = number >> 1, mask & mask - 1
    return result


@helper
def _copy_in(values: Floats, rows: Rows, scratch: Floats, tile: int) -> None:
    keep_loops_short()
    indices, base, count, _, (one, two, four) = rows
    for number in range(0, count, 2):
        # Rows that share a cache line take it in turns to fetch its highest lanes.
        ahead = base ^ peek(indices, stored_row(number + _ROWS_AHEAD & count - 1))
        ahead ^= two & -(number >> 1 & 1) ^ one & -(number >> 2 & 1)
        prefetch(values, ahead)
        prefetch(values, ahead ^ four)
        row = stored_row(number)
        gather_pair(scratch, tile, row, values, base ^ peek(indices, row), one, two, four)


@helper
def _copy_out(values: Floats, rows: Rows, scratch: Floats, tile: int) -> None:
    keep_loops_short()
    indices, base, count, _, (one, two, four) = rows
    for number in range(0, count, 2):
        row = stored_row(number)
        scatter_pair(scratch, tile, row, values, base ^ peek(indices, row), one, two, four)


@inline
def _first_place(cluster: Ints, tile: int, cosets: int) -> int:
    place, column = 0, STRIDE + 2 * lowest_bit(cosets)
    while tile:
        place ^= peek(cluster, column) & -(tile & 1)
        tile, column = tile >> 1, column + 2
    return place


@inline
def _matrix(place: int, rows: Rows, by_overlap: int) -> tuple[int, int]:
    """Return (a coset's first row, the number of its matrix)."""
    row, pattern = place & (1 << PLACE_SHIFT) - 1, place >> PLACE_SHIFT
    return row, 2 * pattern + overlap(rows.base ^ peek(rows.indices, row)) if by_overlap else pattern


@helper
def _run_cluster(
    table: Gates,
    factors: Floats,
    cluster: Ints,
    tile: int,
    rows: Rows,
    scratch: Floats,
    source: int,
    target: int,
) -> None:
    keep_loops_short()
    span, start, by_overlap = cluster[SPAN], cluster[TABLE], cluster[BY_OVERLAP]
    if span < 0:
        apply_gate(table, factors, cluster[FIRST_GATE], rows, scratch, source, target, -ONE)
        return
    one, two, four = cluster[SPAN_ROW], cluster[SPAN_ROW + 1], cluster[SPAN_ROW + 2]
    place = _first_place(cluster, tile, rows.number >> span)
    for coset in range(1, 1 + (rows.number >> span)):
        row, matrix = _matrix(place, rows, by_overlap)
        multiply_coset(scratch, span, start + (matrix << 2 * span), row, one, two, four, source, target)
        place ^= peek(cluster, STRIDE + 2 * lowest_bit(coset))


@helper
def _reverse_cosets(
    cluster: Ints,
    tile: int,
    rows: Rows,
    scratch: Floats,
    values: int,
    duals: int,
    table_rows: int,
    undo: bool,
) -> None:
    keep_loops_short()
    span, start, by_overlap = cluster[SPAN], cluster[TABLE], cluster[BY_OVERLAP]
    one, two, four = cluster[SPAN_ROW], cluster[SPAN_ROW + 1], cluster[SPAN_ROW + 2]
    place = _first_place(cluster, tile, rows.number >> span)
    for coset in range(1, 1 + (rows.number >> span)):
        row, matrix = _matrix(place, rows, by_overlap)
        matrix = start + (matrix << 2 * span)
        if undo:
            undo_coset(scratch, span, matrix, row, one, two, four, values, values)
        reverse_coset(scratch, span, matrix, row, one, two, four, values, duals, matrix + table_rows)
        place ^= peek(cluster, STRIDE + 2 * lowest_bit(coset))
