"""Writing steps to the IR, each in the earliest layer that it can take."""

from __future__ import annotations

from obppp_plugins._experiment.faults import READOUT, Fault, Origin
from obppp_plugins._ir import bits
from obppp_plugins._ir.bits import FALSE, TRUE, Bit
from obppp_plugins._ir.builder import CircuitBuilder, check_size
from obppp_plugins._ir.feed_forward import FeedForward
from obppp_qiskit._circuits.classical import END_OF_BLOCK, Assignment, Cell, Choice, Measurement, Memory
from obppp_qiskit._circuits.steps import Parts, Role, Steps
from obppp_qiskit._errors import refusal
from obppp_qiskit._lowering.local_ops import LocalOps, Qubits


def write_layers(
    steps: Steps, builder: CircuitBuilder, memory: Memory | None = None, faults: list[Fault] | None = None
) -> int:
    """Write the steps, and return the number of layers.

    Args:
        memory: gets the last value of each cell.
        faults: gets where each error was written.
    """
    check_size(sum([len(content) if content.__class__ is tuple else 1 for content in steps.contents]))
    free = [0] * builder.num_qubits  # each qubit's first free layer
    earliest = 0  # the first layer after the measurements that the current condition reads
    machine = _ClassicalMachine(builder, {} if memory is None else memory, [] if faults is None else faults)
    traced = {} if faults is None else steps.errors
    writer = machine.writer if Role.CLASSICAL in steps.roles else builder
    part, barrier, classical, removed = Role.PART, Role.BARRIER, Role.CLASSICAL, Role.REMOVED
    between = Role.BETWEEN
    for index, (role, qubits, content, angle) in enumerate(steps):
        if role is removed or (role is between and not content):
            continue
        if role is classical:
            machine.execute(content, qubits)
            earliest = machine.writer.condition.layer + 1
            continue
        if role is not part:
            layer = earliest
            for qubit in qubits:
                if free[qubit] > layer:
                    layer = free[qubit]
            if role is between:
                builder.layer = max(layer - 1, earliest)
            elif role is not barrier:
                builder.layer = layer
                layer += 1
            for qubit in qubits:
                free[qubit] = layer
        if content.__class__ is str:
            writer.rotation(content, qubits, angle)
        elif index in traced:
            machine.write_errors(traced[index], qubits)
        elif content.__class__ is tuple:
            _write(content, qubits, writer)
        else:
            machine.measure(content, qubits)
    return max(free, default=0)


def _write(ops: LocalOps, qubits: Qubits, writer: CircuitBuilder | FeedForward) -> None:
    for action, selector, angle in ops:
        if isinstance(action, str):
            writer.rotation(action, selector(qubits), angle)
        else:
            writer.channel(action, selector(qubits))


class _ClassicalMachine:
    """Follows the classical bits and the open blocks, and sets the writer's condition."""

    def __init__(self, builder: CircuitBuilder, memory: Memory, faults: list[Fault]) -> None:
        self.writer = FeedForward(builder)
        self._builder, self._memory, self._faults = builder, memory, faults
        self._later: list[Bit] = []  # the conditions that take over at the next ends of blocks, last first

    def write_errors(self, parts: Parts, qubits: Qubits) -> None:
        for origin, ops in parts:
            start, is_conditional = len(self._builder), self.writer.condition != TRUE
            _write(ops, qubits, self.writer if is_conditional else self._builder)
            if origin:
                self._faults.append(Fault(origin, start, len(self._builder), is_conditional))

    def measure(self, measurement: Measurement, qubits: Qubits) -> None:
        origin = Origin(READOUT, "measure", qubits)
        self.write_errors([(origin, measurement.error)], qubits)
        support = [qubit for qubit, letter in zip(qubits, measurement.label, strict=True) if letter != "I"]
        bit = self.writer.measure(measurement.label.replace("I", ""), support) if support else FALSE
        if measurement.readout is not None and bit != FALSE:
            start = len(self._builder)
            [bit] = self.writer.confuse([bit], measurement.readout)
            self._faults.append(Fault(origin, start, len(self._builder), classical=True))
        self._set(measurement.cell, ~bit if measurement.negated else bit)

    def execute(self, step: object, qubits: Qubits) -> None:
        try:
            if isinstance(step, Choice):
                outer = self.writer.condition
                self._later += [outer, *(outer & each for each in step.conditions(self._memory)[::-1])]
            if isinstance(step, Choice) or step is END_OF_BLOCK:
                self.writer.condition = self._later.pop()
            elif isinstance(step, Assignment):
                self._assign(step)
        except ValueError as reason:
            raise ValueError(refusal(getattr(step, "name", "store"), qubits, reason)) from None

    def _assign(self, step: Assignment) -> None:
        value = step.source.value(self._memory)
        if step.target.is_plain():
            for cell, bit in zip(step.target.cells(), value, strict=True):
                self._set(cell, bit)
            return
        index = step.target.operand(step.target.node.index).value(self._memory)
        for place, cell in enumerate(step.target.operand(step.target.node.target).cells()):
            with self.writer.when(bits.equal(index, bits.constant(place))):
                self._set(cell, value[0])

    def _set(self, cell: Cell, bit: Bit) -> None:
        self._memory[cell] = self.writer.assigned(self._memory.get(cell, FALSE), bit)
