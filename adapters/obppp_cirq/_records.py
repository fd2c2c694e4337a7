"""The results of the measurements that classical controls read."""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Sequence
from functools import reduce

import cirq
import numpy as np
from scipy.linalg import null_space

from obppp_cirq._conditions import Record, evaluate
from obppp_cirq._dispatch import effective_class, subject_of
from obppp_cirq._gates import label_of
from obppp_cirq._keys import Chance, Conditions, Scoped
from obppp_cirq._symbols import Symbols
from obppp_plugins._ir.bits import TRUE, Bit
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.feed_forward import FeedForward
from obppp_plugins._ir.synthesis.matrices import check_matrix_width, nearest_unitary
from obppp_plugins._ir.synthesis.unitaries import from_unitary


class Recorder:
    """Writes measurements under their keys, and evaluates conditions on them.

    Attributes:
        target: takes the operations, in place of the builder.
        records: the results under each key, in order.
    """

    def __init__(self, builder: CircuitBuilder, symbols: Symbols) -> None:
        self.target = FeedForward(builder)
        self._builder, self._symbols = builder, symbols
        self.records: defaultdict[cirq.MeasurementKey, list[Record]] = defaultdict(list)
        self._evaluated: dict[tuple[object, ...], Bit] = {}

    def require(self, conditions: Conditions) -> None:
        """Make the operations that follow act only where all of these conditions hold."""
        self.target.condition = TRUE
        if conditions:
            self.target.condition = reduce(operator.and_, map(self._bit, conditions))

    def measure(self, operation: cirq.Operation, qubits: Sequence[int]) -> None:
        """Write a measurement, and record its result."""
        gate, kind = operation.gate, effective_class(type(subject_of(operation)))
        if isinstance(gate, cirq.MeasurementGate) and kind is cirq.MeasurementGate:
            record = self._computational(gate, qubits)
        elif isinstance(gate, cirq.PauliMeasurementGate) and kind is cirq.PauliMeasurementGate:
            bit = self.target.measure(label_of(gate.observable()), qubits)
            record = Record((bit if gate.observable().coefficient == 1 else ~bit,))
        elif kind in (cirq.KrausChannel, cirq.MixedUnitaryChannel):
            record = self._kraus_index(operation, qubits)
        else:
            raise ValueError(
                "its key is read, by a classical control or as a sample, but what it records is unknown. "
                "Give it a `_decompose_` method that ends in Cirq's own measurements."
            )
        self.records[cirq.measurement_key_obj(operation)].append(record)

    def _computational(self, gate: cirq.MeasurementGate, qubits: Sequence[int]) -> Record:
        outcomes = [self.target.measure("Z", [qubit]) for qubit in qubits]
        digits = list(outcomes)
        for places, matrix in gate.confusion_map.items():
            confused = self.target.confuse([outcomes[place] for place in reversed(places)], matrix)
            for place, bit in zip(reversed(places), confused, strict=True):
                digits[place] = bit
        digits = [~bit if flip else bit for bit, flip in zip(digits, gate.full_invert_mask(), strict=True)]
        return Record(tuple(reversed(digits)))

    def _kraus_index(self, operation: cirq.Operation, qubits: Sequence[int]) -> Record:
        """Write the unitary that takes |0⟩|ψ⟩ to Σ |k⟩·K_k|ψ⟩, and read k."""
        operators = cirq.kraus(operation)
        ancillas = [self._builder.add_ancilla() for _ in range((len(operators) - 1).bit_length())]
        check_matrix_width(len(wires := [*ancillas, *qubits]))
        isometry = np.vstack(operators)
        if not np.allclose(isometry.conj().T @ isometry, np.eye(isometry.shape[1]), rtol=0, atol=1e-8):
            raise ValueError("it is not trace preserving. Its Kraus operators K must satisfy Σ K†K = 1.")
        isometry = np.pad(isometry, ((0, 2 ** len(wires) - len(isometry)), (0, 0)))
        matrix = nearest_unitary(np.hstack([isometry, null_space(isometry.conj().T)]), len(wires))
        for label, local, angle, _ in from_unitary(matrix, lambda _: None).steps:
            self._builder.rotation(str(label), [wires[index] for index in local], angle)
        return Record(tuple(self.target.measure("Z", [each]) for each in reversed(ancillas)), of_channel=True)

    def _bit(self, condition: Scoped | Chance) -> Bit:
        if isinstance(condition, Chance):
            if (condition,) not in self._evaluated:
                self._evaluated[condition,] = self.target.draw(self._symbols(condition.probability))
            return self._evaluated[condition,]
        if missing := [str(key) for key in condition.keys if not self.records[key]]:
            raise ValueError(
                f"its condition reads the key '{missing[0]}', but nothing before it measures that."
            )
        state = condition, *(len(self.records[key]) for key in condition.keys)
        if state not in self._evaluated:
            records = {inner: self.records[outer] for inner, outer in condition.renamed}
            self._evaluated[state] = evaluate(condition.original, records)
        return self._evaluated[state]
