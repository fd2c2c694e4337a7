"""Runtime's mitigation options, as the circuits that a device would run for them."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit

from obppp_plugins._experiment.extrapolation import Amplification
from obppp_plugins._experiment.faults import INJECTED, TracedCircuit
from obppp_plugins._experiment.fits import Extrapolation
from obppp_plugins._experiment.overhead import affordable_gain, log_overhead
from obppp_plugins._experiment.steps import steps_of
from obppp_plugins._types import Floats
from obppp_qiskit._circuits.boxed import hides_entangling_gates
from obppp_qiskit._circuits.translate import Translator
from obppp_qiskit._errors import listed
from obppp_qiskit._noise.folding import foldable, folded
from obppp_qiskit._primitives.options import EstimatorOptions, extrapolates

_MOST_CHOICES = 70  # of the gates to fold at random; up to this many are all run, which covers eight gates
_DRAWS = 4  # of those gates, beyond that and if the layers have noise of their own. More narrow the bar

Variant = tuple[QuantumCircuit, Translator]
"""A circuit and how to translate it."""


class Cancellation(NamedTuple):
    """The share of the twirled gate noise that error cancellation leaves, and ln γ² for removing the rest.

    Attributes:
        assumed: that noise, as the cancellable faults of a circuit.
    """

    gain: float
    log_overhead: float
    assumed: TracedCircuit


class Amplified(NamedTuple):
    """The runs of an extrapolation, and what the user should know about them."""

    variants: list[Variant]
    amplification: Amplification
    warnings: list[str]


@dataclass(frozen=True)
class Mitigation:
    """The options of one call.

    Attributes:
        extrapolation: the factors and the fits, under zero-noise extrapolation.
        cancels: whether there is error cancellation.
        noise_gain: the share of the noise that it leaves; `None` for the least that `max_overhead` affords.
        seed: selects the gates where random folding is sampled.
    """

    extrapolation: Extrapolation | None = None
    amplifier: str = "gate_folding"
    cancels: bool = False
    noise_gain: float | None = None
    max_overhead: float = 100.0
    seed: int = 0

    @classmethod
    def of(cls, options: EstimatorOptions, seed: int) -> Mitigation:
        """Return what the options ask for."""
        zne, pec = options.resilience.zne, options.resilience.pec
        if options.resilience.pec_mitigation:
            if extrapolates(options):
                raise ValueError(
                    "Error cancellation and zero-noise extrapolation exclude each other, as in Runtime. Turn "
                    "off resilience.pec_mitigation, or set resilience.zne_mitigation=False."
                )
            gain = None if pec.noise_gain == "auto" else pec.noise_gain
            limit = min(pec.max_overhead or math.inf, sys.float_info.max)
            return cls(cancels=True, noise_gain=gain, max_overhead=limit)
        if not extrapolates(options):
            return cls()
        factors = (1.0, 3.0, 5.0) if zne.noise_factors == "auto" else tuple(zne.noise_factors)
        names = (zne.extrapolator,) if isinstance(zne.extrapolator, str) else tuple(zne.extrapolator)
        points = zne.extrapolated_noise_factors
        extrapolation = Extrapolation(factors, names, (0.0, *factors) if points == "auto" else tuple(points))
        return cls(extrapolation, zne.amplifier, seed=seed)

    @property
    def injects(self) -> bool:
        """Whether it adds a multiple of the twirled gate noise."""
        return self.cancels or (self.extrapolation is not None and self.amplifier == "pea")

    def cancellation(
        self,
        translator: Translator,
        circuit: QuantumCircuit,
        parameters: Sequence[Parameter],
        point: Floats | None,
    ) -> Cancellation:
        """Return how much of a circuit's noise is cancelled. That is the same at every point."""
        doubling = replace(translator, injection=1.0, traced=True, may_bind=False)
        found = (
            doubling.translate(circuit, parameters)
            if point is None
            else doubling.translate_at(circuit, parameters, point)
        )
        faults = [
            each._replace(origin=each.origin._replace(cancellable=each.origin.kind == INJECTED))
            for each in found.faults
        ]
        assumed = TracedCircuit(found.circuit, faults)
        whole = log_overhead((step, None) for step in steps_of(assumed) if step.is_cancellable)
        gain = affordable_gain(whole, self.max_overhead) if self.noise_gain is None else self.noise_gain
        return Cancellation(gain, (1 - gain) * whole if gain < 1 else 0.0, assumed)

    def amplified(self, circuit: QuantumCircuit, translator: Translator) -> Amplified:
        """Return the runs for the noise factors."""
        assert self.extrapolation is not None
        factors = self.extrapolation.factors
        if self.amplifier == "pea":
            variants = [(circuit, replace(translator, injection=factor - 1)) for factor in factors]
            return Amplified(
                variants, Amplification(np.eye(len(factors)), np.zeros((len(factors), 1, len(factors)))), []
            )
        folding = _Folding(circuit, translator, self.amplifier, self.seed)
        means = [folding.mean(factor) for factor in factors]
        rows = np.zeros((len(factors), max(map(len, means)), len(folding.variants)))
        for row, mean in zip(rows, means, strict=True):
            for weights, terms in zip(row, mean, strict=False):
                for run, weight in terms:
                    weights[run] += weight
        return Amplified(folding.variants, Amplification(rows[:, 0], rows[:, 1:]), folding.warnings())


