"""Gradients for qiskit-algorithms, from compiled surrogates."""

from __future__ import annotations

import threading
import warnings
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.quantum_info.operators.base_operator import BaseOperator
from qiskit_algorithms.gradients import BaseEstimatorGradient, EstimatorGradientResult

from obppp_plugins._engine.engine import Engine
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._runtime.options import check_precision
from obppp_plugins._surrogate.building import Order
from obppp_plugins._surrogate.kept import KeptSurrogates
from obppp_plugins._surrogate.model import Source
from obppp_plugins._truncation import TruncationWarning
from obppp_plugins._types import Floats, Ints
from obppp_qiskit._estimator import OBPPPEstimator
from obppp_qiskit._primitives.job import EstimatorJob
from obppp_qiskit._primitives.observables import convert_observable
from obppp_qiskit._primitives.pubs import parameter_points


class _Batch(NamedTuple):
    """The entries of a call that share a circuit and an observable.

    Attributes:
        columns: for each entry, by its place in the call, which parameters it wants derivatives by.
    """

    circuit: LayeredCircuit
    observable: Observable
    parameters: list[str]
    points: Floats
    columns: dict[int, Ints]


class OBPPPEstimatorGradient(BaseEstimatorGradient):
    """Reverse-mode gradients under the estimator's noise, for VQE and other users of the base class.

    A circuit and observable are compiled to the precision, which is that of their value. A truncated
    surrogate is compiled again only where it no longer meets that. Surrogates are found by content, so
    editing a circuit or the estimator never gives a stale one. They take at most 512 MB between them, or a
    quarter of `max_memory`.

    Args:
        estimator: supplies the noise, truncation, method and initial state.
    """

    def __init__(self, estimator: OBPPPEstimator) -> None:
        if not isinstance(estimator, OBPPPEstimator):
            raise TypeError(
                f"OBPPPEstimatorGradient needs an OBPPPEstimator, not {type(estimator).__name__}."
            )
        super().__init__(estimator)
        self._surrogates = KeptSurrogates()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._estimator,), {"_precision": self.precision}

    def run(
        self,
        circuits: Sequence[QuantumCircuit],
        observables: Sequence[BaseOperator],
        parameter_values: Sequence[Sequence[float]],
        parameters: Sequence[Sequence[Parameter] | None] | None = None,
        *,
        precision: float | Sequence[float] | None = None,
    ) -> EstimatorJob:
        """Check and translate the arguments now, and return a job that `cancel` and Ctrl-C stop."""
        circuits = [circuits] if isinstance(circuits, QuantumCircuit) else list(circuits)
        observables = [observables] if isinstance(observables, BaseOperator) else list(observables)
        wanted = [
            circuits[index].parameters if each is None else each
            for index, each in enumerate([None] * len(circuits) if parameters is None else parameters)
        ]
        self._validate_arguments(circuits, observables, parameter_values, wanted)
        if precision is None:
            precision = self._estimator.default_precision if self.precision is None else self.precision
        precisions = [precision] * len(circuits) if np.ndim(precision) == 0 else list(precision)  # type: ignore[arg-type]
        if len(precisions) != len(circuits):
            raise ValueError(f"precision has {len(precisions)} entries for {len(circuits)} circuits.")
        precisions = [check_precision(each or 0.0) for each in precisions]
        batches = self._batches(circuits, observables, parameter_values, wanted)
        return EstimatorJob(
            partial(self._gradients, self._estimator._engine, batches, wanted, precision, precisions)
        )

    def _run(self, *arguments: Any, **keywords: Any) -> EstimatorGradientResult:
        return self.run(*arguments, **keywords).result()

    def _batches(
        self,
        circuits: list[QuantumCircuit],
        observables: list[BaseOperator],
        parameter_values: Sequence[Sequence[float]],
        wanted: list[Sequence[Parameter]],
    ) -> list[_Batch]:
        groups: defaultdict[int, defaultdict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for index, (circuit, observable) in enumerate(zip(circuits, observables, strict=True)):
            groups[id(circuit)][id(observable)].append(index)
        batches = []
        for by_observable in groups.values():
            circuit = circuits[next(iter(by_observable.values()))[0]]
            layered, order = self._estimator._translate(circuit)
            position = {parameter: column for column, parameter in enumerate(order)}
            names = [parameter.name for parameter in order]
            for members in by_observable.values():
                points = parameter_points([parameter_values[index] for index in members], order)
                observable = convert_observable(observables[members[0]], circuit)
                columns = {k: np.array([position[each] for each in wanted[k]], np.int64) for k in members}
                batches.append(_Batch(layered, observable, names, points, columns))
        return batches

    def _gradients(
        self,
        engine: Engine,
        batches: list[_Batch],
        wanted: list[Sequence[Parameter]],
        precision: float | Sequence[float],
        precisions: list[Any],
        cancel: threading.Event,
    ) -> tuple[EstimatorGradientResult, list[Any]]:
        gradients: dict[int, Floats] = {}
        deadline = Deadline(engine.options.time_limit)
        for batch in batches:
            asked = [precisions[index] for index in batch.columns]
            finest = 0.0 if 0 in asked else min(asked)
            order = Order(Source(batch.circuit, (batch.observable,)), (), batch.parameters, precision=finest)
            slopes, warning = self._surrogates.gradients(engine, order, batch.points, cancel, deadline)
            if warning:
                warnings.warn(warning, TruncationWarning, stacklevel=1)
            for (index, columns), row in zip(batch.columns.items(), slopes, strict=True):
                gradients[index] = row[columns]
        result = EstimatorGradientResult(
            gradients=[gradients[index] for index in range(len(wanted))],
            metadata=[{"parameters": each} for each in wanted],
            precision=precision,
        )
        return result, []
