"""Gate parameters, numbers or sympy expressions, as angles of the IR."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

import sympy

from obppp_cirq._errors import NeedsValues
from obppp_plugins._ir.angles import AngleGraph, AngleLike

_FUNCTIONS = {
    sympy.Pow: "pow",
    sympy.sin: "sin",
    sympy.cos: "cos",
    sympy.tan: "tan",
    sympy.asin: "asin",
    sympy.acos: "acos",
    sympy.atan: "atan",
    sympy.exp: "exp",
    sympy.log: "log",
    sympy.Abs: "abs",
    sympy.sign: "sign",
    sympy.sinh: "sinh",
    sympy.cosh: "cosh",
    sympy.tanh: "tanh",
    sympy.asinh: "asinh",
    sympy.atanh: "atanh",
    sympy.atan2: "atan2",
}


class Symbols:
    """Converts the parameters of one circuit's gates. As in Cirq, a symbol is known by its name alone."""

    def __init__(self, graph: AngleGraph, names: Sequence[str]) -> None:
        self._graph = graph
        self._positions = {name: position for position, name in enumerate(names)}
        self._converted: dict[sympy.Basic, AngleLike] = {}

    def __call__(self, value: Any) -> AngleLike:
        """Return the value as a finite float or a symbolic angle.

        Raises:
            NeedsValues: if it is an expression that the IR cannot hold.
        """
        if type(value) is float and math.isfinite(value):
            return value
        if not isinstance(value, sympy.Basic):
            return _finite_real(value)
        if isinstance(value, sympy.Symbol):
            if value.name not in self._positions:
                raise NeedsValues(f"its `_parameter_names_` leaves out the symbol {value}.")
            return self._graph.parameter(self._positions[value.name])
        if (angle := self._converted.get(value)) is None:
            angle = self._converted[value] = (
                _finite_real(value) if _is_number(value) else self._expression(value)
            )
        return angle

    def _expression(self, expression: sympy.Basic) -> AngleLike:
        kind = expression.func
        if kind not in (sympy.Add, sympy.Mul) and kind not in _FUNCTIONS:
            raise NeedsValues(f"the function {kind.__name__} in {expression} has no symbolic form here.")
        for part in expression.args:
            if (
                not part.is_Symbol
                and part not in self._converted
                and part.is_number
                and not part.is_extended_real
            ):
                raise NeedsValues(f"the expression {expression} holds a number that is not real.")
        arguments = [self(part) for part in expression.args]
        if kind in _FUNCTIONS:
            return self._graph.apply(_FUNCTIONS[kind], *arguments)
        return reduce(operator.add if kind is sympy.Add else operator.mul, arguments)


def _is_number(value: sympy.Basic) -> bool:
    """Return `value.is_number`, at once for a product with a symbol, as the exponent of most rotations is."""
    return not (value.is_Mul and sympy.Symbol in map(type, value.args)) and value.is_number


def _finite_real(value: Any) -> float:
    number = complex(value)
    if number.imag or not math.isfinite(number.real):
        raise ValueError(f"its parameter is {value}. Every angle must be a finite real number.")
    return number.real
