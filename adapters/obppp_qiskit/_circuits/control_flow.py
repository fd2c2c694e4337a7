"""Unrolling a whole circuit, with its loops and conditions."""

from __future__ import annotations

from qiskit.circuit import (
    CASE_DEFAULT,
    BoxOp,
    BreakLoopOp,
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
from obppp_qiskit._circuits.boxed import BoxFlattener
from obppp_qiskit._circuits.classical import END_OF_BLOCK, Assignment, Choice, Expression
from obppp_qiskit._circuits.flatten import Errors, Scope
from obppp_qiskit._circuits.steps import Role
from obppp_qiskit._circuits.stratify import Strata
from obppp_qiskit._lowering.angles import Angles
from obppp_qiskit._lowering.limits import TOO_LARGE
from obppp_qiskit._lowering.local_ops import Qubits
from obppp_qiskit._private import instructions


class FlatCircuit(BoxFlattener):
    """A circuit with every block opened and every gate lowered. `strata`, if any, are its instructions."""

    def __init__(
        self, circuit: QuantumCircuit, angles: Angles, errors: Errors, strata: Strata | None
    ) -> None:
        super().__init__(circuit, angles, errors)
        scope = Scope.of(circuit, range(circuit.num_qubits), range(circuit.num_clbits))
        if strata is None:
            self._walk(instructions(circuit), scope)
        else:
            self._walk_strata(strata, scope)
        self._finish_boxes()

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
            self._own_box(operation, qubits, clbits)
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
            self._open(body, qubits, clbits)
            if start + (len(self.steps) - start) * len(indices) > MAX_OPERATIONS:
                raise ValueError(TOO_LARGE)
            if self._frames.groups:  # a twirl must see each error
                for _ in indices[1:]:
                    self._open(body, qubits, clbits)
            else:
                self.steps.repeat(start, len(indices) - 1)
