"""Running a sweep: as one symbolic circuit where possible, and otherwise point by point."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from obppp_cirq._errors import NeedsValues
from obppp_cirq._program import Program
from obppp_cirq._sweeps import Points
from obppp_plugins._engine.engine import Engine
from obppp_plugins._engine.estimates import Estimates
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._types import Array, Floats


def evaluate(
    engine: Engine, program: Program, observables: Sequence[Observable], points: Points, precision: float
) -> Estimates:
    """Return the estimates by point, then by observable."""
    points.check_size(len(observables))

    def run(circuit: LayeredCircuit, values: Floats) -> Estimates:
        point_index, observable_index = np.indices((len(values), len(observables)))
        return engine.estimate(circuit, observables, values, point_index, observable_index, precision)

    try:
        circuit, names = program.symbolic()
        values = points.values(names)
    except NeedsValues:
        pass  # handled below, so that an error at one point is not chained to this one
    else:
        return run(circuit, values)
    return _stack([run(program.resolved(point), np.empty((1, 0))) for point in points], len(observables))


def _stack(rows: Sequence[Estimates], width: int) -> Estimates:
    def stacked(name: str, dtype: type = float) -> Array:
        return np.array([getattr(row, name) for row in rows], dtype=dtype).reshape(len(rows), width)

    methods = {method for row in rows for method in row.method.split("+")}
    return Estimates(
        values=stacked("values"),
        stds=stacked("stds"),
        error_bounds=stacked("error_bounds"),
        exact=stacked("exact", bool),
        peak_terms=max((row.peak_terms for row in rows), default=0),
        method="+".join(sorted(methods, reverse=True)) or "paths",
        warning=next((row.warning for row in rows if row.warning), None),
    )
