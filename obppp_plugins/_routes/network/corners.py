"""A qubit on a loop, as a linear map between the messages of its two bonds there. Vectors are rows."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from obppp_plugins._routes.mps.meter import Meter
from obppp_plugins._routes.network import prices
from obppp_plugins._types import Array


class Corner(Protocol):
    """The map, and its transpose."""

    def forward(self, vectors: Array) -> Array:
        """Take vectors from the bond before the qubit to the one after it."""

    def backward(self, vectors: Array) -> Array:
        """Take vectors from the bond after the qubit to the one before it."""


class Matrix:
    """A corner that is written out."""

    def __init__(self, matrix: Array, meter: Meter) -> None:
        self._matrix, self._meter = matrix, meter

    def forward(self, vectors: Array) -> Array:
        self._meter.spend(prices.product(len(vectors) * self._matrix.size, self._matrix.dtype))
        return vectors @ self._matrix

    def backward(self, vectors: Array) -> Array:
        self._meter.spend(prices.product(len(vectors) * self._matrix.size, self._matrix.dtype))
        return vectors @ self._matrix.T


class Sandwich:
    """A state's corner as its ket and bra, each with the axes (before, after, all that is closed).

    Written out it would have the bond to the fourth power, which pays only for many vectors.
    """

    def __init__(self, ket: Array, bra: Array, meter: Meter) -> None:
        self._ket, self._bra, self._meter = ket, bra, meter

    def written_out(self) -> Matrix:
        """Return the same map as a matrix."""
        before, after, closed = self._ket.shape
        self._meter.spend(prices.product((before * after) ** 2 * (closed + prices.COPY), self._ket.dtype))
        product = self._ket.reshape(-1, closed) @ self._bra.reshape(-1, closed).T
        matrix = product.reshape(before, after, before, after).transpose(0, 2, 1, 3)
        return Matrix(matrix.reshape(before**2, -1), self._meter)

    @cached_property
    def _ahead(self) -> tuple[Array, Array]:
        return np.ascontiguousarray(self._ket.swapaxes(0, 1)), np.ascontiguousarray(self._bra.swapaxes(1, 2))

    @cached_property
    def _back(self) -> tuple[Array, Array]:
        return self._ket, np.ascontiguousarray(self._bra.transpose(1, 2, 0))

    def forward(self, vectors: Array) -> Array:
        return self._push(vectors, *self._ahead)

    def backward(self, vectors: Array) -> Array:
        return self._push(vectors, *self._back)

    def _push(self, vectors: Array, ket: Array, bra: Array) -> Array:
        """`ket` has the axes (to, from, closed), and `bra` (from, closed, to)."""
        target, source, _ = ket.shape
        self._meter.spend(2 * prices.product(len(vectors) * ket.size * (source + target) / 2, ket.dtype))
        half = vectors.reshape(-1, source) @ bra.reshape(source, -1)
        return (ket.reshape(target, -1) @ half.reshape(len(vectors), -1, target)).reshape(len(vectors), -1)
