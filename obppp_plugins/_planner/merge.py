"""Merging the rotations that meet once the Cliffords are folded.

Two rotations *meet* if they have one generator in the input frame, and all that lies between them commutes
with it. The later one then takes the sum of their angles and the earlier one the angle 0, so the circuit
keeps its operations. A sum that is a multiple of π/2 is folded at once, and what it hid can meet in turn.

Only constants, or multiples of one expression, are added. Any other sum would be a new expression, which
costs more at every evaluation than the rotation does, and in which a huge angle could swallow a small one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.actions import ROTATE
from obppp_plugins._ir.angles import CONSTANT, Affine
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._kernels.intrinsics import highest_bit, keep_loops_short, popcount, shift_right
from obppp_plugins._kernels.jit import helper, kernel
from obppp_plugins._kernels.layout import ZERO, swapped
from obppp_plugins._planner import costs
from obppp_plugins._planner.frame import Paulis, absorb_clifford, identity_tableau, write_images
from obppp_plugins._planner.interruption import Check, interruptibly, no_check, zeros
from obppp_plugins._planner.tables import (
    A_CHANGES,
    A_KIND,
    A_READS,
    CLIFFORD_TOLERANCE,
    IDENTITY_CODE,
    classify,
    rotations,
    tabulate_actions,
)
from obppp_plugins._types import Floats, Ints

# Each row of Paulis that is still there has the row before it or -1, its operation, and a hash that is 0
# for a channel, or once it is taken, and equal for rotations that may be added.
_BEFORE, _OPERATION, _HASH = range(3)
# The rows of the angles. A long sum of scales would drift without its rounding error.
_OFFSET, _SCALE, _SCALE_ERROR = range(3)
_LARGE_ANGLE = 8.0  # a larger one loses whole periods, so that sums stay accurate


class MergedAngles(NamedTuple):
    """The operations' angle codes as they are and after merging, and the distinct angles of both.

    The angles of the circuit as it is come first. If nothing meets, the two codes are one object.
    """

    codes: Ints
    merged_codes: Ints
    angles: Affine

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds."""
        return 1000 + 2 * self.codes.nbytes + 3 * self.angles.node.nbytes


