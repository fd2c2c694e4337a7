"""A plan's steps as gates on an array of floats, forward in time. `_kernels/dense/layout.py` defines gates.

A state vector's index has a bit for the imaginary part if one is needed, and then a bit for each direction
and each extra qubit, in the order in which they are first used. An operator's index is a key, and its entry
is that Pauli's expectation value. Either way the array grows as directions open.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from obppp_plugins._ir.actions import DAMP, MIX, TRANSFER
from obppp_plugins._kernels import layout as step
from obppp_plugins._kernels.dense import layout as gate
from obppp_plugins._kernels.dense.layout import LANE_BITS, Gates
from obppp_plugins._kernels.layout import Z_BITS
from obppp_plugins._planner.dense_channels import odd_bits, overlaps, projector_weight
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.cuts import cos_sin
from obppp_plugins._types import Floats, Ints

_LEAST_SPAN = 4  # a smaller array gains nothing, and its passes would hold too few gates


@dataclass(frozen=True)
class GateList:
    """Gates, and their factors at any angles.

    Attributes:
        constants: the factors, with the sign of the sine in place of each sine.
        angles: each gate's angle among the plan's, or -1.
        rate: what the angles are multiplied by.
        cosines: for each gate with an angle, where its cosine is among the factors.
        sines: likewise.
    """

    table: Gates
    constants: Floats
    angles: Ints
    rate: float
    cosines: Ints
    sines: Ints

    def factors(self, angles: Floats) -> Floats:
        """Return a row of the factors at the plan's angles, and a row of their derivatives."""
        cos, sin = cos_sin(self.rate * angles)[self.angles[self.angles >= 0]].T
        factors, signs = np.zeros((2, len(self.constants))), self.constants[self.sines]
        values, slopes = factors
        values[:] = self.constants
        values[self.cosines], values[self.sines] = cos, signs * sin
        slopes[self.cosines], slopes[self.sines] = -self.rate * sin, self.rate * signs * cos
        return factors


@dataclass(frozen=True)
class StateLayout:
    """Where a state vector keeps what.

    Attributes:
        imaginary: 1 if bit 0 of an index tells the imaginary part from the real, and 0 if all is real.
        directions: each direction's bit of an index, as a mask.
        bits: the bits of the whole array.
        projectors: for each of the observable's projectors, where its two factors start.
    """

    imaginary: int
    directions: Ints
    bits: int
    projectors: Ints

    def moves(self, keys: Ints, turned: Ints) -> tuple[Ints, Ints]:
        """Return the FLIP and SIGNS that apply X^x · Z^z, times i where `turned`, up to a sign."""
        bits = keys[:, None] >> 2 * np.arange(len(self.directions))
        return (bits >> 1 & 1) @ self.directions | turned, (bits & 1) @ self.directions | turned


def state_gates(plan: Plan) -> tuple[GateList, StateLayout]:
    """Return the gates on a state vector. A channel writes its Kraus operator's number to new bits."""
    channels, keys, start = plan.dense.channels, plan.rows[:, 0], plan.start
    rotates = (plan.steps[:, step.ANGLE] >= 0) & (keys[plan.steps[:, step.FIRST]] != 0)
    runs = rotates | (plan.steps[:, step.KIND] == TRANSFER)
    runs[list(channels)] = True
    numbers = np.flatnonzero(runs)[::-1]
    steps, rotates = plan.steps[numbers], rotates[numbers]

    # Each move is (its gate, key, power of i, the operator's number, factor); a rotation is cos - i·sin·P.
    places, rows = np.flatnonzero(rotates), steps[rotates, step.FIRST]
    none = np.zeros_like(rows)
    parts = [
        (places, none, none, none, none + 1.0),
        (places, keys[rows], overlaps(keys[rows]) + 3, none, plan.signs[rows]),
    ]
    extra, span, projectors = np.zeros(len(steps), np.int64), np.full(len(steps), _LEAST_SPAN), []
    for place in np.flatnonzero(~rotates).tolist():
        if kraus := channels.get(numbers[place]):
            values = np.stack([kraus.coefficients.real, kraus.coefficients.imag])
            power, operator, key = np.nonzero(abs(values) > 1e-16)
            parts.append((place + 0 * key, kraus.keys[key], power, operator, values[power, operator, key]))
            extra[place], span[place] = kraus.qubits, kraus.qubits + steps[place, step.READS] + 1
        else:
            row, pair = steps[place, step.FIRST] + 2, np.arange(2)
            weights = np.array([0.5, projector_weight(steps[place], plan.numbers) * plan.signs[row]])
            parts.append((place + 0 * pair, keys[row] * pair, overlaps(keys[row] * pair), 0 * pair, weights))
            projectors.append(place)
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    owner, key, power, operator, factor = (column[order] for column in columns)

    imaginary = int((power & 1).any() or bool(start and start.amplitude.imag.any()))
    rank, added = int(plan.steps[0, step.RANK]), np.cumsum(extra)
    used = imaginary + steps[:, step.RANK] + added
    directions = (
        imaginary
        + np.arange(rank)
        + np.append(0, added)[steps[:, step.RANK].searchsorted(np.arange(rank), "right")]
    )
    bits = np.maximum.accumulate(np.maximum(used, LANE_BITS + span))
    gates = _gate_table(np.bincount(owner, minlength=len(steps)), extra, bits, rotates)
    whole = max(imaginary + rank, LANE_BITS + _LEAST_SPAN, *bits[-1:].tolist())
    layout = StateLayout(imaginary, 1 << directions, whole, gates[projectors, gate.FACTORS])

    moves = np.zeros((len(owner), gate.MOVE_COLUMNS), np.int64)
    flips, signs = layout.moves(key, power & 1)
    moves[:, gate.FLIP], moves[:, gate.SIGNS] = flips | operator << (used - extra)[owner], signs
    constants = np.zeros(_factor_count(gates))
    slots = gates[owner, gate.FACTORS] + (_numbered(gates[:, gate.MOVES])[1] << extra[owner]) + operator
    constants[slots] = factor * (1 - 2 * (power >> 1 & 1 ^ odd_bits(flips & signs)))
    reader, read = _numbered(extra)
    table, cosines = Gates(gates, moves, 1 << (used - extra)[reader] + read), gates[rotates, gate.FACTORS]
    return GateList(
        table, constants, np.where(rotates, steps[:, step.ANGLE], -1), 0.5, cosines, cosines + 1
    ), layout


