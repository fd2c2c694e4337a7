"""A flat circuit as steps, and the steps that are left out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, auto
from typing import Any

from obppp_plugins._experiment.faults import READOUT, Origin
from obppp_plugins._experiment.transfer import matrix_of
from obppp_plugins._ir.angles import Angle, AngleLike
from obppp_plugins._ir.channels import MEASURE, RESET, pauli_channel
from obppp_plugins._types import Floats
from obppp_qiskit._circuits.classical import END_OF_BLOCK, Assignment, Cell
from obppp_qiskit._lowering.local_ops import EVERY_QUBIT, LocalOps, Qubits, channel

RESET_OPS: LocalOps = (channel(RESET, [0]),)
_ROUNDING = 1e-12

Parts = Sequence[tuple[Origin | None, LocalOps]]
"""A step's operations by their origin, which is `None` for those that are no error."""


class Role(Enum):
    """How a step takes part in the layers."""

    GATE = auto()
    """Takes the earliest layer that is free on all of its qubits."""
    PART = auto()
    """Belongs to the latest gate, as its error or a part of its definition, and shares its layer."""
    LAYER_ERROR = auto()
    """A gate, except that a measurement before it may still be a final one."""
    BETWEEN = auto()
    """An error that joins the latest layer on its qubits. A measurement before it may be a final one."""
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
        errors: the parts of the steps that hold errors, by index.
        spans: for the last step of a measurement that is written out as gates, their number and its cell.
    """

    def __init__(self) -> None:
        self.roles: list[Role] = []
        self.qubits: list[Qubits] = []
        self.contents: list[Any] = []
        self.angles: list[AngleLike] = []
        self.errors: dict[int, Parts] = {}
        self.spans: dict[int, tuple[int, Cell]] = {}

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

    def set_errors(self, index: int, parts: Parts) -> None:
        """Make a step hold these errors and nothing else."""
        self.errors[index] = parts
        self.contents[index] = parts[0][1] if len(parts) == 1 else tuple(op for _, ops in parts for op in ops)

    def change_error(self, index: int, error: LocalOps) -> None:
        """Replace the one error of a step."""
        self.set_errors(index, [(self.errors[index][0][0], error)])

    def repeat(self, start: int, times: int) -> None:
        """Append the steps from `start` on, so many more times."""
        stop, size = len(self), len(self) - start
        columns: tuple[list[Any], ...] = self.roles, self.qubits, self.contents, self.angles
        for column in columns:
            column += column[start:] * times
        notes: tuple[dict[int, Any], ...] = self.errors, self.spans
        for each in notes:
            for index in [index for index in range(start, stop) if index in each]:
                each.update(dict.fromkeys(range(index + size, len(self), size), each[index]))

    def operations(self, index: int) -> LocalOps:
        """Return the rotations and channels of a gate or an error."""
        content = self.contents[index]
        return content if isinstance(content, tuple) else ((content, EVERY_QUBIT, self.angles[index]),)

    def is_symbolic(self, index: int) -> bool:
        """Return whether a step has an unbound angle."""
        return any(isinstance(angle, Angle) for _, _, angle in self.operations(index))

    def is_clifford(self, index: int) -> bool:
        """Return whether a step rotates by multiples of π/2 only."""
        return all(_is_clifford(angle) for _, _, angle in self.operations(index))

    def generators(self, index: int, qubits: Qubits) -> list[str]:
        """Return the labels, on these qubits, of a step's rotations that are not Clifford."""
        letters = [
            dict(zip(pick(self.qubits[index]), label, strict=True))
            for label, pick, angle in self.operations(index)
            if isinstance(label, str) and not _is_clifford(angle)
        ]
        return ["".join(each.get(qubit, "I") for qubit in qubits) for each in letters]

    def matrix(self, indices: Iterable[int], qubits: Qubits, trial: int = 0) -> Floats:
        """Return the transfer matrix of some steps. Each trial gives unbound angles other values."""
        operations = [
            (action, [*map(qubits.index, pick(self.qubits[index]))], _number(angle, trial))
            for index in indices
            for action, pick, angle in self.operations(index)
        ]
        return matrix_of(operations, len(qubits))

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
            if index in self.spans and self.spans[index][1] not in read and busy.isdisjoint(qubits):
                count = self.spans[index][0]
                self.roles[index + 1 - count : index + 1] = [Role.REMOVED] * count
            if self.roles[index] is Role.REMOVED:
                continue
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
                    origin = Origin(READOUT, "measure", qubits)
                    self.set_errors(index, [(origin, content.error), (None, _dephasing(content.label))])
                has_errors |= bool(content.error) or (
                    self.contents[index] is content and content.readout is not None
                )
            if role not in (Role.BARRIER, Role.LAYER_ERROR, Role.BETWEEN):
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


def _is_clifford(angle: AngleLike) -> bool:
    return not isinstance(angle, Angle) and abs(math.remainder(angle, math.pi / 2)) <= _ROUNDING


def _number(angle: AngleLike, trial: int) -> float:
    if isinstance(angle, Angle):
        return angle.scale * math.sqrt(2 + 3 * angle.node + trial) + angle.offset
    return angle


def _dephasing(label: str) -> LocalOps:
    action = MEASURE if label == "Z" else pauli_channel({"I" * len(label): 0.5, label: 0.5})
    return (channel(action, range(len(label))),)
