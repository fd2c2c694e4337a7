"""Putting a lowered gate under the control of other qubits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product

import cirq
from cirq.ops import AbstractControlValues

from obppp_plugins._ir.angles import AngleLike
from obppp_plugins._ir.builder import check_size
from obppp_plugins._ir.synthesis.fragment import Fragment, Step

_MAX_EXPANDED_CONTROLS = 4  # beyond this, halving takes fewer than 2^controls rotations

Condition = Sequence[tuple[int, int]]
"""The (qubit, bit) pairs that must all hold."""


def controlled(target: Fragment, width: int, values: AbstractControlValues) -> Fragment:
    """Return a unitary of known phase on `width` qubits, controlled by qubits put before those."""
    assert target.phase is not None
    count = cirq.num_qubits(values)
    shifted = Fragment()
    shifted.extend(target, range(count, count + width))
    fragment = Fragment()
    for condition in _conditions(values):
        check_size(len(fragment.steps) + len(condition) ** 2 * (len(shifted.steps) + len(condition) // 3))
        for label, qubits, angle, frame in shifted.steps:
            assert isinstance(label, str)
            if frame:
                fragment.steps.append(Step(label, qubits, angle, frame))
            else:
                _rotate_if(fragment, condition, label, qubits, angle)
        _shift_phase_if(fragment, condition, target.phase)
    return fragment


def _conditions(values: AbstractControlValues) -> list[Condition]:
    """Return conditions that exclude each other, and of which one must hold."""
    if isinstance(values, cirq.ProductOfSums):
        choices = [[(qubit, bit) for bit in bits] for qubit, bits in enumerate(values) if len(bits) < 2]
        return list(product(*choices))
    return [list(enumerate(bits)) for bits in sorted(set(values.expand()))]


def _rotate_if(
    fragment: Fragment, condition: Condition, label: str, qubits: tuple[int, ...], angle: AngleLike
) -> None:
    if len(condition) <= _MAX_EXPANDED_CONTROLS:
        angles: list[AngleLike] = [0.0] * (1 << len(condition))
        angles[sum(bit << place for place, (_, bit) in enumerate(reversed(condition)))] = angle
        fragment.multiplex(label, [qubit for qubit, _ in condition] + list(qubits), angles)
        return
    # Two opposite half rotations cancel, unless flips around one of them reverse it.
    middle = len(condition) // 2
    flip = "X" if label[0] == "Z" else "Z"
    for sign in (-1.0, 1.0):
        _rotate_if(fragment, condition[:middle], flip, qubits[:1], sign * math.pi)
        _rotate_if(fragment, condition[middle:], label, qubits, angle * (sign / 2))


def _shift_phase_if(fragment: Fragment, condition: Condition, phase: AngleLike) -> None:
    """A phase on one value of a qubit is a Z rotation of it, and half that phase on both values."""
    if phase == 0:
        return
    for last in reversed(range(len(condition))):
        qubit, bit = condition[last]
        _rotate_if(fragment, condition[:last], "Z", (qubit,), phase if bit else -phase)
        phase = phase * 0.5
    fragment.shift_phase(phase)