_Sum = list[tuple[int, float]]
"""Runs, by their indices, with their weights."""


class _Folding:
    """Makes each folded circuit once."""

    def __init__(self, circuit: QuantumCircuit, translator: Translator, amplifier: str, seed: int) -> None:
        self.variants: list[Variant] = []
        self._circuit, self._translator, self._amplifier = circuit, translator, amplifier
        self._is_noisy = translator.has_gate_noise or translator.learned_noise or translator.layers_matter
        self._gates = foldable(circuit, amplifier != "gate_folding") if self._is_noisy else []
        self._random = np.random.default_rng(seed)
        self._runs: dict[tuple[int, frozenset[int], float], int] = {}

    def mean(self, factor: float) -> list[_Sum]:
        """Return the value at a noise factor, and then any sums that estimate its error."""
        gates, size = self._gates, len(self._gates)
        folds, rest = divmod((factor - 1) / 2, 1)
        count = 0 if math.isclose(rest * size, 0, abs_tol=1e-8) else max(1, round(rest * size))
        if self._amplifier != "gate_folding":
            return [
                [
                    (
                        self._run(
                            folds, gates[:count] if "front" in self._amplifier else gates[size - count :]
                        ),
                        1.0,
                    )
                ]
            ]
        if (choices := math.comb(size, count)) <= _MOST_CHOICES:
            return [[(self._run(folds, list(chosen)), 1 / choices) for chosen in combinations(gates, count)]]
        # Each gate folds by itself, with a chance. That their number is fixed is a small correction:
        # the covariance of two gates' folds, times the curvature between the chances 0 and 1.
        chance, translator = count / size, self._translator
        draws = (
            _DRAWS
            if translator.twirl_gates or translator.learned_noise or not translator.has_gate_noise
            else 1
        )
        runs = [
            self._run(folds, self._random.choice(gates, count, replace=False).tolist(), chance)
            for _ in range(draws)
        ]
        mean = [(run, 1 / draws) for run in runs]
        ends = [(self._run(folds, []), 1 - chance), (self._run(folds + 1, []), chance)]
        correction = [(run, weight / (size - 1)) for run, weight in mean + _times(ends, -1)]
        spread = [_times([(run, -1.0), *mean], (draws * (draws - 1)) ** -0.5) for run in runs if draws > 1]
        return [mean + correction, correction, *spread]

    def warnings(self) -> list[str]:
        """Return the warning about the entangling gates whose noise is not amplified."""
        gates = set(self._gates)
        others = (each for index, each in enumerate(self._circuit.data) if index not in gates)
        names = (
            sorted({repr(each.name) for each in filter(hides_entangling_gates, others)})
            if self._is_noisy
            else []
        )
        text = (
            "As in Runtime, only cx, cy, cz, ecr and swap outside any block are folded, so the noise of "
            f"{listed(names)} is not extrapolated away. Transpile to those gates, or use amplifier='pea'."
        )
        return [text] if names else []

    def _run(self, folds: float, once_more: list[int], chance: float = 0.0) -> int:
        if len(once_more) == len(self._gates):
            folds, once_more = (folds + 1 if self._gates else 0), []
        key = int(folds), frozenset(once_more), chance
        if key not in self._runs:
            self._runs[key] = len(self.variants)
            circuit = folded(self._circuit, *key, self._translator.twirl_gates) if any(key) else self._circuit
            self.variants.append((circuit, self._translator))
        return self._runs[key]


def _times(terms: _Sum, factor: float) -> _Sum:
    return [(run, weight * factor) for run, weight in terms]
