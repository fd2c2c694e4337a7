"""Renaming a light cone's qubits by their role, so that cones of one shape come out equal.

On a lattice or a regular graph most words have the same few surroundings under different numberings.
Colour refinement finds the roles. It is a heuristic: a miss only costs a plan more, because cones
share one only when their whole descriptions are equal.

The *items* of a description are its operations and then its words. A *link* ties an item to a qubit, in some
role. An operation's *level* exceeds that of every earlier one that might not commute with it.
"""

from __future__ import annotations

import numpy as np

from obppp_plugins._ir.actions import ROTATE
from obppp_plugins._kernels.intrinsics import keep_loops_short, peek, poke, shift_right
from obppp_plugins._kernels.jit import helper, inline, kernel
from obppp_plugins._kernels.layout import ONE, ZERO
from obppp_plugins._planner.light_cone import H_OPERATIONS, H_QUBITS, H_WORDS, HEADER
from obppp_plugins._planner.tables import (
    A_KIND,
    A_LETTERS,
    A_QUBITS,
    O_CODE,
    O_LAYER,
    O_QUBITS,
    CircuitTables,
)
from obppp_plugins._types import Ints

_ITEM, _QUBIT, _ROLE = range(3)  # the columns of the links
_START, _LEVEL, _KIND, _COLOUR, _ORDER = range(5)  # the rows of the items
# For each qubit: the role of its latest run of commuting rotations, and the top levels before and in it.
_RUN_ROLE, _BEFORE_RUN, _IN_RUN = range(3)


def canonical(tables: CircuitTables, description: bytes) -> tuple[bytes, Ints]:
    """Return an equivalent description, and for each of its angles the index that it had.

    Operations are sorted by level and rotations lose their layers, so it must not be run by layer.
    """
    entries = len(description) // 8
    result = np.empty(2 * entries, np.int64)
    angles = _canonical(tables.actions, tables.letters, np.frombuffer(description, np.int64), result)
    return result[:entries].tobytes(), result[entries : entries + angles].copy()


@kernel
def _canonical(actions: Ints, letters: Ints, description: Ints, result: Ints) -> int:
    """Write the description and then its angles to `result`, and return the number of angles."""
    keep_loops_short()
    width, count = description[H_QUBITS], description[H_OPERATIONS]
    items = np.zeros((5, count + description[H_WORDS]), np.int64)
    links, names = np.zeros((len(description), 3), np.int64), np.zeros(width, np.int64)
    used = _link(actions, letters, description, items, links, np.zeros((width, 3), np.int64))
    _name_qubits(links, used, items, np.zeros(width, np.int64), names)
    _sort_operations(items, count)
    return _write(actions, letters, description, items, names, np.zeros(count, np.int64), result)


@helper
def _link(actions: Ints, letters: Ints, description: Ints, items: Ints, links: Ints, runs: Ints) -> int:
    """Write each item's start, level and kind, and the links; return their number."""
    keep_loops_short()
    at, used, count = HEADER, 0, description[H_OPERATIONS]
    for item in range(count):
        action, first, level = description[at], used, 0
        rotates = actions[action, A_KIND] == ROTATE
        for index in range(actions[action, A_QUBITS]):
            qubit = description[at + O_QUBITS + index]
            if qubit >= 0:
                role = letters[actions[action, A_LETTERS] + index] if rotates else 4 + index
                links[used, _ITEM], links[used, _QUBIT], links[used, _ROLE] = item, qubit, role
                if role != runs[qubit, _RUN_ROLE] or not rotates:
                    runs[qubit, _RUN_ROLE], runs[qubit, _BEFORE_RUN] = role, runs[qubit, _IN_RUN]
                used, level = used + 1, max(level, runs[qubit, _BEFORE_RUN] + 1)
        for link in range(first, used):
            runs[links[link, _QUBIT], _IN_RUN] = max(runs[links[link, _QUBIT], _IN_RUN], level)
        items[_START, item], items[_LEVEL, item] = at, level
        items[_KIND, item] = _mixed((level << 32) + (action << 3) + min(0, description[at + O_CODE]))
        at += O_QUBITS + actions[action, A_QUBITS]
    for item in range(count, items.shape[1]):
        items[_START, item], items[_KIND, item] = at, _mixed(count - item)
        for pair in range(at + 1, at + 1 + 2 * description[at], 2):
            links[used, _ITEM], links[used, _QUBIT] = item, description[pair]
            links[used, _ROLE], used = description[pair + 1], used + 1
        at += 1 + 2 * description[at]
    return used


