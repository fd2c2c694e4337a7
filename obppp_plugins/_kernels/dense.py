"""The dense route: a plan's steps on a flat array.

With noise the array holds the coefficient of every key, and runs backward. Without, it is a state
vector over the directions, real and imaginary parts interleaved, and runs forward. Either way it
covers only the directions that are open.
"""

from __future__ import annotations

import numpy as np

from obppp_plugins._ir.actions import DAMP, MIX, TRANSFER
from obppp_plugins._kernels.intrinsics import flip_sign, peek, peek_real, poke_real, popcount
from obppp_plugins._kernels.jit import helper, inline, kernel
from obppp_plugins._kernels.lanes import LANES, dot_lanes, turn_lanes
from obppp_plugins._kernels.layout import (
    ANGLE,
    CHANGES,
    FIRST,
    KIND,
    RANK,
    READS,
    TABLE,
    Z_BITS,
    ZERO,
    swapped,
)
from obppp_plugins._kernels.patterns import damp_block
from obppp_plugins._types import Floats, Ints

# For each bit of a place in a block, the mask of the places that have it.
_PLACES = (
    -0x5555_5555_5555_5556, -0x3333_3333_3333_3334, -0x0F0F_0F0F_0F0F_0F10,
    -0x00FF_00FF_00FF_0100, -0x0000_FFFF_0001_0000, -0x0000_0001_0000_0000,
)  # fmt: skip
_OVERLAPS = _PLACES[0] & _PLACES[1] ^ _PLACES[2] & _PLACES[3] ^ _PLACES[4] & _PLACES[5]


@helper
def _odd_places(bits: int) -> int:
    """Return the mask of the places in a block that share an odd number of bits with `bits`."""
    mask = 0
    for bit in range(6):
        mask ^= _PLACES[bit] & -(bits >> bit & 1)
    return mask


@inline
def _odd(bits: int) -> int:
    """Return all ones if an odd number of bits is set, and otherwise zero."""
    return -(popcount(bits) & 1)


@helper
def _turn(
    values: Floats,
    size: int,
    flip: int,
    reads: int,
    signs: int,
    minus: int,
    overlap: int,
    cos: float,
    sin: float,
) -> None:
    """Rotate each entry i against entry i ^ `flip`; with `reads`, only if it shares odd bits with those.

    Entry i gains with a minus sign by the parity of: i & `signs`, `minus`, and x·z of i if `overlap`.
    """
    active_places = _odd_places(reads) if reads else -1
    minus_places = _odd_places(signs) ^ -minus ^ _OVERLAPS & -overlap
    pivot = flip & -LANES & -(flip & -LANES)
    here = 0
    while here < max(size, LANES):
        block = here & -64
        active = (active_places ^ _odd(block & reads)) >> (here & 63)
        if active & 255:
            negative = minus_places ^ _odd(block & signs ^ block & block >> 1 & Z_BITS & -overlap)
            turn_lanes(values, here, flip, active, negative >> (here & 63), cos, sin)
        here = ((here | pivot) + LANES) & ~pivot


@kernel
def evolve_operator(
    values: Floats,
    spare: Floats,
    steps: Ints,
    start: int,
    stop: int,
    rows: Ints,
    signs: Ints,
    numbers: Floats,
    turns: Floats,
    transposed: int,
) -> None:
    """Run these steps on the coefficients. `spare` is as long as `values` if there are transfers."""
    places, factors = np.zeros(64, np.int64), np.zeros(64)
    for step in range(start, stop):
        kind, first, reads, size = (
            steps[step, KIND],
            steps[step, FIRST],
            steps[step, READS],
            1 << 2 * steps[step, RANK],
        )
        entry, key = steps[step, TABLE], rows[first, 0]
        if steps[step, ANGLE] >= 0 and key:
            cos, sin = turns[steps[step, ANGLE], 0], turns[steps[step, ANGLE], 1] * signs[first]
            odd = popcount(key & key >> 1 & Z_BITS) & 1
            _turn(values, size, key, swapped(key), (key & Z_BITS) << 1, 1 - odd, 1 - odd, cos, sin)
        elif kind == DAMP and reads <= 2:
            one, two = swapped(key), swapped(rows[first + 1, 0]) if reads == 2 else 0
            one_places, two_places = _odd_places(one), _odd_places(two)
            for block in range(0, size, 64):
                damp_block(
                    values,
                    block,
                    one_places ^ _odd(block & one),
                    two_places ^ _odd(block & two),
                    numbers,
                    entry,
                )
        elif kind == MIX:
            for block in range(0, size, 64):
                for place in range(64):
                    factors[place] = 1.0
                for read in range(reads):
                    bits = swapped(rows[first + read, 0])
                    for place in range(64):
                        factors[place] -= 2 * numbers[entry + read] * (popcount((block + place) & bits) & 1)
                for place in range(64):
                    values[block + place] *= factors[place]
        elif kind in (DAMP, TRANSFER):
            _transfer(values, spare, size, steps, step, rows, signs, numbers, places, transposed)
        # Closing a direction keeps the entries without its X bit, and adds the two values of its Z bit.
        for direction in range(steps[step, RANK] - 1, steps[min(step + 1, len(steps) - 1), RANK] - 1, -1):
            for index in range(1 << 2 * direction):
                poke_real(
                    values, index, peek_real(values, index) + peek_real(values, index + (1 << 2 * direction))
                )


