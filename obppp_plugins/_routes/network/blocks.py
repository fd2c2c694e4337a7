"""Fusing operations into blocks on two qubits, in layers whose blocks share no qubit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from obppp_plugins._ir.actions import Action
from obppp_plugins._kernels.mps import DIGITS, multiply_out
from obppp_plugins._routes.cuts import cos_sin
from obppp_plugins._routes.mps.operators import matrix_entries
from obppp_plugins._routes.operations import Operations
from obppp_plugins._types import Array, Floats, Ints

_CLIFFORD_ANGLES = np.arange(4) * np.pi / 2
_CHECK_EVERY = 1 << 14


@dataclass(frozen=True)
class Blocks:
    """Some operations as blocks. Those on one qubit come first: no other block touches their qubits.

    Attributes:
        alone: the qubit of each block on one qubit.
        pairs: the qubits of each block on two, layer after layer. The first is the more significant.
        layers: layer k is `pairs[layers[k]:layers[k + 1]]`.
        start: block k has the operations from `start[k]` to `start[k + 1]`, in time order.
        action, angle: for each operation, as in `Operations`.
        digits: for each operation, where its qubits are in its block, counted from the right.
    """

    actions: tuple[Action, ...]
    alone: list[int]
    pairs: list[tuple[int, int]]
    layers: list[int]
    start: list[int]
    action: Ints
    angle: Ints
    digits: Ints

    @classmethod
    def of(cls, whole: Operations, operations: Ints, check: Callable[[], None]) -> Blocks:
        """Fuse some of a whole circuit's operations, each of which has one or two qubits."""
        first, last = whole.sites[whole.start[operations]], whole.sites[whole.start[operations + 1] - 1]
        owner, pairs, depths = _assign(first.tolist(), last.tolist(), check)
        alone, which = np.unique(first[owner < 0], return_inverse=True)
        order = np.argsort(depths, kind="stable")
        owner[owner >= 0] = len(alone) + np.argsort(order)[owner[owner >= 0]]
        owner[owner < 0] = which
        pairs = [pairs[index] for index in order.tolist()]
        leading = np.array([-1] * len(alone) + [pair[0] for pair in pairs], np.int64)[owner]
        by_block = np.argsort(owner, kind="stable")
        return cls(
            whole.actions,
            alone.tolist(),
            pairs,
            np.cumsum([0, *np.bincount(depths)]).tolist(),
            np.cumsum([0, *np.bincount(owner)]).tolist(),
            whole.action[operations[by_block]],
            whole.angle[operations[by_block]],
            np.column_stack([first == leading, last == leading])[by_block].astype(np.int64),
        )

    @property
    def nbytes(self) -> int:
        """About the memory that it holds."""
        return 32 * len(self.action) + 150 * len(self.start)

    def matrices(self, angles: Floats, on_states: bool) -> tuple[Array, Array]:
        """Return the blocks on one qubit and those on two, as unitaries or as Pauli transfer matrices."""
        used, action = np.unique(self.action, return_inverse=True)
        tables = [matrix_entries(self.actions[each], on_states) for each in used.tolist()]
        bits, dtype = (1, complex) if on_states else (2, float)
        entries = np.concatenate([np.zeros((0, 3), np.int64), *(rows for rows, _ in tables)])
        values = np.concatenate([np.zeros(0, dtype), *(numbers for _, numbers in tables)])
        if not on_states:  # the tables take an observable backward
            entries = np.ascontiguousarray(entries[:, [1, 0, 2]])
        ends = np.cumsum([0, *(len(numbers) for _, numbers in tables)])
        widths = np.array([self.actions[each].num_qubits for each in used.tolist()], np.int64)
        rows = np.empty((len(action), DIGITS + 2), np.int64)
        rows[:, :DIGITS] = np.column_stack([ends[action], ends[action + 1], self.angle, widths[action]])
        rows[:, DIGITS:] = self.digits
        table = cos_sin(np.append(angles, _CLIFFORD_ANGLES) * (0.5 if on_states else 1.0))

        def products(first: int, count: int, size: int) -> Array:
            result, scratch = np.empty((count, size, size), dtype), np.empty((2, size, size), dtype)
            for index in range(count):
                block = rows[self.start[first + index] : self.start[first + index + 1]]
                multiply_out(block, entries, values, table, bits, scratch)
                result[index] = scratch[len(block) % 2]
            return result

        return products(0, len(self.alone), 1 << bits), products(len(self.alone), len(self.pairs), 4**bits)


def _assign(
    firsts: list[int], lasts: list[int], check: Callable[[], None]
) -> tuple[Ints, list[tuple[int, int]], Ints]:
    """Return (each operation's block or -1 if its qubit has none, each block's qubits, and its layer).

    An operation on one qubit joins the block before it, so that noise damps what that block's cut must keep.
    """
    owner = [-1] * len(firsts)
    pairs: list[tuple[int, int]] = []
    depths: list[int] = []
    latest: dict[int, int] = {}
    waiting: dict[int, list[int]] = {}
    for index, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
        if not index % _CHECK_EVERY:
            check()
        block = latest.get(first, -1)
        if first == last:
            if block < 0:
                waiting.setdefault(first, []).append(index)
        elif (other := latest.get(last, -1)) != block or block < 0:
            depths.append(1 + max(depths[block] if block >= 0 else -1, depths[other] if other >= 0 else -1))
            block = latest[first] = latest[last] = len(pairs)
            pairs.append((first, last))
            if waiting:
                for earlier in waiting.pop(first, []) + waiting.pop(last, []):
                    owner[earlier] = block
        owner[index] = block
    return np.array(owner, np.int64), pairs, np.array(depths, np.int64)
