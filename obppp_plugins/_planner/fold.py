"""Folding the Cliffords: every other operation, and the observable, seen from the circuit's input."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.actions import ROTATE
from obppp_plugins._kernels.gf2 import extend_span, meets_span
from obppp_plugins._kernels.intrinsics import keep_loops_short
from obppp_plugins._kernels.jit import helper, kernel
from obppp_plugins._kernels.layout import (
    ALL_BITS,
    ANGLE,
    CHANGES,
    COLUMNS,
    FIRST,
    KIND,
    LAYER,
    LAYERS,
    READS,
    TABLE,
    ZERO,
)
from obppp_plugins._planner.frame import absorb_clifford, append_letter, write_images
from obppp_plugins._planner.light_cone import H_OPERATIONS, H_PAULIS, H_QUBITS, H_WORDS, HEADER
from obppp_plugins._planner.tables import (
    A_CHANGES,
    A_KIND,
    A_LAYERS,
    A_QUBITS,
    A_READS,
    A_TABLE,
    O_CODE,
    O_LAYER,
    O_QUBITS,
    CircuitTables,
)
from obppp_plugins._types import Ints


class Folded(NamedTuple):
    """The operations that matter, in the input frame and in circuit order.

    Attributes:
        operations: a row for each, with the columns of `layout`.
        paulis: the rows that operations refer to; the observable's words are the last rows.
        phases: for each row of `paulis`, the k in i^k · X^x · Z^z.
    """

    operations: Ints
    paulis: Ints
    phases: Ints


def fold(tables: CircuitTables, description: Ints, flipped: Ints) -> Folded:
    """Fold a light cone whose qubits start in the basis state `flipped` (empty for all zeros)."""
    return Folded(*_fold(tables.actions, tables.letters, description, flipped))


@kernel
def _fold(actions: Ints, letters: Ints, description: Ints, flipped: Ints) -> tuple[Ints, Ints, Ints]:
    keep_loops_short()
    width, count, num_words = description[H_QUBITS], description[H_OPERATIONS], description[H_WORDS]
    limbs, operations = (width + 31) // 32, np.zeros((count, COLUMNS), np.int64)
    images, image_phases = np.zeros((2 * width, limbs), np.int64), np.zeros(2 * width, np.int64)
    for bit in range(2 * width):
        images[bit, bit >> 6] = 1 << (bit & 63)
    for qubit in range(len(flipped)):
        image_phases[2 * qubit] = 2 * flipped[qubit]
    rows = np.zeros((description[H_PAULIS] + num_words, limbs), np.int64)
    phases = np.zeros(len(rows), np.int64)
    tableau, paulis = (images, image_phases), (rows, phases)

    at, kept, row = ZERO + HEADER, ZERO, ZERO
    for _ in range(count):
        action, code, qubits = description[at], description[at + O_CODE], at + O_QUBITS
        end = write_images(actions, letters, action, description, qubits, tableau, paulis, row)
        if code < 0:
            absorb_clifford(actions, letters, action, description, qubits, tableau, paulis, row, code)
        else:
            operations[kept, KIND], operations[kept, FIRST] = actions[action, A_KIND], row
            operations[kept, READS] = actions[action, A_READS]
            operations[kept, CHANGES] = actions[action, A_CHANGES]
            operations[kept, ANGLE] = code if actions[action, A_KIND] == ROTATE else -1
            operations[kept, TABLE] = actions[action, A_TABLE]
            operations[kept, LAYERS] = actions[action, A_LAYERS]
            operations[kept, LAYER] = description[at + O_LAYER]
            kept, row = kept + 1, end
        at = qubits + actions[action, A_QUBITS]
    for limb in range(limbs):  # a last Clifford has left its image
        rows[row, limb] = phases[row] = 0
    for _ in range(num_words):
        for pair in range(at + 1, at + 1 + 2 * description[at], 2):
            append_letter(paulis, row, tableau, description[pair], description[pair + 1])
        at, row = at + 1 + 2 * description[at], row + 1

    span, pivots = np.zeros((2 * width + 1, limbs), np.int64), np.zeros(64 * limbs, np.int64)
    first = _keep_cone(operations, kept, rows, row - num_words, row, span, pivots)
    return operations[first:kept], rows[:row], phases[:row]


@helper
def _keep_cone(
    operations: Ints, count: int, paulis: Ints, first_word: int, end: int, span: Ints, pivots: Ints
) -> int:
    """Move the operations that can act on a term to the end of the first `count`; return where they start."""
    keep_loops_short()
    rank = ZERO
    for row in range(first_word, end):
        rank = extend_span(span, pivots, rank, paulis, row, ALL_BITS)
    start = count
    for index in range(count - 1, -1, -1):
        first, reads = operations[index, FIRST], operations[index, READS]
        if meets_span(span, rank, paulis, first, first + reads):
            changes = first if operations[index, KIND] == ROTATE else first + reads
            for row in range(changes, first + reads + operations[index, CHANGES]):
                rank = extend_span(span, pivots, rank, paulis, row, ALL_BITS)
            start -= 1
            for column in range(COLUMNS):
                operations[start, column] = operations[index, column]
    return start
