"""Classical feed-forward as an ordinary circuit, whose values are the exact average over outcomes.

A measurement copies its outcome to a new ancilla. Later operations only read that ancilla's Z, and
observables ignore it, so it behaves as a classical bit.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, reduce

import numpy as np

from obppp_plugins._ir.actions import Action
from obppp_plugins._ir.angles import AngleLike
from obppp_plugins._ir.bits import FALSE, TRUE, Bit, Term, expansion, where
from obppp_plugins._ir.builder import CircuitBuilder, check_size
from obppp_plugins._ir.channels import MAX_KRAUS_QUBITS, transfer, transfer_matrix
from obppp_plugins._types import Floats

MAX_CONFUSED_BITS = 6
_MAX_DIRECT_TERMS = 16  # a longer condition is stored: one more ancilla, for two rotations in place of many
_TOLERANCE = 2e-5  # how far a row of probabilities may be from summing to 1, as in Cirq
_Z_EIGENVALUES = np.array([[1, 1], [1, -1], [0, 0], [0, 0]])  # of I, Z, X and Y, averaged in |0⟩ and |1⟩


class FeedForward:
    """Writes measurements and conditional operations to a builder, in the builder's current layer.

    That layer must not be before `condition.layer`.

    Attributes:
        condition: the operations act only where this bit is set.
    """

    def __init__(self, builder: CircuitBuilder) -> None:
        self.condition = TRUE
        self._builder = builder
        self._copies: dict[Bit, Bit] = {}
        self._layers: dict[int, int] = {}  # in which each ancilla gets its value

    @contextmanager
    def when(self, bit: Bit) -> Iterator[None]:
        """Make the operations inside depend on this bit too."""
        outer = self.condition
        self.condition = outer & bit
        try:
            yield
        finally:
            self.condition = outer

    def assigned(self, old: Bit, new: Bit) -> Bit:
        """Return the value of a variable after a write, which happens only where the condition holds."""
        return where(self.condition, new, old)

    def rotation(self, label: str, qubits: Sequence[int], angle: AngleLike) -> None:
        """Append a rotation. A Pauli gate that depends on a parity gives Clifford rotations only."""
        if self._may_act():
            short = len(self.condition.terms) <= _MAX_DIRECT_TERMS
            self._rotate(
                _indicator(self.condition if short else self._stored(self.condition)), label, qubits, angle
            )

    def channel(self, action: Action, qubits: Sequence[int]) -> None:
        """Append a channel."""
        if not action.reads or not self._may_act():
            return
        if self.condition == TRUE:
            self._builder.channel(action, qubits)
        elif len(qubits) < MAX_KRAUS_QUBITS:
            (((ancilla,), sign),) = self._stored(self.condition).terms
            self._builder.channel(_controlled(action, sign), [*qubits, ancilla])
        else:
            # The channel always acts on spare qubits, which take the place of the real ones if need be.
            spares = [self._builder.add_ancilla() for _ in qubits]
            self._swap(qubits, spares)
            self._builder.channel(action, spares)
            self._swap(qubits, spares)

    def measure(self, label: str, qubits: Sequence[int]) -> Bit:
        """Measure a Pauli without identities, and return whether its eigenvalue is -1."""
        if not self._may_act():
            return FALSE
        ancilla = self._builder.add_ancilla()
        self.rotation("X", [ancilla], math.pi / 2)
        self.rotation(label + "X", [*qubits, ancilla], -math.pi / 2)
        return self._bit(ancilla, self._builder.layer)

    def draw(self, probability: AngleLike) -> Bit:
        """Return a new bit that is set with this probability."""
        ancilla, graph = self._builder.add_ancilla(), self._builder.angles
        self._builder.rotation(
            "Y", [ancilla], graph.apply("asin", graph.apply("pow", probability, 0.5)) * 2.0
        )
        return self._bit(ancilla, self._builder.layer)

    def confuse(self, bits: Sequence[Bit], probabilities: Floats | Sequence[Sequence[float]]) -> list[Bit]:
        """Return the integer `bits` as a faulty readout records it: t as r with `probabilities[t][r]`."""
        matrix = _stochastic(probabilities, len(bits))
        recorded = [self._builder.add_ancilla() for _ in bits]
        layer = max(bit.layer for bit in bits)
        result = [self._bit(ancilla, layer) for ancilla in recorded]
        with self._in_layer(layer):
            if len(bits) <= MAX_KRAUS_QUBITS:
                for bit, ancilla in zip(bits, recorded, strict=True):
                    self._rotate(_indicator(bit), "X", [ancilla], math.pi)
                signs = reduce(np.kron, [_Z_EIGENVALUES] * len(bits))
                self._builder.channel(transfer(signs @ matrix.T @ signs.T / len(matrix)), recorded)
                return result
            for place, ancilla in enumerate(recorded):  # draw each bit, given those before it
                zero, one = np.sqrt(matrix.T.reshape(-1, 2, len(matrix) << place).sum(axis=0))
                angles = (2 * np.arctan2(one, zero)).tolist()
                self._rotate(expansion([*bits, *result[:place]], angles), "Y", [ancilla], 1.0)
        return result

    def _may_act(self) -> bool:
        if self._builder.layer < self.condition.layer:
            raise ValueError("it comes before a measurement that its condition reads. Move it after that")
        return self.condition != FALSE

    def _rotate(self, terms: Iterable[Term], label: str, qubits: Sequence[int], angle: AngleLike) -> None:
        """Rotate by the angle times a polynomial in the ancillas."""
        for ancillas, weight in sorted((sorted(ancillas), weight) for ancillas, weight in terms):
            self._builder.rotation(label + "Z" * len(ancillas), [*qubits, *ancillas], angle * weight)
        check_size(len(self._builder))

    def _swap(self, qubits: Sequence[int], others: Sequence[int]) -> None:
        for pair in zip(qubits, others, strict=True):
            for label in ("XX", "YY", "ZZ"):
                self.rotation(label, pair, math.pi / 2)

    def _stored(self, bit: Bit) -> Bit:
        """Return a bit that is not constant as the value of one ancilla, or its negation."""
        if [len(ancillas) for ancillas, _ in bit.terms] == [1]:
            return bit
        if bit not in self._copies:
            ancilla = self._builder.add_ancilla()
            layer = max(self._layers[each] for ancillas, _ in bit.terms for each in ancillas)
            with self._in_layer(layer):
                self._rotate(_indicator(bit), "X", [ancilla], math.pi)
            copy = self._copies[bit] = self._bit(ancilla, layer)
            self._copies[~bit] = ~copy
        return self._copies[bit]

    def _bit(self, ancilla: int, layer: int) -> Bit:
        self._layers[ancilla] = layer
        return Bit(frozenset([(frozenset([ancilla]), 1.0)]), layer, self._stored)

    @contextmanager
    def _in_layer(self, layer: int) -> Iterator[None]:
        outer, self._builder.layer = self._builder.layer, layer
        yield
        self._builder.layer = outer


def _indicator(bit: Bit) -> list[Term]:
    """Return the terms of the polynomial that is the bit's value, 0 or 1."""
    weights = {ancillas: -weight / 2 for ancillas, weight in bit.terms}
    weights[frozenset()] = weights.get(frozenset(), 0.0) + 0.5
    return [term for term in weights.items() if term[1]]


@lru_cache(maxsize=256)
def _controlled(action: Action, sign: float) -> Action:
    """Return the channel that acts only where the Z of one more qubit, the last, is -`sign`."""
    matrix = transfer_matrix(action)
    idle, active = (np.outer(each, each) / 2 for each in _Z_EIGENVALUES.T[:: int(sign)])
    return transfer(np.kron(idle, np.eye(len(matrix))) + np.kron(active, matrix))


def _stochastic(probabilities: Floats | Sequence[Sequence[float]], width: int) -> Floats:
    if width > MAX_CONFUSED_BITS:
        raise ValueError(
            f"its readout error couples {width} bits, and the limit is {MAX_CONFUSED_BITS}. Split the error"
        )
    matrix = np.asarray(probabilities, dtype=np.float64)
    if matrix.shape != (1 << width,) * 2 or not (
        matrix.min() >= 0 and np.abs(matrix.sum(axis=1) - 1).max() <= _TOLERANCE
    ):
        raise ValueError(
            f"its readout error is not {1 << width} rows of as many probabilities. Each row must sum to 1"
        )
    return matrix / matrix.sum(axis=1, keepdims=True)
