"""Choosing what a bond keeps.

Any orthonormal columns will do, since what lies outside them is measured afterwards. So the singular
vectors are only approximated, by a pivoted Cholesky factor of the Gram matrix and one power iteration,
which is several times quicker. An SVD serves where singular values are too small for their squares.
`_kernels/sweeps.py` makes the same choices for small bonds.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from obppp_plugins._kernels.sweeps import GAP, LEAST_RESOLVED, NEGLIGIBLE
from obppp_plugins._routes.cuts import Cuts
from obppp_plugins._routes.mps.meter import Meter
from obppp_plugins._types import Array

ROUNDING = 1e-13
"""Singular values whose joint norm is below this fraction of the whole are rounding errors of zero."""
_TALL = 4  # with this many times as many rows as columns, an SVD is quicker than the Gram matrix
_BLOCK = 32  # LAPACK's working space, in columns


class Factors(NamedTuple):
    """A matrix as `basis @ rest`.

    Attributes:
        basis: orthonormal columns.
        dropped: the share of the matrix's squared norm that lies outside them.
        smallest: about the smallest singular value that was kept; 0 if that was not looked at.
    """

    basis: Array
    rest: Array
    dropped: float = 0.0
    smallest: float = 0.0


class Cutter:
    """Factors matrices under some cuts.

    Attributes:
        worst: the largest share that it has dropped so far.
    """

    def __init__(self, cuts: Cuts, meter: Meter, rounding: float = ROUNDING) -> None:
        self.cuts, self.meter, self.rounding, self.worst = cuts, meter, rounding, 0.0

    @property
    def exact(self) -> bool:
        """Whether nothing above rounding was dropped so far."""
        return self.worst <= self.rounding**2

    def whole(self, matrix: Array) -> Factors:
        """Return factors that drop nothing, without looking for a lower rank."""
        if len(matrix) <= matrix.shape[1]:
            return Factors(np.eye(len(matrix), dtype=matrix.dtype), matrix)
        return Factors(*self._project(matrix, matrix.copy("F")))

    def leading(self, matrix: Array, cut: bool = True) -> Factors:
        """Return factors of the least rank that the cuts allow, or without `cut`, that rounding allows."""
        least, most = 0.0, len(matrix)
        if cut:
            least, most = self.cuts.min_singular, self.cuts.max_bond
            if (negligible := NEGLIGIBLE * math.sqrt(self.worst)) >= LEAST_RESOLVED:
                least = max(least, negligible)
        factors = self._by_gram(matrix, least, most) or self._by_svd(matrix, least, most)
        self.worst = max(self.worst, factors.dropped)
        return factors

    def _by_gram(self, matrix: Array, least: float, most: int) -> Factors | None:
        rows, columns = matrix.shape
        if rows > _TALL * columns:
            return None
        routines, by_rows = _routines(matrix.dtype), not matrix.flags.f_contiguous
        self.meter.multiply(rows**2 * (columns / 2 + rows / 2), matrix.itemsize, calls=3)
        # BLAS sees a matrix that is stored by rows as its transpose, which conjugates the Gram matrix.
        gram = routines.gram(1.0, matrix.T if by_rows else matrix, trans=2 * by_rows, lower=1)
        total = float(gram.trace().real)
        if not 0 < total < math.inf:
            return None
        factor, pivots, found, _ = routines.cholesky(gram, total * max(least, LEAST_RESOLVED) ** 2, 1)
        rank = max(1, min(found, most, columns))
        smallest = float(factor[rank - 1, rank - 1].real)
        if rank == rows:
            return Factors(np.eye(rows, dtype=matrix.dtype), matrix, 0.0, smallest)
        allowed = least >= LEAST_RESOLVED or rank == most
        if not allowed and smallest**2 < total * GAP**2:
            return None
        leading = factor[:, :rank]
        if (self.exact or not allowed) and squared_norm(leading) >= total * (1 - rows * LEAST_RESOLVED**2):
            lower = leading[:rank].conj() if by_rows else leading[:rank]
            basis, rest, lost = self._by_own_rows(matrix, pivots[:rank] - 1, lower)
            fits = allowed or lost <= total * self.rounding**2
            return Factors(basis, rest, lost / total, smallest) if fits else None
        if not allowed:
            return None
        guess = np.empty((rows, rank), matrix.dtype, "F")
        guess[pivots - 1] = leading
        guess = routines.times(1 / total, gram, guess, lower=1)
        basis, rest = self._project(matrix, guess.conj() if by_rows else guess)
        return Factors(basis, rest, max(1 - squared_norm(rest) / total, 0) + LEAST_RESOLVED**2, smallest)

    def _by_own_rows(self, matrix: Array, rows: Array, lower: Array) -> tuple[Array, Array, float]:
        """Return (basis, rest, the squared norm left out), accurately enough to tell whether that is 0.

        `lower` is the Cholesky factor of these rows' Gram matrix, and so makes them about orthonormal.
        """
        self.meter.multiply(len(rows) ** 2 * matrix.shape[1] / 2, matrix.itemsize, calls=2)
        own = _routines(matrix.dtype).solve(1.0, lower, matrix[rows].T, side=1, lower=1, trans_a=1)
        basis, rest = self._project(matrix, self.meter.product(matrix, own.conj()))
        return basis, rest, squared_norm(matrix - self.meter.product(basis, rest))

    def _project(self, matrix: Array, columns: Array) -> tuple[Array, Array]:
        """Return (an orthonormal basis of the columns, which it overwrites; the matrix in that basis)."""
        routines, (rows, rank) = _routines(matrix.dtype), columns.shape
        self.meter.multiply(rows * rank * (rows + 4 * rank), matrix.itemsize, calls=2)
        reflectors, scales, _, _ = routines.reflect(columns, _BLOCK * rank, 1)
        basis = routines.expand(reflectors, scales, _BLOCK * rank, 1)[0]
        if matrix.flags.f_contiguous:
            return basis, self.meter.product(matrix.T, basis.conj()).T
        return basis, self.meter.product(basis.conj().T, matrix)

    def _by_svd(self, matrix: Array, least: float, most: int) -> Factors:
        small, large = sorted(matrix.shape)
        self.meter.multiply(small**2 * (5 * large + 30 * small), matrix.itemsize, calls=10)
        vectors, values = _singular(matrix)
        shares = (values / (math.hypot(*values) or 1.0)) ** 2
        above = (
            np.count_nonzero(shares > least**2),
            np.count_nonzero(np.cumsum(shares[::-1]) > self.rounding**2),
        )
        rank = max(1, min(most, *map(int, above)))
        basis = vectors[:, :rank].copy()
        return Factors(basis, basis.conj().T @ matrix, float(shares[rank:].sum()), float(values[rank - 1]))


def squared_norm(array: Array) -> float:
    """Return the sum of the entries' squared magnitudes."""
    flat = array.ravel("K")
    return float(np.vdot(flat, flat).real)


class _Routines(NamedTuple):
    gram: Any
    times: Any
    cholesky: Any
    solve: Any
    reflect: Any
    expand: Any


@cache
def _routines(dtype: np.dtype) -> _Routines:
    from scipy.linalg import blas, lapack

    if dtype.kind == "c":
        return _Routines(blas.zherk, blas.zhemm, lapack.zpstrf, blas.ztrsm, lapack.zgeqrf, lapack.zungqr)
    return _Routines(blas.dsyrk, blas.dsymm, lapack.dpstrf, blas.dtrsm, lapack.dgeqrf, lapack.dorgqr)


def _singular(matrix: Array) -> tuple[Array, Array]:
    """Return (the left singular vectors, the singular values)."""
    if matrix.shape[1] > 2 * len(matrix) > 16:
        matrix = np.transpose(np.linalg.qr(matrix.T, mode="r"))
    try:
        vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        from scipy.linalg import svd

        # Divide and conquer fails to converge now and then. The QR iteration is slower, and safe.
        vectors, values, _ = svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return vectors, values
