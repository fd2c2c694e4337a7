"""Gathering the pubs that share a circuit into one request to the engine."""

from __future__ import annotations

import hashlib
import math
import threading
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives.containers import PrimitiveResult

from obppp_plugins._engine.engine import Engine
from obppp_plugins._engine.estimates import Estimates
from obppp_plugins._engine.request import Request
from obppp_plugins._experiment.extrapolation import Terms
from obppp_plugins._experiment.overhead import overhead
from obppp_plugins._front_end.results import joined, selected
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._runtime.machine import default_memory
from obppp_plugins._types import Array, Floats, Ints
from obppp_qiskit._circuits.translate import Translation, Translator
from obppp_qiskit._errors import NeedsValues
from obppp_qiskit._primitives.mitigation import Amplified, Mitigation, Variant
from obppp_qiskit._primitives.observables import convert_observable, observable_array
from obppp_qiskit._primitives.pubs import Pub, broadcast_shape, check_result_count, viewed_points
from obppp_qiskit._primitives.results import Fitting, Slot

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

    def request(self) -> Request:
        points, point_index = _concatenated(self._points), _concatenated(self._point_index)
        observable_index = _concatenated(self._observable_index)
        return Request(
            self._circuit, list(self._observables), points, point_index, observable_index, self._precision
        )

    def _check_angles(self, rows: Floats) -> None:
        """Raise now, rather than in the job, if an expression such as log(x) has no value at a point."""
        expressions = self._circuit.expressions
        if len(expressions.function):
            step = max(_CHECKED_AT_ONCE // (len(expressions.function) + rows.shape[1]), 1)
            for start in range(0, len(rows), step):
                expressions.node_values(rows[start : start + step])


class _Wanted(NamedTuple):
    """Values, each an index into the observables and one into the rows. Equal keys mean equal rows."""

    observables: Sequence[Observable]
    observable_index: Ints
    rows: Floats
    row_index: Ints
    key: Hashable
    precision: float


class _Promise(NamedTuple):
    """Where some wanted values will be: spans of batches, and the order that those must be put in, if any."""

    spans: list[tuple[_Batch, slice]]
    order: Ints | None = None

    def kept(self, estimates: dict[_Batch, Estimates]) -> Estimates:
        found = joined([selected(estimates[batch], span) for batch, span in self.spans if batch.size])
        return found if self.order is None else selected(found, self.order)


class Submission:
    """The pubs of one `run`, checked and translated.

    Attributes:
        warnings: what the user should know about the translations, each message once.
        borrows: whether it reads parameter values that were too large to copy from the caller's own arrays.
            It shares nothing else that the caller can edit.
    """

    def __init__(
        self, pubs: list[Pub], translator: Translator, mitigation: Mitigation, max_memory: int | None
    ) -> None:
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
        self._translator, self._mitigation = replace(translator, may_bind=True), mitigation
        self._cancelling: dict[int, tuple[Translator, dict[str, float]]] = {}
        self._amplified: dict[int, Amplified] = {}
        self._translations: dict[Hashable, Translation | None] = {}  # `None` for one that needs values
        self._scales = np.ones(0)  # the readout scales of the latest translation that was asked for
        self._batches: dict[Hashable, _Batch] = {}
        self._converted: dict[tuple[int, int], Observable] = {}
        self._slots = [self._add(pub, *each) for pub, each in zip(pubs, arrays, strict=True)]

    def run(
        self, engine: Engine, metadata: dict[str, Any], seconds: float, cancel: threading.Event
    ) -> tuple[PrimitiveResult, list[Estimates]]:
        """Return the result within so many seconds, and the estimates that carry a warning."""
        batches = [batch for batch in self._batches.values() if batch.size]
        found = engine.estimate_all([batch.request() for batch in batches], cancel, Deadline(seconds))
        estimates = dict(zip(batches, found, strict=True))
        results = [slot.result([each.kept(estimates) for each in promises]) for slot, promises in self._slots]
        warned = [each for each in found if each.warning][:1] or [each for _, each in results if each.warning]
        return PrimitiveResult([result for result, _ in results], metadata=metadata), warned

    def _add(
        self, pub: Pub, observables: Array, points: Floats, shape: tuple[int, ...]
    ) -> tuple[Slot, list[_Promise]]:
        circuit, extrapolation = pub.circuit, self._mitigation.extrapolation
        metadata = {"target_precision": pub.precision, "circuit_metadata": dict(circuit.metadata)}
        metadata |= {"shots": equivalent_shots(pub.precision), "simulator_metadata": {}}
        rows = points.reshape(math.prod(points.shape[:-1]), points.shape[-1])
        row_index = _spread(np.arange(len(rows)).reshape(points.shape[:-1]), shape)
        if self.borrows:  # each array gets a batch of its own, since joining them would copy them
            key: Hashable = rows.ctypes.data, rows.shape, rows.strides
        else:
            rows = rows.copy()
            key = len(rows), hashlib.sha256(rows.ravel().data).digest()
        distinct, numbers = self._numbered(observables, circuit)
        wanted = _Wanted(distinct, _spread(numbers, shape), rows, row_index, key, pub.precision)
        parameters, translator = self._parameters[id(circuit)], self._translator
        if self._mitigation.cancels and len(rows):
            translator, cancelled = self._cancelled(circuit, rows[0])
            metadata["resilience"] = {"pec": dict(cancelled)}
        if extrapolation is None:
            return Slot(shape, metadata), [self._promised((circuit, translator), parameters, wanted)]
        if id(circuit) not in self._amplified:
            self._amplified[id(circuit)] = self._mitigation.amplified(circuit, translator)
        variants, amplification, warnings = self._amplified[id(circuit)]
        self.warnings |= dict.fromkeys(warnings)
        terms = Terms(distinct, wanted.observable_index, row_index)
        check_result_count(len(terms.word_index) * len(variants))
        precision = terms.precision(pub.precision, extrapolation)
        wanted = _Wanted(terms.words, terms.word_index, rows, terms.point_index, key, precision)
        promises = [self._promised(variant, parameters, wanted) for variant in variants]
        return Slot(shape, metadata, Fitting(terms, extrapolation, amplification, self._scales)), promises

    def _cancelled(self, circuit: QuantumCircuit, point: Floats) -> tuple[Translator, dict[str, float]]:
        """Return the translator that cancels a circuit's errors, and what the metadata says of that."""
        if id(circuit) not in self._cancelling:
            parameters = self._parameters[id(circuit)]
            gain, logarithm, _ = self._mitigation.cancellation(self._translator, circuit, parameters, point)
            metadata = {"noise_gain": gain, "sampling_overhead": overhead(logarithm)}
            self._cancelling[id(circuit)] = replace(self._translator, injection=gain - 1), metadata
        return self._cancelling[id(circuit)]

    def _promised(self, variant: Variant, parameters: list[Any], wanted: _Wanted) -> _Promise:
        """Ask for values: of the symbolic circuit if there is one, and otherwise point by point."""

        def asked(circuit: LayeredCircuit, block: Hashable, index: Ints, *rows: Any) -> tuple[_Batch, slice]:
            if (key := (id(circuit), wanted.precision, block)) not in self._batches:
                self._batches[key] = _Batch(circuit, wanted.precision)
            batch = self._batches[key]
            numbers = np.array([batch.observable_number(each) for each in wanted.observables], np.int64)
            return batch, batch.add(numbers[index], *rows)

        index, rows, row_index, key = wanted[1:5]
        if (circuit := self._translated(variant, parameters)) is not None:
            return _Promise([asked(circuit, key if self.borrows else None, index, rows, row_index, key)])
        by_row, spans = np.argsort(row_index, kind="stable"), []
        ends = np.cumsum(np.bincount(row_index, minlength=len(rows)))
        for row, places in zip(rows, np.split(by_row, ends), strict=False):
            circuit = self._translated(variant, parameters, row)
            assert circuit is not None
            spans.append(asked(circuit, None, index[places], np.zeros((1, 0)), places * 0, None))
        return _Promise(spans, np.argsort(by_row))

    def _translated(
        self, variant: Variant, parameters: list[Any], point: Floats | None = None
    ) -> LayeredCircuit | None:
        """Return a circuit in the IR: bound to a point, or else symbolic, if it can be."""
        circuit, translator = variant
        key = id(circuit), id(translator), None if point is None else point.tobytes()
        if key not in self._translations:
            try:
                self._translations[key] = (
                    translator.translate(circuit, parameters)
                    if point is None
                    else translator.translate_at(circuit, parameters, point)
                )
            except NeedsValues:
                if point is not None or not parameters:
                    raise
                self._translations[key] = None
        if (translation := self._translations[key]) is None:
            return None
        self.warnings |= dict.fromkeys(translation.warnings)
        self._scales = translation.readout_scales
        return translation.circuit

    def _numbered(self, observables: Array, circuit: QuantumCircuit) -> tuple[list[Observable], Ints]:
        """Return a pub's distinct observables in the IR, and the index of each entry among them."""
        distinct = {id(each): each for each in observables.flat}
        for each in distinct.values():
            if (id(each), circuit.num_qubits) not in self._converted:
                self._converted[id(each), circuit.num_qubits] = convert_observable(each, circuit)
        numbers = {identity: number for number, identity in enumerate(distinct)}
        index = np.array([numbers[id(each)] for each in observables.flat], np.int64).reshape(
            observables.shape
        )
        return [self._converted[identity, circuit.num_qubits] for identity in distinct], index


def equivalent_shots(precision: float) -> int:
    """Return the shots that a device takes for a precision; 0 for none."""
    return math.ceil(round(min(1 / precision, 2.0**31) ** 2, 6)) if precision else 0


def _concatenated(arrays: list[Any]) -> Any:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _spread(index: Ints, shape: tuple[int, ...]) -> Ints:
    return (index if index.shape == shape else np.broadcast_to(index, shape)).ravel()
