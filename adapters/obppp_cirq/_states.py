"""Every form of `initial_state`. Cirq's basis states are big-endian: the first qubit is the top bit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any, SupportsComplex, SupportsFloat

import cirq
import numpy as np

from obppp_cirq._errors import name_qubits
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.states import SparseState
from obppp_plugins._types import Array

_FORMS = (
    "an integer, one digit for each qubit, a cirq.ProductState, a state vector, a density matrix, or a "
    "mapping from basis states to amplitudes or from pairs of them to density-matrix entries"
)


def prepare(builder: CircuitBuilder, state: Any, positions: Mapping[cirq.Qid, int]) -> None:
    """Start the builder's circuit in the state. `positions` gives the qubit order."""
    width = len(positions)
    if state is None:
        return
    if isinstance(state, cirq.ProductState):
        _prepare_product(builder, state, positions)
    elif isinstance(state, Integral | str):
        _prepare_basis(builder, _basis_state(state, width))
    elif isinstance(state, Mapping):
        builder.state = _from_mapping(state, width)
    else:
        array = _as_array(state, positions)
        if array.shape == (width,) and width:
            if not np.isin(array, (0, 1)).all():
                raise ValueError(f"The initial state's digits must be 0 or 1, not {array.tolist()}.")
            _prepare_basis(builder, sum(1 << int(qubit) for qubit in np.flatnonzero(array)))
        else:
            builder.state = _from_array(array, width)


def _prepare_basis(builder: CircuitBuilder, bits: int) -> None:
    for qubit in range(bits.bit_length()):
        if bits >> qubit & 1:
            builder.rotation("X", (qubit,), math.pi)


def _prepare_product(
    builder: CircuitBuilder, state: cirq.ProductState, positions: Mapping[cirq.Qid, int]
) -> None:
    if unknown := [qubit for qubit in state.qubits if qubit not in positions]:
        raise ValueError(
            f"The initial state has the qubits {name_qubits(unknown)}, which the circuit lacks. "
            "Add them to qubit_order."
        )
    for qubit, factor in state:
        builder.prepare(positions[qubit], *map(complex, factor.state_vector()))


def _basis_state(key: Any, width: int) -> int:
    """Return a big-endian integer or a string of bits in the IR's order, where bit q is qubit q."""
    if isinstance(key, Integral):
        if not 0 <= int(key) < 1 << width:
            raise ValueError(
                f"The initial state's basis state {int(key):#x} is out of range for {width} qubits. "
                "Qubits that no gate touches must be in qubit_order."
            )
        key = format(int(key), f"0{width}b")
    elif not isinstance(key, str) or len(key) != width or key.strip("01"):
        raise ValueError(
            f"The initial state's basis state {key!r} is neither an integer nor a string of {width} bits."
        )
    return int(key[::-1] or "0", 2)


def _from_mapping(entries: Mapping[Any, Any], width: int) -> SparseState:
    converted: dict[Any, complex] = {}
    is_density = all(isinstance(key, tuple) and len(key) == 2 for key in entries) and len(entries) > 0
    for key, value in entries.items():
        place = tuple(_basis_state(side, width) for side in key) if is_density else _basis_state(key, width)
        if not isinstance(value, SupportsComplex | SupportsFloat):
            raise TypeError(f"The initial state's entry for {key!r} is {value!r}, which is not a number.")
        if place in converted:
            raise ValueError(f"The initial state gives the entry {key!r} twice, in two spellings.")
        converted[place] = complex(value)
    return SparseState.from_entries(converted, width)


def _as_array(state: Any, positions: Mapping[cirq.Qid, int]) -> Array:
    if isinstance(state, cirq.QuantumState):
        if state.qid_shape != (2,) * len(positions):
            raise ValueError(
                f"The initial state has the shape {state.qid_shape}, not {len(positions)} qubits."
            )
        state = state.data
    elif isinstance(state, cirq.SimulationStateBase):
        merged = state.create_merged_state()
        if set(merged.qubits) != positions.keys():
            raise ValueError(
                f"The initial state's qubits {name_qubits(merged.qubits)} are not the circuit's."
            )
        state = getattr(merged.transpose_to_qubit_order(list(positions)), "target_tensor", state)
    array = np.asarray(state) if isinstance(state, np.ndarray | list | tuple | range) else None
    if array is None or array.dtype.kind not in "biufc":
        raise TypeError(f"initial_state must be {_FORMS}, not this {type(state).__name__}.")
    return array


def _from_array(array: Array, width: int) -> SparseState:
    size = 1 << width
    is_vector = array.shape in ((size,), (2,) * width)
    if not is_vector and array.shape not in ((size, size), (2,) * 2 * width):
        raise ValueError(
            f"The initial state has the shape {array.shape}, which does not fit {width} qubits. "
            f"It must be {_FORMS}."
        )
    # Reversing the axes turns big-endian indices into the IR's, and swaps rows with columns.
    flat = array.reshape((2,) * (width if is_vector else 2 * width)).T.ravel()
    return SparseState.from_array(flat if is_vector else flat.reshape(size, size).T)
