"""Running a sweep: as one symbolic circuit where possible, and otherwise point by point."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from obppp_cirq._errors import NeedsValues
from obppp_cirq._program import Program
from obppp_cirq._sweeps import Points
from obppp_plugins._engine.engine import Engine
from obppp_plugins._engine.estimates import Estimates
from obppp_plugins._engine.request import Request
from obppp_plugins._front_end.results import joined
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._types import Floats

# Parameter values are copied a batch at a time. Larger batches take more memory, and fewer calls.
_BATCH_BYTES = 1 << 25
_BATCHES_IN_MEMORY = 16


def evaluate(
    engine: Engine,
    program: Program,
    observables: Sequence[Observable],
    points: Points,
    precision: float,
    deadline: Deadline,
) -> Estimates:
    """Return the estimates by point, then by observable."""
    points.check_size(len(observables))

    def request(circuit: LayeredCircuit, values: Floats) -> Request:
        point_index, observable_index = np.indices((len(values), len(observables)))
        return Request(circuit, observables, values, point_index, observable_index, precision)

    def run(requests: Iterable[Request]) -> Estimates:
        return joined(engine.estimate_all(requests, deadline=deadline), (len(observables),))

    with suppress(NeedsValues):
        circuit, names = program.symbolic()
        batch_bytes = min(_BATCH_BYTES, (engine.options.max_memory or math.inf) / _BATCHES_IN_MEMORY)
        size = max(1, int(batch_bytes) // (8 * len(names) + 8))
        return run(request(circuit, values) for values in points.batches(names, size))
    return run(request(program.resolved(point), np.empty((1, 0))) for point in points)
