"""The states of qubits that are entangled with nothing, as Bloch vectors.

The components are the values of Z, X and Y, in the order of their letter codes.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

from obppp_plugins._planner.tables import CLIFFORD_TOLERANCE

Bloch = tuple[float, float, float]
BITS: tuple[Bloch, Bloch] = (1.0, 0.0, 0.0), (-1.0, 0.0, 0.0)
"""The states |0⟩ and |1⟩."""


def turned(state: Bloch, letter: str, angle: float) -> Bloch:
    """Return the state after a rotation."""
    (z, x, y), cos, sin = state, math.cos(angle), math.sin(angle)
    if letter == "Z":
        return z, cos * x - sin * y, sin * x + cos * y
    if letter == "X":
        return sin * y + cos * z, x, cos * y - sin * z
    return cos * z - sin * x, sin * z + cos * x, y


def eigenvalue(state: Bloch, letter: str) -> int:
    """Return 1 or -1 if the state is an eigenstate of the letter, and 0 if it is not."""
    z, x, y = state
    along, one, other = state if letter == "Z" else (x, y, z) if letter == "X" else (y, z, x)
    if abs(one) + abs(other) < CLIFFORD_TOLERANCE:
        return 1 if along > 0 else -1
    return 0


def preparation(state: Bloch) -> list[tuple[str, float]]:
    """Return the rotations, as (letter, angle), that make the state from |0⟩."""
    z, x, y = state
    if sign := eigenvalue(state, "Z"):
        return [("X", math.pi)] if sign < 0 else []
    if abs(y) < CLIFFORD_TOLERANCE:
        return [("Y", math.atan2(x, z))]
    if abs(x) < CLIFFORD_TOLERANCE:
        return [("X", math.atan2(-y, z))]
    return [("Y", math.atan2(math.hypot(x, y), z)), ("Z", math.atan2(y, x))]


class Cluster:
    """The state vector of a few qubits. Bit k of an index belongs to `qubits[k]`."""

    def __init__(self) -> None:
        self.qubits: list[int] = []
        self._vector = [1 + 0j]

    def join(self, qubit: int, state: Bloch) -> None:
        """Add a qubit."""
        z, x, y = state
        half = math.atan2(math.hypot(x, y), z) / 2
        self.qubits.append(qubit)
        self._vector = _tensor(self._vector, math.cos(half), cmath.rect(math.sin(half), math.atan2(y, x)))

    def rotate(self, label: str, qubits: Sequence[int], angle: float) -> None:
        """Apply a rotation."""
        flips = signs = 0
        for letter, qubit in zip(label, qubits, strict=True):
            flips |= (letter != "Z") << self.qubits.index(qubit)
            signs |= (letter != "X") << self.qubits.index(qubit)
        cos, sin = math.cos(angle / 2), math.sin(angle / 2) * (-1j) ** (1 + label.count("Y"))
        self._vector = [
            cos * amplitude + (-sin if (index & signs).bit_count() & 1 else sin) * self._vector[index ^ flips]
            for index, amplitude in enumerate(self._vector)
        ]

    def lone_states(self) -> list[Bloch] | None:
        """Return the state of each qubit, or `None` if any is entangled.

        The test is on amplitudes. The length of a Bloch vector would not do: it changes in second order.
        """
        vector, sizes = self._vector, list(map(abs, self._vector))
        top = sizes.index(max(sizes))
        product, states = [vector[top]], []
        for k in range(len(self.qubits)):
            zero, one = vector[top & ~(1 << k)] / vector[top], vector[top | 1 << k] / vector[top]
            product = _tensor(product, zero, one)
            norm, cross = abs(zero) ** 2 + abs(one) ** 2, 2 * zero.conjugate() * one
            states.append(((abs(zero) ** 2 - abs(one) ** 2) / norm, cross.real / norm, cross.imag / norm))
        error = max(abs(a - b) for a, b in zip(product, vector, strict=True))
        return states if 4 * error < CLIFFORD_TOLERANCE else None


def _tensor(vector: list[complex], zero: complex, one: complex) -> list[complex]:
    return [amplitude * each for amplitude in (zero, one) for each in vector]
