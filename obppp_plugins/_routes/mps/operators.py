"""Actions as matrices on states, and on observables in the Pauli basis.

An action is the sum of three parts: one as it is, one times the cosine of its angle and one times the
sine. For a state these are of half the angle. Sites come in the order of the action's labels.
"""

from __future__ import annotations

import math
from functools import lru_cache, reduce

import numpy as np

from obppp_plugins._ir.actions import LETTERS, MIX, ROTATE, TRANSFER, Action
from obppp_plugins._ir.channels import transfer_matrix, walsh_transform
from obppp_plugins._routes.mps.cutter import Cutter
from obppp_plugins._routes.mps.products import sum_of_products
from obppp_plugins._routes.mps.train import Train
from obppp_plugins._types import Array, Floats, Ints

PAULIS = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
_TIMES = np.einsum("qij,cjk,pki->cqp", PAULIS, PAULIS, PAULIS) / 2  # [c] multiplies by Pauli c from the left
_SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])  # -1 if they anticommute
_ROTATION_TABLES = (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 1.0, 0.0), (0.0, 0.0, 0.0, 1.0)
_MOST_DENSE_QUBITS = 3
_CACHED = 1024


@lru_cache(_CACHED)
def matrix_entries(action: Action, on_states: bool) -> tuple[Ints, Array]:
    """Return a narrow action's entries and their values, as the kernels take them."""
    if on_states:
        pauli = reduce(np.kron, PAULIS[_codes(action.reads)[0]])
        parts = np.array([0 * pauli, np.eye(len(pauli)), -1j * pauli])
    else:
        parts = _transfer_matrices(action)
    factor, row, column = np.nonzero(parts)
    return np.column_stack([row, column, factor]), parts[factor, row, column]


def wide_cores(action: Action, order: Ints, on_states: bool, cutter: Cutter) -> list[Array]:
    """Return cores (left, out, in, right) for the qubits in this order. The first bond holds the parts."""
    if on_states:
        codes = np.array([[0], [1]]) * _codes(action.reads)[:, order]
        tensors = sum_of_products(codes, np.array([1, -1j]), np.array([1, 2]), PAULIS.reshape(4, 4), cutter)
        return [tensor.reshape(len(tensor), 2, 2, -1) for tensor in tensors]
    part, weights, signs, changes = _sandwiches(action)
    matrices = (_TIMES[:, None] * _SIGNS[:, None, :]).reshape(16, 16)
    tensors = sum_of_products((4 * changes + signs)[:, order], (1 + 1j) * weights, part, matrices, cutter)
    real = [np.block([[[each.real, each.imag]], [[-each.imag, each.real]]]) for each in tensors]
    real[0], real[-1] = real[0][: len(tensors[0])], real[-1][:, :, :1]
    train = Train(real, cutter)
    train.compress(len(real) - 1)
    scale = math.exp(train.log_scale / len(real))
    return [scale * tensor.reshape(len(tensor), 4, 4, -1) for tensor in train.finish()]


@lru_cache(_CACHED)
def growth(action: Action) -> tuple[float, float]:
    """Return the most by which an action can scale (an operator's norm, the sum of its coefficients' sizes).

    The first is 1 for a physical channel, and more for a map that undoes noise.
    """
    if action.kind == ROTATE:
        return 1.0, math.sqrt(2)
    if not action.changes or action.num_qubits > _MOST_DENSE_QUBITS:
        _, weights, _, changes = _sandwiches(action)
        norm = float(np.abs(weights) @ np.where(changes.any(axis=1), math.sqrt(2), 1))
        return norm, norm
    matrix, size = _transfer_matrices(action)[0], 2**action.num_qubits
    paulis = reduce(np.kron, [PAULIS] * action.num_qubits)
    choi = np.einsum("qp,pji,qkl->ikjl", matrix, paulis, paulis, optimize=True) / size
    values, vectors = np.linalg.eigh(choi.reshape(size**2, -1))
    # The map is the difference of two completely positive ones, and their sum has its norm at the identity.
    summed = ((vectors * np.abs(values)) @ vectors.conj().T).reshape([size] * 4)
    return float(np.linalg.eigvalsh(np.einsum("ikil->kl", summed))[-1]), float(np.abs(matrix).sum(0).max())


def _codes(labels: tuple[str, ...]) -> Ints:
    return np.array([[LETTERS.index(letter) for letter in label] for label in labels])


def _parts(action: Action) -> list[Action]:
    """Return the channels whose sum, weighted by 1, the cosine and the sine, is an action on observables."""
    if action.kind != ROTATE:
        return [action]
    return [Action(TRANSFER, action.reads, action.reads, table) for table in _ROTATION_TABLES]


def _transfer_matrices(action: Action) -> Floats:
    """Return a matrix for each part, whose column p is the image of Pauli p."""
    shape = [4] * 2 * action.num_qubits
    matrices = [transfer_matrix(part) for part in _parts(action)]
    return np.array([matrix.reshape(shape).T.reshape(matrix.shape) for matrix in matrices])


def _sandwiches(action: Action) -> tuple[Ints, Floats, Ints, Ints]:
    """Return terms (part, weight, S, C); each takes P to weight·(the Hermitian product of C and SPS)."""
    reads = _codes(action.reads)
    signs = np.zeros((1, action.num_qubits), np.int64)
    if action.kind == MIX:
        signs, weights = np.vstack([signs, reads]), np.array([1 - sum(action.table), *action.table])
        return np.zeros(len(signs), np.int64), weights, signs, 0 * signs
    for read in reads:
        signs = np.vstack([signs, signs ^ read])
    parts = _parts(action)
    changes = _codes(("I" * action.num_qubits, *parts[0].changes))
    tables = np.reshape([part.table for part in parts], (len(parts), -1, len(changes)))
    weights = np.apply_along_axis(walsh_transform, 1, tables) / len(signs)
    part, sign, change = np.nonzero(np.abs(weights) >= 1e-16 * np.abs(weights).max())
    return part, weights[part, sign, change], signs[sign], changes[change]
