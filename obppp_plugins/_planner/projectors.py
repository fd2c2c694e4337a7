"""Observable words with projectors, without writing k of them as 2^k terms."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import chain, product

import numpy as np

from obppp_plugins._ir.actions import LETTERS, Action
from obppp_plugins._ir.channels import transfer
from obppp_plugins._ir.observable import PROJECTORS, Observable, Word

_MOST_EXPANDED = 2


def expand_few(observable: Observable) -> Observable:
    """Write out the words that have so few projectors that this is cheaper than planning for each."""
    if not any(letter in PROJECTORS for _, letter in set(chain.from_iterable(observable.words))):
        return observable

    def terms() -> Iterator[tuple[str, list[int], float]]:
        yield "", [], observable.constant
        for word, coefficient in zip(observable.words, observable.coefficients, strict=True):
            few = sum(letter in PROJECTORS for _, letter in word) <= _MOST_EXPANDED
            choices = [
                _halves(letter) if few and letter in PROJECTORS else [(letter, 1.0)] for _, letter in word
            ]
            for choice in product(*choices):
                letters, factors = zip(*choice, strict=True)
                yield "".join(letters), [qubit for qubit, _ in word], coefficient * float(np.prod(factors))

    return Observable.from_terms(terms())


def as_measurements(word: Word) -> tuple[Word, int, list[Action], list[int]]:
    """Return (a Pauli word, a sign, the actions that turn those into `word`, the actions' qubits)."""
    projected = [(qubit, letter) for qubit, letter in word if letter in PROJECTORS]
    paulis = tuple(
        (qubit, PROJECTORS[letter][0] if letter in PROJECTORS else letter) for qubit, letter in word
    )
    sign = (-1) ** sum(PROJECTORS[letter][1] < 0 for _, letter in projected)
    return paulis, sign, [_projection(letter) for _, letter in projected], [qubit for qubit, _ in projected]


def _halves(letter: str) -> list[tuple[str, float]]:
    pauli, eigenvalue = PROJECTORS[letter]
    return [("I", 0.5), (pauli, eigenvalue / 2)]


@cache
def _projection(letter: str) -> Action:
    """Return the action that sends the projector's Pauli σ to (σ + eigenvalue) / 2."""
    pauli, eigenvalue = PROJECTORS[letter]
    matrix = np.zeros((4, 4))
    code = LETTERS.index(pauli)
    matrix[code, code], matrix[code, 0] = 0.5, eigenvalue / 2
    return transfer(matrix)
