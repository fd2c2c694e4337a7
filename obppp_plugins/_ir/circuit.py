"""The layered circuit: a flat list of rotations and channels, each in a layer."""

from __future__ import annotations

import hashlib
import pickle
from dataclasses import dataclass
from functools import cached_property

from obppp_plugins._ir.actions import Action
from obppp_plugins._ir.angles import Affine, Expressions
from obppp_plugins._ir.states import SparseState
from obppp_plugins._types import Ints

PREPARATION = -1
"""The layer of the operations that prepare the initial state, before any layer noise."""


@dataclass(frozen=True)
class LayeredCircuit:
    """Operations in an order in which they can run. A Clifford gate is a few rotations by multiples of π/2.

    Attributes:
        actions: the distinct actions.
        action: for each operation, an index into `actions`.
        qubit_start: operation k acts on `qubits[qubit_start[k]:qubit_start[k + 1]]`.
        layer: for each operation, `PREPARATION`, a layer below `num_layers`, or `num_layers` for what
            follows the last layer noise, such as readout error. It never falls along a system qubit, and
            an ancilla is never read in a layer before the one that sets it.
        angle: for each operation, its angle in terms of `expressions`; 0 for a channel.
        state: the state before the first operation; `None` is all zeros.
        num_ancillas: how many of the `num_qubits`, the last ones, only hold classical bits. They start in
            |0⟩, get no layer noise, and count toward no weight.
    """

    num_qubits: int
    num_layers: int
    actions: tuple[Action, ...]
    action: Ints
    qubit_start: Ints
    qubits: Ints
    layer: Ints
    angle: Affine
    expressions: Expressions
    state: SparseState | None = None
    num_ancillas: int = 0

    @property
    def num_system_qubits(self) -> int:
        """The number of qubits in the user's circuit."""
        return self.num_qubits - self.num_ancillas

    @cached_property
    def structure_digest(self) -> bytes:
        """A hash of everything but the angles."""
        sizes = self.num_qubits, self.num_ancillas, self.num_layers, len(self.action)
        digest = hashlib.sha256(pickle.dumps(sizes))
        digest.update(pickle.dumps([tuple(vars(action).values()) for action in self.actions]))
        arrays = [self.action, self.qubits, self.layer, *(vars(self.state).values() if self.state else ())]
        for array in arrays:
            digest.update(array.tobytes())
        return digest.digest()

    @cached_property
    def digest(self) -> bytes:
        """A hash of everything."""
        graph = self.expressions
        digest = hashlib.sha256(self.structure_digest + graph.num_parameters.to_bytes(8, "little"))
        for array in (*vars(self.angle).values(), graph.function, *vars(graph.arguments).values()):
            digest.update(array.tobytes())
        return digest.digest()
