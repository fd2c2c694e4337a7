"""Gathering the pubs that share a circuit into one request to the engine."""

from __future__ import annotations

import hashlib
import math
import threading
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives.containers import DataBin, PrimitiveResult, PubResult

from obppp_plugins._engine.engine import Engine
from obppp_plugins._engine.estimates import Estimates
from obppp_plugins._front_end.results import joined, selected
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._runtime.machine import default_memory
from obppp_plugins._types import Array, Floats, Ints
from obppp_qiskit._circuits.translate import Translator
from obppp_qiskit._errors import NeedsValues
from obppp_qiskit._primitives.observables import convert_observable, observable_array
from obppp_qiskit._primitives.pubs import Pub, bound_to, broadcast_shape, check_result_count, viewed_points

_CHECKED_AT_ONCE = 1 << 17  # angle values
_ALWAYS_COPIED = 1 << 20  # bytes of parameter values
_COPIED_SHARE = 16  # of the memory; joining the copies doubles them


class _Batch:
    """One circuit at one precision, with each distinct observable and block of points once."""

    def __init__(self, circuit: LayeredCircuit, precision: float) -> None:
        self._circuit, self._precision = circuit, precision
        self._observables: dict[Observable, int] = {}
        self._points: list[Floats] = []
        self._first_rows: dict[Hashable, int] = {}
        self._point_index: list[Ints] = []
        self._observable_index: list[Ints] = []
        self._rows = self.size = 0

    def observable_number(self, observable: Observable) -> int:
        return self._observables.setdefault(observable, len(self._observables))

    def add(self, observable_index: Ints, rows: Floats, row_index: Ints, key: Hashable) -> slice:
        """Ask for observables at rows, and return where their values will be. Equal keys mean equal rows."""
        if key not in self._first_rows:
            self._check_angles(rows)
            self._first_rows[key] = self._rows
            self._points.append(rows)
            self._rows += len(rows)
        self._point_index.append(row_index + self._first_rows[key])
        self._observable_index.append(observable_index)
        self.size += len(row_index)
        return slice(self.size - len(row_index), self.size)

    def estimate(self, engine: Engine, cancel: threading.Event) -> Estimates:
        if not self.size:
            return joined([])
        points, point_index = _concatenated(self._points), _concatenated(self._point_index)
        observable_index = _concatenated(self._observable_index)
        observables = list(self._observables)
        return engine.estimate(
            self._circuit, observables, points, point_index, observable_index, self._precision, cancel
        )

    def _check_angles(self, rows: Floats) -> None:
        """Raise now, rather than in the job, if an expression such as log(x) has no value at a point."""
        expressions = self._circuit.expressions
        if len(expressions.function):
            step = max(_CHECKED_AT_ONCE // (len(expressions.function) + rows.shape[1]), 1)
            for start in range(0, len(rows), step):
                expressions.node_values(rows[start : start + step])


@dataclass(frozen=True)
class _Slot:
    """One pub's result, and for each batch that it draws on, (the batch, its values, their places here)."""

    shape: tuple[int, ...]
    metadata: dict[str, Any]
    sources: list[tuple[_Batch, slice, Ints | slice]] = field(default_factory=list)

    def result(self, estimates: dict[_Batch, Estimates]) -> PubResult:
        found = joined([selected(estimates[batch], span) for batch, span, _ in self.sources])
        evs, stds = np.zeros(self.shape), np.zeros(self.shape)
        places = _concatenated([places for _, _, places in self.sources]) if self.sources else slice(None)
        evs.reshape(-1)[places], stds.reshape(-1)[places] = found.values, found.stds
        diagnostics = {
            "exact": bool(found.exact.all()),
            "error_bound": float(found.error_bounds.max(initial=0.0)),
            "peak_terms": int(found.peak_terms),
            "method": found.method,
        }
        data = DataBin(evs=evs, stds=stds, ensemble_standard_error=stds.copy(), shape=self.shape)
        return PubResult(data, self.metadata | diagnostics)


class Submission:
    """The pubs of one `run`, checked and translated.

    Attributes:
        warnings: what the user should know about the translations, each message once.
        borrows: whether it reads parameter values that were too large to copy from the caller's own arrays.
            It shares nothing else that the caller can edit.
    """

    def __init__(self, pubs: list[Pub], translator: Translator, max_memory: int | None) -> None:
        self._parameters: dict[int, list[Any]] = {}
        arrays: list[tuple[Array, Floats, tuple[int, ...]]] = []
        count = 0
        for pub in pubs:  # sizes first: nothing is converted or broadcast until all are within the limit
            if id(pub.circuit) not in self._parameters:
                self._parameters[id(pub.circuit)] = list(pub.circuit.parameters)
            observables = observable_array(pub.observables)
            check_result_count(observables.size)
            points = viewed_points(pub.values, self._parameters[id(pub.circuit)], max_memory)
            shape = broadcast_shape(observables.shape, points.shape[:-1])
            check_result_count(count := count + math.prod(shape))
            arrays.append((observables, points, shape))

        size = sum(points.nbytes for _, points, _ in arrays)
        self.borrows = size > _ALWAYS_COPIED and size * _COPIED_SHARE > (max_memory or default_memory())
        self.warnings: dict[str, None] = {}
        self._translator = translator
        self._circuits: dict[Hashable, LayeredCircuit | None] = {}  # `None` for one that needs values
        self._batches: dict[Hashable, _Batch] = {}
        self._converted: dict[tuple[int, int], Observable] = {}
        self._slots = [self._add(pub, *each) for pub, each in zip(pubs, arrays, strict=True)]

    def run(
        self, engine: Engine, metadata: dict[str, Any], cancel: threading.Event
    ) -> tuple[PrimitiveResult, list[Estimates]]:
        """Return the result, and for their warnings the least accurate estimates of each pub."""
        estimates = {batch: batch.estimate(engine, cancel) for batch in self._batches.values()}
        warned = [
            [estimates[each] for each, _, _ in slot.sources if estimates[each].warning]
            for slot in self._slots
        ]
        worst = [max(each, key=lambda source: source.stds.max()) for each in warned if each]
        return PrimitiveResult([slot.result(estimates) for slot in self._slots], metadata=metadata), worst

    def _add(self, pub: Pub, observables: Array, points: Floats, shape: tuple[int, ...]) -> _Slot:
        metadata = {"target_precision": pub.precision, "circuit_metadata": dict(pub.circuit.metadata)}
        slot = _Slot(shape, metadata | {"shots": equivalent_shots(pub.precision), "simulator_metadata": {}})
        rows = points.reshape(math.prod(points.shape[:-1]), points.shape[-1])
        row_index = _spread(np.arange(len(rows)).reshape(points.shape[:-1]), shape)
        if (circuit := self._translated(pub.circuit)) is not None:
            if self.borrows:  # each array gets a batch of its own, since joining them would copy them
                key: Hashable = rows.ctypes.data, rows.shape, rows.strides
            else:
                rows = rows.copy()
                key = len(rows), hashlib.sha256(rows.ravel().data).digest()
            batch = self._batch(circuit, pub.precision, key if self.borrows else None)
            numbers = _spread(self._numbered(observables, pub.circuit, batch), shape)
            slot.sources.append((batch, batch.add(numbers, rows, row_index, key), slice(None)))
            return slot
        by_row = np.argsort(row_index, kind="stable").reshape(len(rows), len(row_index) // max(len(rows), 1))
        flat = np.broadcast_to(observables, shape).ravel()
        for row, places in zip(rows, by_row, strict=True):
            circuit = self._translated(pub.circuit, row)
            assert circuit is not None
            batch = self._batch(circuit, pub.precision, None)
            numbers = self._numbered(flat[places], pub.circuit, batch)
            slot.sources.append((batch, batch.add(numbers, np.zeros((1, 0)), places * 0, None), places))
        return slot

    def _translated(self, circuit: QuantumCircuit, point: Floats | None = None) -> LayeredCircuit | None:
        """Return a circuit in the IR: bound to a point, or else symbolic, if it can be."""
        key, parameters = (
            (id(circuit), None if point is None else point.tobytes()),
            self._parameters[id(circuit)],
        )
        if key not in self._circuits:
            if point is not None:
                circuit, parameters = bound_to(circuit, point), []
            try:
                self._circuits[key], warnings = self._translator.translate(circuit, parameters)
                self.warnings |= dict.fromkeys(warnings)
            except NeedsValues:
                if not parameters:
                    raise
                self._circuits[key] = None
        return self._circuits[key]

    def _batch(self, circuit: LayeredCircuit, precision: float, block: Hashable) -> _Batch:
        if (key := (id(circuit), precision, block)) not in self._batches:
            self._batches[key] = _Batch(circuit, precision)
        return self._batches[key]

    def _numbered(self, observables: Array, circuit: QuantumCircuit, batch: _Batch) -> Ints:
        numbers: dict[int, int] = {}
        for each in observables.flat:
            if id(each) not in numbers:
                key = id(each), circuit.num_qubits
                if key not in self._converted:
                    self._converted[key] = convert_observable(each, circuit)
                numbers[id(each)] = batch.observable_number(self._converted[key])
        return np.array([numbers[id(each)] for each in observables.flat], np.int64).reshape(observables.shape)


def equivalent_shots(precision: float) -> int:
    """Return the shots that a device takes for a precision; 0 for none."""
    return math.ceil(round(min(1 / precision, 2.0**31) ** 2, 6)) if precision else 0


def _concatenated(arrays: list[Any]) -> Any:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _spread(index: Ints, shape: tuple[int, ...]) -> Ints:
    return (index if index.shape == shape else np.broadcast_to(index, shape)).ravel()
