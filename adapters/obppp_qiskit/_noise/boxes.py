"""What a box's annotations ask for, and the parts of its body."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from qiskit.circuit import BoxOp, CircuitInstruction, Clbit, Qubit

from obppp_qiskit._private import instructions

Instructions = list[CircuitInstruction]

PAULI_GROUPS = ("pauli", "balanced_pauli", "local_pauli")
"""The twirling groups that average like all the Paulis that can pass the gates."""


def is_easy(instruction: CircuitInstruction) -> bool:
    """Return whether a dressing can absorb this instruction."""
    return len(instruction.qubits) == 1 and instruction.is_standard_gate()


def is_measurement(instruction: CircuitInstruction) -> bool:
    """Return whether Runtime takes this instruction for a measurement."""
    return bool(instruction.clbits) and instruction.name.startswith("meas")


class BoxNotes:
    """A box's samplomatic annotations, known by their namespaces so that samplomatic stays optional.

    Attributes:
        ref: the map that `InjectNoise` asks for.
        before: whether it acts before the hard content; `None` without `InjectNoise`.
        tag: the ref of a `Tag`.
        twirled: whether there is a `Twirl`.
        dressed: whether the easy one-qubit gates run as a dressing.
        dressed_left: whether the easy gates are those before the hard content, or those after it.
        decomposition: the gates of the dressing.
        unheeded: the annotations that may change the value and are not modelled.
    """

    def __init__(self, annotations: Iterable[Any], is_empty: bool = False) -> None:
        self.ref: str | None = None
        self.before: bool | None = None
        self.tag: str | None = None
        self.twirled, self.dressed, self.dressed_left, self.decomposition = False, False, True, "rzsx"
        self.unheeded: list[str] = []
        for note in annotations:
            self.dressed_left &= getattr(note, "dressing", "left") == "left"
            if note.namespace == "samplomatic.inject_noise":
                self.ref, self.before = note.ref, getattr(note, "site", "before") == "before"
            elif note.namespace == "samplomatic.tag":
                self.tag = note.ref
            elif note.namespace == "samplomatic.twirl" and (note.group in PAULI_GROUPS or is_empty):
                self.twirled = self.dressed = True
                self.decomposition = note.decomposition
            else:
                self.unheeded.append(
                    repr(note) if note.namespace.startswith("samplomatic") else type(note).__name__
                )


class Box(NamedTuple):
    """A box whose instructions stand on the bits of the circuit around it.

    Attributes:
        first: the easy gates before the hard content.
        last: those after it.
    """

    notes: BoxNotes
    qubits: Sequence[Qubit]
    first: Instructions
    hard: Instructions
    last: Instructions

    @classmethod
    def of(cls, box: BoxOp, qubits: Sequence[Qubit], clbits: Sequence[Clbit]) -> Box:
        """Return the parts of a box that stands on these bits."""
        body = box.blocks[0]
        data = list(instructions(body))
        if (*body.qubits, *body.clbits) != (*qubits, *clbits):
            outer = dict(zip((*body.qubits, *body.clbits), (*qubits, *clbits), strict=True)).__getitem__
            data = [
                each.replace(qubits=[*map(outer, each.qubits)], clbits=[*map(outer, each.clbits)])
                for each in data
            ]
        notes = BoxNotes(box.annotations, all(map(is_easy, data)))
        easy, hard = [], []
        blocked: set[Qubit] = set()
        for instruction in data[:: 1 if notes.dressed_left else -1]:
            if is_easy(instruction) and instruction.qubits[0] not in blocked:
                easy.append(instruction)
            else:
                hard.append(instruction)
                blocked.update(instruction.qubits)
        if notes.dressed_left:
            return cls(notes, qubits, easy, hard, [])
        return cls(notes, qubits, [], hard[::-1], easy[::-1])
