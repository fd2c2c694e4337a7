"""One lowered gate: rotations and channels on the gate's own qubits, numbered from 0."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.actions import Action
from obppp_plugins._ir.angles import Angle, AngleLike
from obppp_plugins._ir.builder import check_size
from obppp_plugins._ir.channels import walsh_transform

ROUNDING = 1e-13
"""A computed angle this close to a multiple of π/2 is that multiple."""


class Step(NamedTuple):
    """A channel, or the rotation exp(-i·angle·P/2) about the Pauli label P.

    Attributes:
        frame: whether this is a change of basis that a later step undoes, so that it needs no control.
    """

    action: str | Action
    qubits: tuple[int, ...]
    angle: AngleLike = 0.0
    frame: bool = False


@dataclass(slots=True)
class Fragment:
    """Steps in time order. Fragments are cached and shared, so only the maker of one may change it.

    Attributes:
        phase: the gate is exp(i·phase) times its steps, which matters under control; `None` if unknown.
        measures: whether the gate counts as a measurement.
    """

    steps: list[Step] = field(default_factory=list)
    phase: AngleLike | None = 0.0
    measures: bool = False

    @property
    def is_unitary(self) -> bool:
        """Whether every step is a rotation."""
        return all(isinstance(step.action, str) for step in self.steps)

    @property
    def branchings(self) -> int:
        """The number of rotations that are not Clifford."""
        return sum(not is_clifford_angle(step.angle) for step in self.steps)

    def rotate(self, label: str, qubits: Iterable[int], angle: AngleLike) -> None:
        """Append a rotation about a label that may hold identities."""
        if not isinstance(angle, Angle) and angle == 0:
            return
        support = tuple(qubit for qubit, letter in zip(qubits, label, strict=True) if letter != "I")
        if support:
            self.steps.append(Step(label.replace("I", ""), support, angle))
        else:
            self.shift_phase(angle * -0.5)

    def multiplex(self, label: str, qubits: Sequence[int], angles: Sequence[AngleLike]) -> None:
        """Append a rotation of the last qubits by `angles[c]`, where c is the big-endian state of the rest.

        The label holds no identities. An empty one gives the diagonal gate with the phases -`angles`/2.
        """
        width = len(qubits) - len(label)
        supports = [tuple(qubits[width:])]
        for control in reversed(qubits[:width]):
            supports += [(control, *support) for support in supports]
        symbolic = Angle in map(type, angles)
        weights = walsh_transform(np.array(angles, dtype=object if symbolic else float)) / len(angles)
        smallest = ROUNDING / len(angles) ** 0.5
        for support, weight in zip(supports, weights.tolist(), strict=True):
            if not support:
                self.shift_phase(weight * -0.5)
            elif isinstance(weight, Angle) or abs(weight) > smallest:
                self.steps.append(Step(label.rjust(len(support), "Z"), support, weight))

    def shift_phase(self, phase: AngleLike | None) -> None:
        """Multiply by exp(i·phase)."""
        self.phase = None if self.phase is None or phase is None else self.phase + phase

    def extend(self, other: Fragment, qubits: Sequence[int]) -> None:
        """Append another fragment, with its qubit i on `qubits[i]`."""
        check_size(len(self.steps) + len(other.steps))
        self.steps += [
            Step(action, tuple([qubits[index] for index in local]), angle, frame)
            for action, local, angle, frame in other.steps
        ]
        self.shift_phase(other.phase)
        self.measures |= other.measures


def is_clifford_angle(angle: AngleLike) -> bool:
    """Return whether the angle is a constant multiple of π/2."""
    return not isinstance(angle, Angle) and abs(math.remainder(angle, math.pi / 2)) <= ROUNDING
