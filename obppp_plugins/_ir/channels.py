"""Quantum channels as actions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache, reduce

import numpy as np

from obppp_plugins._ir.actions import DAMP, LETTERS, MIX, TRANSFER, Action
from obppp_plugins._ir.gf2 import independent
from obppp_plugins._types import Array, Floats

MAX_KRAUS_QUBITS = 3
MAX_TABLE_READS = 12
_TOLERANCE = 1e-8  # how far a channel may be from trace preserving, as in Qiskit and Cirq
_ROUNDING = 1e-14  # transfer-matrix entries this small are rounding errors of zero
_LOWEST_RATE = -354  # below this, exp(-2·rate) overflows
PAULI_MATRICES = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
"""The matrices of `LETTERS`."""


def pauli_channel(probabilities: Mapping[str, float]) -> Action:
    """Return the channel that applies each Pauli label with its probability, identity included.

    Raises:
        ValueError: if the probabilities are negative or do not sum to 1.
    """
    total = math.fsum(probabilities.values())
    if not abs(total - 1) <= _TOLERANCE or min(probabilities.values()) < -_ROUNDING:
        raise ValueError(f"its probabilities must be non-negative and sum to 1 (they sum to {total})")
    errors = {label: float(p) for label, p in probabilities.items() if p > 0 and label.strip("I")}
    labels = list(errors)
    places, coordinates = independent(map(_index, labels))
    reads = [labels[place] for place in places]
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
    width = len(operators[0]).bit_length() - 1
    if width > MAX_KRAUS_QUBITS:
        raise ValueError(
            f"it acts on {width} qubits, and a channel that is not a Pauli channel "
            f"may act on at most {MAX_KRAUS_QUBITS}"
        )
    matrix = kraus_transfer_matrix(operators)
    if not np.abs(matrix[0] - np.eye(len(matrix))[0]).max() <= _TOLERANCE:
        raise ValueError("it is not trace preserving")
    return transfer(matrix)


def kraus_transfer_matrix(operators: Sequence[Array] | Array, first_is_lowest: bool = False) -> Floats:
    """Return the matrix that `transfer` takes, for Kraus matrices.

    Their first qubit is the most significant, as in Cirq, or else the lowest, as in Qiskit.
    """
    size = len(operators[0])
    paulis = _pauli_matrices(size.bit_length() - 1, first_is_lowest)
    images = sum(each.conj().T @ paulis @ each for each in np.asarray(operators, dtype=np.complex128))
    return (np.reshape(images, (len(paulis), -1)) @ paulis.reshape(len(paulis), -1).conj().T).real / size


def transfer_matrix(action: Action) -> Floats:
    """Return the matrix that `transfer` takes, for any channel on a few qubits."""
    paulis = np.arange(4**action.num_qubits)
    reads = np.array([_index(label) for label in action.reads])
    z_bits = (len(paulis) - 1) // 3
    anticommutes = np.bitwise_count(paulis[:, None] & ((reads & z_bits) << 1 | reads >> 1 & z_bits)) & 1
    if action.kind == MIX:
        return np.diag(1 - 2 * anticommutes @ np.array(action.table))
    changes = [0, *map(_index, action.changes)]
    rows = np.reshape(action.table, (-1, len(changes)))[anticommutes @ (1 << np.arange(len(reads)))]
    matrix = np.zeros((len(paulis),) * 2)
    matrix[paulis[:, None], paulis[:, None] ^ changes] = rows * _product_signs(action.num_qubits)[:, changes]
    return matrix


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


def _index(label: str) -> int:
    return sum(LETTERS.index(letter) << 2 * qubit for qubit, letter in enumerate(label))


def _label(index: int, width: int) -> str:
    return "".join(LETTERS[index >> 2 * qubit & 3] for qubit in range(width))


@cache
def _pauli_matrices(width: int, first_is_lowest: bool = False) -> Array:
    qubits = range(width)[:: -1 if first_is_lowest else 1]
    factors = ([PAULI_MATRICES[index >> 2 * qubit & 3] for qubit in qubits] for index in range(4**width))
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
