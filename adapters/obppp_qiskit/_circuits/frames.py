"""What a twirl covers: a box's random Paulis stay on its qubits until their next dressing.

All errors in that time meet the same Paulis. So they are moved back to just after the box's gates,
multiplied, and twirled as one. The steps between them then only hold the ideal gates.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from obppp_plugins._experiment.faults import Origin
from obppp_plugins._ir.channels import MAX_KRAUS_QUBITS
from obppp_plugins._types import Floats
from obppp_qiskit._circuits.classical import Measurement
from obppp_qiskit._circuits.steps import RESET_OPS, Role, Steps
from obppp_qiskit._lowering.local_ops import Qubits
from obppp_qiskit._noise.channels import lower_transfer_matrix
from obppp_qiskit._noise.twirl import twirled, twirled_matrix

INEXACT_TWIRL_WARNING = (
    "A twirled box holds several connected gates, and errors that are not Pauli errors. Each error is "
    "twirled by itself, which only approximates the twirl of the whole box. Give each box one layer of gates."
)
_ROUNDING = 1e-13


@dataclass(eq=False)
class _Group:
    """The qubits that a box's gates connect, and the indices of their steps.

    Attributes:
        slot: the empty step that gets the twirled error.
        before: the steps up to the slot.
        after: the one-qubit steps that follow it.
        is_plain: whether it has only gates and errors, and no measurement, reset or condition.
    """

    qubits: set[int]
    slot: int
    before: list[int] = field(default_factory=list)
    after: list[int] = field(default_factory=list)
    is_plain: bool = True


class Frames:
    """Follows the random Paulis while the steps are written, and twirls the errors in `finish`.

    Attributes:
        in_box: whether the steps now written are a twirled box's hard content.
        groups: those of every box so far.
    """

    def __init__(self, steps: Steps) -> None:
        self.in_box = False
        self.groups: dict[_Group, None] = {}
        self._steps, self._seen = steps, 0
        self._current: dict[int, _Group] = {}
        self._waiting: dict[int, list[int]] = {}  # steps after a box; they count only if a dressing follows

    def dress(self, qubits: Iterable[int]) -> None:
        """Take the Paulis off these qubits."""
        self._read()
        for qubit in qubits:
            if qubit in self._current:
                self._current.pop(qubit).after += self._waiting.pop(qubit, [])

    def enter(self, qubits: Qubits) -> None:
        """Put new Paulis on these qubits, at the start of a box's hard content."""
        self.dress(qubits)
        for qubit in qubits:
            group = self._current[qubit] = _Group({qubit}, len(self._steps))
            self.groups[group] = None
            self._steps.add(Role.BETWEEN, (qubit,))
        self._seen, self.in_box = len(self._steps), True

    def connect(self, qubits: Qubits) -> None:
        """Join the groups of an instruction's qubits, just after it was written."""
        groups = dict.fromkeys(self._current[qubit] for qubit in qubits if qubit in self._current)
        joined = _Group(set(qubits).union(*(each.qubits for each in groups)), len(self._steps))
        for each in groups:
            del self.groups[each]
            joined.after += each.before + each.after
            joined.is_plain &= each.is_plain
        self.groups[joined] = None
        self._current.update(dict.fromkeys(joined.qubits, joined))
        self._read()
        joined.before, joined.after = sorted(joined.after), []
        self._steps.add(Role.BETWEEN, qubits)
        self._seen += 1

    def leave(self) -> None:
        """End a box's hard content."""
        self._read()
        self.in_box = False

    def finish(self, separately: bool, on_symbols: Callable[[], None]) -> bool:
        """Twirl the errors, and return whether that was exact.

        Args:
            separately: whether to twirl each error as if it were the only one, so that it keeps its origin.
            on_symbols: called if the twirl depends on an unbound angle, and so is approximate.
        """
        steps, exact = self._steps, True
        for group in self.groups:
            indices = group.before + group.after
            if not (errors := [index for index in indices if index in steps.errors]):
                continue
            qubits, gates = steps.qubits[group.slot], [k for k in group.before if k not in steps.errors]
            generators = tuple(label for k in gates for label in steps.generators(k, qubits))
            fits = group.is_plain and len(qubits) == len(group.qubits) <= MAX_KRAUS_QUBITS
            if not fits or (generators and len(gates) > 1):
                changed = self._twirl_in_place(errors)
                is_clifford = all(steps.is_clifford(k) for k in indices if k not in steps.errors)
                exact &= not changed or (changed == 1 and is_clifford)
            elif errors == group.before[-1:] and steps.qubits[errors[0]] == qubits:
                steps.change_error(errors[0], twirled(steps.contents[errors[0]], len(qubits), generators))
            else:
                self._twirl_in_slot(group, generators, separately, on_symbols)
        return exact

    def _read(self) -> None:
        """Give the steps that were written since the last call to their groups."""
        steps, current = self._steps, self._current
        for index in range(self._seen, len(steps)) if current else ():
            role, qubits, content = steps.roles[index], steps.qubits[index], steps.contents[index]
            if role is Role.BARRIER or role is Role.LAYER_ERROR:
                continue
            is_plain = not (
                role is Role.CLASSICAL or content is RESET_OPS or isinstance(content, Measurement)
            )
            touched = [*current] if role is Role.CLASSICAL else [each for each in qubits if each in current]
            if self.in_box:
                for group in dict.fromkeys(current[qubit] for qubit in touched):
                    group.is_plain &= is_plain
                    group.after += [index] * is_plain
            elif is_plain and len(qubits) == 1 and touched:
                self._waiting.setdefault(qubits[0], []).append(index)
            else:  # no Pauli passes it
                for qubit in touched:
                    del current[qubit]
                    self._waiting.pop(qubit, None)
        self._seen = len(steps)

    def _twirl_in_place(self, errors: list[int]) -> int:
        """Twirl each error where it stands, and return how many that changes."""
        steps, changed = self._steps, 0
        for index in errors:
            error = twirled(steps.contents[index], len(steps.qubits[index]))
            changed += error != steps.contents[index]
            steps.change_error(index, error)
        return changed

    def _twirl_in_slot(
        self, group: _Group, generators: tuple[str, ...], separately: bool, on_symbols: Callable[[], None]
    ) -> None:
        steps = self._steps

        def twirl(trial: int) -> list[tuple[Origin, Floats]]:
            errors = self._moved_errors(group, trial)
            if not separately:
                product = errors[0][1]
                for _, matrix in errors[1:]:
                    product = matrix @ product
                errors = [(errors[0][0], product)]
            return [(origin, twirled_matrix(matrix, generators)) for origin, matrix in errors]

        indices, errors = group.before + group.after, twirl(0)
        if any(map(steps.is_symbolic, indices)):
            pairs = zip(errors, twirl(1), strict=True)
            if any(np.abs(one - other).max() > _ROUNDING for (_, one), (_, other) in pairs):
                on_symbols()
        for index in indices:
            if index in steps.errors:
                steps.set_errors(index, [])
        steps.set_errors(group.slot, [(origin, lower_transfer_matrix(matrix)) for origin, matrix in errors])

    def _moved_errors(self, group: _Group, trial: int) -> list[tuple[Origin, Floats]]:
        """Return each error as the one that has the same effect in the slot, in time order."""
        steps, qubits = self._steps, self._steps.qubits[group.slot]
        sides: list[list[tuple[Origin, Floats]]] = []
        for indices, is_later in ((group.before[::-1], False), (group.after, True)):
            sides.append([])
            between = np.eye(4 ** len(qubits))
            for index in indices:
                matrix = steps.matrix([index], qubits, trial)
                if index not in steps.errors:
                    between = between @ (matrix.T if is_later else matrix)
                elif origin := steps.errors[index][0][0]:
                    sides[-1].append((origin, between @ matrix @ between.T))
        return sides[0][::-1] + sides[1]
