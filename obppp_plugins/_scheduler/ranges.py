"""The values that an observable can take."""

from __future__ import annotations

from functools import lru_cache, reduce

import numpy as np

from obppp_plugins._ir.actions import LETTERS
from obppp_plugins._ir.channels import PAULI_MATRICES
from obppp_plugins._ir.observable import PROJECTORS, Observable, Word
from obppp_plugins._routes.task import Task
from obppp_plugins._types import Array

_DIAGONALISED = 4  # the most qubits of a matrix whose eigenvalues are worth finding


class Ranges:
    """Intervals that hold a task's true values. Get it by `task.shared(Ranges)`."""

    def __init__(self, task: Task) -> None:
        self._observables, self._scales, self._gain = task.observables, task.scales, task.problem.gain
        # Readout errors act on each word by itself, so their values need not be those of any one state.
        circuit = task.problem.circuit
        self._one_state = not (circuit.layer == circuit.num_layers).any()
        self._known: dict[int, tuple[float, float]] = {}

    def of(self, observable: int) -> tuple[float, float]:
        """Return the lowest and the highest value. Negative rates can leave any spectrum behind."""
        if self._gain > 1:
            return -self._gain * self._scales[observable], self._gain * self._scales[observable]
        if observable not in self._known:
            self._known[observable] = _range(self._observables[observable], self._one_state)
        return self._known[observable]


def _range(observable: Observable, one_state: bool) -> tuple[float, float]:
    """Add up the ranges of groups of words: all if they are on few qubits, or else those on the same."""
    everywhere = tuple(sorted({qubit for word in observable.words for qubit, _ in word}))
    groups: dict[tuple[int, ...], list[tuple[str, float]]] = {}
    lowest = highest = 0.0
    for word, coefficient in zip(observable.words, observable.coefficients, strict=True):
        if one_state and len(word) <= _DIAGONALISED:
            qubits = everywhere if len(everywhere) <= _DIAGONALISED else tuple([qubit for qubit, _ in word])
            groups.setdefault(qubits, []).append(
                ("".join([dict(word).get(q, "I") for q in qubits]), coefficient)
            )
        else:
            low, high = _range_of_word(word, coefficient)
            lowest, highest = lowest + low, highest + high
    for terms in groups.values():
        (label, coefficient), *others = terms
        word = tuple(enumerate(label))
        low, high = _extreme_eigenvalues(tuple(terms)) if others else _range_of_word(word, coefficient)
        lowest, highest = lowest + low, highest + high
    return lowest, highest


def _range_of_word(word: Word, coefficient: float) -> tuple[float, float]:
    other = 0.0 if all(letter in PROJECTORS for _, letter in word) else -coefficient
    return min(coefficient, other), max(coefficient, other)


@lru_cache(maxsize=1024)
def _extreme_eigenvalues(terms: tuple[tuple[str, float], ...]) -> tuple[float, float]:
    matrix = np.sum(
        [coefficient * reduce(np.kron, map(_matrix, label)) for label, coefficient in terms], axis=0
    )
    lowest, *_, highest = np.linalg.eigvalsh(matrix).tolist()
    return lowest, highest


def _matrix(letter: str) -> Array:
    if letter not in PROJECTORS:
        return PAULI_MATRICES[LETTERS.index(letter)]
    pauli, eigenvalue = PROJECTORS[letter]
    return (_matrix("I") + eigenvalue * _matrix(pauli)) / 2
