"""Refusing a circuit that is too large or too deeply nested, before any of it is unrolled."""

from __future__ import annotations

from qiskit.circuit import (
    AnnotatedOperation,
    ControlFlowOp,
    ForLoopOp,
    Operation,
    PowerModifier,
    QuantumCircuit,
)
from qiskit.circuit.library import Initialize, PauliEvolutionGate

from obppp_plugins._ir.builder import MAX_NESTING, MAX_OPERATIONS
from obppp_qiskit._lowering.evolution import formula_length
from obppp_qiskit._lowering.gates import SINGLE_GATES
from obppp_qiskit._private import instructions, shared_definition, wrapped_error

TOO_DEEP = f"it nests more than {MAX_NESTING} levels deep, which is the limit. Flatten the circuit"
TOO_LARGE = (
    f"with it the circuit unrolls to more than {MAX_OPERATIONS:,} operations, which is the limit. "
    "Use fewer repetitions"
)


class SizeBudget:
    """Counts what a circuit's instructions unroll to. Each distinct sub-circuit is visited once."""

    def __init__(self, circuit: QuantumCircuit, by_gates: bool) -> None:
        self._by_gates = by_gates
        self._total = len(circuit.data)
        self._known: dict[int, tuple[object, int]] = {}  # holds each object, so that its id stays its own

    def add(self, operation: Operation) -> None:
        """Count one of the circuit's own instructions, or raise a ValueError that names the limit."""
        self._total += self._size(operation, 1) - 1
        if self._total > MAX_OPERATIONS:
            raise ValueError(TOO_LARGE)

    def _size(self, operation: Operation, depth: int) -> int:
        if depth > MAX_NESTING:
            raise ValueError(TOO_DEEP)
        source = shared_definition(operation)
        if id(source) not in self._known:
            self._known[id(source)] = source, max(self._unrolled(operation, depth), 1)
        size = self._known[id(source)][1]
        if size > MAX_OPERATIONS:
            raise ValueError(TOO_LARGE)
        return size

    def _unrolled(self, operation: Operation, depth: int) -> int:
        if isinstance(operation, ForLoopOp):
            count = len(operation.params[0][: MAX_OPERATIONS + 1])
            return count and count * self._circuit_size(operation.blocks[0], depth)
        if isinstance(operation, ControlFlowOp):
            return sum(self._circuit_size(block, depth) for block in operation.blocks)
        if isinstance(operation, PauliEvolutionGate):
            return formula_length(operation, self._by_gates)
        if isinstance(operation, AnnotatedOperation):
            size = self._size(operation.base_op, depth + 1)
            for modifier in operation.modifiers:
                if isinstance(modifier, PowerModifier) and float(modifier.power).is_integer():
                    size *= max(abs(int(modifier.power)), 1)
            return size
        if isinstance(operation, (Initialize, SINGLE_GATES)):
            return 1
        if wrapped_error(operation) is not None:  # its definition is a dense channel, at any width
            return 1
        definition = getattr(operation, "definition", None)
        return 1 if definition is None else self._circuit_size(definition, depth)

    def _circuit_size(self, circuit: QuantumCircuit, depth: int) -> int:
        size = 0
        for instruction in instructions(circuit):
            size += 1 if instruction.is_standard_gate() else self._size(instruction.operation, depth + 1)
        return max(size, 1)
