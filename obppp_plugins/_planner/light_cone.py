"""Cutting out the part of a circuit that some observable words can feel.

This pass is geometric and generous, and costs only as much as the cone is large. Its result, a
*description*, names qubits and angles by their order within the cone, so alike cones come out equal and
share a plan. A description is a row of int64 with, in this order:

- a header: the numbers of qubits, operations, the operations' Paulis, and words;
- for each operation in circuit order: its action, angle code, layer and qubits, with -1 for a qubit that no
  term reaches;
- for each word: its weight, and then a pair (qubit, letter code) for each letter.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from obppp_plugins._ir.actions import ROTATE
from obppp_plugins._kernels.intrinsics import highest_bit, keep_loops_short
from obppp_plugins._kernels.jit import helper, kernel
from obppp_plugins._kernels.layout import ZERO
from obppp_plugins._planner.interruption import zeros
from obppp_plugins._planner.tables import (
    A_CHANGES,
    A_KIND,
    A_LETTERS,
    A_QUBITS,
    A_READS,
    IDENTITY_CODE,
    O_ACTION,
    O_CODE,
    O_LAYER,
    O_QUBITS,
    PAULI_CODE,
    Q_BEFORE,
    Q_BEFORE_RUN,
    Q_LETTER,
    Q_QUBIT,
    CircuitTables,
)
from obppp_plugins._types import Ints

# The entries of the header. Those of an operation are the columns of `CircuitTables.operations`.
H_QUBITS, H_OPERATIONS, H_PAULIS, H_WORDS, HEADER = range(5)

_BATCH_ENTRIES = 1 << 14

Cone = tuple[bytes, bytes, Ints]
"""A light cone: its description and which of the circuit's qubits its own are, as the bytes of int64
rows, and which of the circuit's distinct angles its own are."""


