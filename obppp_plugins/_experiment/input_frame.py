"""Steps in the input frame, as the kernel of the sources takes them. No Clifford gate is left there."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from obppp_plugins._experiment.steps import Step
from obppp_plugins._experiment.transfer import rotation_as_transfer
from obppp_plugins._ir.actions import DAMP, MIX, ROTATE, Action
from obppp_plugins._ir.observable import Observable
from obppp_plugins._kernels.sources import Program

_Pauli = tuple[int, int]
"""Its bits, as in `_kernels.layout`, and the k in i^k · X^x · Z^z."""

_CLIFFORD_ROUNDING = 1e-13


class _Frame:
    """The images of X and Z on each qubit under the Cliffords so far."""

    def __init__(self, num_qubits: int) -> None:
        self.x_bits = 2 * (4**num_qubits - 1) // 3
        self._images = [(1 << bit, 0) for bit in range(2 * num_qubits)]

    def image(self, label: str, qubits: Sequence[int]) -> _Pauli:
        result = 0, label.count("Y")
        for letter, qubit in zip(label, qubits, strict=True):
            if letter in "XY":
                result = self._product(result, self._images[2 * qubit + 1])
            if letter in "ZY":
                result = self._product(result, self._images[2 * qubit])
        return result

    def rotate(self, label: str, qubits: Sequence[int], quarters: int) -> None:
        """Absorb so many quarter turns about σ, each of which sends an anticommuting P to iσP."""
        generator = self.image(label, qubits)
        for letter, qubit in zip(label, qubits, strict=True):
            for bit in [2 * qubit] * (letter in "XY") + [2 * qubit + 1] * (letter in "ZY"):
                bits, phase = (
                    self._product(generator, self._images[bit]) if quarters & 1 else self._images[bit]
                )
                self._images[bit] = bits, phase + quarters & 3

    def _product(self, left: _Pauli, right: _Pauli) -> _Pauli:
        crossings = (left[0] << 1 & right[0] & self.x_bits).bit_count()
        return left[0] ^ right[0], left[1] + right[1] + 2 * crossings & 3


def program_of(
    steps: Sequence[Step],
    sources: Sequence[int],
    observables: Sequence[tuple[Observable, int]],
    num_qubits: int,
    from_zeros: bool,
) -> Program:
    """Return the kernel's program, given the source of each step and of each observable, or -1.

    The sum of an observable's source is its value. The words must have no projectors.
    """
    frame, limbs = _Frame(num_qubits), (num_qubits + 31) // 32
    operations: list[list[int]] = []
    paulis: list[_Pauli] = []
    tables: list[float] = []
    starts: dict[tuple[float, ...], int] = {}
    closing: list[int] = []
    flipped = 0 if from_zeros else frame.x_bits

    def append(reads: list[_Pauli], changes: list[_Pauli], table: tuple[float, ...], source: int) -> None:
        nonlocal flipped
        if table not in starts:
            starts[table] = len(tables)
            tables.extend(table)
        for bits, _ in changes:
            while new := bits & frame.x_bits & ~flipped:
                closing.append(new.bit_length() // 2 - 1)
                flipped |= 2 << 2 * closing[-1]
        operations.append([len(paulis), len(reads), len(changes), starts[table], source, len(closing)])
        paulis.extend(reads + changes)

    for step, source in zip(steps, sources, strict=True):
        if step.action.kind == ROTATE and abs(math.remainder(step.angle, math.pi / 2)) <= _CLIFFORD_ROUNDING:
            frame.rotate(step.action.reads[0], step.qubits, round(step.angle / (math.pi / 2)))
            continue
        for action in _tabled(step):
            reads, changes = (
                [frame.image(each, step.qubits) for each in side] for side in (action.reads, action.changes)
            )
            table = change_table(action, step.times) if source >= 0 else action.table
            for _ in range(step.times if source < 0 else 1):
                append(reads, changes, table, source)
    for observable, source in observables:
        words = [
            frame.image("".join(letter for _, letter in word), [q for q, _ in word])
            for word in observable.words
        ]
        append([], words, (0.0, *observable.coefficients), source)
    rows = np.frombuffer(b"".join(bits.to_bytes(8 * limbs, "little") for bits, _ in paulis), "<i8")
    return Program(
        np.array(operations, np.int64),
        rows.astype(np.int64).reshape(-1, limbs),
        np.array([phase for _, phase in paulis], np.int64),
        np.array(tables),
        np.array(closing, np.int64),
    )


def _tabled(step: Step) -> Iterator[Action]:
    """Yield a step as actions with a table by pattern. Only an error is a `MIX`, so its parts add up."""
    action = step.action
    if action.kind == ROTATE:
        yield rotation_as_transfer(action.reads[0], step.angle)
    elif action.kind == MIX:
        for read, probability in zip(action.reads, action.table, strict=True):
            yield Action(DAMP, (read,), table=(1.0, 1 - 2 * probability))
    elif action.reads:
        yield action


@lru_cache(maxsize=4096)
def change_table(action: Action, times: int) -> tuple[float, ...]:
    """Return so many times the table of an error minus that of the identity."""
    table = np.reshape(action.table, (-1, 1 + len(action.changes))) - np.eye(1, 1 + len(action.changes))
    return tuple((times * table).ravel().tolist())


@lru_cache(maxsize=4096)
def error_size(action: Action) -> float:
    """Return about the most that an error can move the value of a Pauli by."""
    if action.kind == MIX:
        return 2 * sum(action.table)
    return float(np.abs(np.reshape(change_table(action, 1), (-1, 1 + len(action.changes)))).sum(axis=1).max())
