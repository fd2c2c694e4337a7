"""Writing a schedule of operations into the IR."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping

import cirq

from obppp_cirq._conditions import Records
from obppp_cirq._dispatch import subject_of, symbol_names
from obppp_cirq._errors import name_qubits, naming
from obppp_cirq._faults import Tracer
from obppp_cirq._keys import Chance
from obppp_cirq._lowering import Lowering
from obppp_cirq._records import Recorder
from obppp_cirq._schedule import READOUTS, Schedule
from obppp_cirq._symbols import Symbols
from obppp_plugins._ir.builder import CircuitBuilder, check_size
from obppp_plugins._ir.synthesis.fragment import Fragment


class Writer:
    """Writes one schedule. Prepare the initial state in `builder`, then call `write`.

    Attributes:
        names: the sorted names of the symbols, which are the builder's parameters.
        measures: whether `write` met a measurement whose result nothing reads.
        records: the results of the measurements that the plan records, by key.
    """

    def __init__(
        self, plan: Schedule, positions: Mapping[cirq.Qid, int], more_symbols: Iterable[object]
    ) -> None:
        self._plan, self._positions = plan, positions
        self._subjects = list(map(subject_of, plan.operations))
        self._identities = list(map(id, self._subjects))
        distinct = dict(zip(self._identities, self._subjects, strict=True)).values()
        chances = [each.probability for row in plan.conditions for each in row if isinstance(each, Chance)]
        self.names = symbol_names([*distinct, *chances, *more_symbols])
        self.builder = CircuitBuilder(len(positions), len(self.names))
        self.measures = False
        self.records: Records = {}
        self._symbols = Symbols(self.builder.angles, self.names)
        self._lowering = Lowering(self._symbols)

    def write(self, tracer: Tracer | None = None) -> None:
        """Lower each operation, and append its steps in its layer."""
        plan, builder, position_of = self._plan, self.builder, self._positions.__getitem__
        recorded = plan.recorded_measurements()
        if any(issubclass(kind, READOUTS) for kind in set(map(type, self._subjects))):
            plan.drop_measurement_layers(recorded)
        recorder = Recorder(builder, self._symbols) if plan.conditions else None
        target, self.records = (recorder.target, recorder.records) if recorder else (builder, {})
        shared, size = self._lower_repeated(recorded), 0
        for index, (operation, builder.layer, subject) in enumerate(
            zip(plan.operations, plan.layers, self._subjects, strict=True)
        ):
            try:
                qubits = list(map(position_of, operation.qubits))
            except KeyError as error:
                reason = f"the noise model adds it, but the circuit lacks {name_qubits(error.args)}."
                raise naming(operation, ValueError(f"{reason} Add that qubit to qubit_order.")) from None
            try:
                if recorder:
                    recorder.require(plan.conditions[index])
                    if index in recorded:
                        recorder.measure(operation, qubits)
                        continue
                fragment = shared.get(id(subject)) or self._lowering.lower(operation, subject)
                size += len(fragment.steps)
                check_size(size)
                self.measures |= fragment.measures
                start = len(builder) if tracer else 0
                for action, local, angle, frame in fragment.steps:
                    targets = qubits if len(qubits) == 1 else [qubits[place] for place in local]
                    if isinstance(action, str):
                        (builder if frame else target).rotation(action, targets, angle)
                    else:
                        target.channel(action, targets)
                if tracer:
                    tracer.note(operation, fragment, qubits, builder.layer, range(start, len(builder)))
            except ValueError as error:
                raise naming(operation, error) from None

    def _lower_repeated(self, skipped: set[int]) -> dict[int, Fragment]:
        """Lower the gates that occur more than once, and refuse before writing if they are too many.

        The rest are lowered on the way and not kept, which saves memory.
        """
        examples = dict(zip(self._identities, range(len(self._identities)), strict=True))
        shared, size = {}, 0
        for identity, count in Counter(self._identities).items():
            if count > 1 and examples[identity] not in skipped:
                operation = self._plan.operations[examples[identity]]
                try:
                    shared[identity] = self._lowering.lower(operation, self._subjects[examples[identity]])
                    size += count * len(shared[identity].steps)
                    check_size(size)
                except ValueError as error:
                    raise naming(operation, error) from None
        return shared
