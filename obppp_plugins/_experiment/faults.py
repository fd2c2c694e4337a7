"""Which operations of a circuit are errors, and whose."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.actions import ROTATE
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.editing import selected

GATE, LAYER, IDLE, READOUT, INJECTED = "gate", "layer", "idle", "readout", "injected"
"""The kinds of origin. `INJECTED` is what mitigation adds, and is no error of the device."""


class Origin(NamedTuple):
    """What an error belongs to.

    Attributes:
        kind: one of this module's kinds.
        name: the gate's, or what else the user calls the error.
        cancellable: whether it is among the noise that error cancellation inverts.
    """

    kind: str
    name: str
    qubits: tuple[int, ...]
    cancellable: bool = False


class Fault(NamedTuple):
    """One occurrence of an error: a range of the circuit's operations.

    Attributes:
        classical: whether it depends on measured bits. Rotations beside its channels then only move bits.
    """

    origin: Origin
    start: int
    stop: int
    classical: bool = False


@dataclass(frozen=True)
class TracedCircuit:
    """A circuit with its faults, in the order of its operations."""

    circuit: LayeredCircuit
    faults: Sequence[Fault]

    def errors(self) -> Iterator[tuple[Origin, Sequence[int]]]:
        """Yield each fault's origin and the indices of its operations."""
        actions, action = self.circuit.actions, self.circuit.action
        for origin, start, stop, classical in self.faults:
            indices = range(start, stop)
            channels = [k for k in indices if actions[action[k]].kind != ROTATE] if classical else []
            if indices:
                yield origin, channels or indices

    def without_faults(self) -> LayeredCircuit:
        """Return the ideal circuit."""
        kept = np.ones(len(self.circuit.action), bool)
        kept[[index for _, indices in self.errors() for index in indices]] = False
        return selected(self.circuit, np.flatnonzero(kept))
