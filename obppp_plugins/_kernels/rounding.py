"""Rounding small coefficients at random, which cuts a sum without bias.

A coefficient c below the cutoff becomes ±`level` with probability |c| / `level`, and otherwise 0. The change
has mean 0 and variance |c|·(`level` - |c|), which is tallied in the place of the lost squares. The draw is a
hash of the seed, the step and the term's tag, so it does not depend on how a sum is divided or ordered.
"""

from __future__ import annotations

from obppp_plugins._kernels.coefficients import LOST, LOST_SQUARES, WORK
from obppp_plugins._kernels.intrinsics import (
    flip_sign,
    lowest_bit,
    peek,
    peek_real,
    poke,
    poke_real,
    popcount,
    shift_right,
)
from obppp_plugins._kernels.jit import helper, inline
from obppp_plugins._kernels.layout import ZERO
from obppp_plugins._types import Array, Floats, Ints


@inline
def scrambled(bits: int) -> int:
    """Return the bits through the finaliser of SplitMix64, in which each bit changes about half of all."""
    bits = (bits ^ shift_right(bits, 30)) * -0x40A7_B892_E31B_1A47
    bits = (bits ^ shift_right(bits, 27)) * -0x6B2F_B644_ECCE_EE15
    return bits ^ shift_right(bits, 31)


@inline
def _survives(size: float, level: float, bits: int) -> int:
    return int(shift_right(scrambled(bits), 11) * (level * 2.0**-53) < size)


@helper
def round_parts(
    parts: Ints, block: int, small: int, table: Ints, found: Array, level: float, salt: int, tally: Floats
) -> int:
    """Round the `small` ones in a block of sine parts of the listed terms; return the mask of those kept.

    `salt` includes the rotation's tag, so that each draw is that of the product and not of the listed term.
    """
    tags, kept, lost, variance = (len(table) - 2) * table.shape[1], 0, 0.0, 0.0
    tally[WORK] += popcount(small)
    while small:
        bit = lowest_bit(small)
        small &= small - 1
        part = peek_real(parts, 64 * block + bit)
        size = abs(part)
        survives = _survives(size, level, peek(table, tags + peek(found, 64 * block + bit)) ^ salt)
        poke_real(parts, 64 * block + bit, flip_sign(level, int(part < 0)))
        kept |= survives << bit
        lost, variance = lost + abs(survives * level - size), variance + size * (level - size)
    tally[LOST] += lost
    tally[LOST_SQUARES] += variance
    return kept


@helper
def round_listed(table: Ints, count: int, found: Array, level: float, salt: int, tally: Floats) -> int:
    """Round the listed terms to ±`level` or to 0; return how many became 0.

    The list is overwritten with those, in their order.
    """
    tags, zeros, lost, variance = (len(table) - 2) * table.shape[1], ZERO, 0.0, 0.0
    for place in range(count):
        term = peek(found, place)
        value = peek_real(table, tags + table.shape[1] + term)
        size = abs(value)
        survives = _survives(size, level, peek(table, tags + term) ^ salt)
        poke_real(table, tags + table.shape[1] + term, flip_sign(survives * level, int(value < 0)))
        poke(found, zeros, term)
        zeros += 1 - survives
        lost, variance = lost + abs(survives * level - size), variance + size * (level - size)
    tally[LOST] += lost
    tally[LOST_SQUARES] += variance
    return zeros
