"""Any operation as a fragment: by a closed form, by its matrices or by its decomposition."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress

import cirq
import numpy as np
from cirq.ops import AbstractControlValues

from obppp_cirq._channels import from_kraus, pauli_with_probability
from obppp_cirq._control import controlled
from obppp_cirq._dispatch import (
    CHANNEL_METHODS,
    MATRIX_METHODS,
    Subject,
    decomposition,
    defines,
    effective_class,
    is_from_cirq,
    rule_for,
    subject_of,
)
from obppp_cirq._errors import NeedsBits, NeedsValues, check_depth, describe, name_qubits, prefixed
from obppp_cirq._schedule import one_loop
from obppp_cirq._symbols import Symbols
from obppp_plugins._ir.builder import check_size
from obppp_plugins._ir.synthesis.cliffords import undisguised
from obppp_plugins._ir.synthesis.fragment import Fragment
from obppp_plugins._ir.synthesis.matrices import MAX_MATRIX_QUBITS, aligned, nearest_unitary
from obppp_plugins._ir.synthesis.unitaries import Cartan, from_unitary
from obppp_plugins._types import Array

_MAX_RIVAL_QUBITS = 3  # up to this width, synthesis competes with a gate's own decomposition
_MAX_CHECKED_QUBITS = 8  # beyond this width, building a matrix to check a decomposition takes too long


class Lowering:
    """Lowers the operations of one circuit, each distinct matrix and each part of a decomposition once.

    Gates are never compared with `==`: Cirq's equality ignores overridden methods and some phases.
    """

    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols
        self._by_identity: dict[int, tuple[Subject, Fragment]] = {}  # holding a subject reserves its id
        self._by_matrices: dict[tuple[type, tuple[int, ...], bytes], Fragment] = {}

    def lower(self, operation: cirq.Operation, subject: Subject, depth: int = 0) -> Fragment:
        """Return the fragment of an operation whose `subject_of` is given, `depth` decompositions down."""
        rule = rule_for(type(subject))
        return rule(subject, self._symbols) if rule else self._composite(operation, subject, depth)

    def _part(self, operation: cirq.Operation, depth: int) -> Fragment:
        subject = subject_of(operation)
        if id(subject) not in self._by_identity:
            self._by_identity[id(subject)] = subject, self.lower(operation, subject, depth)
        return self._by_identity[id(subject)][1]

    def _composite(self, operation: cirq.Operation, subject: Subject, depth: int) -> Fragment:
        check_depth(depth)
        kind, qubits = effective_class(type(subject)), operation.qubits
        if isinstance(subject, cirq.ClassicallyControlledOperation):
            raise NeedsBits("a classical control is hidden in it. Put that control on the whole operation.")
        if isinstance(subject, cirq.CircuitOperation):
            loop, count = one_loop(subject)
            body = self._sequence(loop.all_operations(), qubits, depth)
            check_size(len(body.steps) * count)
            phase = None if body.phase is None else body.phase * count
            return Fragment(body.steps * count, phase, body.measures)
        if isinstance(subject, cirq.ControlledGate) and kind is cirq.ControlledGate:
            # Not `sub_gate.on`, which for a Pauli string leaves out the qubits of its identities.
            target = cirq.GateOperation(subject.sub_gate, qubits[subject.num_controls() :])
            return self._controlled(operation, target, subject.control_values, depth)
        if isinstance(subject, cirq.ControlledOperation) and kind is cirq.ControlledOperation:
            return self._controlled(operation, subject.sub_operation, subject.control_values, depth)
        if isinstance(subject, cirq.ParallelGate) and kind is cirq.ParallelGate:
            return self._sequence(subject.sub_gate.on_each(qubits), qubits, depth)
        if kind is cirq.QuantumFourierTransformGate:
            check_size(3 * math.comb(len(qubits), 2))
        if cirq.is_parameterized(subject):
            if kind is cirq.RandomGateChannel:
                raise NeedsValues("it applies its gate at random, and holds a symbol.")
            return self._decomposed(operation, subject, depth)
        if isinstance(subject, cirq.RandomGateChannel) and kind is cirq.RandomGateChannel:
            paulis = subject.sub_gate
            if isinstance(paulis, cirq.DensePauliString) and cirq.has_unitary(paulis):
                return pauli_with_probability(paulis, float(subject.probability))
        if len(qubits) <= _MAX_CHECKED_QUBITS or (
            len(qubits) <= MAX_MATRIX_QUBITS and decomposition(operation, subject) is None
        ):
            if defines(subject, MATRIX_METHODS) and (matrix := cirq.unitary(subject, None)) is not None:
                return self._unitary(operation, subject, nearest_unitary(matrix, len(qubits)), depth)
            if defines(subject, CHANNEL_METHODS) and (channel := self._kraus(subject)):
                return channel
        return undisguised(self._decomposed(operation, subject, depth), len(qubits))

    def _controlled(
        self,
        operation: cirq.Operation,
        target: cirq.Operation,
        values: AbstractControlValues,
        depth: int,
    ) -> Fragment:
        fragment = self._sequence([target], target.qubits, depth)
        if fragment.is_unitary and fragment.phase is not None:
            return undisguised(controlled(fragment, len(target.qubits), values), len(operation.qubits))
        if cirq.is_parameterized(target):
            raise NeedsValues("the phase of its target, which matters under control, depends on a symbol.")
        if len(operation.qubits) <= _MAX_CHECKED_QUBITS and (channel := self._kraus(operation)):
            return channel
        raise ValueError(
            "its target is a wide channel, or a wide gate whose decomposition may leave out a phase. "
            "Control the parts of the target one by one."
        )

    def _kraus(self, subject: Subject) -> Fragment | None:
        operators = np.array(cirq.kraus(subject, ()), dtype=np.complex128)
        if not len(operators):
            return None
        width = cirq.num_qubits(subject)
        if operators.shape[1:] != (1 << width,) * 2 or not np.isfinite(operators).all():
            raise ValueError(f"its Kraus operators are not finite matrices for {width} qubits.")
        key = (type(subject), operators.shape, operators.tobytes())
        if key not in self._by_matrices:
            self._by_matrices[key] = from_kraus(list(operators), width)
        return Fragment(self._by_matrices[key].steps, measures=cirq.is_measurement(subject))

    def _unitary(self, operation: cirq.Operation, subject: Subject, matrix: Array, depth: int) -> Fragment:
        """Lower a gate that has a matrix. Its decomposition is used only if it equals that matrix."""
        key = (type(subject), matrix.shape, matrix.tobytes())
        if key not in self._by_matrices:
            candidates = []
            with suppress(ValueError):
                if decomposed := aligned(self._decomposed(operation, subject, depth), matrix):
                    candidates.append(undisguised(decomposed, len(operation.qubits)))
            if not candidates or (len(operation.qubits) <= _MAX_RIVAL_QUBITS and candidates[0].branchings):
                candidates.append(from_unitary(matrix, _cartan))
            self._by_matrices[key] = min(candidates, key=lambda fragment: fragment.branchings)
        return self._by_matrices[key]

    def _decomposed(self, operation: cirq.Operation, subject: Subject, depth: int) -> Fragment:
        kind, qubits = type(subject), operation.qubits
        parts = decomposition(operation, subject)
        borrowed = {qubit for part in parts or () for qubit in part.qubits}.difference(qubits)
        if parts is not None and not borrowed:
            fragment = self._sequence(parts, qubits, depth)
            if defines(subject, MATRIX_METHODS) and not is_from_cirq(effective_class(kind)):
                fragment.phase = None  # such a decomposition is often right only up to a phase
            return fragment
        if cirq.is_parameterized(subject):
            raise NeedsValues("it has no decomposition while its parameters are symbolic.")
        if not borrowed:
            raise ValueError(
                "it has no decomposition of its own, and no unitary or Kraus operators on at most "
                f"{MAX_MATRIX_QUBITS} qubits. Give it a `_decompose_`, `_unitary_` or `_kraus_` method."
            )
        if len(qubits) + len(borrowed) <= MAX_MATRIX_QUBITS and cirq.has_unitary(subject):
            return from_unitary(nearest_unitary(cirq.unitary(subject), len(qubits)), _cartan)
        raise ValueError(
            f"its decomposition borrows the qubits {name_qubits(sorted(borrowed))}. "
            "Put the decomposition into the circuit, so that they are the circuit's own."
        )

    def _sequence(self, parts: Iterable[cirq.Operation], qubits: Sequence[cirq.Qid], depth: int) -> Fragment:
        positions = {qubit: position for position, qubit in enumerate(qubits)}
        fragment = Fragment()
        for part in parts:
            try:
                lowered = self._part(part, depth + 1)
            except ValueError as error:
                if depth:
                    raise
                raise prefixed(f"in its part {describe(part)},", error) from None
            fragment.extend(lowered, [positions[qubit] for qubit in part.qubits])
        return fragment


def _cartan(matrix: Array) -> Cartan | None:
    try:
        kak = cirq.kak_decomposition(matrix, check_preconditions=False)
    except (ValueError, ArithmeticError):
        return None
    return Cartan(
        kak.single_qubit_operations_before, kak.interaction_coefficients, kak.single_qubit_operations_after
    )
