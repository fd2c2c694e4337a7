"""Folding the Cliffords: every other operation, and the observable, seen from the circuit's input."""

from __future__ import annotations

from typing import NamedTuple

from obppp_plugins._ir.actions import ROTATE
from obppp_plugins._kernels.gf2 import extend_span, find_anticommuting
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
from obppp_plugins._planner.frame import (
    Paulis,
    absorb_clifford,
    append_letter,
    identity_tableau,
    write_images,
)
from obppp_plugins._planner.interruption import Check, interruptibly, no_check, zeros
from obppp_plugins._planner.light_cone import H_WORDS, HEADER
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


def fold(tables: CircuitTables, description: Ints, flipped: Ints, check: Check = no_check) -> Folded:
    """Fold a light cone whose qubits start in the basis state `flipped` (empty for all zeros)."""
    width, count, num_paulis, num_words = description[:HEADER].tolist()
    tableau, limbs = identity_tableau(width), (width + 31) // 32
    if len(flipped):
        tableau[1][::2] = 2 * flipped
    operations = zeros(count, COLUMNS)
    rows, phases = zeros(num_paulis + num_words, limbs), zeros(num_paulis + num_words)
    first, kept, end = interruptibly(
        _fold, rows.size, check, tables.actions, tables.letters, description, tableau, (rows, phases),
        operations, zeros(2 * width + 1, limbs), zeros(64 * limbs),
    )  # fmt: skip
    return Folded(operations[first:kept], rows[:end], phases[:end])


@kernel
def _fold(
    actions: Ints, letters: Ints, description: Ints, tableau: Paulis, paulis: Paulis, operations: Ints,
    span: Ints, pivots: Ints, stop: Ints,
) -> tuple[int, int, int]:  # fmt: skip
    """Return (where the operations that matter start, where they end, where the Paulis end)."""
    keep_loops_short()
    (rows, phases), num_words = paulis, description[H_WORDS]
    at, kept, row = ZERO + HEADER, ZERO, ZERO
    for _ in range(len(operations)):
        if stop[0]:
            return kept, kept, row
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
    for limb in range(rows.shape[1]):  # a last Clifford has left its image
        rows[row, limb] = phases[row] = 0
    for _ in range(num_words):
        for pair in range(at + 1, at + 1 + 2 * description[at], 2):
            append_letter(paulis, row, tableau, description[pair], description[pair + 1])
        at, row = at + 1 + 2 * description[at], row + 1
    return _keep_cone(operations, kept, rows, row - num_words, row, span, pivots, stop), kept, row


@helper
def _keep_cone(
    operations: Ints,
    count: int,
    paulis: Ints,
    first_word: int,
    end: int,
    span: Ints,
    pivots: Ints,
    stop: Ints,
) -> int:
    """Move the operations that can act on a term to the end of the first `count`; return where they start."""
    keep_loops_short()
    rank, likely, start = ZERO, ZERO, count
    for row in range(first_word, end):
        if stop[0]:
            break
        rank = extend_span(span, pivots, rank, paulis, row, ALL_BITS)
    for index in range(count - 1, -1, -1):
        if stop[0]:
            break
        first, reads = operations[index, FIRST], operations[index, READS]
        found = find_anticommuting(span, rank, paulis, first, first + reads, likely)
        if found >= 0:
            likely = found  # the neighbours in one layer meet the neighbours in another
            changes = first if operations[index, KIND] == ROTATE else first + reads
            for row in range(changes, first + reads + operations[index, CHANGES]):
                rank = extend_span(span, pivots, rank, paulis, row, ALL_BITS)
            start -= 1
            for column in range(COLUMNS):
                operations[start, column] = operations[index, column]
    return start
