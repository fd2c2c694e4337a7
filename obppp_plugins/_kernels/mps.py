"""The loops of the matrix-product route that are too fine for NumPy: its light cone and its gate matrices.

An operation's matrix is a list of entries (row, column, factor) with values. The factor says whether the
value is taken as it is (0), times the cosine (1) or times the sine (2). The first site is the most
significant digit of an index, and a digit has `bits` bits.
"""

import numpy as np

from obppp_plugins._kernels.jit import helper, kernel
from obppp_plugins._types import Array, Floats, Ints

ANY_LETTER = 4
"""Stands beside the letter codes for a qubit on which more than one letter occurs."""
# The columns of a row of `operations`; the places of its sites, as digits from the right, follow.
FIRST_ENTRY, LAST_ENTRY, ANGLE, WIDTH, DIGITS = range(5)


@kernel
def mark_cone(start: Ints, qubits: Ints, letters: Ints, kinds: Ints, reached: Ints, kept: Array) -> None:
    """Mark the operations that can change the observable, whose letter on each qubit is in `reached`.

    A kind is 0 for a rotation, 1 for a channel that only scales words, and 2 for any other channel.
    """
    for operation in range(len(kinds) - 1, -1, -1):
        matters = False
        for entry in range(start[operation], start[operation + 1]):
            letter, seen = letters[entry], reached[qubits[entry]]
            matters |= letter != 0 and seen != 0 and (letter != seen or letter == ANY_LETTER)
        kept[operation] = matters
        if matters and kinds[operation] != 1:
            for entry in range(start[operation], start[operation + 1]):
                letter, seen = letters[entry], reached[qubits[entry]]
                if letter != 0:
                    reached[qubits[entry]] = letter if seen == 0 or seen == letter else ANY_LETTER


@helper
def _spread(index: int, operation: Ints, bits: int) -> int:
    """Return an operation's own index with each digit moved to its place in the block."""
    spread, width = 0, operation[WIDTH]
    for digit in range(width):
        value = index >> bits * (width - 1 - digit) & (1 << bits) - 1
        spread |= value << bits * operation[DIGITS + digit]
    return spread


@helper
def _multiply(
    operation: Ints, entries: Ints, values: Array, factors: tuple[float, float, float], bits: int,
    transposed: np.bool_, source: Array, target: Array,
) -> None:  # fmt: skip
    """Set `target` to the operation's matrix, or its transpose, times `source`."""
    size = len(source)
    for row in range(size):
        for column in range(size):
            target[row, column] = 0
    mask = _spread(-1, operation, bits)
    for entry in range(operation[FIRST_ENTRY], operation[LAST_ENTRY]):
        value = values[entry] * factors[entries[entry, 2]]
        if value == 0:
            continue
        row, inner = _spread(entries[entry, 0], operation, bits), _spread(entries[entry, 1], operation, bits)
        if transposed:
            row, inner = inner, row
        rest = 0
        while rest < size:
            into, out_of = target[row | rest], source[inner | rest]
            for column in range(size):
                into[column] += value * out_of[column]
            rest = (rest | mask) + 1 & ~mask


@kernel
def multiply_out(
    operations: Ints, entries: Ints, values: Array, cos_sin: Floats, bits: int, products: Array
) -> None:
    """Put the product of the first k operations in `products[k % len(products)]`, for each k in turn."""
    multiply_into(operations, entries, values, cos_sin, bits, products)


@helper
def multiply_into(
    operations: Ints, entries: Ints, values: Array, cos_sin: Floats, bits: int, products: Array
) -> None:
    """Do what `multiply_out` does, for another kernel."""
    count, size = len(products), products.shape[1]
    for row in range(size):
        for column in range(size):
            products[0, row, column] = row == column
    for k in range(len(operations)):
        angle = operations[k, ANGLE]
        factors = (1.0, cos_sin[angle, 0], cos_sin[angle, 1])
        source, target = products[k % count], products[(k + 1) % count]
        _multiply(operations[k], entries, values, factors, bits, np.bool_(False), source, target)


@kernel
def add_slopes(
    operations: Ints, entries: Ints, values: Array, cos_sin: Floats, bits: int, products: Array,
    weights: Array, slopes: Floats,
) -> None:  # fmt: skip
    """Add the derivatives of Re Σ `weights[0]`·(the last of `products`), by the arguments of `cos_sin`.

    `products` holds all the products of `multiply_out`. `weights` is two matrices, and is overwritten.
    """
    size = products.shape[1]
    for done in range(len(operations)):
        k = len(operations) - 1 - done
        angle, now, spare = operations[k, ANGLE], weights[done % 2], weights[1 - done % 2]
        cos, sin = cos_sin[angle, 0], cos_sin[angle, 1]
        if angle >= 0:
            _multiply(
                operations[k], entries, values, (0.0, -sin, cos), bits, np.bool_(False), products[k], spare
            )
            for row in range(size):
                for column in range(size):
                    slopes[angle] += (now[row, column] * spare[row, column]).real
        _multiply(operations[k], entries, values, (1.0, cos, sin), bits, np.bool_(True), now, spare)