def operator_gates(plan: Plan) -> GateList:
    """Return the gates on the expectation values of all Paulis: the transposes of the steps on terms."""
    kinds = plan.steps[:, step.KIND]
    steps = plan.steps[
        (plan.steps[:, step.ANGLE] >= 0) | (kinds == DAMP) | (kinds == MIX) | (kinds == TRANSFER)
    ][::-1]
    keys, first, start = plan.rows[:, 0], steps[:, step.FIRST], steps[:, step.TABLE]
    rotates, mixes = steps[:, step.ANGLE] >= 0, steps[:, step.KIND] == MIX
    reads = np.where(mixes, 0, steps[:, step.READS])
    changes = np.where(rotates | mixes, steps[:, step.READS], steps[:, step.CHANGES])
    least = (LANE_BITS + np.maximum(np.minimum(reads, changes) + 1, _LEAST_SPAN) + 1) // 2
    gates = _gate_table(
        1 + changes, reads, 2 * np.maximum.accumulate(np.maximum(steps[:, step.RANK], least)), rotates
    )

    owner, number = _numbered(1 + changes)
    rows = np.where(number > 0, (first + steps[:, step.READS] * ~(rotates | mixes))[owner] + number - 1, 0)
    key, mixing, rotating = keys[rows] * (number > 0), mixes[owner], rotates[owner]
    # A rotation only moves what anticommutes with it, so an odd key needs no quadratic sign.
    plain = mixing | rotating & (overlaps(key) == 1)
    sign = np.where((number == 0) | mixing, 1, plan.signs[rows] * (1 - 2 * plain))
    moves = np.zeros((len(owner), gate.MOVE_COLUMNS), np.int64)
    moves[:, gate.FLIP], moves[:, gate.SIGNS] = (
        key * ~mixing,
        np.where(mixing, _swapped(key), (key & Z_BITS) << 1),
    )
    moves[:, gate.ANTI], moves[:, gate.ODD] = _swapped(key) * ~plain, overlaps(key)
    gates[owner[moves[:, gate.ANTI] != 0], gate.QUADRATIC] = 1

    move, pattern = _numbered(1 << reads[owner])
    entries = (start[owner] + number - mixing)[move] + pattern * (1 + changes[owner[move]])
    constants = np.where(
        rotating[move], pattern >= number[move], np.append(plan.numbers, 0.0).take(entries, mode="clip")
    )
    for place in np.flatnonzero(mixes):
        constants[gates[place, gate.FACTORS]] = 1 - plan.numbers[start[place] :][: changes[place]].sum()
    reader, read = _numbered(reads)
    table, cosines = (
        Gates(gates, moves, _swapped(keys[first[reader] + read])),
        gates[rotates, gate.FACTORS] + 1,
    )
    return GateList(table, constants * sign[move], steps[:, step.ANGLE].copy(), 1.0, cosines, cosines + 2)


def _gate_table(moves: Ints, reads: Ints, bits: Ints, varies: Ints) -> Ints:
    gates, factors = np.zeros((len(moves), gate.GATE_COLUMNS), np.int64), moves << reads
    gates[:, gate.FIRST_MOVE], gates[:, gate.MOVES] = moves.cumsum() - moves, moves
    gates[:, gate.FIRST_READ], gates[:, gate.READS] = reads.cumsum() - reads, reads
    gates[:, gate.FACTORS], gates[:, gate.BITS], gates[:, gate.VARIES] = (
        factors.cumsum() - factors,
        bits,
        varies,
    )
    return gates


def _factor_count(gates: Ints) -> int:
    return int((gates[:, gate.MOVES] << gates[:, gate.READS]).sum())


def _numbered(counts: Ints) -> tuple[Ints, Ints]:
    """Return, for owners with so many items each, every item's owner and its number among the owner's."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (counts.cumsum() - counts)[owner]


def _swapped(keys: Ints) -> Ints:
    return (keys & Z_BITS) << 1 | keys >> 1 & Z_BITS
