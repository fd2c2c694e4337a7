"""The classical side of a dynamic circuit: what its steps read and write, and their values as bits.

A cell holds one bit. It is a clbit's index in the outermost circuit, or a variable's id with a place.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qiskit.circuit import CASE_DEFAULT, ClassicalRegister, Clbit
from qiskit.circuit.classical import expr, types

from obppp_plugins._ir import bits
from obppp_plugins._ir.bits import FALSE, TRUE, Bit
from obppp_plugins._types import Floats
from obppp_qiskit._lowering.local_ops import LocalOps

Cell = Hashable
Memory = dict[Cell, Bit]

_Integer = Sequence[Bit]
_Op = expr.Binary.Op


def _bitwise(function: Callable[[Bit, Bit], Bit]) -> Callable[[_Integer, _Integer], _Integer]:
    return lambda first, second: list(map(function, first, second))


def _shifted(value: _Integer, count: _Integer) -> _Integer:
    """Return the value shifted to the right, by a count that may depend on measurements."""
    for place, bit in enumerate(count):
        moved = _resized(value[1 << place :], len(value))
        value = [bits.where(bit, new, old) for new, old in zip(moved, value, strict=True)]
    return value


def _quotient(first: _Integer, second: _Integer) -> _Integer:
    if set(second) - {FALSE, TRUE} or TRUE not in second:
        raise ValueError("it divides by a value that may be zero. Divide by a constant")
    remainder: _Integer = [FALSE] * len(second)
    digits = []
    for bit in reversed(first):
        remainder = [bit, *remainder]
        digits.append(~bits.less(remainder, second))
        remainder = bits.subtract(remainder, [each & digits[-1] for each in second])[:-1]
    return digits[::-1]


_BINARY: dict[int, Callable[[_Integer, _Integer], _Integer]] = {
    _Op.BIT_AND.value: _bitwise(operator.and_),
    _Op.BIT_OR.value: _bitwise(operator.or_),
    _Op.BIT_XOR.value: _bitwise(operator.xor),
    _Op.LOGIC_AND.value: _bitwise(operator.and_),
    _Op.LOGIC_OR.value: _bitwise(operator.or_),
    _Op.EQUAL.value: lambda a, b: [bits.equal(a, b)],
    _Op.NOT_EQUAL.value: lambda a, b: [~bits.equal(a, b)],
    _Op.LESS.value: lambda a, b: [bits.less(a, b)],
    _Op.LESS_EQUAL.value: lambda a, b: [~bits.less(b, a)],
    _Op.GREATER.value: lambda a, b: [bits.less(b, a)],
    _Op.GREATER_EQUAL.value: lambda a, b: [~bits.less(a, b)],
    _Op.SHIFT_LEFT.value: lambda a, b: _shifted(a[::-1], b)[::-1],
    _Op.SHIFT_RIGHT.value: _shifted,
    _Op.ADD.value: bits.add,
    _Op.SUB.value: bits.subtract,
    _Op.MUL.value: bits.multiply,
    _Op.DIV.value: _quotient,
}


@dataclass(frozen=True)
class Expression:
    """A classical expression, with the cell of each clbit of the block that it stands in."""

    node: expr.Expr
    cell_of: Mapping[Clbit, int]

    def cells(self) -> list[Cell]:
        """Return the cells that the value depends on; for a plain variable, by place."""
        node = self.node
        if isinstance(node, expr.Var):
            if isinstance(node.var, (Clbit, ClassicalRegister)):
                return [
                    self.cell_of[bit] for bit in ([node.var] if isinstance(node.var, Clbit) else node.var)
                ]
            return [(node.var, place) for place in range(getattr(node.type, "width", 1))]
        if self.is_plain():
            return self.operand(node.target).cells()[node.index.value : node.index.value + 1]
        operands = (getattr(node, name, None) for name in ("operand", "left", "right", "target", "index"))
        return [cell for operand in operands if operand is not None for cell in self.operand(operand).cells()]

    def is_plain(self) -> bool:
        """Return whether this is a variable, or one of its bits at a constant place."""
        node = self.node
        if isinstance(node, expr.Index) and isinstance(node.index, expr.Value):
            node = node.target
        return isinstance(node, expr.Var)

    def value(self, memory: Memory) -> _Integer:
        """Return the value's bits, the lowest first."""
        node = self.node
        if node.type.kind not in (types.Bool, types.Uint):
            raise ValueError(f"it depends on a {node.type}. Use Boolean and unsigned values only")
        width = getattr(node.type, "width", 1)
        if self.is_plain():
            if not self.cells():
                raise ValueError(f"its index is beyond the bits of a {node.target.type}. Use a smaller one")
            if any(not isinstance(cell, int) and cell not in memory for cell in self.cells()):
                raise ValueError("it reads a variable that has no value. Use `add_var` in place of an input")
            return [memory.get(cell, FALSE) for cell in self.cells()]
        if isinstance(node, expr.Value):
            return bits.constant(int(node.value), width)
        if isinstance(node, expr.Index):
            return _shifted(self.operand(node.target).value(memory), self.operand(node.index).value(memory))[
                :1
            ]
        if isinstance(node, expr.Cast):
            operand = self.operand(node.operand).value(memory)
            return [bits.any_of(operand)] if node.type.kind is types.Bool else _resized(operand, width)
        if isinstance(node, expr.Unary) and node.op in (expr.Unary.Op.BIT_NOT, expr.Unary.Op.LOGIC_NOT):
            return [~bit for bit in self.operand(node.operand).value(memory)]
        if isinstance(node, expr.Binary) and node.op.value in _BINARY:
            operands = self.operand(node.left).value(memory), self.operand(node.right).value(memory)
            return _resized(_BINARY[node.op.value](*operands), width)
        raise ValueError(f"its expression {node} is of an unknown kind")

    def operand(self, node: expr.Expr) -> Expression:
        """Return a part of the expression."""
        return Expression(node, self.cell_of)


@dataclass(frozen=True)
class Measurement:
    """The measurement of a Pauli.

    Attributes:
        label: its letters, one for each of the step's qubits.
        cell: where the outcome goes.
        error: what precedes the measurement, unless that is a final one.
        readout: the probability of each recorded bit (column) for each true one (row), if it has an error.
        negated: whether the outcome 1 stands for the eigenvalue +1.
    """

    label: str
    cell: Cell
    error: LocalOps = ()
    readout: Floats | None = None
    negated: bool = False


@dataclass(frozen=True)
class Assignment:
    """A write to a variable, a register or a clbit."""

    target: Expression
    source: Expression


@dataclass(frozen=True)
class Choice:
    """The start of an `if_else` or `switch`: the values for which each of its blocks runs.

    Each block's steps follow, and `END_OF_BLOCK` after each.
    """

    name: str
    selector: Expression
    cases: tuple[tuple[Any, ...], ...]

    def conditions(self, memory: Memory) -> list[Bit]:
        """Return, for each block, whether it runs. The selector is read once, before any block."""
        value = self.selector.value(memory)

        def among(cases: Sequence[Any]) -> Bit:
            return bits.any_of(bits.equal(value, bits.constant(int(case))) for case in cases)

        named = [case for cases in self.cases if CASE_DEFAULT not in cases for case in cases]
        return [~among(named) if CASE_DEFAULT in cases else among(cases) for cases in self.cases]


END_OF_BLOCK = object()


def _resized(value: _Integer, width: int) -> _Integer:
    return [*value[:width], *[FALSE] * (width - len(value))]
