"""The input frame: how a Pauli at some point of a circuit looks from before the Cliffords so far.

A Pauli with a phase is a row of limbs (see `layout`) and, in another array, the k in i^k · X^x · Z^z.
Row b of a *tableau* is the image of the Pauli that has only bit b.
"""

from __future__ import annotations

import numpy as np

from obppp_plugins._kernels.intrinsics import keep_loops_short, popcount
from obppp_plugins._kernels.jit import helper
from obppp_plugins._kernels.layout import X_BITS
from obppp_plugins._planner.interruption import zeros
from obppp_plugins._planner.tables import A_CHANGES, A_LETTERS, A_QUBITS, A_READS
from obppp_plugins._types import Ints

Paulis = tuple[Ints, Ints]
"""Rows, and their phases."""


def identity_tableau(width: int) -> Paulis:
    """Return the tableau before any Clifford."""
    rows, bits = zeros(2 * width, (width + 31) // 32), np.arange(2 * width)
    rows[bits, bits >> 6] = 1 << (bits & 63)
    return rows, zeros(2 * width)


@helper
def _multiply(paulis: Paulis, row: int, others: Paulis, other: int) -> None:
    """Multiply a Pauli by another from the right."""
    keep_loops_short()
    (rows, phases), (other_rows, other_phases), crossings = paulis, others, 0
    for limb in range(rows.shape[1]):
        crossings += popcount(rows[row, limb] << 1 & other_rows[other, limb] & X_BITS)
        rows[row, limb] ^= other_rows[other, limb]
    phases[row] = (phases[row] + other_phases[other] + 2 * crossings) & 3


@helper
def append_letter(paulis: Paulis, row: int, tableau: Paulis, qubit: int, letter: int) -> None:
    """Multiply a Pauli by the image of one letter; Y is i·X·Z."""
    keep_loops_short()
    _, phases = paulis
    phases[row] += letter == 3
    for part in range(1, -1, -1):
        if letter >> part & 1:
            _multiply(paulis, row, tableau, 2 * qubit + part)


@helper
def write_images(
    actions: Ints,
    letters: Ints,
    action: int,
    qubits: Ints,
    at: int,
    tableau: Paulis,
    paulis: Paulis,
    row: int,
) -> int:
    """Write the images of an action's labels on `qubits[at:]`, from `row` on; return the row after them."""
    keep_loops_short()
    (rows, phases), size, first = paulis, actions[action, A_QUBITS], actions[action, A_LETTERS]
    for label in range(actions[action, A_READS] + actions[action, A_CHANGES]):
        for limb in range(rows.shape[1]):
            rows[row, limb] = 0
        phases[row] = 0
        for index in range(size):
            if qubits[at + index] >= 0:
                append_letter(paulis, row, tableau, qubits[at + index], letters[first + label * size + index])
        row += 1
    return row


@helper
def absorb_clifford(
    actions: Ints, letters: Ints, action: int, qubits: Ints, at: int, tableau: Paulis, paulis: Paulis,
    row: int, code: int,
) -> None:  # fmt: skip
    """Put a rotation about σ, whose image is in `row`, by a multiple of π/2 into the tableau.

    Each P that anticommutes with σ becomes iσP, -P or -iσP, or stays as it is.
    """
    keep_loops_short()
    _, phases = tableau
    for index in range(2 * actions[action, A_QUBITS]):
        bit = 2 * qubits[at + index // 2] + index % 2
        if bit >= 0 and letters[actions[action, A_LETTERS] + index // 2] >> (1 - index % 2) & 1:
            if code & 1:
                _multiply(tableau, bit, paulis, row)
            phases[bit] -= code  # σP = -Pσ
