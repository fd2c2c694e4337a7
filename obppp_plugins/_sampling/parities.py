"""Exact samples of a few qubits, whose distribution is the Walsh transform of their parities' means.

The estimator finds those on any of its routes, so this reaches circuits that have no small state.
"""

from __future__ import annotations

import threading
from dataclasses import replace
from functools import cached_property

import numpy as np

from obppp_plugins._engine.engine import Engine
from obppp_plugins._engine.estimates import Estimates
from obppp_plugins._ir.channels import walsh_transform
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.route import Forecast
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._sampling.experiment import Experiment, Qubits
from obppp_plugins._types import Array

_MOST_QUBITS = 8  # each one more doubles the values to plan


class Estimator:
    """The means of products of Z at the end of an experiment."""

    def __init__(self, experiment: Experiment, control: Control, cancel: threading.Event | None) -> None:
        options = replace(control.options, noise=None, truncation=None, method="auto", progress=False)
        self._engine, self._experiment, self._cancel = Engine(options), experiment, cancel

    @cached_property
    def _circuit(self) -> LayeredCircuit:
        return self._experiment.circuit()

    def is_affordable(self, words: list[Qubits], work: float) -> bool:
        """Return whether exact values surely take no more than this work."""
        forecasts = [
            each.forecast
            for each in self._engine.explain(self._circuit, _observables(words), np.zeros(0)).prospects
        ]
        return any(
            isinstance(each, Forecast) and each.certain and each.work * len(words) <= work * each.values
            for each in forecasts
        )

    def estimate(self, words: list[Qubits], precision: float, deadline: Deadline) -> Estimates:
        """Return the means, as precisely as the time allows."""
        index, point = np.arange(len(words)), np.zeros((1, 0))
        return self._engine.estimate(
            self._circuit, _observables(words), point, 0 * index, index, precision, self._cancel, deadline
        )


def _observables(words: list[Qubits]) -> list[Observable]:
    return [Observable.from_terms([("Z" * len(word), word, 1.0)]) for word in words]


class Parities:
    """The whole distribution of an experiment's measured qubits."""

    lost = 0.0

    def __init__(self, experiment: Experiment, means: Estimates) -> None:
        weights = np.maximum(walsh_transform(np.append(1.0, means.values)), 0.0)
        self._experiment, self._probabilities, self.method = experiment, weights / weights.sum(), means.method

    @classmethod
    def of(
        cls, experiment: Experiment, estimator: Estimator, work: float, control: Control
    ) -> Parities | None:
        """Return the distribution if it is exact within this work."""
        measured = experiment.measured
        if len(measured) > _MOST_QUBITS:
            return None
        words = [
            tuple([q for k, q in enumerate(measured) if mask >> k & 1])
            for mask in range(1, 1 << len(measured))
        ]
        if not estimator.is_affordable(words, work):
            return None
        means = estimator.estimate(words, 0.0, control.deadline)
        control.check()
        return cls(experiment, means) if means.exact.all() else None

    def sample(self, shots: int, rng: np.random.Generator, control: Control) -> Array:
        """Return a row of the qubits' outcomes for each shot."""
        drawn = rng.choice(len(self._probabilities), shots, p=self._probabilities)
        outcomes = np.zeros((shots, self._experiment.num_qubits), np.uint8)
        for place, qubit in enumerate(self._experiment.measured):
            outcomes[:, qubit] = drawn >> place & 1
        control.progress.advance(shots)
        return outcomes