def light_cones(tables: CircuitTables, words: Ints, bounds: Ints) -> Iterator[Cone]:
    """Yield the cone of the words between each bound and the next. They are written as in a description."""
    largest = HEADER + O_QUBITS * len(tables.operations) + len(tables.qubits) + len(words) + len(tables.last)
    texts, all_angles = np.empty((2, _BATCH_ENTRIES + largest), np.int64)
    ends, done = np.empty((len(bounds), 3), np.int64), 0
    possible, names = zeros(2, len(tables.last))
    pending, kept = zeros(len(tables.operations) // 64 + 1), zeros(len(tables.operations))
    while done < len(bounds) - 1:
        count = _light_cones(
            tables.actions, tables.letters, tables.operations, tables.qubits, tables.last,
            words, bounds[done:], texts, all_angles, ends, possible, names, pending, kept,
            zeros(tables.num_angles),
        )  # fmt: skip
        done, rows = done + count, ends[:count].tolist()
        _, end, last_angle = rows[-1]
        text, angles = texts[:end].tobytes(), all_angles[:last_angle].copy()
        start = first_angle = 0
        for middle, end, last_angle in rows:
            yield text[8 * start : 8 * middle], text[8 * middle : 8 * end], angles[first_angle:last_angle]
            start, first_angle = end, last_angle


@kernel
def _light_cones(
    actions: Ints, letters: Ints, operations: Ints, qubits: Ints, last: Ints, words: Ints, bounds: Ints,
    texts: Ints, angles: Ints, ends: Ints, possible: Ints, names: Ints, pending: Ints, kept: Ints,
    places: Ints,
) -> int:  # fmt: skip
    """Write a batch of cones, and return their number.

    `texts` gets each description and then its qubits, and `angles` its angles. A row of `ends` says where
    those three end. Bit k of `possible` says that terms may have the letter with code k on that qubit.
    `places` gets 1 + where in `angles` each of the circuit's angles was last written.
    """
    keep_loops_short()
    start, end_angle = ZERO, ZERO
    for cone in range(len(bounds) - 1):
        texts[start + H_WORDS] = _enter_words(words, bounds[cone], bounds[cone + 1], last, possible, pending)
        count, size = _walk_back(actions, letters, operations, qubits, possible, pending, kept)
        middle, width = start + HEADER + size + bounds[cone + 1] - bounds[cone], 0
        for qubit in range(len(last)):
            reached = possible[qubit] != 0
            texts[middle + width], names[qubit], possible[qubit] = qubit, width if reached else -1, 0
            width += reached
        texts[start + H_QUBITS], texts[start + H_OPERATIONS] = width, count
        end_angle = _write_operations(
            actions, operations, qubits, kept, names, texts, start, angles, end_angle, places
        )
        _write_words(words, bounds[cone], bounds[cone + 1], names, texts, start + HEADER + size)
        start = middle + width
        ends[cone, 0], ends[cone, 1], ends[cone, 2] = middle, start, end_angle
        if start > _BATCH_ENTRIES:
            return cone + 1
    return len(bounds) - 1


@helper
def _enter_words(words: Ints, at: int, stop: int, last: Ints, possible: Ints, pending: Ints) -> int:
    """Note the words' letters, put the last operation on their qubits in `pending`, and count them."""
    keep_loops_short()
    count = 0
    while at < stop:
        for pair in range(at + 1, at + 1 + 2 * words[at], 2):
            possible[words[pair]] |= 1 << words[pair + 1]
            operation = last[words[pair]]
            if operation >= 0:
                pending[operation >> 6] |= 1 << (operation & 63)
        at, count = at + 1 + 2 * words[at], count + 1
    return count


@helper
def _walk_back(
    actions: Ints, letters: Ints, operations: Ints, qubits: Ints, possible: Ints, pending: Ints, kept: Ints
) -> tuple[int, int]:
    """Empty the bit set `pending`, latest first, and list in `kept` the operations that a term may feel.

    Return (their number, the entries that they take in a description).
    """
    keep_loops_short()
    count = size = 0
    for block in range(len(pending) - 1, -1, -1):
        while pending[block]:
            operation = 64 * block + highest_bit(pending[block])
            pending[block] ^= 1 << (operation & 63)
            action, code = operations[operation, O_ACTION], operations[operation, O_CODE]
            width, reads = actions[action, A_QUBITS], actions[action, A_READS]
            entry, first, felt = operations[operation, O_QUBITS], actions[action, A_LETTERS], False
            for index in range(reads * width if code != IDENTITY_CODE else 0):
                letter, there = letters[first + index], possible[qubits[entry + index % width, Q_QUBIT]]
                felt |= (letter != 0) & (there & ~(1 << letter) != 0)
            if felt:
                kept[count], count, size = operation, count + 1, size + O_QUBITS + width
                changes = 0 if actions[action, A_KIND] == ROTATE and code != PAULI_CODE else reads
                for index in range(changes * width, (reads + actions[action, A_CHANGES]) * width):
                    # Two letters stand for all three, since any read then anticommutes with one of them.
                    possible[qubits[entry + index % width, Q_QUBIT]] |= 1 << letters[first + index] & ~1
            for index in range(entry, entry + width):
                there = possible[qubits[index, Q_QUBIT]]
                # A term feels no rotation through a qubit on which it has that rotation's letter.
                before = qubits[index, Q_BEFORE_RUN if there == 1 << qubits[index, Q_LETTER] else Q_BEFORE]
                if there and before >= 0:
                    pending[before >> 6] |= 1 << (before & 63)
    return count, size


@helper
def _write_operations(
    actions: Ints, operations: Ints, qubits: Ints, kept: Ints, names: Ints, texts: Ints, start: int,
    angles: Ints, first_angle: int, places: Ints,
) -> int:  # fmt: skip
    """Write the kept operations and their number of Paulis, and return where the cone's angles end."""
    keep_loops_short()
    at, end_angle, paulis = start + HEADER, first_angle, 0
    for place in range(texts[start + H_OPERATIONS] - 1, -1, -1):
        operation = kept[place]
        action, code = operations[operation, O_ACTION], operations[operation, O_CODE]
        if actions[action, A_KIND] == ROTATE and code >= 0:
            if places[code] <= first_angle:
                angles[end_angle], places[code], end_angle = code, end_angle + 1, end_angle + 1
            code = places[code] - 1 - first_angle
        texts[at + O_ACTION], texts[at + O_CODE] = action, code
        texts[at + O_LAYER] = operations[operation, O_LAYER]
        for index in range(actions[action, A_QUBITS]):
            texts[at + O_QUBITS + index] = names[qubits[operations[operation, O_QUBITS] + index, Q_QUBIT]]
        at += O_QUBITS + actions[action, A_QUBITS]
        paulis += actions[action, A_READS] + actions[action, A_CHANGES]
    texts[start + H_PAULIS] = paulis
    return end_angle


@helper
def _write_words(words: Ints, at: int, stop: int, names: Ints, texts: Ints, target: int) -> None:
    keep_loops_short()
    shift = target - at
    while at < stop:
        texts[shift + at] = words[at]
        for pair in range(at + 1, at + 1 + 2 * words[at], 2):
            texts[shift + pair], texts[shift + pair + 1] = names[words[pair]], words[pair + 1]
        at += 1 + 2 * words[at]
