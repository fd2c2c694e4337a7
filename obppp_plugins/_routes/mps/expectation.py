"""The value of an operator, a train in the Pauli basis, in a state that is a train too.

An environment is all of ⟨ψ|O|ψ⟩ on one side of a bond, with the axes (bra, operator, ket).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from obppp_plugins._routes.mps.meter import Meter
from obppp_plugins._routes.mps.operators import PAULIS
from obppp_plugins._types import Array, Floats

IDENTITY = np.eye(4)[None, 0, :, None]
"""One site of the identity operator."""
_FLAT_PAULIS = PAULIS.reshape(4, 4)


class Expectations:
    """Values in one state, whose tensors are isometries towards a centre. Its first bond is traced out."""

    def __init__(self, state: Sequence[Array], centre: int, meter: Meter) -> None:
        self.state, self.centre, self.meter = state, centre, meter
        self._left, self._right = [_identity(len(state[centre]))], [_identity(state[centre].shape[2])]

    def value(self, first: int, operator: Sequence[Array]) -> float:
        """Return the value of an operator that starts at a site, and is the identity around it."""
        environment = self._left_of(first)
        for tensor, core in zip(self.state[first:], operator, strict=False):
            environment = advance(environment, tensor, core, self.meter)
        return float(np.sum(environment * self._right_of(first + len(operator) - 1)).real)

    def _left_of(self, site: int) -> Array:
        if site <= self.centre:
            return _identity(len(self.state[site]))
        while len(self._left) <= site - self.centre:
            self._extend(self._left, self.state[self.centre + len(self._left) - 1])
        return self._left[site - self.centre]

    def _right_of(self, site: int) -> Array:
        if site >= self.centre:
            return _identity(self.state[site].shape[2])
        while len(self._right) <= self.centre - site:
            self._extend(self._right, self.state[self.centre - len(self._right) + 1].T)
        return self._right[self.centre - site]

    def _extend(self, environments: list[Array], tensor: Array) -> None:
        environments.append(advance(environments[-1], tensor, IDENTITY, self.meter))
        self.meter.held += environments[-1].nbytes


def _identity(bond: int) -> Array:
    return np.eye(bond)[:, None]


def half_advance(environment: Array, tensor: Array, core: Array, meter: Meter) -> Array:
    """Return an environment times the next ket and core, as a matrix from (bra, site) to (operator, ket)."""
    (before, _, after), (inner, _, outer) = tensor.shape, core.shape
    meter.reserve(4 * (inner + outer) * before * after + 8 * inner * outer, 16)
    meter.multiply(4 * before * after * inner * outer, 16)
    ket = meter.product(environment.reshape(-1, before), tensor.reshape(before, -1))
    matrices = (core.transpose(0, 2, 1) @ _FLAT_PAULIS).reshape(inner, outer, 2, 2).transpose(2, 1, 0, 3)
    matrices = matrices.reshape(2 * outer, -1)
    return (matrices @ ket.reshape(before, -1, after)).reshape(2 * before, -1)


def advance(environment: Array, tensor: Array, core: Array, meter: Meter) -> Array:
    """Return the environment one site further to the right; to the left for a transposed tensor and core."""
    after = tensor.shape[2]
    bra = tensor.reshape(-1, after).conj().T
    return meter.product(bra, half_advance(environment, tensor, core, meter)).reshape(after, -1, after)


def log_alignments(state: Sequence[Array], isometries: Sequence[Array], meter: Meter) -> Floats:
    """Return for each bond the logarithm of the joint worth, in a state, of the operators to its left."""
    environment, logs = _identity(len(state[0])), [0.0]
    for tensor, core in zip(state[:-1], isometries, strict=False):
        environment = advance(environment, tensor, core, meter)
        norm = float(np.linalg.norm(environment, axis=1).max()) or 1.0
        environment /= norm
        logs.append(logs[-1] + math.log(norm))
    return np.array(logs[1:])


def _environments(
    state: Sequence[Array], operator: Sequence[Array], meter: Meter
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Yield (the left environment, the tensor, the core, the right environment) of each site."""
    rights, held = [_identity(1)], meter.held
    for tensor, core in zip(state[:0:-1], operator[:0:-1], strict=True):
        rights.append(advance(rights[-1], tensor.T, core.T, meter))
        meter.held += rights[-1].nbytes
    left = _identity(len(state[0]))
    for tensor, core in zip(state, operator, strict=True):
        yield left, tensor, core, rights.pop()
        left = advance(left, tensor, core, meter)
    meter.held = held


def state_adjoints(state: Sequence[Array], operator: Sequence[Array], meter: Meter) -> list[Array]:
    """Return the value's adjoint for each of the state's tensors."""
    return [
        (2 * half_advance(left, tensor, core, meter) @ right.reshape(len(right), -1).T).reshape(tensor.shape)
        for left, tensor, core, right in _environments(state, operator, meter)
    ]


def operator_adjoints(state: Sequence[Array], operator: Sequence[Array], meter: Meter) -> list[Array]:
    """Return the value's derivative by each of the operator's tensors."""
    adjoints = []
    for left, tensor, _, right in _environments(state, operator, meter):
        sides = np.tensordot(left, tensor, (2, 0)), np.tensordot(tensor.conj(), right, (2, 0))
        adjoints.append(np.einsum("atsb,pst->apb", np.tensordot(*sides, ((0, 3), (0, 3))), PAULIS).real)
    return adjoints
