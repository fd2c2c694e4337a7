"""Quantum channels as actions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache, reduce

import numpy as np

from obppp_plugins._ir.actions import DAMP, LETTERS, MIX, TRANSFER, Action
from obppp_plugins._types import Array, Floats

MAX_KRAUS_QUBITS = 3
MAX_TABLE_READS = 12
_TOLERANCE = 1e-8  # how far a channel may be from trace preserving, as in Qiskit and Cirq
_ROUNDING = 1e-14  # transfer-matrix entries this small are rounding errors of zero
_LOWEST_RATE = -354  # below this, exp(-2·rate) overflows
_MATRICES = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])


def pauli_channel(probabilities: Mapping[str, float]) -> Action:
    """Return the channel that applies each Pauli label with its probability, identity included.

    Raises:
        ValueError: if the probabilities are negative or do not sum to 1.
    """
    total = math.fsum(probabilities.values())
    if not abs(total - 1) <= _TOLERANCE or min(probabilities.values()) < -_ROUNDING:
        raise ValueError(f"its probabilities must be non-negative and sum to 1 (they sum to {total})")
    errors = {label: float(p) for label, p in probabilities.items() if p > 0 and label.strip("I")}
    reads, coordinates = _independent(list(errors))
    if len(reads) > MAX_TABLE_READS:
        return Action(MIX, tuple(errors), table=tuple(errors.values()))
    table: Floats = np.zeros(1 << len(reads))
    table[coordinates] = list(errors.values())
    table[0] = 1 - math.fsum(errors.values())
    table = walsh_transform(table)
    table[0] = 1.0
    return Action(DAMP, tuple(reads), table=tuple(table.tolist()))


def lindblad_channel(label: str, rate: float) -> Action:
    """Return the channel that scales every Pauli that anticommutes with `label` by exp(-2·rate).

    A negative rate gives the inverse of a channel, which makes terms grow.
    """
    if not rate >= _LOWEST_RATE:
        raise ValueError(f"its rate {rate} is not a number of at least {_LOWEST_RATE}")
    return Action(DAMP, (label,), table=(1.0, math.exp(-2 * rate)))


def kraus_channel(operators: Sequence[Array]) -> Action:
    """Return the channel with these Kraus matrices, whose most significant qubit is the first.

    Raises:
        ValueError: if it is not trace preserving, or acts on more than `MAX_KRAUS_QUBITS` qubits.
    """
    kraus = np.asarray(operators, dtype=np.complex128)
    size = kraus.shape[-1]
    if size > 1 << MAX_KRAUS_QUBITS:
        raise ValueError(
            f"it acts on {size.bit_length() - 1} qubits, and a channel that is not a Pauli channel "
            f"may act on at most {MAX_KRAUS_QUBITS}"
        )
    paulis = _pauli_matrices(size.bit_length() - 1)
    images = (kraus.conj().transpose(0, 2, 1)[:, None] @ paulis @ kraus[:, None]).sum(axis=0)
    matrix = np.einsum("pij,qji->pq", images, paulis).real / size
    if not np.abs(matrix[0] - np.eye(len(matrix))[0]).max() <= _TOLERANCE:
        raise ValueError("it is not trace preserving")
    return transfer(matrix)


def transfer(matrix: Floats) -> Action:
    """Return the action that sends Pauli p to Σ `matrix[p, q]`·(Pauli q), and the identity to itself.

    Bits 2i and 2i+1 of an index are the code of the letter on qubit i.
    """
    size = len(matrix)
    width = (size.bit_length() - 1) // 2
    matrix = np.where(np.abs(matrix) < _ROUNDING, 0.0, matrix)
    matrix[0] = np.eye(size)[0]
    patterns = np.arange(size)
    table = matrix[patterns[:, None], patterns[:, None] ^ patterns] * _product_signs(width)
    used = [change for change in range(1, size) if table[:, change].any()]
    reads = transfer_reads(width)
    changes = tuple(_label(change, width) for change in used)
    return Action(TRANSFER if used else DAMP, reads, changes, tuple(table[:, [0, *used]].ravel().tolist()))


def transfer_reads(width: int) -> tuple[str, ...]:
    """Return X and Z on each qubit in turn, so that a term's pattern is the index of its letters."""
    return tuple(_label(code << 2 * qubit, width) for qubit in range(width) for code in (2, 1))


def walsh_transform(values: Array) -> Array:
    """Return Σ_j (-1)^(k·j) `values[j]` for every k; the length must be a power of two."""
    result = values
    for bit in range(len(values).bit_length() - 1):
        halves = result.reshape(-1, 2, 1 << bit)
        result = np.stack([halves[:, 0] + halves[:, 1], halves[:, 0] - halves[:, 1]], axis=1)
    return result.reshape(-1)


def _independent(labels: list[str]) -> tuple[list[str], list[int]]:
    """Return labels that generate the others, and each label's coordinates in them as a bit mask."""
    reads: list[str] = []
    pivots: dict[int, tuple[int, int]] = {}
    coordinates = []
    for label in labels:
        bits = sum(LETTERS.index(letter) << 2 * qubit for qubit, letter in enumerate(label))
        mask = 0
        while bits.bit_length() in pivots:
            vector, combination = pivots[bits.bit_length()]
            bits, mask = bits ^ vector, mask ^ combination
        if bits:
            pivots[bits.bit_length()] = (bits, mask | 1 << len(reads))
            mask = 1 << len(reads)
            reads.append(label)
        coordinates.append(mask)
    return reads, coordinates


def _label(index: int, width: int) -> str:
    return "".join(LETTERS[index >> 2 * qubit & 3] for qubit in range(width))


@cache
def _pauli_matrices(width: int) -> Array:
    factors = ([_MATRICES[index >> 2 * qubit & 3] for qubit in range(width)] for index in range(4**width))
    return np.array([reduce(np.kron, matrices) for matrices in factors])


@cache
def _product_signs(width: int) -> Floats:
    """Return s with (Pauli p ^ c) = s[p, c] · (the Hermitian product of Pauli c and Pauli p)."""
    paulis = _pauli_matrices(width)
    index = np.arange(len(paulis))
    phases = np.einsum("cij,pjk,pcki->pc", paulis, paulis, paulis[index[:, None] ^ index]) / 2**width
    return np.round(phases.real - phases.imag)


RESET = kraus_channel([np.array([[1, 0], [0, 0]]), np.array([[0, 1], [0, 0]])])
MEASURE = pauli_channel({"I": 0.5, "Z": 0.5})
"""A measurement whose outcome nothing uses."""
