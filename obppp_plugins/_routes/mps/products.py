"""Sums of products as tensor trains: observables, sparse states and wide operations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from obppp_plugins._ir.actions import LETTERS
from obppp_plugins._ir.observable import PROJECTORS, Word
from obppp_plugins._routes.mps.cutter import Cutter
from obppp_plugins._types import Array, Floats

_LETTERS = (*LETTERS, *PROJECTORS)
_CODES = {letter: code for code, letter in enumerate(_LETTERS)}
_IN_PAULIS = np.vstack(
    [
        np.eye(4),
        *((np.eye(4)[0] + sign * np.eye(4)[_CODES[pauli]]) / 2 for pauli, sign in PROJECTORS.values()),
    ]
)


def sum_of_products(
    codes: Array, weights: Array, component: Array, vectors: Array, cutter: Cutter
) -> list[Array]:
    """Return the train of Σ_k `weights[k]`·⊗_site `vectors[codes[k, site]]`, exact to rounding.

    Term k adds to entry `component[k]` of the first tensor's left bond. The train is compressed as if the
    vectors were orthonormal, so that a product of many short ones is never taken for a rounding error.
    """
    meter, ending = cutter.meter, np.zeros(len(codes), np.int64)
    endings = []  # for each site, its distinct endings as (next ending, letter)
    for column in codes.T[::-1]:
        distinct, ending = np.unique(ending * len(vectors) + column, return_inverse=True)
        endings.append(np.divmod(distinct, len(vectors)))
    meter.reserve((component.max() + 1) * len(distinct), weights.itemsize)
    rest = np.zeros((component.max() + 1, len(distinct)), weights.dtype)
    np.add.at(rest, (component, ending), weights)
    tensors: list[Array] = []
    for following, letter in reversed(endings):
        used, letter = np.unique(letter, return_inverse=True)
        shape = len(rest), len(used), int(following[-1]) + 1
        meter.reserve(4 * int(np.prod(shape)) + sum(tensor.size for tensor in tensors), rest.itemsize)
        matrix = np.zeros((shape[0] * shape[1], shape[2]), rest.dtype)
        matrix.reshape(shape)[:, letter, following] = rest
        basis = matrix
        if len(tensors) < len(endings) - 1:
            basis, rest, _, _ = cutter.leading(matrix, cut=False)
        tensors.append(vectors[used].T @ basis.reshape(*shape[:2], -1))
    return tensors


def pauli_train(
    words: Sequence[Word], coefficients: Sequence[float], site_of: Mapping[int, int], cutter: Cutter
) -> tuple[int, list[Floats]]:
    """Return (the first site of some words, their sum in the Pauli basis from there to their last site)."""
    rows = [(row, site_of[qubit], _CODES[letter]) for row, word in enumerate(words) for qubit, letter in word]
    row, site, code = np.array(rows).T
    first = int(site.min())
    codes = np.zeros((len(words), site.max() + 1 - first), np.uint8)
    codes[row, site - first] = code
    if len(words) == 1:
        tensors = list(_IN_PAULIS[codes[0], None, :, None])
        return first, [coefficients[0] * tensors[0], *tensors[1:]]
    return first, sum_of_products(
        codes, np.array(coefficients), np.zeros(len(words), int), _IN_PAULIS, cutter
    )
