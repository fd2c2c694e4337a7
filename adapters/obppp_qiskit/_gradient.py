"""Gradients for qiskit-algorithms, from compiled surrogates."""

from __future__ import annotations

import sys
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
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.machine import default_memory
from obppp_plugins._surrogate.compiler import compile_evaluator
from obppp_plugins._surrogate.evaluator import Evaluator
from obppp_plugins._surrogate.points import Points
from obppp_plugins._truncation import TruncationWarning
from obppp_plugins._types import Floats, Ints
from obppp_qiskit._estimator import OBPPPEstimator
from obppp_qiskit._primitives.job import EstimatorJob
from obppp_qiskit._primitives.observables import convert_observable
from obppp_qiskit._primitives.pubs import parameter_points

_CACHE_BYTES = 1 << 29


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


class _Compiled(NamedTuple):
    evaluator: Evaluator
    warning: str | None
    nbytes: int


class OBPPPEstimatorGradient(BaseEstimatorGradient):
    """Reverse-mode gradients under the estimator's noise, for VQE and other users of the base class.

    A circuit and observable are compiled once, unless their surrogate suits only the points of one call.
    Surrogates are found by content, so editing a circuit or the estimator never gives a stale one. They
    take at most 512 MB between them, or a quarter of `max_memory`.

    Args:
        estimator: supplies the noise, truncation, method and initial state.
    """

    def __init__(self, estimator: OBPPPEstimator) -> None:
        if not isinstance(estimator, OBPPPEstimator):
            raise TypeError(
                f"OBPPPEstimatorGradient needs an OBPPPEstimator, not {type(estimator).__name__}."
            )
        super().__init__(estimator)
        self._cache = Cache()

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
        batches = self._batches(circuits, observables, parameter_values, wanted)
        return EstimatorJob(partial(self._gradients, self._estimator._engine, batches, wanted, precision))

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
        cancel: threading.Event,
    ) -> tuple[EstimatorGradientResult, list[Any]]:
        gradients: dict[int, Floats] = {}
        capacity = min(_CACHE_BYTES, (engine.options.max_memory or default_memory()) // 4)
        for batch in batches:
            key = engine.options, batch.circuit.digest, batch.observable
            compiled = self._cache.get(key, partial(_compile, engine, batch, cancel), capacity)
            results = compiled.evaluator.evaluate(Points(batch.points, batch.parameters), None, True, cancel)
            if warning := compiled.warning or results.warning:
                warnings.warn(warning, TruncationWarning, stacklevel=1)
            for (index, columns), row in zip(batch.columns.items(), results.gradients[:, 0], strict=True):
                gradients[index] = row[columns]
        result = EstimatorGradientResult(
            gradients=[gradients[index] for index in range(len(wanted))],
            metadata=[{"parameters": each} for each in wanted],
            precision=precision,
        )
        return result, []


def _compile(engine: Engine, batch: _Batch, cancel: threading.Event) -> _Compiled:
    """Return a surrogate. One whose cuts were fitted to the points counts as too large to be kept."""
    evaluator, warning = compile_evaluator(
        engine, batch.circuit, [batch.observable], (), batch.parameters, batch.points, cancel
    )
    reusable = evaluator.model.exact or engine.options.cut_method == "mps"
    return _Compiled(evaluator, warning, evaluator.nbytes if reusable else sys.maxsize)
