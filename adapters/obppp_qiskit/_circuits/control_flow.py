"""Unrolling a whole circuit: loops, conditions, boxes, and the layers that learned noise belongs to."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit.circuit import (
    CASE_DEFAULT,
    Barrier,
    BoxOp,
    BreakLoopOp,
    CircuitInstruction,
    ContinueLoopOp,
    ControlFlowOp,
    ForLoopOp,
    IfElseOp,
    Operation,
    Parameter,
    QuantumCircuit,
    Store,
    SwitchCaseOp,
)
from qiskit.circuit.classical import expr

from obppp_plugins._ir.builder import MAX_OPERATIONS
from obppp_qiskit._circuits.classical import END_OF_BLOCK, Assignment, Choice, Expression
from obppp_qiskit._circuits.flatten import Errors, Flattener, Scope
from obppp_qiskit._circuits.steps import Role
from obppp_qiskit._errors import listed
from obppp_qiskit._lowering.angles import Angles
from obppp_qiskit._lowering.limits import TOO_LARGE
from obppp_qiskit._lowering.local_ops import Qubits
from obppp_qiskit._noise.boxes import BoxNotes, entangling_layers
from obppp_qiskit._noise.channels import is_kraus
from obppp_qiskit._noise.learned import LayerMap, LearnedNoise, gates_of
from obppp_qiskit._noise.lindblad import width_of
from obppp_qiskit._noise.twirl import INEXACT_TWIRL_WARNING, TwirledContent
from obppp_qiskit._private import instructions, wrapped_error


class FlatCircuit(Flattener):
    """A circuit with every block opened and every gate lowered."""

    def __init__(
        self, circuit: QuantumCircuit, angles: Angles, errors: Errors, learned: LearnedNoise | None
    ) -> None:
        super().__init__(circuit, angles, errors)
        self._learned = learned
        self._missing_refs: set[str] = set()
        self._unlearned: set[tuple[str, Qubits]] = set()
        self._unheeded: set[str] = set()
        scope = Scope.of(circuit, range(circuit.num_qubits), range(circuit.num_clbits))
        if learned is None or learned.needs_boxes:
            self._walk(instructions(circuit), scope)
        else:
            self._walk_by_layers(circuit, scope, learned)
        self._warn_of_boxes()

    def _control(self, operation: Operation, qubits: Qubits, clbits: Qubits, scope: Scope) -> bool:
        if isinstance(operation, Store):
            sides = (Expression(side, scope.clbits) for side in (operation.lvalue, operation.rvalue))
            self._add_classical(Assignment(*sides))
            return True
        if not isinstance(operation, (ControlFlowOp, BreakLoopOp, ContinueLoopOp)):
            return False
        if not isinstance(operation, (ForLoopOp, BoxOp, IfElseOp, SwitchCaseOp)):
            raise ValueError(
                "unbounded loops and early exits from loops are not supported. Give the loop a fixed count, "
                "and put its body under an if_test"
            )
        if not self._depth:
            self._budget.add(operation)
        if isinstance(operation, ForLoopOp):
            self._loop(operation, qubits, clbits)
        elif isinstance(operation, BoxOp):
            self._box(operation, qubits, clbits)
        else:
            self._choice(operation, qubits, clbits, scope)
        return True

    def _add_classical(self, content: object, qubits: Qubits = ()) -> None:
        self.is_dynamic = True
        self.steps.add(Role.CLASSICAL, qubits, content)

    def _choice(
        self, operation: IfElseOp | SwitchCaseOp, qubits: Qubits, clbits: Qubits, scope: Scope
    ) -> None:
        if isinstance(operation, SwitchCaseOp):
            selector, cases = operation.target, [values for values, _ in operation.cases_specifier()]
        else:
            condition = operation.condition
            selector, value = condition if isinstance(condition, tuple) else (condition, True)
            cases = [(value,), (CASE_DEFAULT,)][: len(operation.blocks)]
        self._add_classical(
            Choice(operation.name, Expression(expr.lift(selector), scope.clbits), tuple(cases)), qubits
        )
        for block in operation.blocks:
            self._open(block, qubits, clbits)
            self._add_classical(END_OF_BLOCK)

    def _loop(self, loop: ForLoopOp, qubits: Qubits, clbits: Qubits) -> None:
        indices, variable, body = loop.params
        if isinstance(variable, Parameter):
            outer = self._angles.bind(variable, None)
            for index in indices:
                self._angles.bind(variable, float(index))
                self._open(body, qubits, clbits)
            self._angles.bind(variable, outer)
        elif variable is not None:
            for index in indices:
                value = expr.Value(int(index), variable.type)
                self._add_classical(Assignment(Expression(variable, {}), Expression(value, {})))
                self._open(body, qubits, clbits)
        elif indices:
            start = len(self.steps)
            for _ in indices[: 1 if self._twirl is None else None]:  # a twirl must see each error
                self._open(body, qubits, clbits)
            if self._twirl is None:
                if start + (len(self.steps) - start) * len(indices) > MAX_OPERATIONS:
                    raise ValueError(TOO_LARGE)
                self.steps.repeat(start, len(indices) - 1)

    def _box(self, box: BoxOp, qubits: Qubits, clbits: Qubits) -> None:
        notes, body = BoxNotes(box), box.blocks[0]
        self._unheeded.update(notes.unheeded)
        if not box.annotations and self._learned is None:
            self._open(body, qubits, clbits)
            return
        scope = Scope.of(body, qubits, clbits)
        first, hard, last = notes.split(instructions(body))
        gates = gates_of(hard, scope.qubits)
        layer, places = self._learned.for_box(notes, gates, qubits) if self._learned else (None, ())
        if layer is None and notes.ref is not None:
            self._missing_refs.add(notes.ref)
        elif layer is None and self._learned and not self._learned.needs_boxes:
            self._unlearned |= gates
        with self._nested():
            self._walk_twirled(first, scope, notes.twirled, is_hard=False)
            before = layer is not None and (layer.before if notes.before is None else notes.before)
            if layer is not None and before:
                self._add_map(layer, places)
            self._walk_twirled(hard, scope, notes.twirled, is_hard=True)
            if layer is not None and not before:
                self._add_map(layer, places)
            self._walk_twirled(last, scope, notes.twirled, is_hard=False)

    def _walk_twirled(
        self, block: Sequence[CircuitInstruction], scope: Scope, twirl: bool, is_hard: bool
    ) -> None:
        if not twirl:
            self._walk(block, scope)
            return
        outer, content, start = self._twirl, TwirledContent(), len(self.steps)
        self._twirl = content
        self._walk(block, scope)
        self._twirl = outer
        if is_hard:
            for index in range(start, len(self.steps)):
                if self.steps.roles[index] is not Role.BARRIER:
                    content.add_gate(self.steps.qubits[index], self.steps.is_clifford(index))
            if not content.is_exact():
                self.warnings.add(INEXACT_TWIRL_WARNING)

    def _walk_by_layers(self, circuit: QuantumCircuit, scope: Scope, learned: LearnedNoise) -> None:
        active: set[int] = set()
        for others, members in entangling_layers(instructions(circuit)):
            self._walk(others, scope)
            self._unlearned |= gates_of(filter(_hides_entangling_gates, others), scope.qubits)
            gates = gates_of(members, scope.qubits)
            active.update(qubit for _, qubits in gates for qubit in qubits)
            layer = learned.for_gates(gates, active)
            if layer is None:
                self._unlearned |= gates
            if layer is not None and layer.before:
                self._add_map(layer, layer.qubits)
            self._walk(members, scope)
            if layer is not None and not layer.before:
                self._add_map(layer, layer.qubits)

    def _add_map(self, layer: LayerMap, qubits: Qubits) -> None:
        if (width := width_of(layer.lindblad_map)) != len(qubits):
            raise ValueError(
                f"the learned map for its layer is on {width} qubits, and the layer has {len(qubits)}. "
                "Give each layer a map of its own width"
            )
        self.steps.add(Role.LAYER_ERROR if self._role is Role.GATE else Role.PART, qubits, layer.ops)

    def _warn_of_boxes(self) -> None:
        if self._missing_refs:
            self.warnings.add(
                f"No map is given for the InjectNoise refs {listed(sorted(map(repr, self._missing_refs)))}, "
                "so their boxes get no learned noise. Pass noise={ref: PauliLindbladMap, ...}."
            )
        if self._unlearned:
            self.warnings.add(
                "No map was learned for the layers that hold these gates, so they get no learned noise: "
                f"{listed([f'{name!r} on {list(qubits)}' for name, qubits in sorted(self._unlearned)])}. "
                "Use barriers or boxes to give the circuit the layers that were learned."
            )
        elif self._learned and self._learned.layers and not (self._learned.matched or self._missing_refs):
            self.warnings.add(
                "The learned noise matches no box of the circuit, so it adds no noise. Annotate each layer's "
                "box with InjectNoise(ref)."
            )
        if self._unheeded:
            self.warnings.add(
                f"The box annotations {listed(sorted(self._unheeded))} are not modelled, although they may "
                "change the value. Write their effect into the circuit."
            )


def _hides_entangling_gates(instruction: CircuitInstruction) -> bool:
    """Return whether an instruction outside the layers of two-qubit gates entangles qubits all the same."""
    if len(instruction.qubits) < 2 or instruction.is_standard_gate():
        return len(instruction.qubits) > 1
    operation = instruction.operation
    if isinstance(operation, (Barrier, BoxOp)) or is_kraus(operation) or wrapped_error(operation) is not None:
        return False
    if isinstance(operation, ControlFlowOp):
        return any(_hides_entangling_gates(each) for block in operation.blocks for each in block.data)
    return True