@helper
def _transfer(
    values: Floats,
    spare: Floats,
    size: int,
    steps: Ints,
    step: int,
    rows: Ints,
    signs: Ints,
    numbers: Floats,
    places: Ints,
    transposed: int,
) -> None:
    first, reads, changes = steps[step, FIRST], steps[step, READS], steps[step, CHANGES]
    for place in range(64):
        places[place] = _pattern(place, rows, first, reads)
    for index in range(max(size, 64) if changes else 0):
        poke_real(spare, index, peek_real(values, index))
    for change in range(1 + changes):
        key = rows[first + reads + change - 1, 0] if change else 0
        odd, crossing = _odd(key & key >> 1 & Z_BITS), (key & Z_BITS) << 1
        crossing_places, anticommuting_places = _odd_places(crossing), _odd_places(swapped(key))
        for block in range(0, size, 64):
            pattern, entry = _pattern(block, rows, first, reads), steps[step, TABLE] + change
            if change == 0:
                for place in range(64):
                    factor = peek_real(numbers, entry + (peek(places, place) ^ pattern) * (1 + changes))
                    poke_real(values, block + place, peek_real(values, block + place) * factor)
                continue
            own = _OVERLAPS ^ _odd(block & block >> 1 & Z_BITS)
            anticommuting = anticommuting_places ^ _odd(block & swapped(key))
            minus = crossing_places ^ _odd(block & crossing) ^ (own & odd | anticommuting & (own | odd))
            minus ^= -int(signs[first + reads + change - 1] < 0)
            for place in range(64):
                factor = peek_real(numbers, entry + (peek(places, place) ^ pattern) * (1 + changes))
                source = (block + place) ^ key & -transposed
                moved, target = flip_sign(factor * peek_real(spare, source), minus >> place), source ^ key
                poke_real(values, target, peek_real(values, target) + moved)


@inline
def _pattern(key: int, rows: Ints, first: int, reads: int) -> int:
    pattern = 0
    for read in range(reads):
        pattern |= (popcount(key & swapped(rows[first + read, 0])) & 1) << read
    return pattern


@helper
def _on_amplitudes(key: int) -> tuple[int, int, int]:
    """Return a key's X and Z parts as bits of an index into the floats of a state vector, and x·z mod 2."""
    x = z = 0
    for direction in range(32):
        x |= (key >> 2 * direction + 1 & 1) << direction + 1
        z |= (key >> 2 * direction & 1) << direction + 1
    return x, z, popcount(x & z) & 1


@kernel
def evolve_state(
    values: Floats,
    steps: Ints,
    start: int,
    stop: int,
    rows: Ints,
    signs: Ints,
    numbers: Floats,
    half_turns: Floats,
) -> None:
    """Run these steps forward, the last first. Transfers are the observable's projectors."""
    for step in range(stop - 1, start - 1, -1):
        first, size = steps[step, FIRST], 2 << steps[step, RANK]
        if steps[step, ANGLE] >= 0:
            x, z, odd = _on_amplitudes(rows[first, 0])
            cos, sin = half_turns[steps[step, ANGLE], 0], half_turns[steps[step, ANGLE], 1] * signs[first]
            _turn(values, size, x | 1 - odd, ZERO, z | 1 - odd, odd, ZERO, cos, sin)
        elif steps[step, KIND] == TRANSFER:
            x, z, odd = _on_amplitudes(rows[first + 2, 0])
            half = 0.0
            for pattern in range(4):
                half += numbers[steps[step, TABLE] + 2 * pattern + 1] * signs[first + 2]
            for index in range(size):
                other = index ^ (x | odd)
                if index <= other:
                    signed = flip_sign(half, popcount(index & (z | odd)))
                    here, there = values[index], values[other]
                    values[index], values[other] = here / 2 + signed * there, there / 2 + signed * here


@kernel
def add_expectations(values: Floats, rows: Ints, signs: Ints, start: int, stop: int, totals: Floats) -> None:
    """Add each of these words' expectation value in the state vector to its total."""
    for word in range(start, stop):
        x, z, odd = _on_amplitudes(rows[word, 0])
        minus_places = _odd_places(z | odd)
        for outer in range(0, len(values) if signs[word] else 0, 4096):
            total = 0.0
            for here in range(outer, min(outer + 4096, len(values)), LANES):
                total += dot_lanes(values, here, x | odd, minus_places ^ _odd(here & z))
            totals[word] += signs[word] * total


@kernel
def add_images(values: Floats, rows: Ints, coefficients: Floats, image: Floats) -> None:
    """Add the sum of the words, applied to the state vector, to `image`."""
    for word in range(len(coefficients)):
        x, z, odd = _on_amplitudes(rows[word, 0])
        for index in range(len(values) if coefficients[word] else 0):
            image[index] += flip_sign(
                coefficients[word] * values[index ^ (x | odd)], popcount(index & (z | odd))
            )
