"""How far approximate samples are from the estimator's one- and two-qubit values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._sampling.experiment import Experiment, Qubits
from obppp_plugins._sampling.parities import Estimator
from obppp_plugins._types import Array

LEAST_SHOTS = 500
"""A distance is measured on at least so many shots, of which the user may get fewer."""
# More values, or finer ones, would resolve a smaller distance, and delay the samples.
_VALUES_OF_EACH_WEIGHT = 64
_PRECISION = 0.01
_SECONDS = 15.0
_WORST_STD = 0.03  # a value that the estimator knows less well is left out


class Distance(NamedTuple):
    """Root mean squares over some values of Z and of ZZ, before readout errors.

    Attributes:
        distance: of the samples' means from the estimator's values.
        noise: what `distance` would be for exact samples, by shot noise and the estimator's errors.
        signal: of the estimator's values.
        compared: how many values were compared. If it is 0, the others are NaN.
    """

    distance: float
    noise: float
    signal: float
    compared: int

    @property
    def bias(self) -> float:
        """As much of the distance as chance cannot explain, to three standard deviations."""
        return math.sqrt(
            max(0.0, self.distance**2 - self.noise**2 * (1 + 3 * math.sqrt(2 / (self.compared or 1))))
        )


class Reference:
    """The estimator's values on measured qubits, and on pairs of them that an operation joins.

    Attributes:
        words: the qubits of each product of Z whose value is known well enough.
    """

    def __init__(self, experiment: Experiment, estimator: Estimator, control: Control) -> None:
        measured = set(experiment.measured)
        joined = (
            combinations(sorted(measured.intersection(each.qubits)), 2) for each in experiment.operations
        )
        pairs = sorted({pair for each in joined for pair in each}) or list(pairwise(experiment.measured))
        words = [*_some([(qubit,) for qubit in experiment.measured]), *_some(pairs)]
        estimates = estimator.estimate(words, _PRECISION, Deadline(min(_SECONDS, control.deadline.left / 4)))
        known = np.flatnonzero(estimates.stds <= _WORST_STD)
        if 2 * sum(len(words[k]) == len(words[-1]) for k in known.tolist()) < len(_some(pairs)):
            known = known[:0]  # values of Z alone are often 0 by a symmetry, which any bits would meet
        self.words = [words[k] for k in known.tolist()]
        self._values, self._stds = estimates.values[known], estimates.stds[known]

    def distance(self, outcomes: Array) -> Distance:
        """Return the distance of some rows of the qubits' outcomes."""
        if not self.words:
            return Distance(math.nan, math.nan, math.nan, 0)
        means = np.array([1 - 2 * np.mean(outcomes[:, list(word)].sum(axis=1) & 1) for word in self.words])
        variances = np.maximum(0.0, 1 - self._values**2) / len(outcomes) + self._stds**2
        squares = [(means - self._values) ** 2, variances, self._values**2]
        distance, noise, signal = np.sqrt(np.mean(squares, axis=1)).tolist()
        return Distance(distance, noise, signal, len(means))


def _some(words: Sequence[Qubits]) -> list[Qubits]:
    return list(words[:: -(-len(words) // _VALUES_OF_EACH_WEIGHT) or 1])
