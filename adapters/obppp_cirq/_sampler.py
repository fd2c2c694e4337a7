"""`run`, `run_sweep` and `sample` for the simulator."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from itertools import chain
from weakref import WeakKeyDictionary

import cirq
import numpy as np

from obppp_cirq._conditions import Records
from obppp_cirq._dispatch import unlisted_parameters
from obppp_cirq._errors import NeedsValues, user_stacklevel
from obppp_cirq._keys import open_conditions, scoped_loop
from obppp_cirq._program import Program, Translation
from obppp_cirq._schedule import READOUTS, Moments, Schedule, schedule
from obppp_cirq._settings import SimulatorSettings
from obppp_cirq._sweeps import Points
from obppp_cirq._writer import Writer
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._sampling.sampler import Request, generator_of, sample_all, warning_of
from obppp_plugins._truncation import TruncationWarning, whole_number
from obppp_plugins._types import Array, Floats

_streams: WeakKeyDictionary[SimulatorSettings, np.random.RandomState] = WeakKeyDictionary()


class Sampling(cirq.SimulatesSamples):
    """The simulator's part as a `cirq.Sampler`."""

    _obppp: SimulatorSettings

    def run_sweep_iter(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Iterator[cirq.Result]:
        """Yield the measurements' results at each point. A `TruncationWarning` says if they are approximate.

        Raises:
            ValueError: if the circuit has no measurements, a symbol has no value, an operation is not
                supported, or no method gives useful samples.
        """
        settings, points = self._obppp, Points(params)
        run, shots = (
            _MeasuredProgram(program, settings.noise_model),
            whole_number("repetitions", repetitions, 0),
        )
        points.check_size(1)
        try:
            circuit, names = run.symbolic()
            requests = [run.request(circuit, points.values(names), shots)]
        except NeedsValues:
            requests = [run.request(run.resolved(point), np.empty((1, 0)), shots) for point in points]
        if settings not in _streams:
            _streams[settings] = cirq.value.parse_random_state(settings.values["seed"])
        samples = sample_all(
            [each for each, _ in requests], settings.engine.options, generator_of(_streams[settings])
        )
        if warning := warning_of(list(chain.from_iterable(samples))):
            warnings.warn(warning, TruncationWarning, stacklevel=user_stacklevel())
        resolvers = iter(points)
        for (_, records), at_points in zip(requests, samples, strict=True):
            for each in at_points:
                yield cirq.ResultDict(params=next(resolvers), records=_by_key(records, each.bits))

    def _run(
        self, circuit: cirq.AbstractCircuit, param_resolver: cirq.ParamResolver, repetitions: int
    ) -> dict[str, Array]:
        return dict(next(self.run_sweep_iter(circuit, param_resolver, repetitions)).records)


class _MeasuredSchedule(Schedule):
    """A schedule that records every measurement."""

    def recorded_measurements(self) -> set[int]:
        return {index for index, operation in enumerate(self.operations) if cirq.is_measurement(operation)}


class _MeasuredProgram(Program):
    """A program whose measurements are all kept."""

    def request(self, circuit: LayeredCircuit, points: Floats, shots: int) -> tuple[Request, Records]:
        """Return (the request for the latest translation, what its bits stand for)."""
        if not self._records:
            raise ValueError("Circuit has no measurements to sample.")
        bits = [bit for each in self._records.values() for record in each for bit in reversed(record.value)]
        return Request(circuit, bits, points, shots), self._records

    def _translate(self, moments: Moments, noiseless: cirq.AbstractCircuit) -> Translation:
        plan = schedule(moments, scoped_loop)
        open_conditions(plan)
        _measure_last(plan)
        writer = Writer(
            _MeasuredSchedule(**vars(plan)), self.positions, unlisted_parameters(chain.from_iterable(moments))
        )
        writer.write()
        self._records = writer.records
        return Translation(writer.builder.finish(plan.num_layers), writer.names)


def _measure_last(plan: Schedule) -> None:
    """Give the final measurements a last layer, so that they see the state of the expectation values."""
    read, used_later = plan.recorded_measurements(), set[cirq.Qid]()
    plan.drop_measurement_layers(read)
    for index, operation in reversed(list(enumerate(plan.operations))):
        if (
            isinstance(operation.gate, READOUTS)
            and index not in read
            and used_later.isdisjoint(operation.qubits)
        ):
            plan.layers[index] = plan.num_layers
        else:
            used_later.update(operation.qubits)
    plan.num_layers += 1


def _by_key(records: Records, bits: Array) -> dict[str, Array]:
    """Return each key's results by repetition, instance and qubit. A channel's come as Cirq gives them."""
    result, start = {}, 0
    for key, instances in records.items():
        parts = []
        for record in instances:
            digits, start = bits[:, start : start + len(record.value)], start + len(record.value)
            parts.append(
                digits @ (1 << np.arange(digits.shape[1]))[::-1, None] if record.of_channel else digits
            )
        if len({part.shape for part in parts}) > 1:
            raise ValueError(
                f"The key '{key}' is measured on different numbers of qubits. Give each a key of its own."
            )
        result[str(key)] = np.stack(parts, axis=2 if instances[0].of_channel else 1).astype(np.int8)
    return result
