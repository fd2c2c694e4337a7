"""Turning a wide, shallow light cone into a narrow one, by reusing the qubits that are finished with.

A Pauli takes a limb for every 32 qubits, so planning a cone costs its width times its size. But where the
cone is a long strip, it can be swept from one end to the other with only a few qubits *live*. A finished
qubit is reset and stands for a later one. Before that, the word's letter on it is measured onto one more
qubit, which collects the parity. The result is a plain circuit with the same value and short Paulis.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from obppp_plugins._ir.actions import LETTERS, ROTATE, Action
from obppp_plugins._ir.channels import RESET
from obppp_plugins._ir.circuit import PREPARATION
from obppp_plugins._planner import costs
from obppp_plugins._planner.interruption import Check
from obppp_plugins._planner.light_cone import H_OPERATIONS, H_PAULIS, H_QUBITS, H_WORDS, HEADER
from obppp_plugins._planner.tables import (
    A_LETTERS,
    A_QUBITS,
    A_TABLE,
    IDENTITY_CODE,
    O_QUBITS,
    CircuitTables,
    tabulate_actions,
)
from obppp_plugins._types import Ints

# The letter with code k is measured by X and then by action k, each a quarter turn in its own direction.
_ADDED = tabulate_actions(
    [Action(ROTATE, ("X",)), *(Action(ROTATE, (letter + "X",)) for letter in LETTERS[1:]), RESET]
)
_RESET = len(_ADDED.actions) - 1
_PARITY = 0  # the narrow qubit that collects it


def narrowed(tables: CircuitTables, description: Ints, check: Check) -> tuple[CircuitTables, Ints] | None:
    """Return (the tables with more actions, the narrow cone); `None` if too many qubits are live at once.

    The qubits must start in |0⟩. With several words, theirs stay live to the end.
    """
    sweep = _Sweep(tables, description.tolist(), check)
    if not sweep.run():
        return None
    actions = _ADDED.actions.copy()
    actions[:, A_LETTERS] += len(tables.letters)
    actions[:, A_TABLE] += len(tables.numbers)
    extended = replace(
        tables,
        actions=np.vstack([tables.actions, actions]),
        letters=np.append(tables.letters, _ADDED.letters),
        numbers=np.append(tables.numbers, _ADDED.numbers),
    )
    return extended, np.array(sweep.description(), np.int64)


class _Sweep:
    """Runs every operation that it can on the live qubits, and only then makes one more qubit live.

    An operation is known by where it starts in the description. A *slot* is a qubit of the narrow cone.
    """

    def __init__(self, tables: CircuitTables, text: list[int], check: Check) -> None:
        self._text, self._check, self._added = text, check, len(tables.actions)
        self._qubits: dict[int, list[int]] = {}  # of each operation
        self._to_do: list[list[int]] = [[] for _ in range(text[H_QUBITS])]  # on each qubit, the last first
        sizes, at = tables.actions[:, A_QUBITS].tolist(), HEADER
        for count in range(text[H_OPERATIONS]):
            if not count % 4096:
                check()
            self._qubits[at] = text[at + O_QUBITS : at + O_QUBITS + sizes[text[at]]]
            at += O_QUBITS + sizes[text[at]]
        self._words: list[dict[int, int]] = []  # the letter on each qubit
        for _ in range(text[H_WORDS]):
            pairs, at = text[at + 1 : at + 1 + 2 * text[at]], at + 1 + 2 * text[at]
            self._words.append(dict(zip(pairs[::2], pairs[1::2], strict=True)))
        self._measured = self._words[0] if len(self._words) == 1 else {}
        self._kept = set[int]() if self._measured else set[int]().union(*self._words)
        self._blockers: dict[int, int] = {}  # on how many of its qubits an operation is not next and live
        self._slots: dict[int, int] = {}  # of the live qubits
        self._free: list[int] = []
        self._ready: list[int] = []
        self._result = [1, *text[1:HEADER]]

    def run(self) -> bool:
        """Write the operations in a new order, or return `False`."""
        if len(self._kept) > costs.LIVE_QUBITS:
            return False
        for operation, qubits in reversed(self._qubits.items()):
            self._blockers[operation] = len(qubits) - qubits.count(-1)
            for own in qubits:
                if own >= 0:
                    self._to_do[own].append(operation)
        # A strip that is written as a staircase must be entered at the end where it starts.
        linked = [qubit for qubits in self._qubits.values() if len(qubits) > 1 for qubit in qubits]
        entered = {-1}
        for start in dict.fromkeys([*linked, *range(len(self._to_do))]):
            qubit: int | None = start
            while qubit is not None and qubit not in entered:
                if len(self._slots) >= costs.LIVE_QUBITS:
                    return False
                self._check()
                entered.add(qubit)
                self._enter(qubit)
                qubit = self._most_wanted(entered)
        return True

    def description(self) -> list[int]:
        """Return the narrow cone's description."""
        if self._measured:
            return [*self._result, 1, _PARITY, LETTERS.index("Z")]
        for word in self._words:
            self._result.append(len(word))
            for qubit, letter in word.items():
                self._result += (self._slots[qubit], letter)
        return self._result

    def _enter(self, qubit: int) -> None:
        """Make a qubit live, and run all that can then run."""
        if self._free:
            self._slots[qubit] = self._free.pop()
            self._write(_RESET, 0, self._slots[qubit])
        else:
            self._slots[qubit] = self._result[H_QUBITS]
            self._result[H_QUBITS] += 1
        self._advance(qubit)
        while self._ready:
            operation = self._ready.pop()
            self._result += self._text[operation : operation + O_QUBITS]
            self._result += [self._slots.get(each, -1) for each in self._qubits[operation]]
            for each in self._qubits[operation]:
                if each >= 0:
                    self._to_do[each].pop()
                    self._advance(each)

    def _advance(self, qubit: int) -> None:
        """Offer a live qubit to its next operation, or free its slot if there is none."""
        if to_do := self._to_do[qubit]:
            self._blockers[to_do[-1]] -= 1
            if not self._blockers[to_do[-1]]:
                self._ready.append(to_do[-1])
        elif qubit not in self._kept:
            self._free.append(self._slots.pop(qubit))
            if letter := self._measured.get(qubit):
                self._write(0, IDENTITY_CODE + 1, _PARITY)
                self._write(letter, IDENTITY_CODE + 3, self._free[-1], _PARITY)

    def _most_wanted(self, entered: set[int]) -> int | None:
        """Return the new qubit that the earliest of the waiting operations needs."""
        waiting = sorted([self._to_do[qubit][-1] for qubit in self._slots if self._to_do[qubit]])
        return next((qubit for each in waiting for qubit in self._qubits[each] if qubit not in entered), None)

    def _write(self, action: int, code: int, *slots: int) -> None:
        self._result += (self._added + action, code, PREPARATION, *slots)
        self._result[H_OPERATIONS] += 1
        self._result[H_PAULIS] += len(RESET.reads) + len(RESET.changes) if action == _RESET else 1
