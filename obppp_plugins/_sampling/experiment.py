"""A circuit with output bits, split into a quantum part that ends in measurements and a classical rest.

The adapters write each measurement as a copy to an ancilla, and each readout error as a channel on one. Where
nothing quantum follows, such copies and channels act on the drawn bits instead, and so cost no qubit.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.actions import ROTATE, TRANSFER, Action
from obppp_plugins._ir.bits import Bit
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.channels import pauli_channel
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._sampling.channels import as_confusion, pauli_errors
from obppp_plugins._types import Array, Floats

Qubits = tuple[int, ...]

# What the operations after some point, and the measurements, can tell of a qubit at that point.
_NOTHING, _VALUE, _ALL = range(3)
_X = Action(ROTATE, ("X",))


class Operation(NamedTuple):
    """An action on particular qubits; a channel has the angle 0."""

    action: Action
    qubits: Qubits
    angle: float = 0.0


class _Copy(NamedTuple):
    target: int
    source: int
    negated: bool


class _Confusion(NamedTuple):
    qubits: Qubits
    probabilities: Floats


@dataclass(frozen=True)
class Experiment:
    """The light cone of some bits at one point. Its qubits start in |0⟩, and are numbered without gaps.

    Attributes:
        measured: the qubits whose Z is read after the last operation. A route draws a column for each qubit,
            of which only these count.
    """

    num_qubits: int
    operations: list[Operation]
    measured: list[int]
    _original: list[int]
    _classical: list[_Copy | _Confusion]
    _bits: Sequence[Bit]

    @classmethod
    def of(cls, circuit: LayeredCircuit, bits: Sequence[Bit], point: Floats) -> Experiment:
        """Return the experiment for bits that are made of the circuit's ancillas."""
        assert circuit.state is None
        [angles] = circuit.angle.at(circuit.expressions.node_values(point[None])).tolist()
        qubits, starts = circuit.qubits.tolist(), pairwise(circuit.qubit_start.tolist())
        operations = [
            Operation(circuit.actions[action], tuple(qubits[start:stop]), angle)
            for action, (start, stop), angle in zip(circuit.action.tolist(), starts, angles, strict=True)
        ]
        read = {qubit for bit in bits for ancillas, _ in bit.terms for qubit in ancillas}
        kept, classical, measured = _split(operations, read)
        original = sorted(measured.union(*(each.qubits for each in kept)))
        number = {qubit: index for index, qubit in enumerate(original)}.__getitem__
        kept = [Operation(action, tuple(map(number, qubits)), angle) for action, qubits, angle in kept]
        return cls(len(original), kept, sorted(map(number, measured)), original, classical, bits)

    @cached_property
    def unitary(self) -> bool:
        """Whether it has no channel."""
        return all(each.action.kind == ROTATE for each in self.operations)

    def circuit(self) -> LayeredCircuit:
        """Return the operations as the engine and the routes take them."""
        builder = CircuitBuilder(self.num_qubits)
        builder.layer = 0
        for action, qubits, angle in self.operations:
            if action.kind == ROTATE:
                builder.rotation(action.reads[0], qubits, angle)
            else:
                builder.channel(action, qubits)
        return builder.finish(1)

    def bits(self, outcomes: Array, rng: np.random.Generator) -> Array:
        """Return a row of the bits for each row of the qubits' outcomes."""
        shots = len(outcomes)
        columns = np.ascontiguousarray(outcomes.T)
        values = {self._original[qubit]: columns[qubit] for qubit in self.measured}
        for step in self._classical:
            if isinstance(step, _Copy):
                values[step.target] = values[step.source] ^ np.uint8(step.negated)
                continue
            qubits, draws = step.qubits[::-1], rng.random(shots)
            true = sum(values[qubit] << place for place, qubit in enumerate(qubits))
            recorded = np.zeros(shots, np.uint8)
            for bounds in step.probabilities.cumsum(axis=1).T[:-1]:
                recorded += draws >= bounds[true]
            values.update({qubit: recorded >> place & 1 for place, qubit in enumerate(qubits)})
        result = np.zeros((len(self._bits), shots), np.uint8)
        for row, bit in zip(result, self._bits, strict=True):
            sign = sum(weight * (1.0 - 2.0 * _parity(values, qubits)) for qubits, weight in bit.terms)
            row[:] = sign < 0
        return result.T