@helper
def _name_qubits(links: Ints, used: int, items: Ints, colour: Ints, names: Ints) -> None:
    """Refine the colours until each qubit has its own, and name the qubits in the order of those."""
    width, classes, mate = len(colour), 0, -1
    while classes < width:
        _refine(links, used, items, colour)
        before, classes, tied = classes, 0, -1
        for qubit in range(width):
            smaller = earlier = 0
            own = colour[qubit]
            for other in range(width):
                smaller += peek(colour, other) < own
                earlier += (peek(colour, other) == own) & (other < qubit)
            names[qubit], classes = smaller, classes + (earlier == 0)
            if earlier == 1 and (tied < 0 or own < colour[tied]):
                tied = qubit
        if mate >= 0 and classes == before + 1:
            # Singling one out set nothing else apart, so the rest of its class may go in any order.
            shared, serial = colour[mate], 0
            for qubit in range(width):
                serial += colour[qubit] == shared
                colour[qubit] += serial * (colour[qubit] == shared)
        mate = tied if classes <= before else -1
        for qubit in range(mate):
            if colour[qubit] == colour[mate]:
                colour[qubit] += 1  # symmetric qubits: any one may go first
    _refine(links, used, items, colour)


@helper
def _refine(links: Ints, used: int, items: Ints, colour: Ints) -> None:
    """Give each item a colour from its qubits', and each qubit a new one from its items'."""
    kinds, colours = _KIND * items.shape[1], _COLOUR * items.shape[1]
    for item in range(items.shape[1]):
        poke(items, colours + item, peek(items, kinds + item))
    for link in range(0, 3 * used, 3):
        at, qubit = colours + peek(links, link + _ITEM), peek(links, link + _QUBIT)
        poke(items, at, peek(items, at) + _mixed(peek(colour, qubit) + (peek(links, link + _ROLE) << 8)))
    for qubit in range(len(colour)):
        poke(colour, qubit, _mixed(peek(colour, qubit)))
    for link in range(0, 3 * used, 3):
        at, qubit = colours + peek(links, link + _ITEM), peek(links, link + _QUBIT)
        poke(colour, qubit, peek(colour, qubit) + _mixed(_mixed(peek(items, at) + peek(links, link + _ROLE))))


@inline
def _mixed(value: int) -> int:
    value *= -0x61C8_8646_80B5_83EB
    return value ^ shift_right(value, 29)


@helper
def _sort_operations(items: Ints, count: int) -> None:
    """Write the order of the items: the operations by level and then by colour, and the words as they are."""
    keep_loops_short()
    keys, order = _COLOUR * items.shape[1], _ORDER * items.shape[1]
    for item in range(items.shape[1]):
        place, key = item, items[_LEVEL, item] << 40 | shift_right(items[_COLOUR, item], 24)
        while item < count and place and peek(items, keys + place - 1) > key:
            poke(items, keys + place, peek(items, keys + place - 1))
            poke(items, order + place, peek(items, order + place - 1))
            place -= 1
        items[_COLOUR, place], items[_ORDER, place] = key, item


@helper
def _write(
    actions: Ints, letters: Ints, description: Ints, items: Ints, names: Ints, new_codes: Ints, result: Ints
) -> int:
    """Write the items in their order under the new names, and then the angles; return how many those are."""
    keep_loops_short()
    for entry in range(HEADER):
        result[entry] = description[entry]
    at, angles = HEADER + ZERO, 0
    for position in range(items.shape[1]):
        source = items[_START, items[_ORDER, position]]
        result[at] = action = description[source]
        if position >= description[H_OPERATIONS]:
            at = _rename(description, source + 1, description[source], ONE + 1, ONE, names, result, at + 1)
            continue
        code, size, first = (
            description[source + O_CODE],
            actions[action, A_QUBITS],
            actions[action, A_LETTERS],
        )
        rotates = actions[action, A_KIND] == ROTATE
        if rotates and code >= 0:
            if new_codes[code] == 0:
                result[len(description) + angles], new_codes[code], angles = code, angles + 1, angles + 1
            code = new_codes[code] - 1
        result[at + O_CODE], result[at + O_LAYER] = code, 0 if rotates else description[source + O_LAYER]
        symmetric = ONE * rotates
        for index in range(size):
            symmetric &= letters[first + index] == letters[first]
        at = _rename(description, source + O_QUBITS, size, ONE, symmetric, names, result, at + O_QUBITS)
    return angles


@helper
def _rename(
    description: Ints, source: int, count: int, stride: int, sort: int, names: Ints, result: Ints, target: int
) -> int:
    """Copy entries of `stride` 1 (qubit) or 2 (qubit, letter) with new names; return where they end."""
    keep_loops_short()
    for offset in range(0, count * stride, stride):
        qubit, place = description[source + offset], target + offset
        qubit = names[qubit] if qubit >= 0 else -1
        while sort and place > target and result[place - stride] > qubit:
            result[place + stride - 1], result[place] = result[place - 1], result[place - stride]
            place -= stride
        result[place + stride - 1] = description[source + offset + stride - 1]
        result[place] = qubit
    return target + count * stride
