"""Writing a schedule of operations into the IR."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import cirq

from obppp_cirq._dispatch import subject_of, symbol_names
from obppp_cirq._errors import name_qubits, naming
from obppp_cirq._lowering import Lowering
from obppp_cirq._schedule import Schedule
from obppp_cirq._symbols import Symbols
from obppp_plugins._ir.builder import CircuitBuilder, check_size
from obppp_plugins._ir.synthesis.fragment import Fragment

_READOUTS = (cirq.MeasurementGate, cirq.PauliMeasurementGate)


class Writer:
    """Writes one schedule. Prepare the initial state in `builder`, then call `write`.

    Attributes:
        names: the sorted names of the symbols, which are the builder's parameters.
        measures: whether `write` met a measurement.
    """

    def __init__(self, plan: Schedule, positions: Mapping[cirq.Qid, int]) -> None:
        self._plan, self._positions = plan, positions
        self._subjects = list(map(subject_of, plan.operations))
        self._identities = list(map(id, self._subjects))
        self.names = symbol_names(dict(zip(self._identities, self._subjects, strict=True)).values())
        self.builder = CircuitBuilder(len(positions), len(self.names))
        self.measures = False
        self._lowering = Lowering(Symbols(self.builder.angles, self.names))

    def write(self) -> None:
        """Lower each operation, and append its steps in its layer."""
        plan, builder, position_of = self._plan, self.builder, self._positions.__getitem__
        if any(issubclass(kind, _READOUTS) for kind in set(map(type, self._subjects))):
            plan.drop_measurement_layers()
        shared, size = self._lower_repeated(), 0
        for operation, builder.layer, subject in zip(
            plan.operations, plan.layers, self._subjects, strict=True
        ):
            try:
                fragment = shared.get(id(subject)) or self._lowering.lower(operation, subject)
                size += len(fragment.steps)
                check_size(size)
            except ValueError as error:
                raise naming(operation, error) from None
            try:
                qubits = list(map(position_of, operation.qubits))
            except KeyError as error:
                reason = f"the noise model adds it, but the circuit lacks {name_qubits(error.args)}."
                raise naming(operation, ValueError(f"{reason} Add that qubit to qubit_order.")) from None
            self.measures |= fragment.measures
            for action, local, angle, _ in fragment.steps:
                targets = qubits if len(qubits) == 1 else [qubits[index] for index in local]
                if isinstance(action, str):
                    builder.rotation(action, targets, angle)
                else:
                    builder.channel(action, targets)

    def _lower_repeated(self) -> dict[int, Fragment]:
        """Lower the gates that occur more than once, and refuse before writing if they are too many.

        The rest are lowered on the way and not kept, which saves memory.
        """
        examples = dict(zip(self._identities, range(len(self._identities)), strict=True))
        shared, size = {}, 0
        for identity, count in Counter(self._identities).items():
            if count > 1:
                operation = self._plan.operations[examples[identity]]
                try:
                    shared[identity] = self._lowering.lower(operation, self._subjects[examples[identity]])
                    size += count * len(shared[identity].steps)
                    check_size(size)
                except ValueError as error:
                    raise naming(operation, error) from None
        return shared
