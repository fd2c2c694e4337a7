"""Observables as sparse sums of Pauli words and projectors."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

PROJECTORS = {"0": ("Z", 1), "1": ("Z", -1), "+": ("X", 1), "-": ("X", -1), "r": ("Y", 1), "l": ("Y", -1)}
"""For each projector letter, the Pauli and the eigenvalue that it projects on."""

Word = tuple[tuple[int, str], ...]
"""The (qubit, letter) pairs of one term, by ascending qubit, without identities."""


@dataclass(frozen=True)
class Observable:
    """A real constant plus a real combination of distinct words."""

    words: tuple[Word, ...]
    coefficients: tuple[float, ...]
    constant: float = 0.0

    @classmethod
    def from_terms(cls, terms: Iterable[tuple[str, Sequence[int], float]]) -> Observable:
        """Sum (letters, qubits, coefficient) terms. A letter is I, X, Y, Z or one of `PROJECTORS`."""
        return cls.from_words(
            (
                tuple(sorted([pair for pair in zip(qubits, letters, strict=True) if pair[1] != "I"])),
                coefficient,
            )
            for letters, qubits, coefficient in terms
        )

    @classmethod
    def from_words(cls, terms: Iterable[tuple[Word, float]]) -> Observable:
        """Sum (word, coefficient) terms."""
        sums: dict[Word, float] = {}
        for word, coefficient in terms:
            total = sums[word] = sums.get(word, 0.0) + float(coefficient)
            if not math.isfinite(total):
                letters = "".join(letter for _, letter in word) or "I"
                raise ValueError(f"The observable's term {letters} has the coefficient {total}.")
        constant = sums.pop((), 0.0)
        kept = {word: coefficient for word, coefficient in sums.items() if coefficient}
        return cls(tuple(kept), tuple(kept.values()), constant)

    @property
    def largest(self) -> float:
        """The largest coefficient of a word, in magnitude, which relative cutoffs refer to."""
        return max(map(abs, self.coefficients), default=0.0)

    def normalised(self) -> Observable:
        """Return its words alone, with coefficients in units of the largest."""
        largest = self.largest
        return Observable(self.words, tuple([each / largest for each in self.coefficients]))
