"""Angles as expressions of the parameters, with no framework and no text to evaluate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from obppp_plugins._ir.wide_floats import WideFloats
from obppp_plugins._types import Array, Floats, Ints

CONSTANT = -1
"""The node of an angle that depends on no parameter."""
_SMALLEST = np.finfo(np.float64).tiny
_MAX_FOLDED_OFFSET = 1024.0  # folding a(x + b) into ax + ab saves a node, and costs rounding errors of ab


class _Function(NamedTuple):
    value: Callable[[Floats, Floats], Floats]
    slopes: Callable[[Floats, Floats, Floats], tuple[Floats | float, Floats | float]]


def _power_slopes(a: Floats, b: Floats, value: Floats) -> tuple[Floats, Floats]:
    return np.where(b == 0, 0.0, b * a ** (b - 1)), np.where(value == 0, 0.0, value * np.log(a))


def _atan2_slopes(a: Floats, b: Floats, value: Floats) -> tuple[Floats, Floats]:
    radius = np.hypot(a, b)
    return b / radius / radius, -a / radius / radius


# A function's position is its code in stored surrogates: append, never reorder.
_FUNCTIONS = {
    "add": _Function(lambda a, b: a + b, lambda a, b, v: (1.0, 1.0)),
    "mul": _Function(lambda a, b: a * b, lambda a, b, v: (b, a)),
    "div": _Function(lambda a, b: a / b, lambda a, b, v: (1 / b, -v / b)),
    "pow": _Function(lambda a, b: a**b, _power_slopes),
    "sin": _Function(lambda a, b: np.sin(a), lambda a, b, v: (np.cos(a), 0.0)),
    "cos": _Function(lambda a, b: np.cos(a), lambda a, b, v: (-np.sin(a), 0.0)),
    "tan": _Function(lambda a, b: np.tan(a), lambda a, b, v: (1 + v * v, 0.0)),
    "asin": _Function(lambda a, b: np.arcsin(a), lambda a, b, v: (((1 - a) * (1 + a)) ** -0.5, 0.0)),
    "acos": _Function(lambda a, b: np.arccos(a), lambda a, b, v: (-(((1 - a) * (1 + a)) ** -0.5), 0.0)),
    "atan": _Function(lambda a, b: np.arctan(a), lambda a, b, v: (1 / (1 + a * a), 0.0)),
    "exp": _Function(lambda a, b: np.exp(a), lambda a, b, v: (v, 0.0)),
    "log": _Function(lambda a, b: np.log(a), lambda a, b, v: (1 / a, 0.0)),
    "abs": _Function(lambda a, b: np.abs(a), lambda a, b, v: (np.sign(a), 0.0)),
    "sign": _Function(lambda a, b: np.sign(a), lambda a, b, v: (0.0, 0.0)),
    "sinh": _Function(lambda a, b: np.sinh(a), lambda a, b, v: (np.cosh(a), 0.0)),
    "cosh": _Function(lambda a, b: np.cosh(a), lambda a, b, v: (np.sinh(a), 0.0)),
    "tanh": _Function(lambda a, b: np.tanh(a), lambda a, b, v: (np.cosh(a) ** -2, 0.0)),
    "asinh": _Function(lambda a, b: np.arcsinh(a), lambda a, b, v: (1 / np.hypot(1, a), 0.0)),
    "atanh": _Function(lambda a, b: np.arctanh(a), lambda a, b, v: (1 / ((1 - a) * (1 + a)), 0.0)),
    "atan2": _Function(np.arctan2, _atan2_slopes),
    "mod": _Function(np.mod, lambda a, b, v: (1.0, -(a // b))),
}
FUNCTION_NAMES = tuple(_FUNCTIONS)
_BY_CODE = tuple(_FUNCTIONS.values())


@dataclass(frozen=True)
class Affine:
    """Values of the form `scale * (value of node) + offset`, as arrays of one shape."""

    node: Ints
    scale: Floats
    offset: Floats

    def at(self, node_values: Array) -> Floats:
        """Evaluate at each row of `Expressions.node_values`, or raise `ValueError` if a value overflows."""
        with np.errstate(all="ignore"):
            values = node_values[:, self.node] * self.scale + self.offset
        if not np.isfinite(values).all():
            raise ValueError("An angle overflows at these parameter values. Every angle must be finite.")
        return values


@dataclass(frozen=True)
class Expressions:
    """A graph whose first nodes are the parameters; each later node is a function of two earlier ones.

    Attributes:
        function: for each later node, an index into `FUNCTION_NAMES`.
        arguments: for each later node, its two arguments (shape: nodes by 2).
    """

    num_parameters: int
    function: Ints
    arguments: Affine

    def node_values(self, points: Floats) -> Floats:
        """Return every node's value at each point, and a last column of zeros for `CONSTANT`.

        A node that is beyond a double's range is infinite or 0, and the nodes after it are right all the
        same, as in 1 / (1 + exp(800)).
        """
        values = self._evaluated(points)
        if not (is_finite := np.isfinite(values)).all():
            point = points[np.flatnonzero(~is_finite.all(axis=1))[0]]
            raise ValueError(
                "An angle is NaN, infinite or not real at the parameter values "
                f"{np.array2string(point, threshold=12)}. Every angle must be a finite real number."
            )
        return _as_floats(values)

    def pull_back(self, node_values: Floats, angles: Affine, slopes: Floats) -> Floats:
        """Turn derivatives by `angles` into derivatives by the parameters, one row for each point."""
        count, width = node_values.shape
        targets = np.arange(count)[:, None] * width + angles.node % width
        sums = np.bincount(targets.ravel(), (slopes * angles.scale).ravel(), count * width)
        adjoint, values = sums.astype(np.float64, copy=False).reshape(count, width), node_values
        if len(self.function):
            sizes = np.abs(node_values[:, self.num_parameters : -1])
            if not ((sizes > _SMALLEST) & (sizes < np.inf)).all():
                values = self._evaluated(node_values[:, : self.num_parameters])
            with np.errstate(all="ignore"):
                adjoint = self._adjoint(values, angles, adjoint)
        gradient = adjoint[:, : self.num_parameters]
        if not np.isfinite(gradient).all():
            raise ValueError("An angle's expression has no finite derivative at these parameter values.")
        return gradient

    def _evaluated(self, points: Floats) -> Any:
        """Return the nodes' values: as `WideFloats` if a double's range does not suffice."""
        values = np.zeros((len(points), self.num_parameters + len(self.function) + 1))
        values[:, : self.num_parameters] = points
        if not len(self.function):
            return values
        try:
            with np.errstate(all="raise"):
                return self._filled(values)
        except FloatingPointError:
            with np.errstate(all="ignore"):
                return self._filled(WideFloats(values))

    def _filled(self, values: Any) -> Any:
        for index, code in enumerate(self.function):
            values[:, self.num_parameters + index] = _BY_CODE[code].value(*self._arguments(values, index))
        return values

    def _adjoint(self, values: Any, angles: Affine, direct: Floats) -> Floats:
        """Return the derivatives by all nodes, from those through the angles that read them directly."""
        adjoint: Any = WideFloats(direct) if isinstance(values, WideFloats) else direct
        needed = np.zeros(direct.shape[1], dtype=bool)
        needed[angles.node] = True
        for index in reversed(range(len(self.function))):
            node = self.num_parameters + index
            if not needed[node]:
                continue
            partials = _BY_CODE[self.function[index]].slopes(*self._arguments(values, index), values[:, node])
            for side, partial in enumerate(partials):
                source = self.arguments.node[index, side]
                needed[source] = True
                adjoint[:, source] += adjoint[:, node] * partial * self.arguments.scale[index, side]
        return _as_floats(adjoint)

    def _arguments(self, values: Array, index: int) -> tuple[Floats, Floats]:
        node, scale, offset = self.arguments.node, self.arguments.scale, self.arguments.offset
        both = values[:, node[index]] * scale[index] + offset[index]
        return both[:, 0], both[:, 1]


def _as_floats(values: Floats | WideFloats) -> Floats:
    if not isinstance(values, WideFloats):
        return values
    with np.errstate(all="ignore"):
        return values.floats()


class Angle:
    """A symbolic angle under construction. It mixes with floats in `+ - * / **`."""

    __slots__ = ("graph", "node", "offset", "scale")
    __array_ufunc__ = None  # a NumPy scalar on the left defers to the reflected operators

    def __init__(self, graph: AngleGraph, node: int, scale: float = 1.0, offset: float = 0.0) -> None:
        self.graph, self.node, self.scale, self.offset = graph, node, scale, offset

    def __add__(self, other: AngleLike) -> AngleLike:
        if not isinstance(other, Angle):
            return Angle(self.graph, self.node, self.scale, self.offset + other)
        if other.node != self.node:
            return self.graph.apply("add", self, other)
        scale, offset = self.scale + other.scale, self.offset + other.offset
        return Angle(self.graph, self.node, scale, offset) if scale else offset

    def __mul__(self, other: AngleLike) -> AngleLike:
        if isinstance(other, Angle):
            return self.graph.apply("mul", self, other)
        if abs(self.offset * other) > _MAX_FOLDED_OFFSET:
            return self.graph.apply("add", self) * other
        return Angle(self.graph, self.node, self.scale * other, self.offset * other) if other else 0.0

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> AngleLike:
        return self * -1.0

    def __sub__(self, other: AngleLike) -> AngleLike:
        return self + -other

    def __rsub__(self, other: float) -> AngleLike:
        return -self + other

    def __truediv__(self, other: AngleLike) -> AngleLike:
        return self.graph.apply("div", self, other) if isinstance(other, Angle) else self * (1 / other)

    def __rtruediv__(self, other: float) -> AngleLike:
        return self.graph.apply("div", other, self)

    def __pow__(self, other: AngleLike) -> AngleLike:
        return self.graph.apply("pow", self, other)

    def __rpow__(self, other: float) -> AngleLike:
        return self.graph.apply("pow", other, self)


AngleLike = Angle | float


class AngleGraph:
    """Collects the expressions of one circuit, each distinct one once."""

    def __init__(self, num_parameters: int) -> None:
        self._num_parameters = num_parameters
        self._nodes: dict[tuple[float, ...], int] = {}

    def parameter(self, index: int) -> Angle:
        """Return the parameter at this position of a point."""
        return Angle(self, index)

    def apply(self, function: str, first: AngleLike, second: AngleLike = 0.0) -> AngleLike:
        """Return one of `FUNCTION_NAMES` applied to its one or two arguments."""
        if not isinstance(first, Angle) and not isinstance(second, Angle):
            with np.errstate(all="ignore"):
                return float(_FUNCTIONS[function].value(np.array(float(first)), np.array(float(second))))
        key = (FUNCTION_NAMES.index(function), *_fields(first), *_fields(second))
        return Angle(self, self._nodes.setdefault(key, self._num_parameters + len(self._nodes)))

    def finish(self) -> Expressions:
        """Return the graph as arrays."""
        rows = np.array(list(self._nodes), dtype=np.float64).reshape(-1, 7)
        arguments = Affine(rows[:, 1::3].astype(np.int64), rows[:, 2::3].copy(), rows[:, 3::3].copy())
        return Expressions(self._num_parameters, rows[:, 0].astype(np.int64), arguments)


def _fields(angle: AngleLike) -> tuple[int, float, float]:
    return (angle.node, angle.scale, angle.offset) if isinstance(angle, Angle) else (CONSTANT, 0.0, angle)
