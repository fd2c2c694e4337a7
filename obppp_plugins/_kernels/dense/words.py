"""An observable's words on a state vector: their expectation values, or their sum applied to it.

A word is a move with the factor 1. Words with one flip multiply the same pairs of entries, and differ only
in signs. So each *group* of them takes one sweep over a *slice* of the vector: the products are summed by
the pattern of their row, and a Walsh transform of those few sums gives every word's.
"""

from __future__ import annotations

import numpy as np

from obppp_plugins._kernels.dense.gates import odd_lanes
from obppp_plugins._kernels.dense.layout import LANE_BITS, parity
from obppp_plugins._kernels.dense.rows import filled, load, plus_product, signed, store, summed, twisted
from obppp_plugins._kernels.intrinsics import keep_loops_short, lowest_bit, peek
from obppp_plugins._kernels.jit import helper, kernel
from obppp_plugins._types import Array, Floats, Ints

SLICE_BITS = 13
"""A slice stays in the cache while every group sweeps it. A larger one spreads the transforms' cost."""
_MOST_PATTERN_BITS = 6
_ROTATING_BITS = 2  # the lowest bits of a row are always in its pattern, so that no sum waits for itself

# The columns of the table of words, which is sorted by flip, and of the table of groups.
WORD_FLIP, WORD_SIGNS, _COORDINATES = range(3)
_FIRST, _END, _BITS, _STRIDE = range(4)


@kernel
def group_words(words: Ints, row_bits: int) -> Ints:
    """Return the groups for slices of 2^`row_bits` rows, and fill in the words' last column."""
    keep_loops_short()
    groups, basis = np.zeros((len(words), _STRIDE + row_bits + 1), np.int64), np.zeros(8, np.int64)
    word = count = 0
    while word < len(words):
        first, size = word, _ROTATING_BITS
        for bit in range(size):
            basis[bit] = 1 << bit
        while word < len(words) and words[word, WORD_FLIP] == words[first, WORD_FLIP]:
            mask, coordinates = words[word, WORD_SIGNS] >> LANE_BITS & (1 << row_bits) - 1, 0
            for bit in range(size):
                if mask ^ basis[bit] < mask:
                    mask, coordinates = mask ^ basis[bit], coordinates | 1 << bit
            if mask and size == _MOST_PATTERN_BITS:
                break
            if mask:
                basis[size], coordinates, size = mask, coordinates | 1 << size, size + 1
            words[word, _COORDINATES], word = coordinates, word + 1
        groups[count, _FIRST], groups[count, _END], groups[count, _BITS] = first, word, size
        for carry in range(row_bits):
            for bit in range(size):
                groups[count, _STRIDE + carry] |= parity((2 << carry) - 1, basis[bit]) << bit
        count += 1
    return groups[:count]


@kernel
def sweep_words(
    words: Ints,
    groups: Ints,
    values: Array,
    first_slice: int,
    end_slice: int,
    numbers: Floats,
    image: Floats,
) -> float:
    """Without an `image`, add what these slices give to each word's expectation value in `numbers`.

    With one, add the words, weighted by `numbers` and applied to the vector, to these slices of it, and
    return their product with the vector.
    """
    keep_loops_short()
    sums, count = np.empty(8 << _MOST_PATTERN_BITS), 1 << groups.shape[1] - _STRIDE - 1
    total = zero = filled(0.0)
    for start in range(first_slice * count, end_slice * count, count):
        for number in range(len(groups)):
            group = groups[number]
            for pattern in range(1 << group[_BITS]):
                store(sums, pattern, zero)
            flip = words[group[_FIRST], WORD_FLIP]
            if not len(image):
                _sum_products(group, flip, values, start, count, sums)
                _transform(sums, group[_BITS])
            for word in range(group[_FIRST], group[_END]):
                signs, pattern = words[word, WORD_SIGNS], words[word, _COORDINATES]
                minus = odd_lanes((1, 2, 4), signs) ^ -parity(start, signs >> LANE_BITS)
                if len(image):
                    weight = signed(filled(numbers[word]), minus)
                    store(sums, pattern, plus_product(load(sums, pattern), weight, filled(1.0)))
                else:
                    numbers[word] += summed(signed(load(sums, pattern), minus))
            if len(image):
                _transform(sums, group[_BITS])
                _add_image(group, flip, values, start, count, sums, image)
        for row in range(start, start + count if len(image) else start):
            total = plus_product(total, load(values, row), load(image, row))
    return float(summed(total))


@helper
def _sum_products(group: Ints, flip: int, values: Floats, start: int, count: int, sums: Floats) -> None:
    pattern = 0
    for row in range(start, start + count):
        partner = twisted(load(values, row ^ flip >> LANE_BITS), flip)
        store(sums, pattern, plus_product(load(sums, pattern), load(values, row), partner))
        pattern ^= peek(group, _STRIDE + lowest_bit(row + 1 - start))


@helper
def _add_image(
    group: Ints, flip: int, values: Floats, start: int, count: int, weights: Floats, image: Floats
) -> None:
    pattern = 0
    for row in range(start, start + count):
        partner = twisted(load(values, row ^ flip >> LANE_BITS), flip)
        store(image, row, plus_product(load(image, row), load(weights, pattern), partner))
        pattern ^= peek(group, _STRIDE + lowest_bit(row + 1 - start))


@helper
def _transform(sums: Floats, bits: int) -> None:
    keep_loops_short()
    for bit in range(bits):
        for pair in range(1 << bits - 1):
            low = pair + (pair >> bit << bit)
            first, second = load(sums, low), load(sums, low + (1 << bit))
            store(sums, low, plus_product(first, second, filled(1.0)))
            store(sums, low + (1 << bit), plus_product(first, second, filled(-1.0)))
