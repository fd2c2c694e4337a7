"""Which operations of a Cirq circuit are errors, and which gate each belongs to."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain

import cirq

from obppp_cirq._errors import gate_name
from obppp_cirq._schedule import Moments
from obppp_plugins._experiment.faults import GATE, IDLE, Fault, Origin
from obppp_plugins._ir.synthesis.fragment import Fragment

_IDEAL_CHANNELS = (cirq.ResetChannel, cirq.StatePreparationChannel)


class Tracer:
    """Takes note of the operations as they are written.

    Every channel is an error, but for measurements, resets and preparations. So is every gate that a noise
    model adds, unless the model replaces the circuit's own gates. An error belongs to the latest gate on its
    qubits, until other gates have run since the errors of that one: then the qubits are idle.
    """

    def __init__(self, circuit: cirq.AbstractCircuit, noisy: Moments) -> None:
        self.faults: list[Fault] = []
        own = {id(operation.untagged) for operation in circuit.all_operations()}
        every = {id(operation.untagged) for operation in chain.from_iterable(noisy)}
        self._added = every - own if own <= every else set()
        self._latest: dict[int, Origin] = {}
        self._first_error: dict[int, int] = {}  # its layer, since each qubit's latest gate
        self._gate_layer = -1

    def note(
        self, operation: cirq.Operation, fragment: Fragment, qubits: Sequence[int], layer: int, written: range
    ) -> None:
        """Take note of an operation, and of where its steps are in the IR."""
        is_channel = any(not isinstance(step.action, str) for step in fragment.steps)
        is_error = is_channel and not fragment.measures and not isinstance(operation.gate, _IDEAL_CHANNELS)
        if not is_error and id(operation.untagged) not in self._added:
            self._gate_layer = layer
            for qubit in qubits:
                self._latest[qubit] = Origin(GATE, gate_name(operation), tuple(qubits), True)
                self._first_error.pop(qubit, None)
        elif qubits:
            firsts = {qubit: self._first_error.setdefault(qubit, layer) for qubit in qubits}
            busy = [qubit for qubit in qubits if qubit in self._latest and firsts[qubit] >= self._gate_layer]
            origin = (
                self._latest[busy[0]] if busy else Origin(IDLE, gate_name(operation), tuple(qubits), True)
            )
            self.faults.append(Fault(origin, written.start, written.stop, classical=True))
