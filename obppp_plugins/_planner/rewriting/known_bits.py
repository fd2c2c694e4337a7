"""Evaluating the gates that act on known bits.

A qubit is *lone* while it is in a known pure state of its own. Operations that keep it so are applied to
that state and leave the circuit, and a letter that has the state as an eigenstate becomes a sign. So a
Toffoli gate with known controls only turns its target, however it is decomposed, and so does the Fourier
transform of a basis state. When anything else reaches a lone qubit, its state is prepared and it is lone no
more, until it is reset.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.actions import ROTATE, TRANSFER, Action
from obppp_plugins._ir.angles import CONSTANT
from obppp_plugins._ir.channels import RESET
from obppp_plugins._ir.circuit import PREPARATION, LayeredCircuit
from obppp_plugins._ir.editing import Rotation, spliced
from obppp_plugins._planner import costs
from obppp_plugins._planner.interruption import Check
from obppp_plugins._planner.rewriting.lone_qubits import BITS, Bloch, Cluster, eigenvalue, preparation, turned
from obppp_plugins._planner.tables import CLIFFORD_TOLERANCE, rotations
from obppp_plugins._types import Array, Ints

_PIECES_AT_ONCE = 64  # they are turned into lists together, or skipped if none reaches a lone qubit
_Kind = tuple[str, tuple[int, ...], float, int, float]
"""Rotations that are multiples of one: its label and qubits, and its angle's offset, node and scale."""


class Evaluated(NamedTuple):
    """A circuit with the same final state, and for each qubit the 0 or 1 that it ends in, or else -1."""

    circuit: LayeredCircuit
    bits: Ints


def without_known_bits(circuit: LayeredCircuit, check: Check) -> Evaluated | None:
    """Return the circuit without what known bits decide; `None` if that would spare only phases.

    Layer noise must not act on the result, and its paths are not those of the given circuit.
    """
    lone = _initial_states(circuit)
    if not _has_known_input(circuit, lone):
        return None
    walk = _Walk(circuit, lone, check)
    walk.run()
    return walk.result() if walk.gained else None


def _initial_states(circuit: LayeredCircuit) -> dict[int, Bloch]:
    if circuit.state is None:
        return dict.fromkeys(range(circuit.num_qubits), BITS[0])
    bits = circuit.state.bits
    return {qubit: BITS[bits[0, qubit]] for qubit in np.flatnonzero((bits == bits[0]).all(axis=0)).tolist()}


def _has_known_input(circuit: LayeredCircuit, initial: dict[int, Bloch]) -> bool:
    """Return whether any qubit is reset, or is a known bit in the layer of its first wider operation.

    Phases on untouched qubits do not count. Most circuits fail this test, in a tenth of the time that
    following them would take.
    """
    sizes, start, labels = np.diff(circuit.qubit_start), circuit.qubit_start[:-1], _labels(circuit)
    if sizes.max(initial=0) < 2:
        return False
    if RESET in circuit.actions:
        return True
    count, owner = len(sizes), np.repeat(np.arange(len(sizes)), sizes)

    def first_of(chosen: Array) -> Ints:
        first = np.full(circuit.num_qubits, count)
        np.minimum.at(first, circuit.qubits, np.where(chosen[owner], owner, count))
        return first

    is_phase = np.array([set(label) == {"Z"} for label in labels])[circuit.action]
    is_idle = np.full(count, circuit.state is None)
    is_idle[owner[owner >= first_of(~is_phase)[circuit.qubits]]] = False
    first = first_of((sizes > 1) & ~is_idle)
    first[first == count] = -1
    early = np.flatnonzero((np.arange(count) < first[circuit.qubits[start]]) & ~is_idle)
    qubits = circuit.qubits[start[early]]
    same_layer = circuit.layer[early] == circuit.layer[first[qubits]]
    states = {qubit: initial[qubit] for qubit in np.flatnonzero(first >= 0).tolist() if qubit in initial}
    columns = (
        qubits,
        same_layer,
        circuit.action[early],
        circuit.angle.node[early],
        circuit.angle.offset[early],
    )
    for qubit, in_layer, action, node, angle in zip(*[each.tolist() for each in columns], strict=True):
        if (state := states.get(qubit)) is None:
            continue
        if in_layer and eigenvalue(state, "Z"):
            return True
        if labels[action] and node == CONSTANT:
            states[qubit] = turned(state, labels[action], angle)
        elif not _leaves_alone(circuit.actions[action], [state]):
            del states[qubit]
    return any(eigenvalue(state, "Z") for state in set(states.values()))


def _labels(circuit: LayeredCircuit) -> list[str]:
    """Return each action's label if it is a rotation, and else the empty string."""
    return [action.reads[0] if action.kind == ROTATE else "" for action in circuit.actions]


