"""Pauli twirling: averaged over random Paulis around a Clifford gate, its error keeps only its diagonal.

A gate that is not Clifford is twirled by the Paulis that commute with it. Its error then also keeps the
entries that multiply a term by the gate's own generators, such as an over-rotation.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from obppp_plugins._ir.actions import DAMP, LETTERS, MIX, TRANSFER, Action
from obppp_plugins._types import Floats
from obppp_qiskit._lowering.local_ops import LocalOps
from obppp_qiskit._noise.channels import error_matrix, lower_transfer_matrix, rotations_as_channel


@lru_cache(maxsize=1024)
def twirled(error: LocalOps, width: int, generators: tuple[str, ...] = ()) -> LocalOps:
    """Return the channels that an error averages to, under the Paulis that commute with the generators."""
    if generators:
        return lower_transfer_matrix(twirled_matrix(error_matrix(error, width), generators))
    if any(isinstance(action, str) for action, _, _ in error):
        error = rotations_as_channel(error, width)
    return tuple((_diagonal(action), selector, angle) for action, selector, angle in error)


def twirled_matrix(matrix: Floats, generators: Iterable[str] = ()) -> Floats:
    """Return what `twirled` does, for a transfer matrix."""
    kept = {0}
    for label in generators:
        code = sum(LETTERS.index(letter) << 2 * place for place, letter in enumerate(label))
        kept |= {each ^ code for each in kept}
    paulis = np.arange(len(matrix))
    result = np.zeros_like(matrix)
    for change in kept:
        result[paulis, paulis ^ change] = matrix[paulis, paulis ^ change]
    return result


@lru_cache(maxsize=1024)
def injected(error: LocalOps, width: int, scale: float) -> LocalOps:
    """Return the Pauli channels whose Lindblad rates are `scale` times those of the twirled error."""
    return tuple(
        (_power(action, scale), selector, angle) for action, selector, angle in twirled(error, width)
    )


def _power(action: Action | str, scale: float) -> Action:
    assert isinstance(action, Action)
    if action.kind == MIX:
        raise ValueError("its error has too many independent Paulis to be scaled. Give it as Lindblad rates")
    fidelities = np.array(action.table)
    if scale < 0 and fidelities.min(initial=1.0) <= 0:
        raise ValueError(
            "its error erases some Paulis completely, so error cancellation cannot invert it. Avoid these "
            "qubits, or leave resilience.pec.noise_gain at 'auto'"
        )
    return replace(action, table=tuple((np.copysign(np.abs(fidelities) ** scale, fidelities)).tolist()))


def _diagonal(action: Action | str) -> Action | str:
    if isinstance(action, str) or action.kind != TRANSFER:
        return action
    return replace(action, kind=DAMP, changes=(), table=action.table[:: 1 + len(action.changes)])
