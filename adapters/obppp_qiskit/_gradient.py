"""Gradients for qiskit-algorithms, from compiled surrogates."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit_algorithms.gradients import BaseEstimatorGradient, EstimatorGradientResult

from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._surrogate.compiler import compile_surrogate
from obppp_plugins._types import Floats
from obppp_qiskit._estimator import OBPPPEstimator
from obppp_qiskit._observables import convert_observable
from obppp_qiskit._pubs import parameter_points

if TYPE_CHECKING:
    from obppp_plugins._surrogate.surrogate import Surrogate

_MAX_SURROGATES = 32


class OBPPPEstimatorGradient(BaseEstimatorGradient):
    """Reverse-mode gradients under the estimator's noise, for VQE and other users of the base class.

    A circuit and observable are compiled once if their surrogate is exact, and otherwise anew around the
    points of each call. Surrogates are found by content, so editing a circuit never gives a stale one.

    Args:
        estimator: supplies the noise, truncation and initial state.
    """

    def __init__(self, estimator: OBPPPEstimator) -> None:
        if not isinstance(estimator, OBPPPEstimator):
            raise TypeError(
                f"OBPPPEstimatorGradient needs an OBPPPEstimator, not {type(estimator).__name__}."
            )
        super().__init__(estimator)
        self._surrogates: dict[tuple[bytes, Observable], Surrogate] = {}  # the most recently used is last
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._estimator,), {"_precision": self.precision}

    def _run(
        self,
        circuits: Sequence[QuantumCircuit],
        observables: Sequence[Any],
        parameter_values: Sequence[Sequence[float]],
        parameters: Sequence[Sequence[Parameter]],
        *,
        precision: float | Sequence[float] | None,
    ) -> EstimatorGradientResult:
        circuits, observables = list(circuits), list(observables)  # keeps them alive, so their ids are theirs
        groups: defaultdict[int, defaultdict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for index, (circuit, observable) in enumerate(zip(circuits, observables, strict=True)):
            groups[id(circuit)][id(observable)].append(index)
        gradients: dict[int, Floats] = {}
        for by_observable in groups.values():
            circuit = circuits[next(iter(by_observable.values()))[0]]
            layered, order = self._estimator._translate(circuit)
            position = {parameter: column for column, parameter in enumerate(order)}
            for members in by_observable.values():
                points = parameter_points([parameter_values[index] for index in members], order)
                observable = convert_observable(observables[members[0]], circuit)
                rows = self._surrogate(layered, observable, order, points).gradient(points)
                for index, row in zip(members, rows, strict=True):
                    gradients[index] = row[
                        np.array([position[each] for each in parameters[index]], dtype=int)
                    ]
        return EstimatorGradientResult(
            gradients=[gradients[index] for index in range(len(circuits))],
            metadata=[{"parameters": each} for each in parameters],
            precision=self._estimator.default_precision if precision is None else precision,
        )

    def _surrogate(
        self, circuit: LayeredCircuit, observable: Observable, order: list[Parameter], points: Floats
    ) -> Surrogate:
        key = circuit.digest, observable
        with self._lock:
            surrogate = self._surrogates.pop(key, None)
        if surrogate is None:
            names = [parameter.name for parameter in order]
            surrogate = compile_surrogate(self._estimator._engine, circuit, [observable], (), names, points)
        if surrogate.exact:
            with self._lock:
                self._surrogates[key] = surrogate
                if len(self._surrogates) > _MAX_SURROGATES:
                    del self._surrogates[next(iter(self._surrogates))]
        return surrogate
