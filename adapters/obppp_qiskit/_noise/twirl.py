"""Pauli twirling: averaged over random Paulis around a Clifford gate, its error keeps only its diagonal."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

from obppp_plugins._ir.actions import DAMP, TRANSFER, Action
from obppp_qiskit._lowering.local_ops import LocalOps, Qubits
from obppp_qiskit._noise.channels import rotations_as_channel

INEXACT_TWIRL_WARNING = (
    "A twirled box holds a gate that is not Clifford, or several errors in a row that are not Pauli errors. "
    "Each error is twirled by itself, which only approximates the twirl of the whole box. Give each box one "
    "layer of Clifford gates."
)


@lru_cache(maxsize=1024)
def twirled(error: LocalOps, width: int) -> LocalOps:
    """Return the Pauli channels that an error averages to."""
    if any(isinstance(action, str) for action, _, _ in error):
        error = rotations_as_channel(error, width)
    return tuple((_diagonal(action), selector, angle) for action, selector, angle in error)


def _diagonal(action: Action | str) -> Action | str:
    if isinstance(action, str) or action.kind != TRANSFER:
        return action
    return replace(action, kind=DAMP, changes=(), table=action.table[:: 1 + len(action.changes)])


class TwirledContent:
    """The hard content of one twirled box, to tell whether twirling each error twirls the whole."""

    def __init__(self) -> None:
        self._group: dict[int, set[int]] = {}  # the qubits that gates or errors connect to each qubit
        self._changed: list[int] = []  # a qubit of each error that twirling changes
        self._is_clifford = True

    def add_gate(self, qubits: Qubits, is_clifford: bool) -> None:
        """Take note of a gate."""
        self._is_clifford &= is_clifford
        group = set(qubits).union(*(self._group.get(qubit, ()) for qubit in qubits))
        self._group.update(dict.fromkeys(group, group))

    def add_error(self, error: LocalOps, qubits: Qubits) -> None:
        """Take note of an error."""
        if twirled(error, len(qubits)) != error:
            self.add_gate(qubits, True)
            self._changed.append(qubits[0])

    def is_exact(self) -> bool:
        """Return whether the changed errors are independent, and the Paulis pass through the gates."""
        groups = {id(self._group[qubit]) for qubit in self._changed}
        return not groups or (self._is_clifford and len(groups) == len(self._changed))
