"""Choosing what a bond keeps, and adding up what it drops."""

from __future__ import annotations

import math

import numpy as np

from obppp_plugins._routes.cuts import Cuts
from obppp_plugins._routes.mps.meter import CALL_WORK, Meter
from obppp_plugins._types import Array, Floats

ROUNDING = 1e-13
"""Singular values whose joint norm is below this fraction of the whole are rounding errors of zero."""
_GRAM_ROUNDING = 1e-14  # the same for their squares, where those come from a Gram matrix
_GRAM_SINGULAR = 3e-7  # so it cannot serve a finer threshold than this


class Cutter:
    """Finds the leading left singular vectors of matrices.

    Attributes:
        exact: whether nothing above rounding was dropped so far.
    """

    def __init__(self, cuts: Cuts, meter: Meter) -> None:
        self.cuts, self.meter, self.exact = cuts, meter, True

    def basis(self, matrix: Array) -> Array:
        """Return orthonormal columns that span all of a matrix's."""
        rows, columns = matrix.shape
        if rows <= columns:
            return np.eye(rows, dtype=matrix.dtype)
        self.meter.multiply(8 * rows * columns**2, matrix.itemsize)
        return np.linalg.qr(matrix)[0]

    def leading(self, matrix: Array, cut: bool = True) -> tuple[Array, float]:
        """Return (orthonormal columns to keep, the share of the squared norm that lies outside them)."""
        least, most = (self.cuts.min_singular, self.cuts.max_bond) if cut else (0.0, len(matrix))
        rows, columns = matrix.shape
        if rows <= 2 * columns and (least >= _GRAM_SINGULAR or most < min(rows, columns)):
            self.meter.multiply(rows**2 * (columns + 20 * rows) + 5 * CALL_WORK, matrix.itemsize)
            try:
                squares, vectors = np.linalg.eigh(matrix @ matrix.conj().T)
            except np.linalg.LinAlgError:
                pass
            else:
                shares = _shares(squares[::-1])
                rank = min(most, _count(shares, max(least, _GRAM_SINGULAR) ** 2))
                dropped = max(0.0, float(shares[rank:].sum()))
                resolved = least >= _GRAM_SINGULAR or rank == most
                if rank == rows or (resolved and (dropped > 10 * _GRAM_ROUNDING or not self.exact)):
                    self.exact &= rank == rows
                    return vectors[:, : -rank - 1 : -1].copy(), dropped + _GRAM_ROUNDING * (rank < rows)
        small = min(rows, columns)
        self.meter.multiply(small**2 * (5 * max(rows, columns) + 40 * small), matrix.itemsize)
        vectors, values = _singular(matrix)
        shares = _shares(values**2)
        tails = np.cumsum(shares[::-1])
        rank = min(most, _count(shares, least**2), _count(tails, ROUNDING**2))
        dropped = float(shares[rank:].sum())
        self.exact &= dropped <= ROUNDING**2
        return vectors[:, :rank].copy(), dropped


def _shares(squares: Floats) -> Floats:
    total = float(squares.sum())
    if not math.isfinite(total):
        raise FloatingPointError("A matrix product overflowed.")
    return squares / total if total > 0 else squares


def _count(shares: Floats, least: float) -> int:
    return max(1, int(np.count_nonzero(shares > least)))


def _singular(matrix: Array) -> tuple[Array, Floats]:
    """Return (the left singular vectors, the singular values)."""
    if matrix.shape[1] > 2 * len(matrix) > 16:
        matrix = np.linalg.qr(matrix.T, mode="r").T
    try:
        vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        from scipy.linalg import svd

        # Divide and conquer fails to converge now and then. The QR iteration is slower, and safe.
        vectors, values, _ = svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return vectors, values
