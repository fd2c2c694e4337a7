"""Qiskit's parameter expressions as the IR's angles."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

from qiskit.circuit import Parameter, ParameterExpression, QuantumCircuit
from qiskit.circuit.parameterexpression import OpCode
from qiskit.exceptions import QiskitError

from obppp_plugins._ir.angles import Angle, AngleGraph, AngleLike
from obppp_plugins._types import Floats
from obppp_qiskit._errors import listed
from obppp_qiskit._private import expression_steps

_ROUNDING = 1e-14
_UNARY = {
    int(getattr(OpCode, name.upper())): name
    for name in ("sin", "cos", "tan", "asin", "acos", "atan", "exp", "log", "abs", "sign")
}
_BINARY: dict[int, Callable[[Any, Any], Any]] = {
    int(OpCode.ADD): operator.add,
    int(OpCode.SUB): operator.sub,
    int(OpCode.MUL): operator.mul,
    int(OpCode.DIV): operator.truediv,
    int(OpCode.POW): operator.pow,
    int(OpCode.RSUB): lambda first, second: second - first,
    int(OpCode.RDIV): lambda first, second: second / first,
    int(OpCode.RPOW): lambda first, second: second**first,
}
_CONJUGATE = int(OpCode.CONJ)
# Older versions of Qiskit lack this test, and then every expression is converted anew.
_same_tree = getattr(ParameterExpression, "structurally_equal", lambda first, second: False)


def bound_to(circuit: QuantumCircuit, point: Floats) -> QuantumCircuit:
    """Return a copy of the circuit with these values for its parameters."""
    try:
        return circuit.assign_parameters(point.tolist())
    except (QiskitError, ArithmeticError) as reason:
        raise ValueError(f"The circuit cannot be bound to [{listed(point.tolist())}]: {reason}") from reason


class Angles:
    """Converts the gate parameters of one circuit."""

    def __init__(self, graph: AngleGraph, parameters: Sequence[Parameter]) -> None:
        self._graph = graph
        self._bindings: dict[Parameter, AngleLike] = {
            parameter: graph.parameter(index) for index, parameter in enumerate(parameters)
        }
        self._latest: tuple[ParameterExpression, AngleLike] | None = None

    def bind(self, variable: Parameter, value: AngleLike | None) -> AngleLike | None:
        """Make a loop's variable stand for a value, or for nothing, and return what it stood for."""
        self._latest = None
        before = self._bindings.pop(variable, None)
        if value is not None:
            self._bindings[variable] = value
        return before

    def convert(self, value: Any) -> AngleLike:
        """Return a number, a parameter or an expression as an angle."""
        if type(value) is float:
            return value
        if type(value) is int:
            return float(value)
        if isinstance(value, Parameter):
            try:
                return self._bindings[value]
            except KeyError:
                raise ValueError(
                    f"its parameter '{value}' is not one of the circuit's. A gate must list the "
                    "parameters of its definition in `params`"
                ) from None
        if isinstance(value, ParameterExpression):
            # A layer often repeats one expression. Qiskit compares the trees' numbers within a tolerance,
            # and the text has every digit but does not tell namesakes apart, so both must agree.
            latest = self._latest
            if latest is None or not _same_tree(value, latest[0]) or str(value) != str(latest[0]):
                latest = self._latest = value, self._replay(value)
            return latest[1]
        number = complex(value)
        if not abs(number.imag) <= _ROUNDING * abs(number.real) and number.imag:
            raise ValueError(f"its angle holds the complex number {number}. Write it with real numbers only")
        return number.real

    def _operand(self, value: Any, stack: list[AngleLike]) -> AngleLike:
        return stack.pop() if value is None else self.convert(value)

    def _replay(self, expression: ParameterExpression) -> AngleLike:
        if (steps := expression_steps(expression)) is None:
            raise ValueError("this version of Qiskit does not show how its angle is computed. Bind it first")
        stack: list[AngleLike] = []
        for step in steps:
            code = int(step.op)
            if code in _BINARY:
                second = self._operand(step.rhs, stack)
                result = _BINARY[code](self._operand(step.lhs, stack), second)
                stack.append(result if isinstance(result, Angle) else self.convert(result))
            elif code in _UNARY:
                stack.append(self._graph.apply(_UNARY[code], self._operand(step.lhs, stack)))
            elif code == _CONJUGATE:
                stack.append(self._operand(step.lhs, stack))
            else:
                raise ValueError(
                    f"its angle {expression} uses the unknown operation {step.op}. Bind it first"
                )
        if stack:
            return stack[-1]
        if expression.is_symbol():
            return self.convert(next(each for each in expression.parameters if each.name == str(expression)))
        return self.convert(expression.numeric(strict=False))
