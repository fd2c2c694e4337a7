"""Sparse initial states. Bit q of a basis state's integer is the value of qubit q."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from obppp_plugins._types import Array, Ints

_MAX_ENTRIES = 10_000_000
_TOLERANCE = 1e-6  # admits states that were held in single precision


@dataclass(frozen=True)
class SparseState:
    """A mixture Σ |ψ_k⟩⟨ψ_k| of unnormalised vectors, stored as their non-zero entries.

    Attributes:
        component: the k of each entry.
        bits: the basis state of each entry, one column of 0 and 1 for each qubit.
        amplitude: the complex value of each entry.
    """

    component: Ints
    bits: Array
    amplitude: Array

    @classmethod
    def from_array(cls, array: Array) -> SparseState:
        """Return the state of a vector or a density matrix."""
        if (count := np.count_nonzero(array)) > _MAX_ENTRIES:
            raise ValueError(
                f"The initial state has {count:,} non-zero entries; the limit is {_MAX_ENTRIES:,}. "
                "Prepare it with gates instead."
            )
        indices = [axis.tolist() for axis in np.nonzero(array)]
        keys = indices[0] if array.ndim == 1 else zip(*indices, strict=True)
        entries = dict(zip(keys, array[array != 0].astype(np.complex128).tolist(), strict=True))
        return cls.from_entries(entries, len(array).bit_length() - 1)

    @classmethod
    def from_entries(cls, entries: Mapping[Any, complex], num_qubits: int) -> SparseState:
        """Return the state with these amplitudes or, if the keys are pairs, these density-matrix entries."""
        if not np.isfinite(list(entries.values())).all():
            raise ValueError("The initial state has a NaN or infinite entry, so it cannot be normalised.")
        is_density = isinstance(next(iter(entries), 0), tuple)
        return (cls.from_density if is_density else cls.from_amplitudes)(entries, num_qubits)

    @classmethod
    def from_amplitudes(cls, amplitudes: Mapping[int, complex], num_qubits: int) -> SparseState:
        """Return the pure state with these amplitudes, which must have norm 1."""
        kept = {basis: amplitude for basis, amplitude in amplitudes.items() if amplitude != 0}
        values = np.array(list(kept.values()), dtype=np.complex128)
        norm = float(np.linalg.norm(values))
        if not abs(norm - 1) <= _TOLERANCE:
            raise ValueError(f"The initial state's amplitudes have norm {norm}; normalise them to 1.")
        return cls(np.zeros(len(kept), np.int64), _bits(list(kept), num_qubits), values / norm)

    @classmethod
    def from_density(cls, entries: Mapping[tuple[int, int], complex], num_qubits: int) -> SparseState:
        """Return the state with these (row, column) entries, which must form a density matrix."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        kept = {pair: value for pair, value in entries.items() if value != 0}
        trace = sum(value for (row, column), value in kept.items() if row == column)
        if not abs(trace - 1) <= _TOLERANCE:
            raise ValueError(f"The initial density matrix has trace {trace}; normalise it to 1.")
        basis = sorted({state for pair in kept for state in pair})
        position = {state: index for index, state in enumerate(basis)}
        rows, columns = np.array([[position[state] for state in pair] for pair in kept]).T
        values = np.array(list(kept.values()), dtype=np.complex128) / trace.real
        matrix = coo_array((values, (rows, columns)), shape=(len(basis),) * 2).tocsr()
        if not abs(matrix - matrix.conj().T).max() <= _TOLERANCE:
            raise ValueError("The initial density matrix is not Hermitian; give both (a, b) and (b, a).")
        count, block_of = connected_components(abs(matrix), directed=False)
        vectors = []
        for block in range(count):
            members = np.flatnonzero(block_of == block)
            weights, eigenvectors = np.linalg.eigh(matrix[members][:, members].toarray())
            if weights[0] < -_TOLERANCE:
                raise ValueError(f"The initial density matrix has the negative eigenvalue {weights[0]}.")
            vectors += [
                (members, eigenvectors[:, k] * np.sqrt(weights[k])) for k in np.flatnonzero(weights > 1e-15)
            ]
        return cls(
            np.repeat(np.arange(len(vectors)), [len(members) for members, _ in vectors]),
            _bits(basis, num_qubits)[np.concatenate([members for members, _ in vectors])],
            np.concatenate([vector for _, vector in vectors]),
        )

    def restricted(self, qubits: Ints) -> SparseState:
        """Return the reduced state of these qubits, in their order."""
        outside = np.packbits(np.delete(self.bits, qubits, axis=1), axis=1)
        _, component = np.unique(np.column_stack([self.component, outside]), axis=0, return_inverse=True)
        return SparseState(component.ravel(), np.ascontiguousarray(self.bits[:, qubits]), self.amplitude)


def _bits(states: list[int], num_qubits: int) -> Array:
    for state in states:
        if not 0 <= state < 1 << num_qubits:
            raise ValueError(f"The initial state's basis state {state} does not fit {num_qubits} qubits.")
    size = num_qubits // 8 + 1
    packed = np.frombuffer(b"".join(int(state).to_bytes(size, "little") for state in states), np.uint8)
    return np.unpackbits(packed.reshape(-1, size), axis=1, count=num_qubits, bitorder="little")
