"""The forms of `initial_state`, in Qiskit's bit order: qubit 0 is a label's last letter."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from qiskit.quantum_info import DensityMatrix, Statevector

from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.states import SparseState
from obppp_plugins._types import Array

_TOLERANCE = 1e-6
_DIRECTIONS = {"0": (1, 0), "1": (0, 1), "+": (1, 1), "-": (1, -1), "r": (1, 1j), "l": (1, -1j)}
_FORMS = (
    "an integer, a label such as '01+-rl', a list of one-qubit states, a Statevector, a DensityMatrix, "
    "or a mapping of amplitudes or of density-matrix entries"
)


@dataclass(frozen=True)
class InitialState:
    """A checked copy of the user's state.

    Attributes:
        width: the qubits that the state describes.
        padded: whether a wider circuit is allowed, with its further qubits in |0⟩.
        factors: for a product state, the direction of each qubit.
        entries: any other state.
    """

    width: int
    padded: bool = False
    factors: tuple[tuple[complex, complex], ...] = ()
    entries: SparseState | None = None

    def write(self, builder: CircuitBuilder) -> None:
        """Prepare the state in a builder that is still empty."""
        extra = builder.num_qubits - self.width
        if extra < 0 or (extra and not self.padded):
            raise ValueError(
                f"initial_state describes {self.width} qubits, but the circuit has {builder.num_qubits}. "
                "It refers to the circuit's own qubits, so after transpiling to the physical ones."
            )
        for qubit, (zero, one) in enumerate(self.factors):
            builder.prepare(qubit, zero, one)
        if self.entries is not None:
            builder.state = replace(self.entries, bits=np.pad(self.entries.bits, ((0, 0), (0, extra))))


def parse_state(state: Any) -> InitialState:
    """Return any accepted form of state as an `InitialState`, or raise an error that says what is wrong."""
    if isinstance(state, str):
        if not state or not set(state) <= _DIRECTIONS.keys():
            raise ValueError(f"initial_state: the label {state!r} must consist of the letters 0 1 + - r l.")
        return InitialState(len(state), factors=tuple(_DIRECTIONS[letter] for letter in reversed(state)))
    if isinstance(state, Integral):
        return _from_mapping({state: 1.0})
    if isinstance(state, Mapping):
        return _from_mapping(state)
    if isinstance(state, (Statevector, DensityMatrix)):
        if state.num_qubits is None:
            raise ValueError(f"initial_state has the dimensions {state.dims()}; only qubits are supported.")
        return _from_array(state.data)
    if not isinstance(state, (list, tuple, np.ndarray)):
        raise TypeError(f"initial_state must be {_FORMS}, not {type(state).__name__}.")
    try:
        array = np.asarray(state, dtype=np.complex128)
    except (TypeError, ValueError):
        raise ValueError(f"initial_state is not a regular array of numbers. It must be {_FORMS}.") from None
    is_matrix = isinstance(state, np.ndarray) and array.shape == (2, 2)
    return _from_factors(array) if array.shape[1:] == (2,) and not is_matrix else _from_array(array)


def _from_factors(vectors: Array) -> InitialState:
    for qubit, norm in enumerate(np.linalg.norm(vectors, axis=1)):
        if not abs(norm - 1) <= _TOLERANCE:
            raise ValueError(f"initial_state: the state of qubit {qubit} has norm {norm}; normalise it to 1.")
    return InitialState(len(vectors), factors=tuple(map(tuple, vectors.tolist())))


def _from_array(array: Array) -> InitialState:
    size = len(array) if array.ndim else 0
    if size < 2 or size & (size - 1) or array.shape not in ((size,), (size, size)):
        raise ValueError(f"initial_state has the shape {array.shape}. It must be {_FORMS}.")
    return _simplest(SparseState.from_array(array), padded=False)


def _from_mapping(mapping: Mapping[Any, complex]) -> InitialState:
    is_density = any(isinstance(key, tuple) for key in mapping)
    if is_density and not all(isinstance(key, tuple) and len(key) == 2 for key in mapping):
        raise ValueError("initial_state: the keys must all be basis states, or all (row, column) pairs.")
    names = [name for key in mapping for name in (key if is_density else (key,))]
    widths = {len(name) for name in names if isinstance(name, str)}
    if len(widths) > 1:
        raise ValueError(f"initial_state: the bit strings differ in length: {sorted(widths)}.")
    entries = {
        tuple(map(_basis_state, key)) if is_density else _basis_state(key): complex(value)
        for key, value in mapping.items()
    }
    if len(entries) < len(mapping):
        raise ValueError("initial_state: an entry is given twice, as a bit string and as an integer.")
    width = max(widths or {_basis_state(name).bit_length() for name in names}, default=0)
    return _simplest(SparseState.from_entries(entries, width), padded=not widths)


def _basis_state(name: object) -> int:
    if isinstance(name, str) and name and not name.strip("01"):
        return int(name, 2)
    if isinstance(name, Integral) and not isinstance(name, bool) and int(name) >= 0:
        return int(name)
    raise ValueError(f"initial_state: {name!r} is neither a bit string nor a non-negative integer.")


def _simplest(state: SparseState, padded: bool) -> InitialState:
    width = state.bits.shape[1]
    if len(state.amplitude) == 1:
        return InitialState(width, padded, factors=tuple((1 - bit, bit) for bit in state.bits[0].tolist()))
    return InitialState(width, padded, entries=state)
