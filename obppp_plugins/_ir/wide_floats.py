"""Arrays with a double's digits and next to no limit on the exponent, for values such as exp(800).

NumPy's long doubles would do on Linux with x86, but on Windows and Apple silicon they are doubles. These
arrays take the functions that angle expressions and their derivatives use. Ignore NumPy's floating-point
errors around them: a true infinity or a NaN is left in the mantissa.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from obppp_plugins._types import Array, Floats

_OF_ZERO = -1e300  # the exponent of 0, which is below that of any other number
_MOST = 1e15  # a larger exponent would not be a whole number, and gives infinity or 0
_SAFE = 1000  # within this exponent a number is an ordinary double
# The logarithm of 2 in two parts. The first has 32 bits, so that its product with an exponent is exact.
_LOG2_HIGH = float.fromhex("0x1.62e42feep-1")
_LOG2_LOW = float.fromhex("0x1.a39ef35793c76p-33")


class WideFloats(NDArrayOperatorsMixin):
    """The numbers `mantissa` times 2 to the power `exponent`. A mantissa's magnitude is 0, or in [0.5, 1)."""

    def __init__(self, values: Any, exponent: Any = 0.0) -> None:
        mantissa, more = np.frexp(np.asarray(values, np.float64))
        exponent = exponent + more
        mantissa = mantissa * (exponent >= -_MOST)
        self.mantissa: Floats = np.where((exponent > _MOST) & (mantissa != 0), mantissa * np.inf, mantissa)
        self.exponent: Floats = np.where(mantissa == 0, _OF_ZERO, exponent)

    def floats(self, unit: Any = 0.0) -> Floats:
        """Return the nearest doubles, which may be 0 or infinite, in units of 2 to the power `unit`."""
        return np.ldexp(
            self.mantissa, np.clip(np.nan_to_num(self.exponent - unit), -4096, 4096).astype(np.intc)
        )

    def __getitem__(self, index: Any) -> WideFloats:
        return WideFloats(self.mantissa[index], self.exponent[index])

    def __setitem__(self, index: Any, values: WideFloats) -> None:
        self.mantissa[index], self.exponent[index] = values.mantissa, values.exponent

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, out: Any = None) -> Any:
        result = _FUNCTIONS[function](*map(_wide, inputs))
        if out:
            out[0][...] = result
        return result

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        return _where(*arguments) if function is np.where else NotImplemented


def _wide(values: Any) -> WideFloats:
    return values if isinstance(values, WideFloats) else WideFloats(values)


def _where(condition: Array, chosen: Any, other: Any) -> WideFloats:
    a, b = _wide(chosen), _wide(other)
    return WideFloats(
        np.where(condition, a.mantissa, b.mantissa), np.where(condition, a.exponent, b.exponent)
    )


def _in_one_unit(function: np.ufunc, scales: bool, a: WideFloats, b: WideFloats) -> WideFloats:
    """Apply a function whose result either `scales` with both arguments, or depends only on their ratio."""
    unit = np.maximum(a.exponent, b.exponent)
    return WideFloats(function(a.floats(unit), b.floats(unit)), unit * scales)


def _odd(function: np.ufunc, a: WideFloats) -> WideFloats:
    """Apply a function that equals its argument near 0."""
    return _where(a.exponent < -_SAFE, a, function(a.floats()))


def _exp(a: WideFloats) -> WideFloats:
    x = np.clip(a.floats(), -_MOST, _MOST)
    exponent = np.rint(x / np.log(2))
    return WideFloats(np.exp(x - exponent * _LOG2_HIGH - exponent * _LOG2_LOW), exponent)


def _log(a: WideFloats) -> WideFloats:
    unit = np.where(np.abs(a.exponent) < _SAFE, 0.0, a.exponent)
    return WideFloats(np.log(a.floats(unit)) + unit * np.log(2))


def _power(a: WideFloats, b: WideFloats) -> WideFloats:
    power = b.floats()
    plain = WideFloats(a.floats() ** power)
    is_safe = (np.abs(a.exponent) < _SAFE) & (np.abs(plain.exponent) < _SAFE) & np.isfinite(plain.mantissa)
    return _where(is_safe | (a.mantissa == 0), plain, np.sign(a.mantissa) ** power * _exp(b * _log(abs(a))))


def _hyperbolic(function: np.ufunc, a: WideFloats) -> WideFloats:
    sign = np.sign(function(a.mantissa))
    near = _odd(function, a) if function is np.sinh else function(a.floats())
    return _where(np.abs(a.floats()) < 700, near, _exp(abs(a)) * (sign / 2))


_FUNCTIONS: dict[np.ufunc, Callable[..., Any]] = {
    np.multiply: lambda a, b: WideFloats(a.mantissa * b.mantissa, a.exponent + b.exponent),
    np.divide: lambda a, b: WideFloats(a.mantissa / b.mantissa, a.exponent - b.exponent),
    np.negative: lambda a: WideFloats(-a.mantissa, a.exponent),
    np.absolute: lambda a: WideFloats(np.abs(a.mantissa), a.exponent),
    np.sign: lambda a: WideFloats(np.sign(a.mantissa)),
    np.equal: lambda a, b: (a.mantissa == b.mantissa) & (a.exponent == b.exponent),
    np.isfinite: lambda a: np.isfinite(a.mantissa),
    np.exp: _exp,
    np.log: _log,
    np.power: _power,
    np.arcsinh: lambda a: _where(a.exponent < _SAFE, _odd(np.arcsinh, a), np.sign(a) * _log(2 * abs(a))),
    np.cos: lambda a: WideFloats(np.cos(a.floats())),
    np.arccos: lambda a: WideFloats(np.arccos(a.floats())),
    **{each: partial(_hyperbolic, each) for each in (np.sinh, np.cosh)},
    **{each: partial(_odd, each) for each in (np.sin, np.tan, np.arcsin, np.arctan, np.tanh, np.arctanh)},
    **{each: partial(_in_one_unit, each, True) for each in (np.add, np.subtract, np.hypot, np.remainder)},
    **{each: partial(_in_one_unit, each, False) for each in (np.arctan2, np.floor_divide)},
}
