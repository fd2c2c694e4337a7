"""A plan's channels as a state vector takes them: by Kraus operators, each a sum of the plan's keys."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.actions import MIX, TRANSFER
from obppp_plugins._ir.channels import walsh_transform
from obppp_plugins._kernels.layout import CHANGES, FIRST, KIND, READS, TABLE, Z_BITS
from obppp_plugins._types import Array, Floats, Ints

MOST_GATE_SPAN = 9
"""The most dimensions that the flips of one gate may span, so that a tile holds them."""
_MOST_READS = 6
_ROUNDING = 3e-14  # a Kraus operator with no more weight than this is a rounding error of zero


class Kraus(NamedTuple):
    """Kraus operator j is Σ_k `coefficients[j, k]` · X^x · Z^z, where (x, z) is `keys[k]`."""

    keys: Ints
    coefficients: Array

    @property
    def qubits(self) -> int:
        """The number of extra qubits that can record which operator acted."""
        return (len(self.coefficients) - 1).bit_length()


def odd_bits(values: Ints) -> Ints:
    """Return 1 for each value with an odd number of set bits."""
    return (np.bitwise_count(values) & 1).astype(np.int64)


def overlaps(keys: Ints) -> Ints:
    """Return x·z mod 2 of each key."""
    return odd_bits(keys & keys >> 1 & Z_BITS)


def projector_weight(step: Ints, numbers: Floats) -> float:
    """Return w if a step sends one Pauli σ to σ/2 + w with w = ±1/2, and the other two to 0; otherwise 0."""
    if (step[KIND], step[READS], step[CHANGES]) != (TRANSFER, 2, 1):
        return 0.0
    used = [pair for pair in numbers[step[TABLE] :][2:8].reshape(3, 2).tolist() if any(pair)]
    return used[0][1] if used in ([[0.5, 0.5]], [[0.5, -0.5]]) else 0.0


def kraus_operators(step: Ints, keys: Ints, signs: Ints, numbers: Floats) -> Kraus | None:
    """Return the fewest Kraus operators of a step; `None` if it is too wide, or is not a channel."""
    first, reads, changes = step[FIRST], step[READS], step[CHANGES]
    if step[KIND] == MIX or reads > _MOST_READS:
        return None
    table = numbers[step[TABLE] :][: (1 + changes) << reads].reshape(1 << reads, -1)
    if table[0, 0] != 1 or table[0, 1:].any():
        return None
    # A function of P's pattern, times P, is a sum of R·P·R† over the products R of the reads, and the
    # Hermitian product of C and P is (1 + i)/2 · C·P plus its adjoint.
    weights = np.array([walsh_transform(column) for column in table.T]) / len(table)
    products = np.zeros(1, np.int64)
    for key in keys[first : first + reads]:
        products = np.append(products, products ^ key)
    rows = slice(first + reads, first + reads + changes)
    change, sign = np.append(0, keys[rows])[:, None], np.append(1, signs[rows])[:, None]
    phases = sign * 1j ** overlaps(change) * (1 - 2 * odd_bits(change & Z_BITS & products >> 1))
    distinct, places = np.unique(change ^ products, return_inverse=True)
    places = places.reshape(weights.shape)
    process = np.zeros((len(distinct),) * 2, np.complex128)
    np.add.at(process, (places, places[:1]), (1 + 1j) / 2 * phases * weights)
    process += process.conj().T
    sizes, vectors = np.linalg.eigh(process if process.imag.any() else process.real)
    if sizes[0] < -_ROUNDING:
        return None
    kept = np.flatnonzero(sizes > _ROUNDING)
    kraus = Kraus(distinct, (vectors[:, kept].conj() * np.sqrt(sizes[kept])).T * (1 - 2 * overlaps(distinct)))
    return kraus if kraus.qubits + reads < MOST_GATE_SPAN else None
