"""The amplitudes of one sector, taken through the gates and read. `_kernels/sector.py` has their layout."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from obppp_plugins._ir.observable import Observable
from obppp_plugins._kernels.sector import X_FIRST, X_SECOND, apply_hop, apply_phase, read_words
from obppp_plugins._routes.sector.gates import Conserving, Hop, Unsuitable
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Array, Floats, Ints

AXIS_QUBITS = 63
"""A key is one int64."""
# benchmarks/dense.py --only sector measures these.
_GATE_WORK, _CALL_WORK = 0.4, 1_500  # for each amplitude, and for each gate
_KEY_WORK = 1.0  # for each key that a gate or an X part looks at
_WORD_WORK, _PRODUCT_WORK = 0.4, 1.0  # for each amplitude that stays in the sector: for a word, and an X part
_TASK_WORK = 5e6  # for one thread at a time, between looks at cancelling


class Sector:
    """Some observables on a conserving circuit.

    Attributes:
        size: the number of amplitudes.
        work: that of `values`.
        nbytes: the most memory that it takes on one thread.
    """

    def __init__(self, circuit: Conserving, observables: Sequence[Observable]) -> None:
        self._circuit, self._observables, self.size = circuit, observables, circuit.size
        self._groups: tuple[list[tuple[int, ...]], ...] = [], []
        self._qubits: tuple[list[int], ...] = [], []
        for group in sorted(set(circuit.groups), key=lambda group: (-len(group), group)):
            axis = int(len(self._qubits[1]) <= len(self._qubits[0]))  # the largest goes along the columns
            self._groups[axis].append(group)
            self._qubits[axis].extend(group)
        if max(map(len, self._qubits)) > AXIS_QUBITS:
            raise Unsuitable(f"its particles move within more than {AXIS_QUBITS} qubits")
        self._places = {q: (axis, 1 << k) for axis in (0, 1) for k, q in enumerate(self._qubits[axis])}
        words = self._masks()
        self._order = np.lexsort((words[:, X_SECOND], words[:, X_FIRST]))
        self._words = words[self._order]

        keys = sum(math.prod(map(circuit.states, groups)) for groups in self._groups)
        new = np.diff(self._words[:, : X_SECOND + 1], axis=0, prepend=-1).any(axis=1)
        staying = circuit.size * self._share(0) * self._share(1)
        self._works = np.cumsum(staying * (_WORD_WORK + _PRODUCT_WORK * new) + _KEY_WORK * keys * new)
        gates = (2 + len(circuit.gates)) * (_GATE_WORK * circuit.size + _KEY_WORK * keys + _CALL_WORK)
        self.work, self._scratch = gates + float(self._works[-1:].sum()), 40 * keys
        self.nbytes = 16 * circuit.size + 8 * keys + self._scratch

    def values(self, control: Control) -> Floats:
        """Return each observable's value, without its constant."""
        keys = self._keys(0), self._keys(1)
        state, found = self._evolved(keys, control), np.zeros(len(self._words))
        ends = self._works.searchsorted(np.arange(0, self._works[-1:].sum(), _TASK_WORK))
        tasks = [slice(*each) for each in pairwise([*np.unique(ends).tolist(), len(found)])]

        def read(task: slice) -> None:
            control.check()
            read_words(state, *keys, self._words[task], found[task])

        if self.nbytes + (control.threads - 1) * self._scratch <= control.memory:
            control.map(read, tasks)
        else:
            for task in tasks:
                read(task)
        ends = np.cumsum([len(each.words) for each in self._observables])
        by_word = np.split(found[np.argsort(self._order)], ends[:-1])
        return np.array(
            [math.fsum(v * each.coefficients) for v, each in zip(by_word, self._observables, strict=True)]
        )

    def _masks(self) -> Ints:
        """Return each word as the kernels take it. A word's four masks are summed as one long integer."""
        parts = {"X": (0,), "Y": (0, 2), "Z": (2,)}
        bits = {
            (qubit, letter): sum(mask << 64 * (axis + column) for column in columns)
            for qubit, (axis, mask) in self._places.items()
            for letter, columns in parts.items()
        }
        try:
            packed = [
                sum(map(bits.__getitem__, word)).to_bytes(32, "little")
                for each in self._observables
                for word in each.words
            ]
        except KeyError:
            raise Unsuitable("it takes no observable with many projectors") from None
        return np.frombuffer(b"".join(packed), "<i8").reshape(-1, 4)

    def _share(self, axis: int) -> Floats:
        """Return for each word about the share of an axis's keys that its X part keeps in the sector."""
        width, particles = len(self._qubits[axis]), sum(self._circuit.filled[q] for q in self._qubits[axis])
        shares = np.zeros(width + 1)
        for moved in range(min(particles, width - particles) + 1):
            ways = math.comb(2 * moved, moved) * math.comb(width - 2 * moved, particles - moved)
            shares[2 * moved] = ways / math.comb(width, particles)
        return shares[np.bitwise_count(self._words[:, X_FIRST + axis])]

    def _keys(self, axis: int) -> Ints:
        """Return an axis's keys. Later groups have higher bits, so they come out in ascending order."""
        keys = np.zeros(1, np.int64)
        for group in self._groups[axis]:
            own = _combinations(len(group), sum(self._circuit.filled[qubit] for qubit in group))
            keys = np.add.outer(own * self._places[group[0]][1], keys).ravel()
        return keys

    def _mask(self, qubits: Sequence[int]) -> list[int]:
        masks = [0, 0]
        for axis, mask in map(self._places.__getitem__, qubits):
            masks[axis] |= mask
        return masks

    def _evolved(self, keys: tuple[Ints, Ints], control: Control) -> Array:
        state, gates = np.zeros((len(keys[0]), len(keys[1])), complex), self._circuit.gates
        row, column = self._mask(np.flatnonzero(self._circuit.filled).tolist())
        state[keys[0].searchsorted(row), keys[1].searchsorted(column)] = 1
        for number, gate in enumerate(gates):
            control.progress.note = f"gate {number} of {len(gates)}"
            control.check()
            if isinstance(gate, Hop):
                (axis, one), (_, other) = map(self._places.__getitem__, gate.qubits)
                apply_hop(state, keys[axis], axis, one, other, gate.matrix)
            else:
                rows, columns = self._mask(gate.qubits)
                apply_phase(state, keys[0], keys[1], rows, columns, complex(gate.factor))
        return state


def _combinations(width: int, count: int) -> Ints:
    """Return the numbers of so many bits with `count` of them set, in ascending order."""
    none, by_count = np.zeros(0, np.int64), {0: np.zeros(1, np.int64)}
    for bit in range(width):
        by_count = {
            k: np.concatenate([by_count.get(k, none), by_count.get(k - 1, none) | 1 << bit])
            for k in range(max(0, count - (width - 1 - bit)), min(count, bit + 1) + 1)
        }
    return by_count[count]
