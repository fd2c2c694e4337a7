"""Gates and words on the amplitudes of one sector.

The qubits are shared between two *axes*. An axis has ascending *keys*, one for each of its basis states,
and the state has a row for each key of the first axis and a column for each of the second.
"""

import numpy as np

from obppp_plugins._kernels.intrinsics import flip_sign, keep_loops_short, popcount
from obppp_plugins._kernels.jit import helper, kernel
from obppp_plugins._types import Array, Floats, Ints

# The columns of `words`, which are sorted by their X parts: masks on the first axis and on the second.
X_FIRST, X_SECOND, Z_FIRST, Z_SECOND = range(4)


@kernel
def apply_hop(state: Array, keys: Ints, axis: int, one: int, other: int, matrix: Array) -> None:
    """Apply a matrix that conserves particles and leaves |00⟩ alone; `one` is the mask of its high bit.

    Moving a particle from one qubit to the other keeps the keys' order, so the pairs need no search.
    """
    keep_loops_short()
    pairs, full, both = np.empty((3, len(keys)), np.int64), 0, one | other
    lows = highs = 0
    for place in range(len(keys)):
        bits = keys[place] & both
        pairs[0, lows], pairs[1, highs], pairs[2, full] = place, place, place
        lows, highs, full = lows + (bits == other), highs + (bits == one), full + (bits == both)
    flat, (rows, columns) = state.reshape(state.size), state.shape
    lines, step, run = (rows, 1, 1) if axis else (1, columns, columns)
    a, b, c, d, phase = matrix[1, 1], matrix[1, 2], matrix[2, 1], matrix[2, 2], matrix[3, 3]
    for start in range(0, lines * columns, columns):
        for pair in range(lows):
            low, high = start + step * pairs[0, pair], start + step * pairs[1, pair]
            for offset in range(run):
                x, y = flat[low + offset], flat[high + offset]
                flat[low + offset], flat[high + offset] = a * x + b * y, c * x + d * y
        for pair in range(full):
            for offset in range(run):
                flat[start + step * pairs[2, pair] + offset] *= phase


@kernel
def apply_phase(state: Array, firsts: Ints, seconds: Ints, first: int, second: int, phase: complex) -> None:
    """Multiply the amplitudes whose keys share an odd number of bits with these masks."""
    keep_loops_short()
    for row in range(len(firsts)):
        odd = popcount(firsts[row] & first)
        for column in range(len(seconds)):
            state[row, column] *= phase if (odd + popcount(seconds[column] & second)) & 1 else 1


@kernel
def read_words(state: Array, firsts: Ints, seconds: Ints, words: Ints, values: Floats) -> None:
    """Add each word's expectation value to `values`. Words with one X part share their products."""
    keep_loops_short()
    rows, columns = np.empty((3, len(firsts)), np.int64), np.empty((3, len(seconds)), np.int64)
    products, end = np.empty((2, len(seconds))), 0
    while end < len(words):
        start, x_first, x_second = end, words[end, X_FIRST], words[end, X_SECOND]
        while end < len(words) and words[end, X_FIRST] == x_first and words[end, X_SECOND] == x_second:
            end += 1
        width = _partners(seconds, x_second, columns)
        for row in range(_partners(firsts, x_first, rows) if width else 0):
            for column in range(width):
                bra = state[rows[1, row], columns[1, column]]
                product = bra.conjugate() * state[rows[0, row], columns[0, column]]
                products[0, column], products[1, column] = product.real, -product.imag
            for word in range(start, end):
                z_first, z_second, total = words[word, Z_FIRST], words[word, Z_SECOND], 0.0
                ys = popcount(x_first & z_first) + popcount(x_second & z_second)  # each is i·X·Z
                for column in range(width):
                    total += flip_sign(products[ys & 1, column], popcount(columns[2, column] & z_second) & 1)
                values[word] += flip_sign(total, popcount(rows[2, row] & z_first) + (ys >> 1) & 1)


@helper
def _partners(keys: Ints, flip: int, found: Ints) -> int:
    """List (place, partner's place, key) of the keys that a flip keeps in the sector; return how many."""
    keep_loops_short()
    count, weight = 0, popcount(flip)
    for place in range(len(keys)):
        if 2 * popcount(keys[place] & flip) != weight:
            continue
        wanted, low, high = keys[place] ^ flip, 0 if flip else place, len(keys) - 1 if flip else place
        while low < high:
            middle = low + high >> 1
            low, high = (middle + 1, high) if keys[middle] < wanted else (low, middle)
        if keys[low] == wanted:
            found[0, count], found[1, count], found[2, count] = place, low, keys[place]
            count += 1
    return count
