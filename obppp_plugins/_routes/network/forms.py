"""What a network's tensors stand for: a state, or a density operator whose Paulis are weighted.

A value is a closed network. Closing a state takes a ket and a bra, so a bond of size χ carries messages of
χ² entries there, the ket's index first. An operator is closed by identities, and its messages have χ entries.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from obppp_plugins._ir.actions import LETTERS
from obppp_plugins._ir.channels import PAULI_MATRICES
from obppp_plugins._ir.observable import PROJECTORS
from obppp_plugins._types import Array, Floats

_UNIT = dict(zip(LETTERS, np.eye(4), strict=True))
_PAULI_PARTS = _UNIT | {key: (_UNIT["I"] + sign * _UNIT[p]) / 2 for key, (p, sign) in PROJECTORS.items()}
_TRANSPOSED = {key: np.tensordot(parts, PAULI_MATRICES, 1).T.copy() for key, parts in _PAULI_PARTS.items()}


class Form(Protocol):
    """How gates act on tensors, and how a site's tensor is closed.

    Attributes:
        dimension: the size of a tensor's last axis, which is the qubit's own.
        layers: how many indices of a bond a message has.
    """

    dimension: int
    layers: int

    def site(self, zero: complex, one: complex) -> Array:
        """Return the tensor of a qubit in a pure state."""

    def gates(self, matrices: Array) -> Array:
        """Return what acts on the tensors, for a stack of unitaries or of Pauli transfer matrices."""

    def paired(self, values: Floats) -> Floats:
        """Return the weight of each entry of a message, from the bond's singular values."""

    def first_message(self, size: int) -> Array:
        """Return the message that a bond would carry if nothing had been cut."""

    def close(self, tensor: Array, letter: str, messages: Sequence[Array]) -> Array:
        """Close the qubit by a letter and the first legs by messages; return what is left open."""

    def close_pair(self, tensor: Array, messages: Sequence[Array], pair: Array) -> Array:
        """Close the first legs by messages and the next two by a matrix; return the last leg's message."""


@dataclass(frozen=True)
class State:
    """The amplitudes of a pure state."""

    dimension = 2
    layers = 2

    def site(self, zero: complex, one: complex) -> Array:
        return np.array([zero, one], complex)

    def gates(self, matrices: Array) -> Array:
        return matrices

    def paired(self, values: Floats) -> Floats:
        return (values[:, None] * values).ravel()

    def first_message(self, size: int) -> Array:
        return np.eye(size, dtype=complex).ravel()

    def close(self, tensor: Array, letter: str, messages: Sequence[Array]) -> Array:
        ket, bra = self.halves(tensor, letter, messages)
        return (ket @ bra.T).ravel()

    def close_pair(self, tensor: Array, messages: Sequence[Array], pair: Array) -> Array:
        first, second, last = tensor.shape[len(messages) : -1]
        ket, bra = self.halves(tensor, "I", messages)
        across = pair.reshape(first, first, second, second).transpose(1, 3, 0, 2).reshape(first * second, -1)
        ket = (across @ ket.reshape(first * second, -1).astype(pair.dtype)).reshape(first * second, last, -1)
        message = np.tensordot(ket, bra.reshape(ket.shape), ((0, 2), (0, 2)))
        return (message + message.conj().T).ravel() / 2

    @staticmethod
    def halves(tensor: Array, letter: str, messages: Sequence[Array]) -> tuple[Array, Array]:
        """Return the ket with the messages in it, and the bra; each has a row for the open legs."""
        tensor = np.ascontiguousarray(tensor)
        ket, closed = tensor, 1
        if letter != "I":
            ket = ket.reshape(-1, 2) @ _TRANSPOSED[letter]
        for size, message in zip(tensor.shape, messages, strict=False):
            ket = ket.reshape(size, -1).T @ message.reshape(size, size)  # this takes the leg to the end
            closed *= size
        bra = np.conjugate(tensor.reshape(closed, -1).T, order="C")
        return ket.reshape(-1, 2 * closed), bra.reshape(-1, 2 * closed)


@dataclass(frozen=True)
class Operator:
    """The expectation value of each Pauli string, times `weight` for each letter that is no identity.

    Without the weight nearly all of the norm lies in long strings, and a cut would keep those.
    """

    weight: float
    dimension = 4
    layers = 1

    @cached_property
    def _scales(self) -> Floats:
        return np.array([1.0, self.weight, self.weight, self.weight])

    @cached_property
    def _letters(self) -> dict[str, Floats]:
        return {letter: parts / self._scales for letter, parts in _PAULI_PARTS.items()}

    def site(self, zero: complex, one: complex) -> Array:
        vector = np.array([zero, one])
        return (vector.conj() @ PAULI_MATRICES @ vector).real * self._scales

    def gates(self, matrices: Array) -> Array:
        scales = self._scales if matrices.shape[-1] == 4 else np.kron(self._scales, self._scales)
        return matrices * (scales[:, None] / scales)

    def paired(self, values: Floats) -> Floats:
        return values

    def first_message(self, size: int) -> Array:
        return np.eye(size)[0]

    def close(self, tensor: Array, letter: str, messages: Sequence[Array]) -> Array:
        closed = tensor[..., 0] if letter == "I" else tensor @ self._letters[letter]
        for message in messages:
            closed = message @ closed.reshape(len(message), -1)
        return closed.reshape(tensor.shape[len(messages) : -1] or 1)

    def close_pair(self, tensor: Array, messages: Sequence[Array], pair: Array) -> Array:
        return pair.ravel() @ self.close(tensor, "I", messages).reshape(pair.size, -1)
