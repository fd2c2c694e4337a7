"""Transfer matrices of a few operations in a row, in the convention of `_ir.channels.transfer`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from obppp_plugins._ir.actions import ROTATE, TRANSFER, Action
from obppp_plugins._ir.channels import transfer_matrix
from obppp_plugins._types import Floats

Operation = tuple[Action | str, Sequence[int], float]
"""A channel or a rotation's label, its positions among some qubits, and its angle."""


def matrix_of(operations: Iterable[Operation], width: int) -> Floats:
    """Return the transfer matrix of operations in time order. A later one multiplies from the left."""
    total = np.eye(4**width)
    for action, positions, angle in operations:
        if isinstance(action, str) or action.kind == ROTATE:
            label = action if isinstance(action, str) else action.reads[0]
            fixed, cosine, sine = _rotation_parts(label, tuple(positions), width)
            total = (fixed + math.cos(angle) * cosine + math.sin(angle) * sine) @ total
        elif action.reads:
            total = _embedded(action, tuple(positions), width) @ total
    return total


def rotation_as_transfer(label: str, angle: float) -> Action:
    """Return a rotation as a `TRANSFER`: an anticommuting term P becomes cos·P + sin·iσP."""
    return Action(TRANSFER, (label,), (label,), (1.0, 0.0, math.cos(angle), math.sin(angle)))


@lru_cache(maxsize=256)
def _rotation_parts(label: str, positions: tuple[int, ...], width: int) -> tuple[Floats, Floats, Floats]:
    fixed, cosine, sine = (
        _embedded(Action(TRANSFER, (label,), (label,), (1, 0, *pair)), positions, width)
        for pair in ((0, 0), (1, 0), (0, 1))
    )
    return fixed, cosine - fixed, sine - fixed


@lru_cache(maxsize=4096)
def _embedded(action: Action, positions: tuple[int, ...], width: int) -> Floats:
    paulis = np.arange(4**width)
    inside = np.sum([(paulis >> 2 * old & 3) << 2 * new for new, old in enumerate(positions)], axis=0)
    outside = paulis & ~sum(3 << 2 * position for position in positions)
    return np.asarray(transfer_matrix(action)[np.ix_(inside, inside)] * (outside[:, None] == outside))
