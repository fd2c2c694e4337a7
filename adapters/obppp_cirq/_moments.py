"""Expectation values after some of a circuit's moments, as one job whose circuits begin alike."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from numbers import Integral
from typing import Any

import cirq
import numpy as np

from obppp_cirq._errors import user_stacklevel
from obppp_cirq._observables import as_list, split
from obppp_cirq._program import Program
from obppp_cirq._schedule import Moments, one_loop, schedule
from obppp_cirq._sweeps import unresolved_error
from obppp_plugins._engine.engine import Engine
from obppp_plugins._engine.estimates import warn_if_needed
from obppp_plugins._engine.request import Request
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.editing import selected
from obppp_plugins._runtime.deadline import Deadline


class Beginnings(Program):
    """A circuit whose first moments can be run without the rest. Its measurements are averaged over."""

    def __len__(self) -> int:
        return len(self._circuit)

    def after(self, indices: Sequence[int], resolver: cirq.ParamResolver) -> Iterator[LayeredCircuit]:
        """Yield the circuit up to and with each of these moments, and the noise that follows it."""
        circuit = cirq.resolve_parameters(self._circuit, resolver)
        if names := cirq.parameter_names(circuit):
            raise unresolved_error(sorted(names))
        moments = self._resolved(self._with_noise(circuit), resolver)
        one_for_one = len(moments) == len(circuit)
        if one_for_one and not circuit.has_measurements():
            whole = self._layered(moments, circuit)
            if not whole.num_ancillas:  # then each moment is some layers, and one translation serves all
                ends = list(accumulate(schedule([moment], one_loop).num_layers for moment in moments))
                for index in indices:
                    kept = np.flatnonzero(whole.layer < ends[index])
                    yield replace(selected(whole, kept), num_layers=ends[index])
                return
        for index in indices:
            beginning = circuit[: index + 1]
            if one_for_one:
                yield self._layered(moments[: index + 1], beginning)
            else:
                assert self._noise is not None
                trees = self._noise.noisy_moments(beginning, sorted(circuit.all_qubits()))
                own = [list(cirq.flatten_to_ops(tree)) for tree in trees]
                yield self._layered(self._resolved(own, resolver), beginning)

    def _resolved(self, moments: Moments, resolver: cirq.ParamResolver) -> Moments:
        """The noise model may bring symbols of its own."""
        if self._noise is None or not resolver:
            return moments
        return [[cirq.resolve_parameters(operation, resolver) for operation in each] for each in moments]

    def _layered(self, moments: Moments, noiseless: cirq.AbstractCircuit) -> LayeredCircuit:
        translation = self._translate(moments, noiseless)
        if translation.names:
            raise unresolved_error(translation.names)
        return translation.circuit


def moment_values(
    engine: Engine,
    program: Beginnings,
    indexed_observables: Any,
    resolver: cirq.ParamResolver,
    precision: float,
    deadline: Deadline,
) -> list[list[Any]]:
    """Return the values after each moment that has observables."""
    count = len(program)
    if isinstance(indexed_observables, Mapping):
        for index in indexed_observables:
            if isinstance(index, bool) or not isinstance(index, Integral) or not 0 <= int(index) < count:
                raise ValueError(
                    f"indexed_observables has the key {index!r}, and the circuit has {count} moments. "
                    "Each key must be the index of a moment, counted from 0."
                )
        indices = sorted(indexed_observables)
        parts = [
            [split(each, program.positions) for each in as_list(indexed_observables[k])] for k in indices
        ]
    else:
        indices = list(range(count))
        parts = [[split(each, program.positions) for each in as_list(indexed_observables)]] * count

    def requests() -> Iterator[Request]:
        for circuit, own in zip(program.after(indices, resolver), parts, strict=True):
            wanted = [each.real for each in own] + [
                each.imaginary for each in own if each.imaginary is not None
            ]
            rows, columns = np.indices((1, len(wanted)))
            yield Request(circuit, wanted, np.empty((1, 0)), rows, columns, precision)

    results, found = [], engine.estimate_all(requests(), deadline=deadline)
    for estimates, own in zip(found, parts, strict=True):
        values = estimates.values[0, : len(own)].astype(np.complex128)
        values[[each.imaginary is not None for each in own]] += 1j * estimates.values[0, len(own) :]
        results.append(values.tolist())
    if short := next((each for each in found if each.warning), None):
        warn_if_needed(short, stacklevel=user_stacklevel())
    return results
