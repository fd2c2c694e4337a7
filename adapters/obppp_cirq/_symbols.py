"""Gate parameters, numbers or sympy expressions, as angles of the IR."""

from __future__ import annotations

import cmath
import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import cirq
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
_Apply = Callable[[str, AngleLike], AngleLike]


def _sech(apply: _Apply, x: AngleLike) -> AngleLike:
    decay = apply("exp", -apply("abs", x))
    return decay * 2.0 / (decay * decay + 1.0)


_COMPOSITES: dict[type, Callable[[_Apply, AngleLike], AngleLike]] = {
    sympy.cot: lambda apply, x: 1.0 / apply("tan", x),
    sympy.sec: lambda apply, x: 1.0 / apply("cos", x),
    sympy.csc: lambda apply, x: 1.0 / apply("sin", x),
    sympy.coth: lambda apply, x: 1.0 / apply("tanh", x),
    sympy.sech: _sech,
    sympy.csch: lambda apply, x: _sech(apply, x) / apply("tanh", x),
    sympy.acosh: lambda apply, x: apply("asinh", ((x - 1.0) * 0.5) ** 0.5) * 2.0,
    sympy.re: lambda apply, x: x,
    sympy.conjugate: lambda apply, x: x,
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

    def phase(self, factor: Any) -> AngleLike | None:
        """Return φ for a factor exp(iφ), or `None` if its form does not show that it has magnitude 1."""
        if not cirq.is_parameterized(factor) or factor.is_number:
            number = complex(factor)
            return cmath.phase(number) if abs(abs(number) - 1) <= 1e-8 else None
        if factor.is_Mul:
            phases = [self.phase(each) for each in factor.args]
            return None if None in phases else reduce(operator.add, phases)
        base, exponent = factor.as_base_exp()
        if base is sympy.E:
            angle = sympy.expand_mul(exponent / sympy.I)
            return None if angle.has(sympy.I) else self(angle)
        unit = self.phase(base) if base.is_number else None
        return None if unit is None else self(exponent) * unit

    def unwrapped(self, value: Any) -> tuple[AngleLike, AngleLike]:
        """Return x for a value of the form x % 2, and the even number that the value exceeds it by."""
        scale, rest = value.as_coeff_Mul() if isinstance(value, sympy.Expr) else (1, value)
        if not isinstance(rest, sympy.Mod) or not (scale * rest.args[1] - 2).is_zero:
            return self(value), 0.0
        inner = self(scale * rest.args[0])
        return inner, self._graph.apply("mod", inner, 2.0) - inner

    def _expression(self, expression: sympy.Basic) -> AngleLike:
        kind = expression.func
        if kind not in (sympy.Add, sympy.Mul) and kind not in _FUNCTIONS and kind not in _COMPOSITES:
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
        if kind in _COMPOSITES:
            return _COMPOSITES[kind](self._graph.apply, *arguments)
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
