"""Opening sub-circuits, and giving each operation its layer."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from numbers import Integral
from typing import Any

import cirq

from obppp_cirq._errors import NeedsValues, check_depth, naming
from obppp_plugins._ir.builder import check_size

Moments = Sequence[Sequence[cirq.Operation]]
"""The operations of each moment in time order. With noise added, those of one moment may overlap."""
Open = Callable[[cirq.CircuitOperation], tuple[cirq.AbstractCircuit, int]]
"""Returns a sub-circuit's body, and how often it runs."""

READOUTS = (cirq.MeasurementGate, cirq.PauliMeasurementGate)


@dataclass
class Schedule:
    """A circuit without sub-circuits, in an order in which it can run.

    Attributes:
        conditions: for each operation, what must hold for it to act. Empty until `open_conditions`.
    """

    operations: list[cirq.Operation] = field(default_factory=list)
    layers: list[int] = field(default_factory=list)
    num_layers: int = 0
    conditions: Sequence[tuple[Any, ...]] = ()

    def recorded_measurements(self) -> set[int]:
        """Return the indices of the measurements whose keys a later condition reads."""
        read_later: set[cirq.MeasurementKey] = set()
        recorded = set()
        for index in reversed(range(len(self.conditions))):
            if read_later and not read_later.isdisjoint(cirq.measurement_key_objs(self.operations[index])):
                recorded.add(index)
            read_later.update(key for each in self.conditions[index] for key in getattr(each, "keys", ()))
        return recorded

    def drop_measurement_layers(self, recorded: set[int]) -> None:
        """Merge each layer that holds only final measurements into the layer before it."""
        used_later: set[cirq.Qid] = set()
        measuring, working = set(), set()
        for index in reversed(range(len(self.operations))):
            operation, layer = self.operations[index], self.layers[index]
            reads_out = isinstance(operation.gate, READOUTS) and index not in recorded
            if reads_out and used_later.isdisjoint(operation.qubits):
                measuring.add(layer)
            else:
                working.add(layer)
                used_later.update(operation.qubits)
        kept = [layer in working or layer not in measuring for layer in range(self.num_layers)]
        counts = list(accumulate(map(int, kept)))
        self.layers = [counts[layer] - 1 for layer in self.layers]
        self.num_layers = sum(kept)


def moments_of(circuit: cirq.AbstractCircuit) -> Moments:
    """Return the operations of each moment."""
    return [moment.operations for moment in circuit.moments]


def schedule(moments: Moments, open_loop: Open) -> Schedule:
    """Return the operations by layer. A moment lasts as many layers as its longest sub-circuit."""
    result = Schedule()
    for moment in moments:
        if any(_is_sub_circuit(operation) for operation in moment if operation.gate is None):
            _append_opened(result, moment, open_loop)
        else:
            result.operations += moment
            result.layers += [result.num_layers] * len(moment)
            result.num_layers += 1
    return result


def one_loop(operation: cirq.CircuitOperation) -> tuple[cirq.AbstractCircuit, int]:
    """Return a sub-circuit's body, mapped, resolved and inverted, and how often it runs. Keys are ignored."""
    if operation.repeat_until:
        raise ValueError(
            "`repeat_until` makes a loop without a bound, which is not supported. "
            "Use a fixed number of repetitions, with classical controls on the gates."
        )
    count = operation.repetitions
    if cirq.is_parameterized(count):
        raise NeedsValues(f"its number of repetitions, {count}, is symbolic.")
    if not isinstance(count, Integral):
        raise ValueError(f"it has {count} repetitions. Use a whole number.")
    repetitions = int(count)
    if repetitions == 0:
        return cirq.Circuit(), 0
    if repetitions > 0 and not operation.qubit_map and not operation.param_resolver:
        return operation.circuit, repetitions
    try:
        direction = 1 if repetitions > 0 else -1
        once = operation.replace(repetitions=direction, repetition_ids=None, use_repetition_ids=False)
        return once.mapped_circuit(), abs(repetitions)
    except RecursionError:
        raise ValueError(
            "it nests too deeply for Cirq to map it within Python's recursion limit. Flatten it."
        ) from None


def check_limits(operations: Iterable[cirq.Operation]) -> None:
    """Refuse sub-circuits that are too long or too deep, without unrolling them."""
    known: dict[int, tuple[int, int]] = {}

    def size_and_height(operation: cirq.Operation, depth: int) -> tuple[int, int]:
        inner = _unwrapped(operation)
        if not isinstance(inner, cirq.CircuitOperation):
            return 1, 0
        check_depth(depth + 1)
        body = inner.circuit
        if id(body) not in known:
            parts = [size_and_height(part, depth + 1) for part in body.all_operations()]
            size = max(sum(size for size, _ in parts), len(body))
            known[id(body)] = size, 1 + max((height for _, height in parts), default=0)
        size, height = known[id(body)]
        check_depth(depth + height)
        return size * (abs(int(inner.repetitions)) if isinstance(inner.repetitions, Integral) else 1), height

    total = 0
    for operation in operations:
        if operation.gate is None:
            try:
                total += size_and_height(operation, 0)[0]
                check_size(total)
            except ValueError as error:
                raise naming(operation, error) from None


def _is_sub_circuit(operation: cirq.Operation) -> bool:
    return isinstance(operation.untagged, cirq.CircuitOperation)


def _unwrapped(operation: cirq.Operation) -> cirq.Operation:
    operation = operation.without_classical_controls()
    while isinstance(operation := operation.untagged, cirq.ControlledOperation):
        operation = operation.sub_operation
    return operation


def _append_opened(result: Schedule, moment: Sequence[cirq.Operation], open_loop: Open) -> None:
    """Append a moment that holds sub-circuits; all of them start in its first layer."""
    first = result.num_layers
    reached: dict[cirq.Qid, int] = {}  # noise that follows a sub-circuit joins its last layer
    for operation in moment:
        start = max((reached.get(qubit, first) for qubit in operation.qubits), default=first)
        if isinstance(bare := operation.untagged, cirq.CircuitOperation):
            try:
                loop, count = open_loop(bare)
            except ValueError as error:
                raise naming(operation, error) from None
            body = schedule(moments_of(loop), open_loop)
        else:
            body, count = Schedule([operation], [0], 1), 1
        end = start + body.num_layers * count
        try:
            check_size(max(len(result.operations) + len(body.operations) * count, end))
        except ValueError as error:
            raise naming(operation, error) from None
        if body.operations:
            result.operations += body.operations * count
            result.layers += [
                at + layer for at in range(start, end, body.num_layers) for layer in body.layers
            ]
        reached.update(dict.fromkeys(operation.qubits, max(start, end - 1)))
        result.num_layers = max(result.num_layers, end)
