"""A train that records what is done to it, so that derivatives can be taken back through it.

The adjoint of an array X is the X̄ for which the value changes by Re Σ conj(X̄)·dX. Taking it back through
a factorisation keeps the part that leaves the rank as it is, which is all of it at generic angles.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy

import numpy as np

from obppp_plugins._routes.mps.cutter import Factors
from obppp_plugins._routes.mps.train import WINDOW, Train
from obppp_plugins._types import Array

Undo = Callable[[list[Array], list[Array]], None]
"""Takes the adjoints of a train's tensors one action back, and appends those of the matrices that it used."""
_LEAST_PIVOT = 1e-3  # rows that are less independent than this are not inverted through their Gram matrix
_ZERO = 1e-14  # of a factor's largest singular value; a smaller one is a rounding error, and is not inverted


class TapedTrain(Train):
    """A train that goes on from where another stands.

    Attributes:
        tape: how to undo each action since it was last emptied; `None` records nothing.
        taped: the bytes that all tapes hold, which the meter counts too.
    """

    def __init__(self, train: Train, recording: bool) -> None:
        vars(self).update({name: copy(value) for name, value in vars(train).items()}, meter=train.meter)
        self.tape: list[Undo] | None = [] if recording else None
        self.taped = 0

    def _record(self, undo: Undo, *arrays: Array) -> None:
        if self.tape is not None:
            self.tape.append(undo)
            size = 1000 + sum(array.nbytes for array in arrays)
            self.taped += size
            self.meter.held += size

    def _merge(self, right: bool) -> None:
        site = self.stop if right else self.first - 1
        slots = (WINDOW, site) if right else (site, WINDOW)
        a, b = (self.tensors[slot] for slot in slots)
        meter = self.meter

        def undo(adjoints: list[Array], _: list[Array]) -> None:
            merged = adjoints[WINDOW].reshape(a.size // len(b), -1)
            adjoints[slots[0]] = meter.product(merged, b.reshape(len(b), -1).conj().T).reshape(a.shape)
            adjoints[slots[1]] = meter.product(a.reshape(-1, len(b)).conj().T, merged).reshape(b.shape)

        super()._merge(right)
        self._record(undo, a, b)

    def _split(self, right: bool, cut: bool = True) -> tuple[Factors, float]:
        site, shape, meter = self.stop - 1 if right else self.first, self.tensors[WINDOW].shape, self.meter
        factors, norm = super()._split(right, cut)
        basis, rank = self.tensors[site], factors.basis.shape[1]
        rest = self.tensors[WINDOW]

        def as_matrices(basis: Array, rest: Array) -> tuple[Array, Array]:
            if right:
                return basis.reshape(rank, -1).T, rest.reshape(-1, rank).T
            return basis.reshape(-1, rank), rest.reshape(rank, -1)

        def undo(adjoints: list[Array], _: list[Array]) -> None:
            meter.multiply(rest.size * (rank + 2 * basis.size / rank), rest.itemsize, calls=10)
            whole = unfactor(
                *as_matrices(basis, rest), *as_matrices(adjoints[site] / norm, adjoints[WINDOW] / norm)
            )
            adjoints[WINDOW] = (whole.T if right else whole).reshape(shape)

        self._record(undo)  # the next action records both tensors
        return factors, norm

    def _multiply(self, slot: int, matrix: Array, before: int) -> None:
        tensor, meter = self.tensors[slot], self.meter
        shape = len(tensor) * before, len(matrix), -1

        def undo(adjoints: list[Array], used: list[Array]) -> None:
            meter.multiply(4 * tensor.size * len(matrix), matrix.itemsize, calls=3)
            product = adjoints[slot].reshape(shape)
            used.append((product @ tensor.reshape(shape).conj().transpose(0, 2, 1)).sum(axis=0))
            adjoints[slot] = (matrix.conj().T @ product).reshape(tensor.shape)

        super()._multiply(slot, matrix, before)
        self._record(undo, tensor, matrix.base if matrix.base is not None else matrix)

    def _expand(self, slot: int, core: Array | None, bond: int) -> None:
        tensor, meter = self.tensors[slot], self.meter
        before, dimension, after = tensor.shape

        def undo(adjoints: list[Array], used: list[Array]) -> None:
            grown = adjoints[slot].reshape(bond, before, dimension, -1, after)
            meter.spend(2 * grown.size)
            if core is None:
                adjoints[slot] = np.trace(grown, axis1=0, axis2=3)
            else:
                used.append(np.tensordot(grown, tensor.conj(), ((1, 4), (0, 2))).transpose(0, 1, 3, 2))
                adjoints[slot] = np.tensordot(grown, core.conj(), ((0, 2, 3), (0, 1, 3))).transpose(0, 2, 1)

        super()._expand(slot, core, bond)
        self._record(undo, tensor)


def unfactor(basis: Array, rest: Array, basis_adjoint: Array, rest_adjoint: Array) -> Array:
    """Return the adjoint of `basis @ rest` from those of its factors."""
    whole = basis @ rest_adjoint
    if len(basis) == len(rest):
        return whole
    outside = basis_adjoint - basis @ (basis.conj().T @ basis_adjoint)
    gram = rest @ rest.conj().T
    norms = np.sqrt(gram.diagonal().real)
    if norms.min() > _ZERO * norms.max():
        gram /= norms * norms[:, None]
        try:
            if np.linalg.cholesky(gram).diagonal().real.min() > _LEAST_PIVOT:
                return whole + np.linalg.solve(gram.T, (outside / norms).T).T / norms @ rest
        except np.linalg.LinAlgError:
            pass
    from scipy.linalg import lstsq

    # A complete orthogonal factorisation, which has no iteration that could fail to converge.
    return whole + lstsq(rest, outside.conj().T, cond=_ZERO, lapack_driver="gelsy")[0].conj().T
