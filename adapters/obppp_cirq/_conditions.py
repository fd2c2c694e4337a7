"""Cirq's conditions as bits of the IR."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import cirq
import sympy

from obppp_plugins._ir import bits
from obppp_plugins._ir.bits import FALSE, Bit

_MAX_TRIED_BITS = 6  # trying every value gives the shortest form, and costs a sympy substitution for each
_CONNECTIVES = {sympy.And: operator.and_, sympy.Or: operator.or_, sympy.Xor: operator.xor}
_RELATIONS: dict[type, Callable[[list[Bit], list[Bit]], Bit]] = {
    sympy.Eq: bits.equal,
    sympy.Ne: lambda a, b: ~bits.equal(a, b),
    sympy.Lt: bits.less,
    sympy.Gt: lambda a, b: bits.less(b, a),
    sympy.Le: lambda a, b: ~bits.less(b, a),
    sympy.Ge: lambda a, b: ~bits.less(a, b),
}


class Record(NamedTuple):
    """One result under a key.

    Attributes:
        value: the integer, least significant bit first. That is the bit of the last measured qubit.
        of_channel: whether it is the index of a Kraus operator, which Cirq takes for a single digit.
    """

    value: tuple[Bit, ...]
    of_channel: bool = False


Records = Mapping[cirq.MeasurementKey, Sequence[Record]]
_Latest = Mapping[cirq.MeasurementKey, Record]


def evaluate(condition: cirq.Condition, records: Records) -> Bit:
    """Return whether the condition holds, given the results under each of its keys."""
    if type(condition) is cirq.KeyCondition:
        return bits.any_of(_indexed(records[condition.key], condition.index).value)
    if type(condition) is cirq.BitMaskKeyCondition:
        value = _indexed(records[condition.key], condition.index).value
        mask = -1 if condition.bitmask is None else condition.bitmask
        masked = [bit if mask >> place & 1 else FALSE for place, bit in enumerate(value)]
        target = int(condition.target_value)
        equal = bits.equal(masked, bits.constant(target)) if target >= 0 else FALSE
        return equal if condition.equal_target else ~equal
    if type(condition) is cirq.SympyCondition:
        return _truth(condition.expr, {key: each[-1] for key, each in records.items()})
    return _tried(condition, records)


def _indexed(items: Sequence[Any], index: int) -> Any:
    if not -len(items) <= index < len(items):
        raise ValueError(f"its condition has the index {index}, but there are only {len(items)} results.")
    return items[index]


def _key(symbol: sympy.Basic) -> cirq.MeasurementKey:
    return cirq.MeasurementKey.parse_serialized(symbol.name)


def _truth(expression: sympy.Basic, latest: _Latest) -> Bit:
    """Return whether an expression is true, or not zero."""
    if _is_operand(expression):
        return bits.any_of(_integer(expression, latest))
    read = _bits_read(expression, latest)
    if sum(bit != FALSE for (record,) in read.values() for bit in record.value) > _MAX_TRIED_BITS:
        kind, arguments = expression.func, expression.args
        if kind in _CONNECTIVES:
            return reduce(_CONNECTIVES[kind], [_truth(each, latest) for each in arguments])
        if kind is sympy.Not:
            return ~_truth(arguments[0], latest)
        if kind in _RELATIONS and all(map(_is_unsigned, arguments)):
            return _RELATIONS[kind](*(_integer(each, latest) for each in arguments))
        if _is_unsigned(expression):
            return bits.any_of(_integer(expression, latest))
    return _tried(cirq.SympyCondition(expression), read)


def _bits_read(expression: sympy.Basic, latest: _Latest) -> Records:
    """Return the records of an expression's keys, with the bits that it never reads cleared."""
    read: dict[cirq.MeasurementKey, set[Bit]] = {}
    pending = [expression]
    while pending:
        if _is_operand(part := pending.pop()):
            read.setdefault(_key(getattr(part, "base", part)), set()).update(_integer(part, latest))
        else:
            pending += part.args
    return {
        key: [latest[key]._replace(value=tuple(bit if bit in kept else FALSE for bit in latest[key].value))]
        for key, kept in read.items()
    }


def _is_operand(expression: sympy.Basic) -> bool:
    """Return whether the expression is a key, or one digit of a key."""
    kind, arguments = expression.func, expression.args
    return kind is sympy.Symbol or (kind is sympy.Indexed and len(arguments) == 2 and arguments[1].is_Integer)


def _is_unsigned(expression: sympy.Basic) -> bool:
    """Return whether `_integer` takes the expression."""
    kind, arguments = expression.func, expression.args
    if kind is sympy.Mod:
        is_power_of_two = arguments[1].is_Integer and arguments[1] > 1 and arguments[1].p.bit_count() == 1
        return bool(is_power_of_two) and _is_unsigned(arguments[0])
    if kind in (sympy.Add, sympy.Mul):
        return all(map(_is_unsigned, arguments))
    return bool(_is_operand(expression) or (expression.is_Integer and expression >= 0))


def _integer(expression: sympy.Basic, latest: _Latest, width: int | None = None) -> list[Bit]:
    """Return the lowest `width` bits of an unsigned expression, or all of them."""
    kind, arguments = expression.func, expression.args
    if kind is sympy.Mod:
        return _integer(arguments[0], latest, arguments[1].p.bit_length() - 1)[:width]
    if kind in (sympy.Add, sympy.Mul):
        combine = bits.add if kind is sympy.Add else bits.multiply
        operands = [_integer(each, latest, width) for each in arguments]
        return reduce(lambda a, b: combine(a, b)[:width], operands)
    if kind is sympy.Indexed:
        value, of_channel = latest[_key(expression.base)]
        digits = [value] if of_channel else [[bit] for bit in reversed(value)]
        return list(_indexed(digits, int(arguments[1])))[:width]
    if kind is sympy.Symbol:
        return list(latest[_key(expression)].value[:width])
    return bits.constant(int(expression))[:width]


def _tried(condition: cirq.Condition, records: Records) -> Bit:
    """Return any condition, by letting it resolve itself on every value of the records."""
    results = [(key, record) for key, each in records.items() for record in each]

    def holds(values: int) -> bool:
        store = cirq.ClassicalDataDictionaryStore()
        for key, (recorded, of_channel) in results:
            values, value = divmod(values, 1 << (width := len(recorded)))
            if of_channel:
                store.record_channel_measurement(key, value)
            else:
                digits = cirq.big_endian_int_to_bits(value, bit_count=width)
                store.record_measurement(key, digits, cirq.LineQubit.range(width))
        try:
            return condition.resolve(store)
        except (TypeError, LookupError, ArithmeticError) as error:
            raise ValueError(f"its condition {condition} has no value for some outcomes: {error}") from error

    return bits.tabulated([bit for _, record in results for bit in record.value], holds)
