"""Turning an order of operations into steps on short keys.

An operation is an *opener* if, in forward order, it raises the rank of the span of the X parts.
Each rise adds a *direction*, a vector b of that span. In a key, direction r's X bit is the coordinate of the
Pauli's X part along b, and its Z bit the overlap of the Pauli's Z part with b, so keys commute as their
Paulis do. Going backward, a direction's X bit is dropped after the last operation that could clear it, and
its Z bit is erased after the last operation that could read it.
"""

from __future__ import annotations

from obppp_plugins._ir.actions import ROTATE, TRANSFER
from obppp_plugins._kernels.gf2 import eliminate
from obppp_plugins._kernels.intrinsics import keep_loops_short, lowest_bit
from obppp_plugins._kernels.jit import helper, kernel
from obppp_plugins._kernels.layout import (
    ANGLE,
    CHANGES,
    CLOSE,
    COLUMNS,
    FIRST,
    KIND,
    ONE,
    RANK,
    READS,
    X_BITS,
    Z_BITS,
    ZERO,
)
from obppp_plugins._planner.interruption import Check, interruptibly, no_check, zeros
from obppp_plugins._types import Ints

_Directions = tuple[Ints, Ints, Ints]
"""A span whose rows are each a direction and then its X bit as a key, the span's pivots, and for each qubit
the key of its Z."""