def _parity(values: dict[int, Array], qubits: Iterable[int]) -> Array | int:
    parity: Array | int = 0
    for qubit in qubits:
        parity = parity ^ values[qubit]
    return parity


def _split(
    operations: list[Operation], read: set[int]
) -> tuple[list[Operation], list[_Copy | _Confusion], set[int]]:
    """Return (the quantum operations that matter, the classical ones after them, the qubits to measure)."""
    firsts: defaultdict[int, list[Operation]] = defaultdict(list)
    for operation in operations:
        for qubit in operation.qubits:
            if len(firsts[qubit]) < 2:
                firsts[qubit].append(operation)
    seen, measured, busy = defaultdict(int, dict.fromkeys(read, _VALUE)), set(read), set[int]()
    kept: list[Operation] = []
    classical: list[_Copy | _Confusion] = []
    for operation in reversed(operations):
        if (felt := _felt(operation, tuple([seen[qubit] for qubit in operation.qubits]))) is None:
            continue
        action, qubits, _ = felt
        if action.kind == ROTATE:
            copy = _as_copy(operation, firsts) if len(qubits) == 2 else None
            if copy and copy.target not in busy and seen[copy.source] != _ALL:
                classical.append(copy)
                measured.discard(copy.target)
                measured.add(copy.source)
                seen[copy.target], seen[copy.source] = _NOTHING, _VALUE
                continue
        elif busy.isdisjoint(qubits) and (probabilities := as_confusion(action)) is not None:
            classical.append(_Confusion(qubits, probabilities))
            measured.update(qubits)
            seen.update(dict.fromkeys(qubits, _VALUE))
            continue
        kept.append(felt)
        busy.update(qubits)
        for qubit, letter in zip(qubits, letters_of(action), strict=True):
            seen[qubit] = max(seen[qubit], _VALUE if letter == "Z" else _ALL)
    return kept[::-1], classical[::-1], measured


def letters_of(action: Action) -> str:
    """Return for each qubit the one Pauli that an action has there, or "*" if it has several."""
    if action.kind == ROTATE:
        return action.reads[0]
    if action.kind == TRANSFER:
        return "*" * action.num_qubits
    columns = [set(column) - {"I"} for column in zip(*action.reads, strict=True)]
    return "".join([column.pop() if len(column) == 1 else "*" for column in columns])


def _felt(operation: Operation, seen: tuple[int, ...]) -> Operation | None:
    """Return as much of an operation as can change what is seen of its qubits after it."""
    action, qubits, angle = operation
    if action.kind == ROTATE:
        pairs = zip(action.reads[0], seen, strict=True)
        return operation if angle and any(each > (letter == "Z") for letter, each in pairs) else None
    if not any(seen):
        return None
    if action.kind == TRANSFER:
        return operation
    action, places = _felt_errors(action, seen)
    return Operation(action, tuple([qubits[place] for place in places])) if places else None


@lru_cache(4096)
def _felt_errors(action: Action, seen: tuple[int, ...]) -> tuple[Action, list[int]]:
    """Return the part of a Pauli channel that is felt, and which of its qubits that acts on."""
    visible = [dict(zip("IZXY", images, strict=True)) for images in ("IIII", "IIXX", "IZXY")]
    errors = [
        ([visible[each][letter] for letter, each in zip(label, seen, strict=True)], probability)
        for label, probability in pauli_errors(action).items()
    ]
    places = [place for place in range(len(seen)) if any(label[place] != "I" for label, _ in errors)]
    merged = defaultdict(float, {"I" * len(places): max(0.0, 1 - sum(each for _, each in errors))})
    for label, probability in errors:
        merged["".join([label[place] for place in places])] += probability
    total = sum(merged.values())
    return pauli_channel({label: each / total for label, each in merged.items()}), places


def _as_copy(operation: Operation, firsts: dict[int, list[Operation]]) -> _Copy | None:
    """Recognise the second of the two rotations that copy a qubit's value to a fresh qubit."""
    label = operation.action.reads[0]
    if label not in ("ZX", "XZ") or abs(operation.angle) != math.pi / 2:
        return None
    target, source = operation.qubits[:: 1 if label == "XZ" else -1]
    first, *others = firsts[target]
    if first == (_X, (target,), math.pi / 2) and others[0] is operation:
        return _Copy(target, source, operation.angle > 0)
    return None
