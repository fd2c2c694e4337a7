"""Meeting a sparse initial state at the end of a plan.

One of its basis states is folded into the circuit. The differences from it span the plan's first
directions, which stay open, so the cost grows with the number of entries and not with the width.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from obppp_plugins._ir.channels import walsh_transform
from obppp_plugins._ir.gf2 import independent
from obppp_plugins._ir.states import SparseState
from obppp_plugins._types import Array, Floats, Ints

_NOTHING_FLIPPED = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Start:
    """A `SparseState` whose bits are coordinates along the first directions."""

    component: Ints
    bits: Array
    amplitude: Array

    @property
    def rank(self) -> int:
        """The number of directions that the state spans."""
        return int(self.bits.shape[1])

    @property
    def components(self) -> int:
        """The number of vectors in the mixture."""
        return int(self.component.max()) + 1

    @property
    def nbytes(self) -> int:
        """The memory that the state holds."""
        return int(self.component.nbytes + self.bits.nbytes + self.amplitude.nbytes)

    def indices(self) -> Ints:
        """Return each entry's position in a dense vector."""
        return self.bits.astype(np.int64) @ (1 << np.arange(self.rank))

    def expectations(self, keys: Ints) -> Floats:
        """Return the expectation value of each key, given as one column of limbs."""
        bits = np.unpackbits(np.ascontiguousarray(keys.T).view(np.uint8), axis=1, bitorder="little")
        z, x = bits[:, 0 : 2 * self.rank : 2], bits[:, 1 : 2 * self.rank : 2]
        values = np.zeros(len(bits), dtype=np.complex128)
        entries = _labels(self.component, self.bits)
        by_label = np.argsort(entries)
        _, group = np.unique(_labels(np.zeros(len(x), np.int64), x), return_inverse=True)
        for terms in np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]):
            if not len(terms):
                continue
            # ⟨ψ|X^x Z^z|ψ⟩ = Σ_a conj(ψ[a ^ x]) · (-1)^(z·a) · ψ[a]
            wanted = _labels(self.component, self.bits ^ x[terms[0]])
            partner = by_label[np.searchsorted(entries, wanted, sorter=by_label) % len(entries)]
            found = np.flatnonzero(entries[partner] == wanted)
            products = self.amplitude[partner[found]].conj() * self.amplitude[found]
            values[terms] = self._signed_sums(z[terms], found, products)
        return np.where((x & z).sum(axis=1) & 1, -values.imag, values.real)

    def _signed_sums(self, z: Array, entries: Ints, products: Array) -> Array:
        if self.rank <= 24 and len(z) * len(entries) > 1 << self.rank:
            dense = np.zeros(1 << self.rank, dtype=np.complex128)
            np.add.at(dense, self.indices()[entries], products)
            return walsh_transform(dense)[z.astype(np.int64) @ (1 << np.arange(self.rank))]
        states = self.bits[entries].T.astype(np.float32)
        portions = np.array_split(z, 1 + len(z) * len(entries) // 2**20)
        return np.concatenate(
            [(1 - 2 * (portion.astype(np.float32) @ states % 2)) @ products for portion in portions]
        )


def split_state(state: SparseState | None, width: int) -> tuple[Ints, Ints, Start | None]:
    """Return (one basis state of `state`, X-only Paulis that span the differences from it, the rest)."""
    limbs = (width + 31) // 32
    if state is None:
        return _NOTHING_FLIPPED, np.zeros((0, limbs), np.int64), None
    differences = state.bits ^ state.bits[0]
    # Each qubit's bit is a sum of those of some higher, independent qubits, which are the coordinates.
    columns = np.packbits(differences[:, ::-1], axis=0).T
    places, sums = independent(int.from_bytes(column.tobytes(), "little") for column in columns)
    pivots = [width - 1 - place for place in places]
    spread = np.zeros((len(pivots), 64 * limbs), np.uint8)
    for direction, row in enumerate(spread):
        row[1 : 2 * width : 2] = [each >> direction & 1 for each in reversed(sums)]
    span = np.packbits(spread, axis=1, bitorder="little").view(np.int64)
    start = Start(state.component, differences[:, pivots], state.amplitude) if pivots else None
    return state.bits[0].astype(np.int64), span, start


def _labels(component: Ints, bits: Array) -> Array:
    """Return one sortable value for each pair of a component and a basis state."""
    packed = np.hstack([component[:, None].view(np.uint8), np.packbits(bits, axis=1)])
    return np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