def merged_angles(circuit: LayeredCircuit, across_layers: bool, check: Check = no_check) -> MergedAngles:
    """Merge the rotations that meet, within each layer or across them."""
    angle, rotates = circuit.angle, rotations(circuit)
    codes, distinct = classify(angle, rotates)
    if np.count_nonzero(rotates & (codes >= 0)) < 2:
        return MergedAngles(codes, codes, distinct)
    actions, letters, _ = tabulate_actions(circuit.actions)
    rows = 1 + int((actions[:, A_READS] + actions[:, A_CHANGES])[circuit.action[codes >= 0]].sum())
    width, limbs = circuit.num_qubits, (circuit.num_qubits + 31) // 32
    if 8 * (rows + 2 * width) * limbs > costs.MERGE_BYTES:
        return MergedAngles(codes, codes, distinct)

    node, values = angle.node.copy(), np.array([angle.offset, angle.scale, np.zeros(len(codes))])
    large = values[_OFFSET, np.abs(angle.offset) > _LARGE_ANGLE]
    values[_OFFSET, np.abs(angle.offset) > _LARGE_ANGLE] = np.arctan2(np.sin(large), np.cos(large))
    region, reach = circuit.layer * (not across_layers), max(64, int(costs.MERGE_COMPARISONS // rows))
    operations = circuit.action, circuit.qubit_start, circuit.qubits, region, codes
    marks = zeros(len(codes))
    interruptibly(
        _merge, rows * limbs, check, actions, letters, *operations, node, values, reach, marks,
        identity_tableau(width), (zeros(rows, limbs), zeros(rows)), zeros(rows, 3),
        zeros(4 << rows.bit_length(), 2), np.full(64 * limbs, -1),
    )  # fmt: skip
    if not (changed := marks > 0).any():
        return MergedAngles(codes, codes, distinct)
    fields = node, values[_SCALE] + values[_SCALE_ERROR], values[_OFFSET]
    both = [np.append(old, new[changed]) for old, new in zip(vars(distinct).values(), fields, strict=True)]
    new_codes, all_distinct = classify(Affine(*both), np.ones(len(both[0]), dtype=bool))
    merged = codes.copy()
    merged[changed] = new_codes[len(distinct.node) :]
    return MergedAngles(codes, merged, all_distinct)


@kernel
def _merge(
    actions: Ints, letters: Ints, action: Ints, qubit_start: Ints, qubits: Ints, region: Ints, codes: Ints,
    node: Ints, values: Floats, reach: int, changed: Ints, tableau: Paulis, paulis: Paulis, chain: Ints,
    seen: Ints, by_top_bit: Ints, stop: Ints,
) -> None:  # fmt: skip
    """Add up the angles of what meets within a region and `reach` rows, and mark those that have changed."""
    keep_loops_short()
    (rows, phases), row, latest = paulis, ZERO, -1
    for index in range(len(action)):
        if stop[0]:
            break
        at, code = qubit_start[index], codes[index]
        end = write_images(actions, letters, action[index], qubits, at, tableau, paulis, row)
        for each in range(row, end):
            chain[each, _BEFORE], chain[each, _OPERATION] = latest if each == row else each - 1, index
            chain[each, _HASH] = 0
        while code >= 0 and actions[action[index], A_KIND] == ROTATE:
            namesake = _note_hash(rows, row, node[index] + (region[index] << 32), chain, seen)
            if namesake < 0 or _is_blocked(rows, row, namesake, chain, by_top_bit):
                break
            partner = _take_partner(rows, row, node[index], region[index], chain, node, region, reach)
            if partner < 0:
                break
            earlier = chain[partner, _OPERATION]
            changed[index] = changed[earlier] = 1
            code = _add_angle(node, values, earlier, index, 1 - ((phases[row] ^ phases[partner]) & 2))
        if code < 0:
            absorb_clifford(actions, letters, action[index], qubits, at, tableau, paulis, row, code)
            latest = chain[row, _BEFORE]
        else:
            if end > row:
                by_top_bit[_top_bit(rows, row)] = row
            row, latest = end, end - 1


@helper
def _note_hash(rows: Ints, row: int, mixed: int, chain: Ints, seen: Ints) -> int:
    """Hash a row into `seen`, a table of (hash, row); return the latest row that had that hash, or -1."""
    keep_loops_short()
    for limb in range(rows.shape[1]):
        if rows[row, limb]:
            mixed = (mixed + limb) * 0x2545_F491_4F6C_DD1D
            mixed = (mixed ^ shift_right(mixed, 32) ^ rows[row, limb]) * -0x61C8_8646_80B5_83EB
            mixed ^= shift_right(mixed, 32)
    chain[row, _HASH] = mixed = mixed | 1
    slot = mixed >> 1 & len(seen) - 1
    while seen[slot, 0] and seen[slot, 0] != mixed:
        slot = slot + 1 & len(seen) - 1
    namesake = seen[slot, 1] if seen[slot, 0] else -1
    seen[slot, 0], seen[slot, 1] = mixed, row
    return namesake


@helper
def _top_bit(rows: Ints, row: int) -> int:
    keep_loops_short()
    limb = rows.shape[1] - 1
    while limb and not rows[row, limb]:
        limb -= 1
    return 64 * limb + max(highest_bit(rows[row, limb]), 0)


@helper
def _is_blocked(rows: Ints, row: int, namesake: int, chain: Ints, by_top_bit: Ints) -> bool:
    """Return whether the likeliest rotation stands in the way, which spares a search of a whole layer."""
    keep_loops_short()
    other, overlap = by_top_bit[_top_bit(rows, row) ^ 1], 0
    if other <= namesake or not chain[other, _HASH]:
        return False
    for limb in range(rows.shape[1]):
        overlap ^= rows[other, limb] & swapped(rows[row, limb])
    return popcount(overlap) & 1 == 1


@helper
def _take_partner(
    rows: Ints, row: int, own_node: int, own_region: int, chain: Ints, node: Ints, region: Ints, reach: int
) -> int:
    """Return the row of an earlier rotation that this one meets, taken out of the chain; or else -1."""
    keep_loops_short()
    later, mixed, first, last = row, chain[row, _HASH], rows.shape[1], 0
    for limb in range(rows.shape[1]):
        if rows[row, limb]:
            first, last = min(first, limb), limb
    for _ in range(reach):
        other = chain[later, _BEFORE]
        if other < 0:
            break
        overlap = 0
        for limb in range(first, last + 1):
            overlap ^= rows[other, limb] & swapped(rows[row, limb])
        if popcount(overlap) & 1:
            break
        if chain[other, _HASH] == mixed:
            operation = chain[other, _OPERATION]
            difference = node[operation] ^ own_node | region[operation] ^ own_region
            for limb in range(rows.shape[1]):
                difference |= rows[other, limb] ^ rows[row, limb]
            if not difference:
                chain[later, _BEFORE], chain[other, _HASH] = chain[other, _BEFORE], 0
                return other
        later = other
    return -1


@helper
def _add_angle(node: Ints, values: Floats, source: int, target: int, sign: int) -> int:
    """Move one angle onto another; return the code of the sum if it is a Clifford angle, and else 0."""
    one, other = sign * values[_SCALE, source], values[_SCALE, target]
    scale, offset = one + other, sign * values[_OFFSET, source] + values[_OFFSET, target]
    error = (one - (scale - (scale - one))) + (other - (scale - one))
    error += sign * values[_SCALE_ERROR, source] + values[_SCALE_ERROR, target]
    if abs(offset) > _LARGE_ANGLE:
        offset -= 2 * math.pi if offset > 0 else -2 * math.pi
    node[source], code = CONSTANT, 0
    values[_OFFSET, source] = values[_SCALE, source] = values[_SCALE_ERROR, source] = 0.0
    if scale + error == 0:
        node[target], quarters = CONSTANT, int(offset / (math.pi / 2) + 16.5) - 16
        if abs(offset - quarters * (math.pi / 2)) < CLIFFORD_TOLERANCE:
            offset, code = (quarters & 3) * (math.pi / 2), (quarters & 3) + IDENTITY_CODE
    values[_OFFSET, target], values[_SCALE, target], values[_SCALE_ERROR, target] = offset, scale, error
    return code
