"""A circuit as the arrays that the planning kernels read.

Plans know an operation's angle only by its *code*: an index into the circuit's distinct angles, or
-4 + k for a Clifford rotation by k·π/2. A channel has the code 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.actions import LETTERS, ROTATE, Action
from obppp_plugins._ir.angles import CONSTANT, Affine
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._types import Array, Floats, Ints

CLIFFORD_TOLERANCE = 1e-13
"""A constant angle this close to a multiple of π/2 counts as that multiple."""

IDENTITY_CODE, PAULI_CODE = -4, -2
# The columns of `ActionTables.actions`.
A_KIND, A_QUBITS, A_READS, A_CHANGES, A_LETTERS, A_TABLE, A_LAYERS = range(7)
# The columns of `CircuitTables.operations`.
O_ACTION, O_CODE, O_LAYER, O_QUBITS = range(4)
# The columns of `CircuitTables.qubits`.
Q_QUBIT, Q_BEFORE, Q_LETTER, Q_BEFORE_RUN = range(4)


class ActionTables(NamedTuple):
    """Some actions as kernels read them.

    Attributes:
        actions: a row for each action, with its numbers of qubits, reads and changes, and where its letters
            and its table start.
        letters: the codes of each action's reads and then its changes, label by label.
        numbers: the tables of all actions.
    """

    actions: Ints
    letters: Ints
    numbers: Floats


@dataclass(frozen=True)
class CircuitTables:
    """A circuit as kernels read it. The first three fields are those of `ActionTables`.

    Attributes:
        operations: rows (action, angle code, layer, first row of `qubits`).
        qubits: rows (qubit, the operation before on that qubit, a rotation's letter there or 0, the operation
            before the run of rotations with that letter). No operation is -1.
        last: the last operation on each qubit, or -1.
    """

    actions: Ints
    letters: Ints
    numbers: Floats
    operations: Ints
    qubits: Ints
    last: Ints
    num_angles: int


def classify_angles(circuit: LayeredCircuit) -> tuple[Ints, Affine]:
    """Return each operation's angle code, and the distinct angles in order of first use."""
    return classify(circuit.angle, rotations(circuit))


def classify(angle: Affine, rotates: Array) -> tuple[Ints, Affine]:
    """Return the same for any angles, of which those that `rotates` marks belong to rotations."""
    codes = clifford_codes(angle) * rotates
    free = np.flatnonzero(rotates & (codes == 0))
    fields = [each[free] for each in (angle.offset, angle.scale, angle.node)]
    fields = fields if fields[2].max(initial=CONSTANT) > CONSTANT else fields[:1]
    order, is_new = np.lexsort(fields), np.zeros(len(free), bool)
    is_new[:1] = True
    for field in fields:
        is_new[1:] |= field[order[1:]] != field[order[:-1]]
    first = free[order[is_new]]  # the sort is stable
    by_first_use = np.argsort(first)
    codes[free[order]], first = np.argsort(by_first_use)[np.cumsum(is_new) - 1], first[by_first_use]
    return codes, Affine(angle.node[first], angle.scale[first], angle.offset[first])


def clifford_codes(angle: Affine) -> Ints:
    """Return the code of each angle that is a Clifford angle, and 0 for the others."""
    cos, sin = np.cos(angle.offset), np.sin(angle.offset)
    clifford = (angle.node == CONSTANT) & (np.minimum(np.abs(cos), np.abs(sin)) < CLIFFORD_TOLERANCE)
    quarters = np.where(np.abs(cos) > 0.5, 1 - np.sign(cos), 2 - np.sign(sin))
    return (quarters.astype(np.int64) + IDENTITY_CODE) * clifford


def parametrised(circuit: LayeredCircuit, codes: Ints) -> LayeredCircuit:
    """Return the circuit with these angle codes: one whose parameter k is the distinct angle k."""
    free = rotations(circuit) & (codes >= 0)
    angle = Affine(
        np.where(free, codes, CONSTANT), free.astype(np.float64), np.minimum(codes, 0) * (np.pi / 2)
    )
    return replace(circuit, angle=angle)


def tabulate_actions(actions: Sequence[Action]) -> ActionTables:
    """Return the tables of these actions."""
    rows: list[tuple[int, ...]] = []
    letters: list[int] = []
    numbers: list[float] = []
    for each in actions:
        counts = (each.num_qubits, len(each.reads), len(each.changes))
        rows.append((each.kind, *counts, len(letters), len(numbers), each.layers))
        letters += map(LETTERS.index, chain(*each.reads, *each.changes))
        numbers += each.table
    return ActionTables(
        np.array(rows, np.int64).reshape(-1, 7), np.array(letters, np.int64), np.array(numbers, np.float64)
    )


def tabulate(circuit: LayeredCircuit) -> CircuitTables:
    """Return the tables of a circuit from `parametrised`, to which channels may have been added."""
    angle = circuit.angle
    codes = np.where(angle.node == CONSTANT, np.rint(angle.offset / (np.pi / 2)).astype(np.int64), angle.node)
    operations = np.column_stack([circuit.action, codes, circuit.layer, circuit.qubit_start[:-1]])
    owner = np.repeat(np.arange(len(codes)), np.diff(circuit.qubit_start))
    by_qubit = entries_by_qubit(circuit)
    same_qubit = np.diff(circuit.qubits[by_qubit], prepend=-1) == 0
    actions, letters, numbers = tabulate_actions(circuit.actions)
    action = circuit.action[owner]
    letter = letters[actions[action, A_LETTERS] + np.arange(len(owner)) - circuit.qubit_start[owner]]
    letter[actions[action, A_KIND] != ROTATE] = 0
    before = np.where(same_qubit, np.roll(owner[by_qubit], 1), -1)
    same_run = same_qubit & (np.diff(letter[by_qubit], prepend=0) == 0)
    qubits = np.column_stack([circuit.qubits, owner, letter, owner])
    qubits[by_qubit, Q_BEFORE] = before
    qubits[by_qubit, Q_BEFORE_RUN] = before[np.maximum.accumulate(np.arange(len(owner)) * ~same_run)]
    last = np.full(circuit.num_qubits, -1)
    np.maximum.at(last, circuit.qubits, owner)
    return CircuitTables(actions, letters, numbers, operations, qubits, last, int(codes.max(initial=0)) + 1)


def entries_by_qubit(circuit: LayeredCircuit) -> Ints:
    """Return the order that sorts `circuit.qubits` by qubit, and then by time."""
    return np.argsort(
        circuit.qubits.astype(np.min_scalar_type(circuit.num_qubits)), kind="stable"
    )  # by radix


def rotations(circuit: LayeredCircuit) -> Array:
    """Return whether each operation is a rotation."""
    return np.array([action.kind == ROTATE for action in circuit.actions], dtype=bool)[circuit.action]
