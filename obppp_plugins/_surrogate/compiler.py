"""What both front ends call to get a surrogate."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Sequence

from numpy.typing import ArrayLike

from obppp_plugins._engine.engine import Engine
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._planner.projectors import expand_few
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._runtime.machine import default_memory
from obppp_plugins._surrogate.building import Order
from obppp_plugins._surrogate.direct import DirectRuns
from obppp_plugins._surrogate.evaluator import Evaluator
from obppp_plugins._surrogate.model import Source
from obppp_plugins._surrogate.points import Points
from obppp_plugins._surrogate.surrogate import Surrogate
from obppp_plugins._surrogate.wording import compiling_warning
from obppp_plugins._truncation import TruncationWarning


def compile_surrogate(
    engine: Engine,
    circuit: LayeredCircuit,
    observables: Sequence[Observable],
    shape: tuple[int, ...],
    parameters: Sequence[str],
    at: ArrayLike | None = None,
    precision: float = 0.0,
    deadline: Deadline | None = None,
) -> Surrogate:
    """Return the surrogate of the observables, which are an array of this shape in C order."""
    evaluator, warning = compile_evaluator(
        engine, circuit, observables, shape, parameters, at, precision, None, deadline
    )
    if warning:
        warnings.warn(warning, TruncationWarning, stacklevel=3)
    return Surrogate._of(evaluator)


def compile_evaluator(
    engine: Engine,
    circuit: LayeredCircuit,
    observables: Sequence[Observable],
    shape: tuple[int, ...],
    parameters: Sequence[str],
    at: ArrayLike | None = None,
    precision: float = 0.0,
    cancel: threading.Event | None = None,
    deadline: Deadline | None = None,
    direct: DirectRuns | None = None,
) -> tuple[Evaluator, str | None]:
    """Return (what a surrogate wraps, the warning if it is truncated unasked or misses the precision)."""
    deadline, near = deadline or Deadline(engine.options.time_limit), None
    source = Source(circuit, tuple(expand_few(observable) for observable in observables))
    if at is not None:
        if not len(points := Points(at, parameters, "at")):
            raise ValueError("at= must hold at least one point.")
        for _, batch in points.batches(len(circuit.action), engine.options.max_memory or default_memory()):
            circuit.angle.at(circuit.expressions.node_values(batch))
        near = points
    order = Order(source, shape, parameters, near, precision)
    evaluator = Evaluator.compiled(order, engine, deadline, direct, cancel)
    return evaluator, compiling_warning(evaluator, deadline)
