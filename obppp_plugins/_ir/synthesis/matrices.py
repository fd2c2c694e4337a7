"""Between small matrices and Paulis."""

from __future__ import annotations

import cmath
import math
from functools import lru_cache

import numpy as np
from scipy.linalg import polar

from obppp_plugins._ir.actions import LETTERS
from obppp_plugins._ir.angles import Angle
from obppp_plugins._ir.channels import PAULI_MATRICES
from obppp_plugins._ir.synthesis.fragment import Fragment
from obppp_plugins._types import Array

MAX_MATRIX_QUBITS = 10
"""The widest operation that is translated from its matrices."""
NEGLIGIBLE = 1e-13
"""Matrix entries and Pauli coefficients this small are rounding errors of zero."""

_SAME = 1e-12  # matrices this close are the same gate
_UNITARITY = 2e-5  # admits every matrix that Qiskit's UnitaryGate and Cirq's MatrixGate admit
_DUAL_BASIS = PAULI_MATRICES.conj().reshape(4, 4) / 2


def width_of(matrix: Array) -> int:
    """Return the number of qubits that a matrix or a vector is for."""
    return len(matrix).bit_length() - 1


def check_matrix_width(width: int) -> None:
    """Refuse a gate whose matrix is too large to decompose, before the matrix is built."""
    if width > MAX_MATRIX_QUBITS:
        raise ValueError(
            f"it is known only as a matrix on {width} qubits, and the limit is {MAX_MATRIX_QUBITS}. "
            "Write it as a circuit of smaller gates."
        )


def nearest_unitary(matrix: Array, width: int) -> Array:
    """Return the matrix without the small errors of single precision or of printed digits."""
    check_matrix_width(width)
    matrix = np.asarray(matrix, dtype=np.complex128)
    if matrix.shape != (1 << width,) * 2:
        raise ValueError(f"its matrix has the shape {matrix.shape}, which is not for {width} qubits.")
    error = np.abs(matrix @ matrix.conj().T - np.eye(len(matrix))).max()
    if not error <= _UNITARITY:
        raise ValueError("its matrix is not unitary. Correct it, or write the operation as a channel.")
    return polar(matrix)[0] if error > NEGLIGIBLE else matrix


def pauli_terms(matrix: Array, most: int) -> dict[str, complex] | None:
    """Return the matrix as a sum over Pauli labels, or `None` if that has more than `most` terms."""
    width = width_of(matrix)
    interleaved = [axis for qubit in range(width) for axis in (qubit, width + qubit)]
    weights = matrix.reshape((2,) * 2 * width).transpose(interleaved)
    for _ in range(width):
        weights = (_DUAL_BASIS @ weights.reshape(4, -1)).T
    weights = weights.reshape((4,) * width)
    found = np.argwhere(np.abs(weights) > NEGLIGIBLE)
    if len(found) > most:
        return None
    return {"".join(LETTERS[code] for code in codes): complex(weights[tuple(codes)]) for codes in found}


def apply_pauli(label: str, qubits: tuple[int, ...], columns: Array) -> Array:
    """Return the Pauli times a matrix."""
    sources, factors = _pauli_rows(label, qubits, width_of(columns))
    return factors * columns[sources]


def apply_steps(fragment: Fragment, columns: Array) -> Array:
    """Return a fragment of constant rotations, without its phase, times a matrix."""
    for label, qubits, angle, _ in fragment.steps:
        assert isinstance(label, str) and not isinstance(angle, Angle)
        product = apply_pauli(label, qubits, columns)
        columns = math.cos(angle / 2) * columns - 1j * math.sin(angle / 2) * product
    return columns


def is_constant_unitary(fragment: Fragment) -> bool:
    """Return whether the fragment's steps have a matrix."""
    return fragment.is_unitary and not any(isinstance(step.angle, Angle) for step in fragment.steps)


def aligned(fragment: Fragment, matrix: Array) -> Fragment | None:
    """Return the fragment's steps with the phase that makes them equal the matrix, if there is one."""
    if not is_constant_unitary(fragment):
        return None
    probes = _probes(len(matrix))
    made, wanted = apply_steps(fragment, probes), matrix @ probes
    phase = cmath.phase(np.vdot(made, wanted))
    if np.abs(cmath.exp(1j * phase) * made - wanted).max() > _SAME:
        return None
    return Fragment(fragment.steps, phase)


@lru_cache(maxsize=MAX_MATRIX_QUBITS + 1)
def _probes(size: int) -> Array:
    """Return a few fixed vectors in general position: two unitaries that agree on them are equal."""
    return np.exp(2j * np.pi * np.random.default_rng(0).random((size, min(size, 4))))


@lru_cache(maxsize=1024)
def _pauli_rows(label: str, qubits: tuple[int, ...], width: int) -> tuple[Array, Array]:
    """Return the column and the value of the one entry in each row of a Pauli's matrix."""
    rows = np.arange(1 << width)
    sources, factors = rows.copy(), np.ones(len(rows), dtype=complex)
    for letter, qubit in zip(label, qubits, strict=True):
        code, shift = LETTERS.index(letter), width - 1 - qubit
        bits, flip = rows >> shift & 1, code >> 1
        factors *= PAULI_MATRICES[code, bits, bits ^ flip]
        sources ^= flip << shift
    return sources, factors[:, None]
