"""A flat circuit as steps, and the steps that are left out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from typing import Any

from obppp_plugins._ir.angles import Angle, AngleLike
from obppp_plugins._ir.channels import MEASURE, RESET, pauli_channel
from obppp_qiskit._circuits.classical import END_OF_BLOCK, Assignment, Cell
from obppp_qiskit._lowering.local_ops import LocalOps, Qubits, channel

RESET_OPS: LocalOps = (channel(RESET, [0]),)
_ROUNDING = 1e-12


class Role(Enum):
    """How a step takes part in the layers."""

    GATE = auto()
    """Takes the earliest layer that is free on all of its qubits."""
    PART = auto()
    """Belongs to the latest gate, as its error or a part of its definition, and shares its layer."""
    LAYER_ERROR = auto()
    """A gate, except that a measurement before it may still be a final one."""
    MEASURE = auto()
    """A gate, unless nothing reads it and nothing follows it on its qubits: then it is removed."""
    BARRIER = auto()
    """Takes no layer, and lets nothing on its qubits move across it."""
    CLASSICAL = auto()
    """An `Assignment`, a `Choice` or `END_OF_BLOCK`."""
    REMOVED = auto()


class Steps:
    """Steps in program order, by column: a tuple for each would keep the garbage collector busy.

    Attributes:
        contents: a step's `LocalOps`, a `Measurement`, what `Role.CLASSICAL` names, or the label of one
            rotation on all of its qubits.
        angles: the angle of such a rotation.
    """

    def __init__(self) -> None:
        self.roles: list[Role] = []
        self.qubits: list[Qubits] = []
        self.contents: list[Any] = []
        self.angles: list[AngleLike] = []

    def __len__(self) -> int:
        return len(self.roles)

    def __iter__(self) -> Iterator[tuple[Role, Qubits, Any, AngleLike]]:
        return zip(self.roles, self.qubits, self.contents, self.angles, strict=True)

    def add(self, role: Role, qubits: Qubits, content: Any = (), angle: AngleLike = 0.0) -> None:
        """Append a step."""
        self.roles.append(role)
        self.qubits.append(qubits)
        self.contents.append(content)
        self.angles.append(angle)

    def repeat(self, start: int, times: int) -> None:
        """Append the steps from `start` on, so many more times."""
        for column in vars(self).values():
            column += column[start:] * times

    def is_clifford(self, index: int) -> bool:
        """Return whether a step rotates by multiples of π/2 only."""
        content = self.contents[index]
        angles = [op[2] for op in content] if isinstance(content, tuple) else [self.angles[index]]
        return all(
            not isinstance(angle, Angle) and abs(math.remainder(angle, math.pi / 2)) <= _ROUNDING
            for angle in angles
        )

    def remove_unread(self, output: Iterable[Cell] = ()) -> bool:
        """Remove final measurements and unread assignments, and make other unread measurements dephasings.

        Args:
            output: the cells that are read after the last step.

        Returns:
            Whether a measurement with an error is left.
        """
        busy: set[int] = set()
        read: set[Cell] = set(output)
        depth, has_errors = 0, False  # how many blocks enclose the step, or more
        for index in reversed(range(len(self))):
            role, qubits, content = self.roles[index], self.qubits[index], self.contents[index]
            if role is Role.CLASSICAL:
                if content is END_OF_BLOCK:
                    depth += 1
                elif not isinstance(content, Assignment):
                    depth -= len(content.cases)
                    read.update(content.selector.cells())
                elif read.isdisjoint(content.target.cells()):
                    self.roles[index] = Role.REMOVED
                else:
                    if not content.target.is_plain():
                        read.update(content.target.cells())
                    elif not depth:
                        read.difference_update(content.target.cells())
                    read.update(content.source.cells())
                continue
            if content.__class__ is not tuple and content.__class__ is not str:
                if content.cell in read:
                    if not depth:
                        read.remove(content.cell)
                elif role is Role.MEASURE and busy.isdisjoint(qubits):
                    self.roles[index] = Role.REMOVED
                    continue
                else:
                    self.contents[index] = content.error + _dephasing(content.label)
                has_errors |= bool(content.error) or (
                    self.contents[index] is content and content.readout is not None
                )
            if role is not Role.BARRIER and role is not Role.LAYER_ERROR:
                busy.update(qubits)
        return has_errors

    def empty_leading_resets(self) -> None:
        """Empty the resets of untouched qubits, so that a unitary circuit stays one."""
        touched: set[int] = set()
        for index, (role, qubits, content, _) in enumerate(self):
            if content is RESET_OPS and qubits[0] not in touched:
                self.contents[index] = ()
            elif content and role is not Role.CLASSICAL:
                touched.update(qubits)


def _dephasing(label: str) -> LocalOps:
    action = MEASURE if label == "Z" else pauli_channel({"I" * len(label): 0.5, label: 0.5})
    return (channel(action, range(len(label))),)
