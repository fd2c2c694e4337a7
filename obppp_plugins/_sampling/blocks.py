"""Operations fused into blocks of Kraus operators on at most three qubits.

A shot takes one operator of each block, with the probability that the state gives it. So a *trajectory* is a
sequence of pure states, and any channel is sampled exactly.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.actions import ROTATE, Action
from obppp_plugins._ir.channels import MAX_KRAUS_QUBITS, kraus_channel
from obppp_plugins._sampling.channels import from_choi, kraus_operators, pauli_errors, pauli_matrix
from obppp_plugins._sampling.experiment import Experiment, Operation, Qubits
from obppp_plugins._types import Array, Floats


class Block(NamedTuple):
    """A stack of Kraus operators, whose first qubit is the most significant.

    Attributes:
        sure: the least probability that any state gives the first operator. So many of the shots take it
            without a look at the state.
    """

    qubits: Qubits
    operators: Array
    sure: float

    @property
    def effects(self) -> Array:
        """K†K for each operator K."""
        return self.operators.conj().transpose(0, 2, 1) @ self.operators

    def on(self, qubits: Qubits) -> Block:
        """Return the same block with its qubits in this order."""
        if qubits == self.qubits:
            return self
        axes = [1 + self.qubits.index(qubit) for qubit in qubits]
        split = self.operators.reshape(-1, *[2] * 2 * len(axes))
        moved = split.transpose(0, *axes, *(axis + len(axes) for axis in axes))
        return Block(qubits, moved.reshape(self.operators.shape), self.sure)


def narrowed(experiment: Experiment) -> tuple[list[Operation], int]:
    """Return (the operations with none wider than a block, the qubits that they need)."""
    operations, count = [], experiment.num_qubits
    for operation in experiment.operations:
        if len(operation.qubits) <= MAX_KRAUS_QUBITS:
            operations.append(operation)
        elif operation.action.kind == ROTATE:
            operations += _narrow_rotation(operation)
        else:
            operations += _narrow_errors(operation, count, count + 1)
            count += 2
    return operations, count


def grouped(operations: Sequence[Operation]) -> list[tuple[Qubits, list[Operation]]]:
    """Return each block's qubits and operations. No block is wider than its widest operation."""
    groups: dict[int, tuple[Qubits, list[Operation]]] = {}
    latest: dict[int, int] = {}
    for number, operation in enumerate(operations):
        before = {latest.get(qubit, -1) for qubit in operation.qubits}
        if len(before) == 1 and -1 not in before:
            groups[before.pop()][1].append(operation)
            continue
        members: list[Operation] = []
        for each in sorted(before - {-1}):
            if all(qubit in operation.qubits and latest[qubit] == each for qubit in groups[each][0]):
                members += groups.pop(each)[1]
        groups[number] = operation.qubits, [*members, operation]
        latest.update(dict.fromkeys(operation.qubits, number))
    return list(groups.values())


def fused(operations: Sequence[Operation], check: Callable[[], None]) -> list[Block]:
    """Return the blocks of some narrow operations."""
    blocks = []
    for qubits, members in grouped(operations):
        check()
        width, size = len(qubits), 2 ** len(qubits)
        stack = np.eye(size, dtype=np.complex128)[None]
        for action, own, angle in members:
            factors = _embedded(action, tuple(map(qubits.index, own)), width)
            if action.kind == ROTATE:
                stack = math.cos(angle / 2) * stack + math.sin(angle / 2) * (factors @ stack)
                continue
            rows = (factors[:, None] @ stack).reshape(-1, size**2)
            stack = from_choi(rows.T @ rows.conj())
        sure = 1.0 if len(stack) == 1 else np.linalg.eigvalsh(stack[0].conj().T @ stack[0])[0]
        blocks.append(Block(qubits, stack, min(max(float(sure), 0.0), 1.0)))
    return blocks


def trajectories(sure: Floats, shots: float, splits: Floats | float = 0.0) -> Floats:
    """Return about the most distinct states that the shots are in after each step.

    Args:
        splits: after each step, how many qubits have been measured.
    """
    clean = shots * np.cumprod(sure)
    return np.minimum(shots - clean + np.exp2(np.minimum(splits, 100)), shots)


@lru_cache(4096)
def _embedded(action: Action, places: Qubits, width: int) -> Array:
    """Return -iP of a rotation, or a channel's operators, as they act on these of a block's qubits."""
    own = -1j * pauli_matrix(action.reads[0])[None] if action.kind == ROTATE else kraus_operators(action)
    axes = 1 + np.argsort([*places, *(place for place in range(width) if place not in places)])
    padded = np.kron(own, np.eye(2 ** (width - len(places)))).reshape(-1, *[2] * 2 * width)
    return padded.transpose(0, *axes, *axes + width).reshape(-1, 2**width, 2**width)


def _rotation(label: str, qubits: Qubits, angle: float) -> Operation:
    return Operation(Action(ROTATE, (label,)), qubits, angle)


def _narrow_rotation(operation: Operation) -> list[Operation]:
    """Conjugate by Clifford rotations, each of which takes one more qubit off the generator."""
    letters = dict(sorted(zip(operation.qubits, operation.action.reads[0], strict=True)))
    (qubit, letter), *others = letters.items()
    ladder = []
    for next_qubit, own in others:
        # A quarter turn about L ⊗ Y takes L ⊗ X to I ⊗ Z, and likewise around the cycle XYZ.
        about, third = ("XYZ"[("XYZ".index(own) + step) % 3] for step in (1, 2))
        ladder.append(_rotation(letter + about, (qubit, next_qubit), -math.pi / 2))
        qubit, letter = next_qubit, third
    undone = [each._replace(angle=-each.angle) for each in reversed(ladder)]
    return [*ladder, _rotation(letter, (qubit,), operation.angle), *undone]


def _narrow_errors(operation: Operation, done: int, coin: int) -> Iterator[Operation]:
    """Toss a coin for each Pauli in turn until one comes up, and let the coin control that Pauli."""
    left = 1.0
    for label, probability in pauli_errors(operation.action).items():
        chance, left = min(1.0, probability / max(left, probability)), left - probability
        toss = np.zeros((5, 4, 4))
        toss[range(5), [0, 3, 2, 2, 0], [0, 0, 2, 3, 1]] = (1 - chance) ** 0.5, chance**0.5, 1, 1, 1
        yield Operation(kraus_channel(list(toss)), (done, coin))
        for qubit, letter in zip(operation.qubits, label, strict=True):
            if letter != "I":
                yield _rotation(letter, (qubit,), math.pi / 2)
                yield _rotation(letter + "Z", (qubit, coin), -math.pi / 2)
