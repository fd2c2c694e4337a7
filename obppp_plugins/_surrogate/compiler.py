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
from obppp_plugins._runtime.control import Control
from obppp_plugins._surrogate.building import build_model
from obppp_plugins._surrogate.evaluator import Evaluator
from obppp_plugins._surrogate.model import Source
from obppp_plugins._surrogate.points import Points
from obppp_plugins._surrogate.surrogate import Surrogate
from obppp_plugins._truncation import TruncationWarning


def compile_surrogate(
    engine: Engine,
    circuit: LayeredCircuit,
    observables: Sequence[Observable],
    shape: tuple[int, ...],
    parameters: Sequence[str],
    at: ArrayLike | None = None,
    precision: float = 0.0,
) -> Surrogate:
    """Return the surrogate of the observables, which are an array of this shape in C order."""
    evaluator, warning = compile_evaluator(engine, circuit, observables, shape, parameters, at)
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
    cancel: threading.Event | None = None,
) -> tuple[Evaluator, str | None]:
    """Return (what a surrogate wraps, the warning if it is truncated although no truncation was given)."""
    source = Source(circuit, tuple(expand_few(observable) for observable in observables))
    points = None if at is None else Points(at, parameters, "at")
    with Control(engine.options, cancel) as control:
        problem = engine.problem(circuit, control)
        if points is not None:
            if not len(points):
                raise ValueError("at= must hold at least one point.")
            for _, batch in points.batches(len(circuit.action), control.memory):
                problem.angles_at(batch)
        model, exact_parts, warning = build_model(problem, source, shape, parameters, points)
        evaluator = Evaluator(model, engine.options, (problem.angles, exact_parts) if exact_parts else None)
        evaluator.function(None, control)
    return evaluator, warning
