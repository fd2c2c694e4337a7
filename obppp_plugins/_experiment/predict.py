"""What both front ends call to rehearse an experiment."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from obppp_plugins._engine.engine import Engine
from obppp_plugins._engine.estimates import Estimates
from obppp_plugins._engine.request import Request
from obppp_plugins._experiment.extrapolation import Amplification, TermFit, Terms, extrapolation_warning
from obppp_plugins._experiment.faults import TracedCircuit
from obppp_plugins._experiment.fits import Extrapolation
from obppp_plugins._experiment.means import needed_means
from obppp_plugins._experiment.overhead import log_overhead, overhead
from obppp_plugins._experiment.prediction import Figure, Prediction
from obppp_plugins._experiment.shots import ShotVariance
from obppp_plugins._experiment.sources import find_sources
from obppp_plugins._experiment.steps import Step, in_light_cone, steps_of
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._types import Floats


class Amplified(NamedTuple):
    """The circuits of a zero-noise extrapolation."""

    extrapolation: Extrapolation
    amplification: Amplification
    circuits: Sequence[LayeredCircuit]


class Cancelled(NamedTuple):
    """The circuits of an error cancellation.

    Attributes:
        circuit: what is left.
        unsigned: what a device runs, with the signs of its samples left out.
        log_overhead: ln γ² of what is removed.
        assumed: the noise that the cancellation takes for true, as this circuit's cancellable faults.
    """

    circuit: LayeredCircuit
    unsigned: LayeredCircuit
    log_overhead: float
    assumed: TracedCircuit


@dataclass(frozen=True)
class Experiment:
    """One value on a device. No circuit has parameters.

    Attributes:
        traced: the noisy circuit with its errors apart.
        readout_scales: what readout mitigation divides each qubit's letter by.
        qubits: what the user calls each qubit.
    """

    observable: Observable
    ideal: LayeredCircuit
    noisy: LayeredCircuit
    traced: TracedCircuit
    readout_scales: Floats
    qubits: Sequence[Hashable]
    mitigation: Amplified | Cancelled | None = None


def predict(
    engine: Engine, experiment: Experiment, precision: float, deadline: Deadline
) -> tuple[Prediction, list[str]]:
    """Return the report, and the warnings about its truncated values."""
    rehearsal, observable, mitigation = (
        _Rehearsal(engine, experiment, precision, deadline),
        experiment.observable,
        experiment.mitigation,
    )
    noiseless = Engine(replace(engine.options, noise=None)) if engine.options.noise else engine
    ideal = rehearsal.value(experiment.ideal, noiseless)
    noisy = mitigated = rehearsal.value(experiment.noisy, engine)
    if isinstance(mitigation, Amplified):
        mitigated, variance = rehearsal.extrapolated(mitigation)
    elif isinstance(mitigation, Cancelled):
        mitigated = rehearsal.value(mitigation.circuit, engine)
        variance = rehearsal.cancelled(mitigation, mitigated)
    else:
        variance = rehearsal.plain(noisy)

    def steps(traced: TracedCircuit) -> tuple[list[Step], list[tuple[Step, list[bool]]]]:
        every = steps_of(traced, engine.options.noise)
        return every, in_light_cone(every, {qubit for word in observable.words for qubit, _ in word})

    every, cone = steps(experiment.traced)
    circuit = experiment.traced.circuit
    with Control(engine.options, deadline=deadline) as control:
        sources = find_sources(
            [step for step, _ in cone], observable, circuit.num_qubits, circuit.state, control
        )
    if isinstance(mitigation, Cancelled):
        every, cone = steps(mitigation.assumed)
    factors = len(mitigation.extrapolation.factors) if isinstance(mitigation, Amplified) else 1
    prediction = Prediction(
        ideal=ideal,
        noisy=noisy,
        mitigated=mitigated,
        variance=variance,
        circuits=factors * len(rehearsal.shots.groups),
        sources=tuple(
            each._replace(qubits=tuple(experiment.qubits[cast(int, q)] for q in each.qubits))
            for each in sources
        ),
        pec_overhead=overhead(log_overhead((step, None) for step in every if step.is_cancellable)),
        pec_overhead_in_cone=overhead(log_overhead(each for each in cone if each[0].is_cancellable)),
    )
    return prediction, list(rehearsal.warnings)


class _Rehearsal:
    """The runs of one prediction. Under a time limit each takes a share of what is left."""

    def __init__(self, engine: Engine, experiment: Experiment, precision: float, deadline: Deadline) -> None:
        self.warnings: dict[str, None] = {}
        self._engine, self._experiment, self._precision, self._deadline = (
            engine,
            experiment,
            precision,
            deadline,
        )
        observable = experiment.observable
        self.shots = ShotVariance(observable.words, experiment.readout_scales, engine.options.seed)
        self._coefficients = np.array(observable.coefficients)

    def value(self, circuit: LayeredCircuit, engine: Engine) -> Figure:
        [found] = self._run([(circuit, [self._experiment.observable], self._precision)], engine)
        return self._figure(found)

    def plain(self, value: Figure) -> Figure:
        """Return the variance without extrapolation or cancellation."""
        variance, means = self._variance(self._experiment.noisy, self._coefficients, value)
        return Figure(variance + self.shots.of_calibration(self._coefficients * means), variance.std)

    def cancelled(self, mitigation: Cancelled, value: Figure) -> Figure:
        """Return the variance, where each shot is multiplied by a sign and by γ."""
        if (gamma := overhead(mitigation.log_overhead / 2)) > 1e100:
            return Figure(math.inf)
        variance, unsigned = self._variance(mitigation.unsigned, gamma * self._coefficients)
        terms = self._coefficients * self._variance(mitigation.circuit, self._coefficients, value)[1]
        # That is the variance about the mean without signs, which is not the true one.
        means = np.array([gamma * self._coefficients * unsigned, terms])
        squares = sum(means[:, group].sum(axis=1) ** 2 for group in self.shots.groups) + np.zeros(2)
        return Figure(variance + squares[0] - squares[1] + self.shots.of_calibration(terms), variance.std)

    def extrapolated(self, mitigation: Amplified) -> tuple[Figure, Figure]:
        """Return the value at zero noise and its variance, to first order in each factor's shot noise."""
        extrapolation, amplification, circuits = mitigation
        scales, zero = self._experiment.readout_scales, np.zeros(1, int)
        terms = Terms([self._experiment.observable], zero, zero)
        precision = terms.precision(self._precision, extrapolation)
        runs = self._run([(circuit, terms.words, precision) for circuit in circuits])
        found = terms.extrapolated(extrapolation, amplification, runs, scales).estimates
        value = self._figure(
            replace(found, warning=found.warning or extrapolation_warning(found, self._precision))
        )
        values = amplification.weights @ [run.values for run in runs]
        fits = [
            TermFit(extrapolation, each.words[0], column, scales)
            for each, column in zip(terms.words, values.T, strict=True)
        ]
        slopes = self._coefficients * np.array([fit.slopes() for fit in fits]).reshape(values.T.shape).T
        if not np.isfinite(slopes).all():
            return value, Figure(math.inf)
        typical = amplification.weights.argmax(axis=1)  # a device runs one choice of the gates to fold
        parts = [self._variance(circuits[run], row)[0] for run, row in zip(typical, slopes, strict=True)]
        calibration = self.shots.of_calibration(self._coefficients * [fit.fit.value for fit in fits])
        return value, Figure(sum(parts) + calibration, sum(each.std for each in parts))

    def _variance(
        self, circuit: LayeredCircuit, coefficients: Floats, value: Figure | None = None
    ) -> tuple[Figure, Floats]:
        """Return the variance of one shot, and the words' means. The observable's value may spare a run."""
        if value is not None and len(self.shots.needed) == 1:
            means = (value - self._experiment.observable.constant) / coefficients
            stds = value.std / np.abs(coefficients)
        else:
            deadline = Deadline(self._deadline.left / 3)
            means, stds = needed_means(self.shots, coefficients, circuit, self._engine, deadline)
        variance, *errors = self.shots.of(coefficients, means, stds)
        return Figure(variance, math.hypot(*errors)), means[: len(coefficients)]

    def _run(
        self,
        wanted: Sequence[tuple[LayeredCircuit, Sequence[Observable], float]],
        engine: Engine | None = None,
    ) -> list[Estimates]:
        requests = [
            Request(
                circuit, each, np.zeros((1, 0)), np.zeros(len(each), int), np.arange(len(each)), precision
            )
            for circuit, each, precision in wanted
        ]
        return (engine or self._engine).estimate_all(requests, deadline=Deadline(self._deadline.left / 3))

    def _figure(self, found: Estimates) -> Figure:
        if found.warning:
            self.warnings[found.warning] = None
        return Figure(found.values[0], found.stds[0])
