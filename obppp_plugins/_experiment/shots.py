"""The variance of one shot. Words that agree on their common qubits are measured together, and correlate."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.observable import PROJECTORS, Word
from obppp_plugins._types import Floats, Ints

_MOST_PAIRS = 250
"""Of the pairs that share a qubit, and of the others; beyond it they are sampled. More take more time, and
narrow the variance's bar. benchmarks/prediction.py measures both."""


def measured_together(words: Sequence[Word]) -> list[list[int]]:
    """Return the groups, from a greedy colouring that starts with the most conflicts, as in Qiskit."""
    users: defaultdict[tuple[int, str], int] = defaultdict(int)
    bases = [[(qubit, PROJECTORS.get(letter, letter)[0]) for qubit, letter in word] for word in words]
    for index, basis in enumerate(bases):
        for pair in basis:
            users[pair] |= 1 << index
    conflicts = [0] * len(words)
    for index, basis in enumerate(bases):
        for qubit, letter in basis:
            for other in "XYZ".replace(letter, ""):
                conflicts[index] |= users[qubit, other]
    groups: list[list[int]] = []
    members: list[int] = []
    for index in sorted(range(len(words)), key=lambda each: -conflicts[each].bit_count()):
        place = next((k for k, bits in enumerate(members) if not bits & conflicts[index]), len(groups))
        if place == len(groups):
            groups.append([])
            members.append(0)
        groups[place].append(index)
        members[place] |= 1 << index
    return groups


class _Pairs(NamedTuple):
    """Some pairs of words, and how many of the ordered pairs each stands for."""

    pairs: Ints
    weight: float
    is_sample: bool = False


class ShotVariance:
    """The sum over the groups of the variance of one shot of Σ coefficient·word.

    Args:
        scales: what readout mitigation divides each qubit's letter by.
        seed: selects the pairs, where there are too many.

    Attributes:
        groups: the indices of the words that are measured together.
        needed: the words whose means it takes: the given ones, and then their products.
    """

    def __init__(self, words: Sequence[Word], scales: Floats, seed: int) -> None:
        self._words, self._scales, self.groups = words, scales, measured_together(words)
        squares = _Pairs(np.repeat(np.arange(len(words)), 2).reshape(-1, 2), 1.0)
        self._kinds = [squares, *self._covering(np.random.default_rng(seed))]
        self._pairs = np.concatenate([kind.pairs for kind in self._kinds])
        self._weights = np.concatenate([np.full(len(kind.pairs), kind.weight) for kind in self._kinds])
        numbers = {word: number for number, word in enumerate(words)}
        products = [self._product(first, second) for first, second in self._pairs.tolist()]
        # The identity has the index -1, where `of` appends its mean.
        self._products = np.array(
            [numbers.setdefault(word, len(numbers)) if word else -1 for word, _ in products], int
        )
        self._factors = np.array([factor for _, factor in products])
        self.needed = list(numbers)

    def slopes(self, coefficients: Floats, means: Floats) -> Floats:
        """Return the variance's derivative by the mean of each needed word, given those of the first ones."""
        weights, slopes = (
            self._weights * coefficients[self._pairs].prod(axis=1),
            np.zeros(len(self.needed) + 1),
        )
        np.add.at(slopes, self._products, weights * self._factors)
        np.add.at(slopes, self._pairs, -weights[:, None] * means[self._pairs[:, ::-1]])
        return slopes[:-1]

    def of(self, coefficients: Floats, means: Floats, stds: Floats) -> tuple[float, float, float]:
        """Return the variance, its error from the needed words' errors, and that from sampling the pairs."""
        covariances = self._factors * np.append(means, 1.0)[self._products] - means[self._pairs].prod(axis=1)
        terms = self._weights * coefficients[self._pairs].prod(axis=1) * covariances
        by_kind = np.split(terms, np.cumsum([len(kind.pairs) for kind in self._kinds]))
        sampling = sum(
            len(each) * each.var() for kind, each in zip(self._kinds, by_kind, strict=False) if kind.is_sample
        )
        truncation = np.linalg.norm(self.slopes(coefficients, means) * stds)
        return max(float(terms.sum()), 0.0), float(truncation), float(sampling**0.5)

    def of_calibration(self, terms: Floats) -> float:
        """Return what it adds that the scales are measured, with as many shots. `terms` sum to the value."""
        by_qubit = np.zeros(len(self._scales))
        for word, term in zip(self._words, terms, strict=True):
            by_qubit[[qubit for qubit, letter in word if letter not in PROJECTORS]] += term
        used = by_qubit != 0
        with np.errstate(divide="ignore"):
            return float(by_qubit[used] ** 2 @ (self._scales[used] ** -2.0 - 1))

    def _product(self, first: int, second: int) -> tuple[Word, float]:
        """Return the product of what two words record in one shot, as a mitigated word and its factor."""
        letters, coefficient = dict(self._words[first]), 1.0
        for qubit, letter in self._words[second]:
            other = letters.get(qubit)
            if other is None:
                letters[qubit] = letter
            elif letter in PROJECTORS and other in PROJECTORS:
                coefficient *= letter == other
            elif letter in PROJECTORS or other in PROJECTORS:
                letters[qubit] = letter if letter in PROJECTORS else other
                coefficient *= PROJECTORS[letters[qubit]][1]
            elif self._scales[qubit]:
                del letters[qubit]
                coefficient /= self._scales[qubit] ** 2
            else:
                raise ValueError(
                    f"Qubit {qubit} records only noise, so no number of shots mitigates its readout."
                )
        return tuple(sorted(letters.items())), coefficient

    def _covering(self, random: np.random.Generator) -> Iterator[_Pairs]:
        """Yield the pairs of different words in a group, or samples of them."""
        sizes = np.array([len(group) for group in self.groups], np.int64)
        counts = sizes * (sizes - 1) // 2
        if counts.sum() <= 2 * _MOST_PAIRS:
            pairs = [pair for group in self.groups for pair in combinations(group, 2)]
            yield _Pairs(np.array(pairs, np.int64).reshape(-1, 2), 2.0)
            return
        # Pairs that share a qubit correlate most, so they get a sample of their own. A large uniform draw of
        # all pairs, which takes no simulation, tells how many there are of each kind.
        if counts.sum() <= 200 * _MOST_PAIRS:
            drawn = np.array([pair for group in self.groups for pair in combinations(group, 2)])
        else:
            group = random.choice(len(sizes), 200 * _MOST_PAIRS, p=counts / counts.sum())
            first = random.integers(sizes[group])
            places = np.column_stack([first, (first + random.integers(1, sizes[group])) % sizes[group]])
            drawn = np.concatenate(self.groups)[(np.cumsum(sizes) - sizes)[group, None] + places]
        supports = [{qubit for qubit, _ in word} for word in self._words]
        apart = np.array([supports[i].isdisjoint(supports[j]) for i, j in drawn.tolist()])
        for kind in (drawn[~apart], drawn[apart]):
            if len(chosen := random.permutation(kind)[:_MOST_PAIRS]):
                weight = 2 * counts.sum() * len(kind) / len(drawn) / len(chosen)
                yield _Pairs(chosen, weight, len(chosen) < len(kind) or len(drawn) < counts.sum())
