"""A Cirq circuit with its noise, qubit order and initial state, as a layered circuit."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import cirq
import numpy as np

from obppp_cirq._dispatch import forget_classes, unlisted_parameters
from obppp_cirq._errors import NeedsBits, NeedsValues, describe, name_qubits, naming
from obppp_cirq._faults import Tracer
from obppp_cirq._keys import open_conditions, scoped_loop
from obppp_cirq._noise import noisy_moments, warn_if_unchanged
from obppp_cirq._schedule import Moments, Schedule, check_limits, moments_of, one_loop, schedule
from obppp_cirq._states import prepare
from obppp_cirq._sweeps import Points, unresolved_error
from obppp_cirq._writer import Writer
from obppp_plugins._experiment.faults import TracedCircuit
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._types import Floats


class Translation(NamedTuple):
    """A layered circuit, and the sorted names of its parameters."""

    circuit: LayeredCircuit
    names: tuple[str, ...]


class Program:
    """What one call asks to run, observables and parameter values aside.

    Attributes:
        positions: each qubit's index in the IR, which is its place in the qubit order.
    """

    def __init__(
        self,
        circuit: cirq.AbstractCircuit,
        noise: cirq.NoiseModel | None = None,
        qubit_order: cirq.QubitOrderOrList = cirq.QubitOrder.DEFAULT,
        initial_state: Any = None,
        permit_terminal_measurements: bool = False,
    ) -> None:
        if not isinstance(circuit, cirq.AbstractCircuit):
            raise TypeError(f"program must be a cirq.Circuit or FrozenCircuit, not {type(circuit).__name__}.")
        forget_classes()
        check_limits(circuit.all_operations())
        qubits = cirq.QubitOrder.as_qubit_order(qubit_order).order_for(circuit.all_qubits())
        _refuse_qudits(circuit, qubits)
        self.positions = {qubit: position for position, qubit in enumerate(qubits)}
        self._circuit, self._noise, self._initial_state = circuit, noise, initial_state
        self._permit_terminal_measurements = permit_terminal_measurements
        self._noise_checked = False

    def symbolic(self, at_any_cost: bool = False) -> Translation:
        """Translate once for all parameter values.

        Args:
            at_any_cost: whether to spend an ancilla on each symbolic gate that acts with a probability.

        Raises:
            NeedsValues: if only `resolved` can translate the circuit.
        """
        try:
            return self._translate(self._moments, self._circuit)
        except NeedsValues:
            if not at_any_cost:
                raise
        return self._written(self._moments, self._circuit, with_bits=True)

    def resolved(self, resolver: cirq.ParamResolver) -> LayeredCircuit:
        """Translate at one point."""
        circuit = cirq.resolve_parameters(self._circuit, resolver)
        if names := cirq.parameter_names(circuit):
            raise unresolved_error(sorted(names))
        check_limits(circuit.all_operations())
        try:
            moments = self._moments
        except NeedsValues:
            moments = self._with_noise(circuit)
        moments = [[cirq.resolve_parameters(operation, resolver) for operation in each] for each in moments]
        try:
            translation = self._translate(moments, circuit)
        except NeedsValues as error:
            raise ValueError(f"{error} Give every symbol a value in the resolver or the sweep.") from None
        if translation.names:
            raise unresolved_error(translation.names)
        return translation.circuit

    def at(self, resolver: cirq.ParamResolver) -> tuple[LayeredCircuit, Floats]:
        """Return the circuit that a sweep would run at one point, and the values of its parameters."""
        try:
            circuit, names = self.symbolic()
            return circuit, Points(resolver).values(names)[0]
        except NeedsValues:
            return self.resolved(resolver), np.empty(0)

    def traced(self, resolver: cirq.ParamResolver, with_model: bool = True) -> TracedCircuit:
        """Translate at one point, and note where the errors are."""
        circuit = cirq.resolve_parameters(self._circuit, resolver)
        if names := cirq.parameter_names(circuit):
            raise unresolved_error(sorted(names))
        check_limits(circuit.all_operations())
        moments = self._with_noise(circuit) if with_model else moments_of(circuit)
        moments = [[cirq.resolve_parameters(operation, resolver) for operation in each] for each in moments]
        try:
            translation = self._written(moments, circuit, False, tracer := Tracer(circuit, moments))
        except NeedsBits:
            translation = self._written(moments, circuit, True, tracer := Tracer(circuit, moments))
        if translation.names:
            raise unresolved_error(translation.names)
        return TracedCircuit(translation.circuit, tracer.faults)

    @cached_property
    def _moments(self) -> Moments:
        return self._with_noise(self._circuit)

    def _with_noise(self, circuit: cirq.AbstractCircuit) -> Moments:
        if self._noise is None:
            return moments_of(circuit)
        moments = noisy_moments(circuit, self._noise)
        check_limits(chain.from_iterable(moments))
        if not self._noise_checked:
            self._noise_checked = True
            warn_if_unchanged(circuit, moments, self._noise)
        return moments

    def _translate(self, moments: Moments, noiseless: cirq.AbstractCircuit) -> Translation:
        with suppress(NeedsBits):
            return self._written(moments, noiseless, with_bits=False)
        return self._written(moments, noiseless, with_bits=True)

    def _written(
        self, moments: Moments, noiseless: cirq.AbstractCircuit, with_bits: bool, tracer: Tracer | None = None
    ) -> Translation:
        plan = _scheduled(moments, with_bits)
        writer = Writer(plan, self.positions, unlisted_parameters(chain.from_iterable(moments)))
        prepare(writer.builder, self._initial_state, self.positions)
        writer.write(tracer)
        if writer.measures and not self._permit_terminal_measurements:
            _refuse_terminal_measurements(_scheduled(moments_of(noiseless), with_bits))
        return Translation(writer.builder.finish(plan.num_layers), writer.names)


def _scheduled(moments: Moments, with_bits: bool) -> Schedule:
    plan = schedule(moments, scoped_loop if with_bits else one_loop)
    if with_bits:
        open_conditions(plan)
    return plan


def _refuse_qudits(circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid]) -> None:
    qudits = [qubit for qubit in qubits if qubit.dimension != 2]
    if not qudits:
        return
    error = ValueError(f"qudits such as {name_qubits(qudits)} are not supported. Encode each one in qubits.")
    for operation in circuit.all_operations():
        if any(qubit.dimension != 2 for qubit in operation.qubits):
            raise naming(operation, error)
    raise ValueError(f"Cannot use this qubit_order: {error}")


def _refuse_terminal_measurements(plan: Schedule) -> None:
    used_later: set[cirq.Qid] = set()
    recorded = plan.recorded_measurements()
    for index, operation in reversed(list(enumerate(plan.operations))):
        if (
            index not in recorded
            and used_later.isdisjoint(operation.qubits)
            and cirq.is_measurement(operation)
        ):
            raise ValueError(
                f"The circuit has terminal measurements, such as {describe(operation)}, which dephase the "
                "state. Remove them, or set permit_terminal_measurements=True to average over their outcomes."
            )
        used_later.update(operation.qubits)