def encode(
    operations: Ints, paulis: Ints, phases: Ints, order: Ints, num_words: int, state_span: Ints,
    check: Check = no_check,
) -> tuple[Ints, Ints, Ints]:  # fmt: skip
    """Return (steps, their rows, each row's sign) for the operations of a `Folded` in this forward order.

    The order must keep every pair that does not commute as it was. The first rows are the observable's
    words, and one that can contribute nothing has the sign 0; the last row is the identity. The independent
    X-only rows of `state_span` become the first directions, and are never closed.
    """
    limbs, count = paulis.shape[1], len(order)
    directions = zeros(32 * limbs + 1, 2 * limbs), zeros(64 * limbs), zeros(32 * limbs, limbs)
    rows, steps = zeros(len(paulis) + count + 2, limbs), zeros(2 * count + 1, COLUMNS)
    signs = zeros(len(rows))
    kept, end, rank = interruptibly(
        _encode, paulis.size, check, operations, paulis, phases, order, num_words, state_span, directions,
        steps, rows, signs, zeros(limbs),
    )  # fmt: skip
    return steps[:kept], rows[: end + 1, : max(1, (rank + 31) // 32)].copy(), signs[: end + 1]


@kernel
def _encode(
    operations: Ints, paulis: Ints, phases: Ints, order: Ints, num_words: int, state_span: Ints,
    directions: _Directions, steps: Ints, rows: Ints, signs: Ints, clearable: Ints, stop: Ints,
) -> tuple[int, int, int]:  # fmt: skip
    """Return the numbers of steps, rows and directions. `clearable` gets the X bits that steps can change."""
    keep_loops_short()
    limbs, count, rank = paulis.shape[1], len(order), ZERO
    for source in range(len(state_span)):
        clearable[source >> 5] |= 2 << 2 * (source & 31)
        rank = _write_x_bits(state_span, source, rows, len(rows) - 1, directions, rank, ONE)

    # Steps run backward, so they are written from the end. A channel's CLOSE step is written before it, and
    # serves a whole run of channels that change no key.
    step, row, mask, passive = len(steps), num_words, ZERO, False
    for position in range(count):
        if stop[0]:
            break
        index = order[position]
        kind, first, reads = operations[index, KIND], operations[index, FIRST], operations[index, READS]
        labels, before = reads + operations[index, CHANGES], rank
        if kind == TRANSFER or (kind != ROTATE and not passive):
            step, mask, row = _write_close(steps, step, row, rank), row, row + 1
        passive = kind != ROTATE and kind != TRANSFER
        for label in range(labels):
            rank = _write_x_bits(paulis, first + label, rows, row + label, directions, rank, ONE)
        for label in range(labels):
            signs[row + label] = _write_z_bits(paulis, phases, first + label, rows, row + label, directions)
        step -= 1
        for column in range(COLUMNS):
            steps[step, column] = operations[index, column]
        steps[step, FIRST], steps[step, RANK] = row, rank
        if kind != ROTATE:
            _extend_mask(rows, mask, row + reads, row + labels, before, rank, clearable)
        elif _extend_mask(rows, row + 1, row, row + 1, before, rank, clearable):
            steps[step, KIND], row = CLOSE, row + 1
        row += labels

    for word in range(num_words):
        if stop[0]:
            break
        source = len(paulis) - num_words + word
        if _write_x_bits(paulis, source, rows, word, directions, rank, ZERO) == rank:
            signs[word] = _write_z_bits(paulis, phases, source, rows, word, directions)
            for limb in range(limbs):
                signs[word] *= rows[word, limb] & X_BITS & ~clearable[limb] == 0
    return _without_idle_closes(steps, _write_close(steps, step, row, rank), rows), row, rank


@helper
def _write_x_bits(
    paulis: Ints, source: int, rows: Ints, row: int, directions: _Directions, rank: int, opens: int
) -> int:
    """Write a Pauli's X part along the directions; return rank + 1 if it needs another, made if `opens`."""
    keep_loops_short()
    (span, pivots, z_keys), limbs = directions, paulis.shape[1]
    for limb in range(limbs):
        span[rank, limb], span[rank, limbs + limb] = paulis[source, limb] & X_BITS, 0
    pivot = eliminate(span, pivots, rank, ZERO)
    for limb in range(limbs):
        rows[row, limb], span[rank, limbs + limb] = span[rank, limbs + limb], 0
    if pivot < 0:
        return rank
    if not opens:
        pivots[pivot] = 0
        return rank + 1
    span[rank, limbs + (rank >> 5)] = 2 << 2 * (rank & 31)
    rows[row, rank >> 5] |= 2 << 2 * (rank & 31)
    for limb in range(limbs):
        bits = span[rank, limb]
        while bits:
            z_keys[32 * limb + (lowest_bit(bits) >> 1), rank >> 5] |= 1 << 2 * (rank & 31)
            bits &= bits - 1
    return rank + 1


@helper
def _write_z_bits(
    paulis: Ints, phases: Ints, source: int, rows: Ints, row: int, directions: _Directions
) -> int:
    """Write the overlaps of a Pauli's Z part with the directions opened so far, and return its sign."""
    keep_loops_short()
    _, _, z_keys = directions
    for limb in range(paulis.shape[1]):
        bits = paulis[source, limb] & Z_BITS
        while bits:
            qubit = 32 * limb + (lowest_bit(bits) >> 1)
            for target in range(rows.shape[1]):
                rows[row, target] ^= z_keys[qubit, target]
            bits &= bits - 1
    return 1 - (phases[source] & 2)


@helper
def _extend_mask(
    rows: Ints, mask: int, start: int, stop: int, before: int, rank: int, clearable: Ints
) -> bool:
    """Add to the row `mask` what may be closed after undoing an operation; return whether there is any.

    That is the X bits that its changes, rows `start` to `stop`, are the first to have, and the Z bits of the
    directions that it opened.
    """
    keep_loops_short()
    closes = rank > before
    for row in range(start, stop):
        for limb in range(rows.shape[1]):
            new = rows[row, limb] & X_BITS & ~clearable[limb]
            rows[mask, limb] |= new
            clearable[limb] |= new
            closes |= new != 0
    for direction in range(before, rank):
        rows[mask, direction >> 5] |= 1 << 2 * (direction & 31)
    return closes


@helper
def _write_close(steps: Ints, step: int, mask: int, rank: int) -> int:
    """Write a CLOSE step without a rotation before `step`, and return its place."""
    step -= 1
    steps[step, KIND], steps[step, FIRST], steps[step, ANGLE], steps[step, RANK] = CLOSE, mask, -1, rank
    return step


@helper
def _without_idle_closes(steps: Ints, start: int, rows: Ints) -> int:
    """Move the steps from `start` to the front, but for CLOSE steps with nothing to close; count them.

    The first step stays, since it merges equal words.
    """
    keep_loops_short()
    kept = 0
    for index in range(start, len(steps)):
        needed = index == start or steps[index, KIND] != CLOSE or steps[index, READS] > 0
        for limb in range(rows.shape[1]):
            needed |= rows[steps[index, FIRST], limb] != 0
        if needed:
            for column in range(COLUMNS):
                steps[kept, column] = steps[index, column]
            kept += 1
    return kept
