"""Pauli-Lindblad maps as few channels."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qiskit.quantum_info import PauliLindbladMap

from obppp_plugins._ir.actions import DAMP, LETTERS, Action
from obppp_plugins._ir.channels import lindblad_channel, transfer_reads
from obppp_qiskit._lowering.local_ops import LocalOps, Qubits, channel

Generator = tuple[str, Sequence[int], float]
"""A Pauli's letters, their positions in ascending order, and its rate."""

_LEAST_MERGED = 3  # fewer generators on a pair read fewer Paulis apart than their table would
_INDEX = {(a + b).rstrip("I"): LETTERS.index(a) + 4 * LETTERS.index(b) for a in LETTERS for b in LETTERS}
_ON_ONE_QUBIT = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])  # PQ = ±QP
_ANTICOMMUTES = (1 - np.kron(_ON_ONE_QUBIT, _ON_ONE_QUBIT)) / 2


def is_lindblad_map(value: object) -> bool:
    """Return whether this is a map of Qiskit, Aer or Runtime."""
    if isinstance(value, PauliLindbladMap):  # it has no `generators` in Qiskit 2.2
        return True
    has_rates = hasattr(value, "generators") and hasattr(value, "rates")
    return has_rates or hasattr(value, "to_pauli_lindblad_map")


def width_of(lindblad_map: Any) -> int:
    """Return how many qubits a map is for."""
    return int(_plain(lindblad_map).num_qubits)


def generators_of(lindblad_map: Any) -> list[Generator]:
    """Return the generators of a map of any kind."""
    lindblad_map = _plain(lindblad_map)
    if isinstance(lindblad_map, PauliLindbladMap):
        return list(lindblad_map.to_sparse_list())
    paulis = lindblad_map.generators
    return [
        ("".join(LETTERS[code] for code in row[row > 0].tolist()), np.flatnonzero(row).tolist(), rate)
        for row, rate in zip(paulis.z + 2 * paulis.x, np.asarray(lindblad_map.rates).tolist(), strict=True)
    ]


def _plain(lindblad_map: Any) -> Any:
    return (
        lindblad_map.to_pauli_lindblad_map()
        if hasattr(lindblad_map, "to_pauli_lindblad_map")
        else lindblad_map
    )


def lower_lindblad(generators: Iterable[Generator]) -> LocalOps:
    """Return the map's channels. The generators on one pair of qubits become one table."""
    by_support: dict[Qubits, list[tuple[str, float]]] = {}
    for letters, positions, rate in generators:
        if not math.isfinite(rate):
            raise ValueError(f"its rate {rate} is not a finite number")
        if letters and rate:
            by_support.setdefault(tuple(positions), []).append((letters, rate))
    pairs = [pair for pair, members in by_support.items() if len(pair) == 2 and len(members) >= _LEAST_MERGED]
    rates = np.zeros((len(pairs), 16))
    for row, pair in zip(rates, pairs, strict=True):
        for qubits, shift in ((pair, 0), (pair[:1], 0), (pair[1:], 2)):
            for letters, rate in by_support.pop(qubits, ()):
                row[_INDEX[letters] << shift] += rate
    with np.errstate(over="raise"):
        tables = np.exp(-2 * rates @ _ANTICOMMUTES).tolist()
    reads = transfer_reads(2)
    ops = [
        channel(Action(DAMP, reads, table=tuple(table)), pair)
        for pair, table in zip(pairs, tables, strict=True)
    ]
    for support, members in by_support.items():
        ops += [channel(lindblad_channel(letters, rate), support) for letters, rate in members]
    return tuple(ops)
