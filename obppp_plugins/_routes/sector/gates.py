"""Reading a circuit as gates that conserve the number of particles, which are the qubits in |1⟩.

Rotations on one or two qubits are multiplied together until their product conserves it. So it does not matter
how a gate was written, as long as no rotation of it was merged into a neighbour's.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from functools import cache, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._planner.tables import classify_angles
from obppp_plugins._types import Array, Floats

_ROUNDING = 1e-14  # an entry that should be 0 may be this large
_CHECK_EVERY = 1024
_PAULIS = {"I": [[1, 0], [0, 1]], "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}
_CHANGES_NUMBER = np.not_equal.outer([0, 1, 1, 2], [0, 1, 1, 2])


class Unsuitable(ValueError):
    """The route cannot take a circuit. The message is a clause for users."""


class Hop(NamedTuple):
    """A gate that moves a particle between two qubits and leaves |00⟩ alone. The first is the high bit."""

    qubits: tuple[int, ...]
    matrix: Array


class Phase(NamedTuple):
    """A factor on the states with an odd number of particles on some qubits."""

    qubits: tuple[int, ...]
    factor: complex


_Rotation = tuple[str, tuple[int, ...], float]  # (label, qubits, angle)


class _Block(NamedTuple):
    """Rotations on one or two ascending qubits, whose product does not conserve particles yet."""

    qubits: tuple[int, ...]
    rotations: list[_Rotation]
    matrix: Array


class Conserving:
    """A circuit at one point, as a basis state and gates on it, up to a global phase.

    Attributes:
        filled: each qubit's bit at the start.
        groups: for each qubit, those that it can exchange particles with. Each such group keeps its number.
        size: how many basis states have those numbers.

    Raises:
        Unsuitable: if it is not such a circuit.
        MemoryError: as soon as so many amplitudes take more than `memory` bytes.
    """

    def __init__(
        self, circuit: LayeredCircuit, angles: Floats, memory: float, check: Callable[[], None]
    ) -> None:
        width = circuit.num_qubits
        self.filled, self.size = [0] * width, 1
        self.groups: list[tuple[int, ...]] = [(qubit,) for qubit in range(width)]
        self.gates: list[Hop | Phase] = []
        self._memory = memory
        self._coupled: set[int] = set()  # the qubits that have hopped; the others are in known basis states
        self._phases = [1 + 0j] * width  # on |1⟩; they wait for the qubit's next hop
        self._open: dict[int, _Block] = {}  # by qubit
        turns = np.append(angles, np.arange(4) * np.pi / 2)[classify_angles(circuit)[0]].tolist()
        labels, start = [action.reads[0] for action in circuit.actions], circuit.qubit_start.tolist()
        qubits = circuit.qubits.tolist()
        for place, action in enumerate(circuit.action.tolist()):
            if place % _CHECK_EVERY == 0:
                check()
            self._rotate(labels[action], tuple(qubits[start[place] : start[place + 1]]), turns[place])
        while self._open:
            self._close_on_known_bits(self._open[min(self._open)])
        self.gates += [Phase((qubit,), factor) for qubit, factor in enumerate(self._phases) if factor != 1]

    def states(self, group: tuple[int, ...]) -> int:
        """Return how many basis states a group has."""
        return math.comb(len(group), sum(self.filled[qubit] for qubit in group))

    def _rotate(self, label: str, qubits: tuple[int, ...], angle: float) -> None:
        while True:
            earlier = list({self._open[q].qubits: self._open[q] for q in qubits if q in self._open}.values())
            span = tuple(sorted({*qubits, *(qubit for each in earlier for qubit in each.qubits)}))
            if len(span) <= 2 or not earlier:
                break
            self._close_on_known_bits(max(earlier, key=lambda each: len(each.qubits)))
        if not earlier and not label.strip("Z"):
            self._add_phase(qubits, cmath.exp(1j * angle))
            return
        if len(span) > 2:
            raise _not_conserved(qubits[0])
        if len(earlier) == 1 and earlier[0].qubits == span:
            rotations, matrix = earlier[0][1:]
        else:
            rotations = [rotation for each in earlier for rotation in each.rotations]
            matrix = _products(rotations, span)[-1]
        rotations.append((label, qubits, angle))
        matrix = _matrix(rotations[-1], span) @ matrix
        closed = self._close_one(span[0], matrix) if len(span) == 1 else self._close_two(span, matrix)
        for qubit in span:
            if closed:
                self._open.pop(qubit, None)
            else:
                self._open[qubit] = _Block(span, rotations, matrix)

    def _close_one(self, qubit: int, matrix: Array) -> bool:
        """Take a phase, or a flip of a qubit that is still in its first state; return whether it is one."""
        if abs(matrix[0, 1]) < _ROUNDING:
            self._add_phase((qubit,), matrix[1, 1] / matrix[0, 0])
        elif abs(matrix[0, 0]) < _ROUNDING and qubit not in self._coupled:
            self.filled[qubit] ^= 1
        else:
            return False
        return True

    def _close_two(self, qubits: tuple[int, ...], matrix: Array) -> bool:
        """Take a matrix if it conserves particles; return whether it does."""
        if not _conserves(matrix):
            return False
        one, other = qubits
        if abs(matrix[1, 2]) + abs(matrix[2, 1]) < _ROUNDING:
            low, high, both = np.angle(matrix.diagonal()[1:] / matrix[0, 0])
            odd = (low + high - both) / 2
            for part, angle in (qubits, odd), ((one,), high - odd), ((other,), low - odd):
                self._add_phase(part, cmath.exp(1j * angle))
            return True
        high, low = self._phases[one], self._phases[other]
        self.gates.append(Hop(qubits, matrix * (np.array([1, low, high, high * low]) / matrix[0, 0])))
        self._phases[one] = self._phases[other] = 1
        self._coupled.update(qubits)
        if self.groups[one] is not self.groups[other]:
            self._join(self.groups[one], self.groups[other])
        return True

    def _close_on_known_bits(self, block: _Block) -> None:
        """Take as much of a block as conserves particles on the states that occur, and begin the rest anew.

        Gates on known bits are simplified before any route sees them, so they may conserve particles only in
        this sense, and only from other bits at the start.
        """
        if len(block.qubits) == 1 or self._coupled.issuperset(block.qubits):
            raise _not_conserved(block.qubits[0])
        (one, other), products = block.qubits, _products(block.rotations, block.qubits)
        known = 2 * (one not in self._coupled) + (other not in self._coupled)
        bits = 2 * self.filled[one] + self.filled[other]
        columns = np.flatnonzero((np.arange(4) ^ bits) & known == 0)
        for count, flip in product(range(len(block.rotations), 0, -1), range(4)):
            matrix = np.eye(4, dtype=complex)
            matrix[:, columns ^ flip] = products[count][:, columns]
            if flip & known == flip and _conserves(matrix):
                self.filled[one], self.filled[other] = divmod(bits ^ flip, 2)
                self._close_two(block.qubits, matrix)
                del self._open[one], self._open[other]
                for rotation in block.rotations[count:]:
                    self._rotate(*rotation)
                return
        raise _not_conserved(one)

    def _add_phase(self, qubits: tuple[int, ...], factor: complex) -> None:
        if sum(self.filled[qubit] for qubit in qubits if qubit not in self._coupled) % 2:
            factor = factor.conjugate()
        qubits = tuple([qubit for qubit in qubits if qubit in self._coupled])
        if len(qubits) == 1:
            self._phases[qubits[0]] *= factor
        elif qubits:
            self.gates.append(Phase(qubits, factor))

    def _join(self, one: tuple[int, ...], other: tuple[int, ...]) -> None:
        group = tuple(sorted(one + other))
        self.size = self.size // (self.states(one) * self.states(other)) * self.states(group)
        if 16 * self.size > self._memory:
            raise MemoryError(
                f"its sector has at least {self.size:,} states, which do not fit in {self._memory:,} bytes. "
                "Raise max_memory."
            )
        for qubit in group:
            self.groups[qubit] = group


def _conserves(matrix: Array) -> bool:
    return bool(np.abs(matrix[_CHANGES_NUMBER]).max() < _ROUNDING)


def _products(rotations: list[_Rotation], span: tuple[int, ...]) -> list[Array]:
    """Return the product of the first k rotations, for each k from 0."""
    products = [_matrices("I" * len(span))[0]]
    for rotation in rotations:
        products.append(_matrix(rotation, span) @ products[-1])
    return products


def _matrix(rotation: _Rotation, span: tuple[int, ...]) -> Array:
    label, qubits, angle = rotation
    identity, pauli = _matrices("".join([label[qubits.index(q)] if q in qubits else "I" for q in span]))
    return math.cos(angle / 2) * identity + math.sin(angle / 2) * pauli


@cache
def _matrices(label: str) -> tuple[Array, Array]:
    """Return the matrices that a rotation multiplies by the cosine and the sine of half its angle."""
    pauli = reduce(np.kron, [np.array(_PAULIS[letter]) for letter in label])
    return np.eye(len(pauli), dtype=complex), -1j * pauli


def _not_conserved(qubit: int) -> Unsuitable:
    return Unsuitable(
        f"the gates around qubit {qubit} are not two-qubit gates that conserve the number of ones"
    )
