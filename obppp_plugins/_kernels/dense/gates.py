"""Applying one gate to some rows: those of a tile, or those of a table that is being multiplied out."""

from __future__ import annotations

from typing import NamedTuple

from obppp_plugins._kernels.dense.layout import (
    ANTI,
    FACTORS,
    FIRST_MOVE,
    FIRST_READ,
    MOVES,
    ODD,
    READS,
    ROW_FLIP,
    SIGNS,
    VARIES,
    Gates,
    overlap,
    parity,
)
from obppp_plugins._kernels.dense.rows import filled, gather, load, plus_product, signed, store, summed
from obppp_plugins._kernels.intrinsics import keep_loops_short, peek, peek_real
from obppp_plugins._kernels.jit import helper, inline
from obppp_plugins._kernels.layout import swapped
from obppp_plugins._types import Floats, Ints

Lanes = tuple[int, int, int]


class Rows(NamedTuple):
    """What the rows that a gate acts on stand for.

    Attributes:
        indices: with `base`, by XOR, the index of the first lane of each of `number` rows.
        columns: how many vectors are stored side by side; each row of the scratch array holds one.
        lanes: what each bit of a lane's number adds to the index, by XOR.
    """

    indices: Ints
    base: int
    number: int
    columns: int
    lanes: Lanes


@inline
def odd_lanes(lanes: Lanes, mask: int) -> int:
    """Return the mask of the lanes that share an odd number of bits with `mask`."""
    return 0xAA * (lanes[0] & mask != 0) ^ 0xCC * (lanes[1] & mask != 0) ^ 0xF0 * (lanes[2] & mask != 0)


@inline
def _pattern(reads: Ints, first: int, count: int, index: int) -> int:
    pattern = 0
    for read in range(count):
        pattern |= parity(index, peek(reads, first + read)) << read
    return pattern


@helper
def apply_gate(
    table: Gates,
    factors: Floats,
    gate: int,
    rows: Rows,
    scratch: Floats,
    source: int,
    target: int,
    inputs: int,
) -> float:
    """Set the rows at `target` to the gate times those at `source`, if `inputs` is negative.

    Otherwise use its transpose, and return source · (the gate's derivative) · (the rows at `inputs`).
    `factors` has a row of factors and a row of their derivatives.
    """
    keep_loops_short()
    gates, moves, reads = table
    indices, base, count, columns, lanes = rows
    first, bits = gates[gate, FIRST_READ], gates[gate, READS]
    one, two = _pattern(reads, first, bits, lanes[0]), _pattern(reads, first, bits, lanes[1])
    four = _pattern(reads, first, bits, lanes[2])
    overlaps = 0x88 * overlap(lanes[0] | lanes[1]) ^ 0xC0 * overlap(lanes[1] | lanes[2])  # they ascend
    zero = slope = filled(0.0)
    derives = inputs >= 0 and gates[gate, VARIES] != 0
    for number in range(gates[gate, MOVES]):
        move, factor = gates[gate, FIRST_MOVE] + number, gates[gate, FACTORS] + (number << bits)
        flip, signs, anti, odd = (
            moves[move, ROW_FLIP],
            moves[move, SIGNS],
            moves[move, ANTI],
            moves[move, ODD],
        )
        sign_lanes, anti_lanes = odd_lanes(lanes, signs), odd_lanes(lanes, anti)
        for row in range(count):
            index = base ^ peek(indices, row)
            pattern, minus = _pattern(reads, first, bits, index), sign_lanes ^ -parity(index, signs)
            if anti:
                own = overlaps ^ odd_lanes(lanes, swapped(index)) ^ -overlap(index)
                other = anti_lanes ^ -parity(index, anti)
                minus ^= own & other | -odd & (own | other)
            weight = (
                gather(factors, factor, pattern, one, two, four)
                if bits
                else filled(peek_real(factors, factor))
            )
            weight, here, there = signed(weight, minus), row * columns, (row ^ flip) * columns
            if inputs >= 0:
                here, there = there, here
            for column in range(columns):
                before = load(scratch, target + here + column) if number else zero
                after = plus_product(before, weight, load(scratch, source + there + column))
                store(scratch, target + here + column, after)
            if derives:
                total = zero
                for column in range(columns):
                    dual = load(scratch, source + there + column)
                    total = plus_product(total, dual, load(scratch, inputs + here + column))
                weight = gather(factors, factors.shape[1] + factor, pattern, one, two, four)
                slope = plus_product(slope, signed(weight, minus), total)
    return float(summed(slope))
