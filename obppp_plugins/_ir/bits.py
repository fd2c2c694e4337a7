"""Classical bits as Boolean functions of measurement outcomes, and unsigned integers made of them.

An integer is a sequence of bits, the least significant first.
"""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import zip_longest

import numpy as np

from obppp_plugins._ir.channels import walsh_transform
from obppp_plugins._ir.circuit import PREPARATION

MAX_TABULATED_BITS = 12
_MAX_PRODUCT_TERMS = 256  # beyond this a factor is stored: one more ancilla, for far fewer rotations

Term = tuple[frozenset[int], float]


@dataclass(frozen=True)
class Bit:
    """A value that never changes, held as the polynomial (-1)^value in the Z operators of some ancillas.

    The polynomial is unique, and its coefficients are exact. So a parity has one term, however it is written.

    Attributes:
        terms: the (ancillas, coefficient) pairs of the polynomial.
        layer: the layer of the latest measurement that it was computed from.
        store: copies a bit to an ancilla of its circuit, and returns the copy; `None` for a constant.
    """

    terms: frozenset[Term]
    layer: int = field(default=PREPARATION, compare=False)
    store: Callable[[Bit], Bit] | None = field(default=None, compare=False, repr=False)

    def as_parity(self) -> Bit:
        """Return the same value with one term."""
        return self.store(self) if self.store and len(self.terms) > 1 else self

    def __invert__(self) -> Bit:
        return _sum([(qubits, -weight) for qubits, weight in self.terms], [self])

    def __xor__(self, other: Bit) -> Bit:
        a, b = _short(self, other)
        return _sum(_product(a, b), [a, b])

    def __and__(self, other: Bit) -> Bit:
        a, b = _short(self, other)
        terms = [*FALSE.terms, *a.terms, *b.terms, *_product(~a, b)]
        return _sum([(qubits, weight / 2) for qubits, weight in terms], [a, b])

    def __or__(self, other: Bit) -> Bit:
        return ~(~self & ~other)


FALSE = Bit(frozenset([(frozenset(), 1.0)]))
TRUE = Bit(frozenset([(frozenset(), -1.0)]))


def where(condition: Bit, if_true: Bit, if_false: Bit) -> Bit:
    """Return one of two bits, according to a third."""
    return if_true if condition == TRUE else if_false ^ (condition & (if_true ^ if_false))


def any_of(bits: Iterable[Bit]) -> Bit:
    """Return whether any bit is set, which for an integer is whether it is not zero."""
    return reduce(operator.or_, bits, FALSE)


def constant(value: int, width: int = 0) -> list[Bit]:
    """Return the lowest `width` bits of an integer; by default, as many as it has."""
    return [TRUE if value >> place & 1 else FALSE for place in range(width or value.bit_length())]


def equal(first: Sequence[Bit], second: Sequence[Bit]) -> Bit:
    """Return whether two integers, of any widths, are equal."""
    return ~any_of(a ^ b for a, b in zip_longest(first, second, fillvalue=FALSE))


def less(first: Sequence[Bit], second: Sequence[Bit]) -> Bit:
    """Return whether the first integer is below the second."""
    result = FALSE
    for a, b in zip_longest(first, second, fillvalue=FALSE):
        result = where(a ^ b, b, result)
    return result


def add(first: Sequence[Bit], second: Sequence[Bit]) -> list[Bit]:
    """Return the sum, one bit wider than the wider integer."""
    digits, carry = [], FALSE
    for a, b in zip_longest(first, second, fillvalue=FALSE):
        digits.append(a ^ b ^ carry)
        carry = where(a ^ b, carry, a)
    return [*digits, carry]


def subtract(first: Sequence[Bit], second: Sequence[Bit]) -> list[Bit]:
    """Return the difference modulo 2^width, where the width is that of the wider integer."""
    complement = [~a for a, _ in zip_longest(first, second, fillvalue=FALSE)]
    return [~digit for digit in add(complement, second)[:-1]]


def multiply(first: Sequence[Bit], second: Sequence[Bit]) -> list[Bit]:
    """Return the product, as wide as both integers together."""
    total = [FALSE] * len(first)
    for place, b in enumerate(second):
        total[place:] = add(total[place:], [a & b for a in first])
    return total


def tabulated(bits: Sequence[Bit], function: Callable[[int], object]) -> Bit:
    """Return whether a function of an integer is true, by trying every value that the integer may have."""
    places = [place for place, bit in enumerate(bits) if bit not in (FALSE, TRUE)]
    if len(places) > MAX_TABULATED_BITS:
        raise ValueError(
            f"its condition must be tried on every value of {len(places)} bits, and the limit is "
            f"{MAX_TABULATED_BITS}. Write it with comparisons and logical operators"
        )
    values = [sum(1 << place for place, bit in enumerate(bits) if bit == TRUE)]
    for place in places:
        values += [value | 1 << place for value in values]
    inputs = [bits[place] for place in places]
    return _sum(expansion(inputs, [-1.0 if function(value) else 1.0 for value in values]), inputs)


def expansion(bits: Sequence[Bit], values: Sequence[float]) -> list[Term]:
    """Return the terms of the polynomial that is `values[k]` where the integer `bits` is k."""
    parities = [FALSE]
    for bit in bits:
        parities += [parity ^ bit.as_parity() for parity in parities]
    weights = (walsh_transform(np.array(values)) / len(values)).tolist()
    return [
        (qubits, sign * weight)
        for parity, weight in zip(parities, weights, strict=True)
        for qubits, sign in parity.terms
        if weight
    ]


def _short(a: Bit, b: Bit) -> tuple[Bit, Bit]:
    """Return the two values, with so few terms that their product is short too."""
    while len(a.terms) * len(b.terms) > _MAX_PRODUCT_TERMS:
        a, b = (a.as_parity(), b) if len(a.terms) > len(b.terms) else (a, b.as_parity())
    return a, b


def _product(a: Bit, b: Bit) -> list[Term]:
    return [(left ^ right, x * y) for left, x in a.terms for right, y in b.terms]


def _sum(terms: Iterable[Term], inputs: Sequence[Bit]) -> Bit:
    sums: defaultdict[frozenset[int], float] = defaultdict(float)
    for qubits, weight in terms:
        sums[qubits] += weight
    kept = frozenset(term for term in sums.items() if term[1])
    if kept in (FALSE.terms, TRUE.terms):
        return Bit(kept)
    latest = max((bit for bit in inputs if bit.store), key=lambda bit: bit.layer)
    return Bit(kept, latest.layer, latest.store)