def _leaves_alone(action: Action, states: list[Bloch]) -> bool:
    """Return whether a rotation or a Pauli channel only has Paulis of which the states are eigenstates."""
    return action.kind != TRANSFER and all(
        letter == "I" or eigenvalue(state, letter)
        for read in action.reads
        for letter, state in zip(read, states, strict=True)
    )


class _Walk:
    """Follows the lone qubits through a circuit, and notes what is left of its operations.

    Attributes:
        gained: whether a wider rotation that does more than add a phase has gone or shrunk.
    """

    def __init__(self, circuit: LayeredCircuit, lone: dict[int, Bloch], check: Check) -> None:
        self._circuit, self._lone, self._check = circuit, lone, check
        self._initially_lone, self._labels = list(lone), _labels(circuit)
        self._resets = np.array([action == RESET for action in circuit.actions])[circuit.action]
        self._kept, self._new = np.ones(len(circuit.action), bool), list[tuple[int, Rotation]]()
        self._last_reset: dict[int, int] = {}  # the index of the last reset that stays on a qubit
        self._last_known: dict[int, int] = {}  # the last layer in which a lone qubit was turned from a bit
        # The present piece: its first operation, its layer, and each (label, qubits, offset, node, scale).
        self._first, self._layer, self._piece = 0, 0, list[tuple[str, tuple[int, ...], float, int, float]]()
        self.gained = False

    def run(self) -> None:
        """Follow each *piece* that reaches a lone qubit: a channel, or rotations in a row in one layer."""
        circuit = self._circuit
        is_channel = ~rotations(circuit)
        starts = np.flatnonzero((np.diff(circuit.layer) != 0) | is_channel[1:] | is_channel[:-1]) + 1
        bounds = np.concatenate([[0], starts, [len(is_channel)]])
        for first in range(0, len(bounds) - 1, _PIECES_AT_ONCE):
            self._check()
            self._follow(bounds[first : first + _PIECES_AT_ONCE + 1].tolist())

    def result(self) -> Evaluated:
        """Return what is left, with the qubits that are still lone prepared."""
        circuit, bits = self._circuit, np.full(self._circuit.num_qubits, -1)
        for qubit, state in list(self._lone.items()):
            bits[qubit] = {1: 0, -1: 1, 0: -1}[eigenvalue(state, "Z")]
            self._release(qubit)
        if circuit.state is not None:
            rest = circuit.state.bits.copy()
            rest[:, self._initially_lone] = 0
            circuit = replace(circuit, state=replace(circuit.state, bits=rest) if rest.any() else None)
        return Evaluated(spliced(circuit, self._kept, self._new), bits)

    def _follow(self, bounds: list[int]) -> None:
        """Follow the pieces between these operations."""
        circuit, span = self._circuit, slice(bounds[0], bounds[-1])
        starts = circuit.qubit_start[span.start : span.stop + 1]
        qubits, resets = circuit.qubits[starts[0] : starts[-1]].tolist(), self._resets[span].tolist()
        if self._lone.keys().isdisjoint(qubits) and not any(resets):
            return
        entry, angle = (starts - starts[0]).tolist(), circuit.angle
        action, layer, offset, node, scale = (
            each[span].tolist()
            for each in (circuit.action, circuit.layer, angle.offset, angle.node, angle.scale)
        )
        for low, high in pairwise([bound - span.start for bound in bounds]):
            support = qubits[entry[low] : entry[high]]
            if self._lone.keys().isdisjoint(support) and not resets[low]:
                continue
            if not self._labels[action[low]]:
                self._channel(span.start + low, support)
                continue
            self._first, self._layer, at = span.start + low, layer[low], 0
            self._piece = [
                (
                    self._labels[action[k]],
                    tuple(qubits[entry[k] : entry[k + 1]]),
                    offset[k],
                    node[k],
                    scale[k],
                )
                for k in range(low, high)
            ]
            while (at := self._rotations(at)) < high - low:
                self._check()

    def _release(self, qubit: int) -> None:
        """Prepare a qubit, if it is lone, at the start of the circuit or after its last reset."""
        if (state := self._lone.pop(qubit, None)) is not None:
            index = self._last_reset.get(qubit, -1)
            layer = PREPARATION if index < 0 else int(self._circuit.layer[index])
            self._new += [(index, Rotation(axis, (qubit,), layer, by)) for axis, by in preparation(state)]

    def _channel(self, index: int, qubits: list[int]) -> None:
        action = self._circuit.actions[self._circuit.action[index]]
        states = [self._lone[qubit] for qubit in qubits if qubit in self._lone]
        if self._resets[index]:
            self._lone[qubits[0]], self._kept[index] = BITS[0], not states
            if not states:
                self._last_reset[qubits[0]] = index
        elif len(states) == len(qubits) and _leaves_alone(action, states):
            self._kept[index] = False
        else:
            for qubit in qubits:
                self._release(qubit)

    def _rotations(self, at: int) -> int:
        """Follow rotations from this position of the piece, and return the position after them.

        Those with one letter on each qubit commute, so the ones that come out equal are added.
        That is how a Toffoli gate vanishes if one control is 0 and the other is not known.
        """
        letters: dict[int, str] = {}
        sums: dict[_Kind, list[float]] = {}  # the first position, and the multiple
        end = at
        while end < len(self._piece):
            label, qubits, offset, node, scale = self._piece[end]
            if "".join(map(letters.setdefault, qubits, label)) != label:
                break
            left, on, sign = self._with_signs(label, qubits)
            if len(left) > 1 and all(map(self._was_known, on)):
                if end > at:
                    break
                if after := self._through_entanglement(at):
                    return after
            if left:
                self.gained |= left != label
                if node == CONSTANT:
                    kind, multiple = (left, on, 1.0, node, 0.0), sign * _small(offset)
                else:
                    own = math.copysign(1, scale)
                    kind, multiple = (left, on, own * offset, node, own * scale), own * sign
                sums.setdefault(kind, [end, 0.0])[1] += multiple
            end += 1
        self._kept[self._first + at : self._first + end] = False
        for kind, (position, multiple) in sums.items():
            self._apply(kind, multiple, self._first + int(position))
        return end

    def _with_signs(self, label: str, qubits: tuple[int, ...]) -> tuple[str, tuple[int, ...], int]:
        """Return (the letters whose values are not known, their qubits, the product of the others)."""
        left, on, sign = "", [], 1
        for letter, qubit in zip(label, qubits, strict=True):
            if qubit in self._lone and (value := eigenvalue(self._lone[qubit], letter)):
                sign *= value
            else:
                left += letter
                on.append(qubit)
        return left, tuple(on), sign

    def _apply(self, kind: _Kind, multiple: float, index: int) -> None:
        """Turn a lone qubit by a rotation, or else keep the rotation in the circuit."""
        label, qubits, offset, node, scale = kind
        if abs(math.remainder(multiple, 2 * math.pi) if node == CONSTANT else multiple) < CLIFFORD_TOLERANCE:
            return
        if node == CONSTANT and len(label) == 1 and qubits[0] in self._lone:
            self._turn_to(qubits[0], turned(self._lone[qubits[0]], label, multiple))
            return
        for qubit in qubits:
            self._release(qubit)
        self._new.append(
            (index, Rotation(label, qubits, self._layer, multiple * offset, node, multiple * scale))
        )

    def _turn_to(self, qubit: int, state: Bloch) -> None:
        if eigenvalue(self._lone[qubit], "Z"):
            self._last_known[qubit] = self._layer
        bit = eigenvalue(state, "Z")  # rounding errors must not add up over many gates
        self._lone[qubit] = BITS[bit < 0] if bit else state

    def _was_known(self, qubit: int) -> bool:
        """Return whether a qubit is lone, and is a known bit or has been one in this layer."""
        return qubit in self._lone and (
            self._last_known.get(qubit) == self._layer or eigenvalue(self._lone[qubit], "Z") != 0
        )

    def _through_entanglement(self, at: int) -> int | None:
        """Return the position at which the qubits that this rotation entangles are lone again, if they are.

        The rotations of a Fredkin gate, or of a permutation given as a matrix, entangle bits on their way.
        """
        cluster = Cluster()
        for end in range(at, len(self._piece)):
            label, qubits, angle, node, _ = self._piece[end]
            new = [qubit for qubit in qubits if qubit not in cluster.qubits]
            if (
                node != CONSTANT
                or (end > at and len(new) == len(qubits) > 1)  # another gate
                or len(cluster.qubits) + len(new) > costs.CLASSICAL_GATE_QUBITS
                or not all(qubit in self._lone for qubit in new)
            ):
                return None
            self._check()
            for qubit in new:
                cluster.join(qubit, self._lone[qubit])
            cluster.rotate(label, qubits, angle)
            if end > at and len(label) > 1 and (states := cluster.lone_states()):
                for qubit, state in zip(cluster.qubits, states, strict=True):
                    self._turn_to(qubit, state)
                self._kept[self._first + at : self._first + end + 1], self.gained = False, True
                return end + 1
        return None


def _small(angle: float) -> float:
    """Return an angle without whole periods that would swallow a small one in a sum."""
    return angle if abs(angle) < 4 * math.pi else math.atan2(math.sin(angle), math.cos(angle))
