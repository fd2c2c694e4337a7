"""Opening operations until every measurement key and classical control is in plain sight."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import cirq

from obppp_cirq._dispatch import (
    CHANNEL_METHODS,
    MATRIX_METHODS,
    Subject,
    decomposition,
    defines,
    effective_class,
    rule_for,
    subject_of,
)
from obppp_cirq._errors import check_depth, naming
from obppp_cirq._schedule import Schedule, one_loop
from obppp_plugins._ir.builder import check_size


@dataclass(frozen=True)
class Scoped(cirq.Condition):
    """A condition in a sub-circuit. Cirq's own lose their index and mask when their keys are renamed.

    Attributes:
        renamed: each key of `original`, and what it is called outside.
    """

    original: cirq.Condition
    renamed: tuple[tuple[cirq.MeasurementKey, cirq.MeasurementKey], ...]

    @classmethod
    def of(cls, condition: cirq.Condition) -> Scoped:
        if isinstance(condition, cls):
            return condition
        return cls(condition, tuple((key, key) for key in condition.keys))

    @property
    def keys(self) -> tuple[cirq.MeasurementKey, ...]:
        return tuple(outer for _, outer in self.renamed)

    def replace_key(self, current: cirq.MeasurementKey, replacement: cirq.MeasurementKey) -> Scoped:
        return replace(self, renamed=tuple((a, replacement if b == current else b) for a, b in self.renamed))

    def _with_measurement_key_mapping_(self, key_map: Mapping[str, str]) -> Scoped:
        renamed = tuple((a, cirq.with_measurement_key_mapping(b, key_map)) for a, b in self.renamed)
        return replace(self, renamed=renamed)

    def resolve(self, classical_data: cirq.ClassicalDataStoreReader) -> bool:
        raise NotImplementedError

    @property
    def qasm(self) -> str:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Chance:
    """A condition that holds at random. All operations that share this object share one draw."""

    probability: Any


Conditions = tuple[Scoped | Chance, ...]


def scoped_loop(operation: cirq.CircuitOperation) -> tuple[cirq.AbstractCircuit, int]:
    """Return what `one_loop` does, but with keys and conditions as they are called outside."""
    loop, count = one_loop(operation)
    if not count or not (cirq.is_measurement(operation.circuit) or cirq.control_keys(operation.circuit)):
        return loop, count
    moments = ([_scoped(each) for each in moment] for moment in operation.circuit)
    operation = operation.replace(circuit=cirq.FrozenCircuit.from_moments(*moments))
    if operation.use_repetition_ids:  # each repetition has keys of its own
        return operation.mapped_circuit(), 1
    direction = int(operation.repetitions) // count
    return operation.replace(repetitions=direction, repetition_ids=None).mapped_circuit(), count


def _scoped(operation: cirq.Operation) -> cirq.Operation:
    if controls := operation.classical_controls:
        return operation.without_classical_controls().with_classical_controls(*map(Scoped.of, controls))
    return operation


def open_conditions(plan: Schedule) -> None:
    """Move every classical control into `plan.conditions`, and open what hides one or a measurement."""
    operations: list[cirq.Operation] = []
    conditions: list[Conditions] = []
    layers: list[int] = []
    visits = 0

    def visit(operation: cirq.Operation, outer: Conditions, depth: int) -> None:
        nonlocal visits
        check_depth(depth)
        check_size(visits := visits + 1)
        if controls := operation.classical_controls:
            inner = sorted(map(Scoped.of, controls), key=repr)  # a set has no fixed order
            return visit(operation.without_classical_controls(), (*outer, *inner), depth)
        subject, start = subject_of(operation), len(operations)
        is_random = effective_class(type(subject)) is cirq.RandomGateChannel
        if is_random and isinstance(subject, cirq.RandomGateChannel) and cirq.is_parameterized(subject):
            sometimes = cirq.GateOperation(subject.sub_gate, operation.qubits)
            return visit(sometimes, (*outer, Chance(subject.probability)), depth + 1)
        for part in _parts(operation, subject):
            visit(part, outer, depth + 1)
        hides_control = any(each != outer for each in conditions[start:])
        if not hides_control and not any(map(cirq.is_measurement, operations[start:])):
            operations[start:], conditions[start:] = [operation], [outer]
        return None

    for operation, layer in zip(plan.operations, plan.layers, strict=True):
        try:
            visit(operation, (), 0)
        except ValueError as error:
            raise naming(operation, error) from None
        layers += [layer] * (len(operations) - len(layers))
    plan.operations, plan.conditions, plan.layers = operations, conditions, layers


def _parts(operation: cirq.Operation, subject: Subject) -> list[cirq.Operation]:
    """Return the parts of an operation that is known by its parts alone."""
    if isinstance(subject, cirq.CircuitOperation):
        loop, count = scoped_loop(subject)
        check_size(len(parts := list(loop.all_operations())) * count)
        return parts * count
    if effective_class(type(subject)) is not cirq.ParallelGate and (
        rule_for(type(subject)) or defines(subject, MATRIX_METHODS + CHANNEL_METHODS)
    ):
        return []
    parts = decomposition(operation, subject) or []
    return parts if all(set(part.qubits) <= set(operation.qubits) for part in parts) else []
