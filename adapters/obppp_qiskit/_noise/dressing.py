"""The errors of a dressing: the gates rz·sx·rz·sx·rz that a device runs on each qubit of a box.

A dressing stands for the one-qubit gates beside it, times the random Paulis of the twirls on both sides. It
has the errors of its own gates in place of theirs. Matrices are transfer matrices, indexed by I, Z, X and Y.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from obppp_plugins._types import Floats
from obppp_qiskit._lowering.local_ops import LocalOps
from obppp_qiskit._noise.channels import error_matrix

_Z, _X, _Y = 1, 2, 3
_ROUNDING = 1e-12
_SX = np.array([[1.0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0], [0, -1, 0, 0]])
_PAULIS = np.array([np.diag(signs) for signs in ([1.0] * 4, [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1])])
_BASIS_CHANGES = np.eye(4)[[[0, _Z, _X, _Y], [0, _X, _Y, _Z], [0, _Y, _Z, _X]]]  # each takes its letter to Z


class Dressing:
    """One qubit's dressings. Each method takes the matrix of the gates that one stands for.

    Attributes:
        is_coherent: whether its errors rotate. Those of neighbouring dressings then interfere.
    """

    def __init__(self, sx_error: LocalOps, rz_error: LocalOps) -> None:
        self._sx, self._rz = error_matrix(sx_error, 1), error_matrix(rz_error, 1)
        blocks = np.array([self._sx[1:, 1:], self._rz[1:, 1:]])
        self.is_coherent = bool(np.abs(blocks - blocks.swapaxes(1, 2)).max() > _ROUNDING)

    def error(self, gates: Floats, twirled: bool) -> Floats:
        """Return the mean error, as one that follows the ideal gates."""
        paulis = _PAULIS if twirled else _PAULIS[:1]
        return np.asarray(self._mean(gates, paulis, paulis) @ gates.T)

    def measured(self, gates: Floats, twirled_before: bool, twirled: bool) -> Floats:
        """Return what each letter of an observable becomes, if the dressing also turns it into Z."""
        before, after = (_PAULIS if each else _PAULIS[:1] for each in (twirled_before, twirled))
        rows = [self._mean(change @ gates, before, after)[_Z] @ gates.T for change in _BASIS_CHANGES]
        return np.array([np.eye(4)[0], *rows])

    def _mean(self, gates: Floats, before: Floats, after: Floats) -> Floats:
        """Return the noisy dressing, with each pair of Paulis undone again, averaged over the pairs."""
        ideal = after[:, None] @ gates @ before
        # The image of Z sets the last two angles. At a pole the last one is 0, as in samplomatic.
        x, y, z = ideal[..., _X, _Z], ideal[..., _Y, _Z], ideal[..., _Z, _Z]
        radius = np.hypot(x, y)
        last, middle = _rz(np.where(radius > _ROUNDING, np.arctan2(y, x), 0.0)), _rz(np.arctan2(radius, -z))
        first = (last @ _SX @ middle @ _SX).swapaxes(-1, -2) @ ideal
        pulse = self._sx @ _SX @ self._rz
        noisy = self._rz @ last @ pulse @ middle @ pulse @ first
        return np.asarray((after[:, None] @ noisy @ before).mean(axis=(0, 1)))


@lru_cache(maxsize=1024)
def dressing_of(sx_error: LocalOps | None, rz_error: LocalOps | None) -> Dressing | None:
    """Return the dressings of a qubit whose gates have these errors, unless they are ideal."""
    return Dressing(sx_error or (), rz_error or ()) if sx_error or rz_error else None


def _rz(angles: Floats) -> Floats:
    matrices = np.tile(np.eye(4), (*angles.shape, 1, 1))
    matrices[..., _X, _X] = matrices[..., _Y, _Y] = np.cos(angles)
    matrices[..., _Y, _X], matrices[..., _X, _Y] = np.sin(angles), -np.sin(angles)
    return matrices
