"""Gathering the pubs that share a circuit into one request to the engine."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives.containers import DataBin, PrimitiveResult, PubResult

from obppp_plugins._engine.engine import Engine
from obppp_plugins._engine.estimates import Estimates
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._types import Array, Floats, Ints
from obppp_qiskit._observables import convert_observable, observable_array
from obppp_qiskit._pubs import Pub, broadcast_shape, check_result_count, parameter_points
from obppp_qiskit._translate import Translator

_CHECKED_AT_ONCE = 1 << 20  # angle values


@dataclass(frozen=True)
class _Slot:
    """Where one pub's values are in its batch."""

    batch: _Batch
    start: int
    shape: tuple[int, ...]
    metadata: dict[str, Any]

    def result(self, estimates: Estimates) -> PubResult:
        span = slice(self.start, self.start + math.prod(self.shape))
        evs, stds = (np.array(each[span]).reshape(self.shape) for each in (estimates.values, estimates.stds))
        diagnostics = {
            "exact": bool(estimates.exact[span].all()),
            "error_bound": float(estimates.error_bounds[span].max(initial=0.0)),
            "peak_terms": int(estimates.peak_terms),
            "method": estimates.method,
        }
        return PubResult(DataBin(evs=evs, stds=stds, shape=self.shape), self.metadata | diagnostics)


class _Batch:
    """One circuit at one precision, with each distinct observable and block of points once."""

    def __init__(self, circuit: LayeredCircuit, precision: float) -> None:
        self._circuit, self._precision = circuit, precision
        self._observables: dict[Observable, int] = {}
        self._points: list[Floats] = []
        self._first_rows: dict[tuple[int, bytes], int] = {}
        self._point_index: list[Ints] = []
        self._observable_index: list[Ints] = []
        self._rows = self.size = 0

    def observable_number(self, observable: Observable) -> int:
        return self._observables.setdefault(observable, len(self._observables))

    def add(self, observable_index: Ints, points: Floats, shape: tuple[int, ...]) -> None:
        rows = points.reshape(math.prod(points.shape[:-1]), points.shape[-1])
        key = len(rows), rows.tobytes()
        if key not in self._first_rows:
            self._check_angles(rows)
            self._first_rows[key] = self._rows
            self._points.append(rows)
            self._rows += len(rows)
        point_index = np.arange(self._first_rows[key], self._first_rows[key] + len(rows))
        self._point_index.append(_spread(point_index.reshape(points.shape[:-1]), shape))
        self._observable_index.append(_spread(observable_index, shape))
        self.size += math.prod(shape)

    def estimate(self, engine: Engine, cancel: threading.Event) -> Estimates:
        if not self.size:
            nothing = np.zeros(0)
            return Estimates(nothing, nothing, nothing, nothing == 0, 0, "paths")
        return engine.estimate(
            self._circuit,
            list(self._observables),
            np.concatenate(self._points),
            np.concatenate(self._point_index),
            np.concatenate(self._observable_index),
            self._precision,
            cancel,
        )

    def _check_angles(self, rows: Floats) -> None:
        """Raise now, rather than in the job, if an expression such as log(x) has no value at a point."""
        expressions = self._circuit.expressions
        if len(expressions.function):
            step = max(_CHECKED_AT_ONCE // (len(expressions.function) + rows.shape[1]), 1)
            for start in range(0, len(rows), step):
                expressions.node_values(rows[start : start + step])


class Request:
    """The pubs of one `run`, checked and translated. It shares nothing that the caller can edit.

    Attributes:
        warnings: what the user should know about the translations, each message once.
    """

    def __init__(self, pubs: list[Pub], translator: Translator) -> None:
        parameters: dict[int, list[Any]] = {}
        arrays: list[tuple[Array, Floats, tuple[int, ...]]] = []
        count = 0
        for pub in pubs:  # sizes first: nothing is converted or broadcast until all are within the limit
            if id(pub.circuit) not in parameters:
                parameters[id(pub.circuit)] = list(pub.circuit.parameters)
            observables = observable_array(pub.observables)
            check_result_count(observables.size)
            points = parameter_points(pub.values, parameters[id(pub.circuit)])
            shape = broadcast_shape(observables.shape, points.shape[:-1])
            check_result_count(count := count + math.prod(shape))
            arrays.append((observables, points, shape))

        self.warnings: dict[str, None] = {}
        self._batches: dict[tuple[int, float], _Batch] = {}
        self._slots: list[_Slot] = []
        self._converted: dict[tuple[int, int], Observable] = {}
        circuits: dict[int, LayeredCircuit] = {}
        for pub, (observables, points, shape) in zip(pubs, arrays, strict=True):
            key = id(pub.circuit)
            if key not in circuits:
                circuits[key], warnings = translator.translate(pub.circuit, parameters[key])
                self.warnings |= dict.fromkeys(warnings)
            if (batch := self._batches.get((key, pub.precision))) is None:
                batch = self._batches[key, pub.precision] = _Batch(circuits[key], pub.precision)
            metadata = {"target_precision": pub.precision, "circuit_metadata": dict(pub.circuit.metadata)}
            self._slots.append(_Slot(batch, batch.size, shape, metadata))
            batch.add(self._numbered(observables, pub.circuit, batch), points, shape)

    def run(self, engine: Engine, cancel: threading.Event) -> tuple[PrimitiveResult, list[Estimates]]:
        """Return the result, and the estimates of each batch for their warnings."""
        estimates = {batch: batch.estimate(engine, cancel) for batch in self._batches.values()}
        results = [slot.result(estimates[slot.batch]) for slot in self._slots]
        return PrimitiveResult(results, metadata={"version": 2}), list(estimates.values())

    def _numbered(self, observables: Array, circuit: QuantumCircuit, batch: _Batch) -> Ints:
        numbers: dict[int, int] = {}
        for each in observables.flat:
            if id(each) not in numbers:
                key = id(each), circuit.num_qubits
                if key not in self._converted:
                    self._converted[key] = convert_observable(each, circuit)
                numbers[id(each)] = batch.observable_number(self._converted[key])
        return np.array([numbers[id(each)] for each in observables.flat], np.int64).reshape(observables.shape)


def _spread(index: Ints, shape: tuple[int, ...]) -> Ints:
    return (index if index.shape == shape else np.broadcast_to(index, shape)).ravel()
