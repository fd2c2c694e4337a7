"""The IR's channels as a sampler needs them: by what may happen to a state, and not to an observable.

In a matrix, an operation's first qubit is the most significant.
"""

from __future__ import annotations

from functools import lru_cache, reduce

import numpy as np

from obppp_plugins._ir.actions import LETTERS, MIX, TRANSFER, Action
from obppp_plugins._ir.channels import MAX_KRAUS_QUBITS, PAULI_MATRICES, transfer_matrix, walsh_transform
from obppp_plugins._types import Array, Floats

_ROUNDING = 1e-14  # an outcome that is no likelier than this is a rounding error of zero
_TOLERANCE = 1e-7  # how negative a probability may be, since channels are accepted to within 1e-8
_CACHED = 4096


@lru_cache(_CACHED)
def pauli_matrix(label: str) -> Array:
    """Return the matrix of a Pauli label."""
    return reduce(np.kron, [PAULI_MATRICES[LETTERS.index(letter)] for letter in label])


@lru_cache(_CACHED)
def pauli_errors(action: Action) -> dict[str, float]:
    """Return the probability of each Pauli but the identity, for a channel that is not a transfer."""
    if action.kind == MIX:
        return dict(zip(action.reads, action.table, strict=True))
    products = np.zeros((1, action.num_qubits), np.int64)
    for read in action.reads:
        products = np.vstack([products, products ^ [LETTERS.index(letter) for letter in read]])
    weights, errors = walsh_transform(np.array(action.table)) / len(products), dict[str, float]()
    _check_physical(weights)
    for codes, weight in zip(products.tolist(), weights.tolist(), strict=True):
        if any(codes) and weight > _ROUNDING:
            label = "".join([LETTERS[code] for code in codes])
            errors[label] = errors.get(label, 0.0) + weight
    return errors


@lru_cache(_CACHED)
def kraus_operators(action: Action) -> Array:
    """Return a stack of Kraus operators of a channel on a few qubits."""
    width, size = action.num_qubits, 2**action.num_qubits
    if action.kind != TRANSFER:
        errors = pauli_errors(action)
        weights = {"I" * width: max(0.0, 1 - sum(errors.values()))} | errors
        return np.array([weight**0.5 * pauli_matrix(label) for label, weight in weights.items()])
    labels = ("".join([LETTERS[index >> 2 * k & 3] for k in range(width)]) for index in range(4**width))
    paulis = np.array([pauli_matrix(label).ravel() for label in labels])
    choi = (paulis.T @ transfer_matrix(action) @ paulis).reshape([size] * 4).transpose(0, 3, 1, 2) / size
    return from_choi(choi.reshape(size**2, -1))


def from_choi(choi: Array) -> Array:
    """Return the fewest operators K with Σ vec(K)·vec(K)† = `choi`, the likeliest first."""
    weights, vectors = np.linalg.eigh(choi)
    _check_physical(weights)
    kept, size = np.flatnonzero(weights > _ROUNDING)[::-1], int(len(choi) ** 0.5)
    return (vectors[:, kept] * np.sqrt(weights[kept])).T.reshape(-1, size, size)


@lru_cache(_CACHED)
def as_confusion(action: Action) -> Floats | None:
    """Return the probability of each outcome (column) after a channel, for each outcome (row) before it.

    That is `None` if the outcomes also depend on coherences, or if the channel is wide.
    """
    if action.num_qubits > MAX_KRAUS_QUBITS:
        return None
    operators = kraus_operators(action)
    effects = np.einsum("kyi,kyj->yij", operators.conj(), operators)
    if np.abs(effects * (1 - np.eye(len(effects)))).max() > 10 * _ROUNDING:
        return None
    return np.einsum("yii->iy", effects).real


def _check_physical(weights: Floats) -> None:
    if weights.min() < -_TOLERANCE:
        raise ValueError(
            f"The noise has an outcome of probability {weights.min():.3g}, as a negative Lindblad rate "
            "gives, so it cannot be sampled. Only the estimator takes maps that undo noise."
        )
