"""How an adapter writes a layered circuit."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from obppp_plugins._ir.actions import ROTATE, Action
from obppp_plugins._ir.angles import CONSTANT, Affine, Angle, AngleGraph, AngleLike
from obppp_plugins._ir.circuit import PREPARATION, LayeredCircuit
from obppp_plugins._ir.states import SparseState

MAX_OPERATIONS = 10_000_000
"""The most operations that a circuit may unroll to."""
MAX_NESTING = 100
"""The deepest that sub-circuits and decompositions may nest."""
MAX_RESULTS = 10_000_000
"""The most values that one request may ask for."""


def check_size(count: int) -> None:
    """Refuse something that would unroll to `count` operations, if that is too many."""
    if count > MAX_OPERATIONS:
        raise ValueError(
            f"unrolling gives {count:,} operations or more, and the limit is {MAX_OPERATIONS:,}. "
            "Use fewer repetitions or a shorter circuit."
        )


class CircuitBuilder:
    """Collects operations in time order.

    Attributes:
        angles: makes symbolic angles.
        layer: the layer that new operations join; the adapter sets it. It starts as `PREPARATION`.
        state: the state before the first operation, if that is not all zeros.
    """

    def __init__(self, num_qubits: int, num_parameters: int = 0) -> None:
        self.num_qubits = num_qubits
        self.angles = AngleGraph(num_parameters)
        self.layer = PREPARATION
        self.state: SparseState | None = None
        self._num_ancillas = 0
        self._actions: dict[Action | str, int] = {}
        self._rows: list[float] = []
        self._qubits: list[int] = []

    def __len__(self) -> int:
        return len(self._rows) // 5

    def add_ancilla(self) -> int:
        """Return a new qubit for a classical bit. It does not count in `num_qubits`."""
        self._num_ancillas += 1
        return self.num_qubits + self._num_ancillas - 1

    def rotation(self, label: str, qubits: Sequence[int], angle: AngleLike) -> None:
        """Append exp(-i·angle·P/2), where letter i of P's `label` (X, Y or Z) acts on `qubits[i]`."""
        action = self._actions.setdefault(label, len(self._actions))
        self._qubits += qubits
        if isinstance(angle, Angle):
            self._rows += (action, self.layer, angle.node, angle.scale, angle.offset)
        else:
            self._rows += (action, self.layer, CONSTANT, 0.0, angle)

    def channel(self, action: Action, qubits: Sequence[int]) -> None:
        """Append a channel made by `obppp_plugins._ir.channels`."""
        if action.reads:
            self._qubits += qubits
            self._rows += (self._actions.setdefault(action, len(self._actions)), self.layer, CONSTANT, 0, 0)

    def prepare(self, qubit: int, zero: complex, one: complex) -> None:
        """Append the rotations that take |0⟩ to the direction of `zero`·|0⟩ + `one`·|1⟩."""
        if one:
            self.rotation("Y", (qubit,), 2 * math.atan2(abs(one), abs(zero)))
            self.rotation("Z", (qubit,), cmath.phase(one) - cmath.phase(zero))

    def finish(self, num_layers: int) -> LayeredCircuit:
        """Return the circuit. `num_layers` counts empty layers too, since noise acts in them."""
        if len(self) > MAX_OPERATIONS:
            raise ValueError(f"The circuit has {len(self):,} operations; the limit is {MAX_OPERATIONS:,}.")
        width, state = self.num_qubits + self._num_ancillas, self.state
        if state and self._num_ancillas:
            state = replace(state, bits=np.pad(state.bits, ((0, 0), (0, self._num_ancillas))))
        rows = np.array(self._rows, dtype=np.float64).reshape(-1, 5).T.copy()
        action, layer, node = rows[:3].astype(np.int64)
        actions = tuple(Action(ROTATE, (key,)) if isinstance(key, str) else key for key in self._actions)
        qubit_start = np.zeros(len(action) + 1, np.int64)
        np.cumsum(np.array([each.num_qubits for each in actions], np.int64)[action], out=qubit_start[1:])
        qubits = np.array(self._qubits, dtype=np.int64)
        if qubit_start[-1] != len(qubits):
            raise ValueError("An operation's label and its qubits differ in number.")
        if len(qubits) and not 0 <= qubits.min() <= qubits.max() < width:
            raise ValueError(f"An operation acts outside the circuit's {self.num_qubits} qubits.")
        if not np.isfinite(rows).all():
            bad = np.flatnonzero(~np.isfinite(rows).all(axis=0))[0]
            raise ValueError(
                f"A rotation on qubits {qubits[qubit_start[bad] : qubit_start[bad + 1]].tolist()} has a NaN "
                "or infinite angle. Every angle must be a finite real number."
            )
        angle = Affine(node, rows[3], rows[4])
        expressions = self.angles.finish()
        return LayeredCircuit(
            width, num_layers, actions, action, qubit_start, qubits, layer, angle, expressions, state,
            self._num_ancillas,
        )  # fmt: skip
