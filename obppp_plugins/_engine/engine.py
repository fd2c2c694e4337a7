"""What both front ends call."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from obppp_plugins._accuracy.convergence import convergence_report
from obppp_plugins._accuracy.fixed_cuts import MOST_WORK
from obppp_plugins._accuracy.question import Question
from obppp_plugins._accuracy.report import ConvergenceReport
from obppp_plugins._engine.estimates import Estimates
from obppp_plugins._engine.request import Request
from obppp_plugins._ir.builder import MAX_RESULTS
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._planner.projectors import expand_few
from obppp_plugins._routes.problem import Problem
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control, OutOfMemory, OverBudget
from obppp_plugins._runtime.options import Options
from obppp_plugins._types import Floats, Ints

_Result = TypeVar("_Result")


class Engine:
    """Computes expectation values under fixed options. Calls from several threads are safe."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self._cache = Cache()

    def estimate(
        self,
        circuit: LayeredCircuit,
        observables: Sequence[Observable],
        points: Floats,
        point_index: Ints,
        observable_index: Ints,
        precision: float = 0.0,
        cancel: threading.Event | None = None,
    ) -> Estimates:
        """Return observable `observable_index[k]` at point `point_index[k]`, for each k of the two arrays."""
        shape = np.shape(point_index)
        if math.prod(shape) > MAX_RESULTS:
            raise ValueError(
                f"{math.prod(shape):,} values were asked for at once; the limit is {MAX_RESULTS:,}."
            )
        observables = [expand_few(observable) for observable in observables]
        with Control(self.options, cancel, math.prod(shape)) as control:
            request = Request(Problem(circuit, self._cache, control), observables, points, precision)
            indices = np.ravel(point_index), np.ravel(observable_index)
            return self._explained(lambda: request.answer(*indices, shape), control)

    def problem(self, circuit: LayeredCircuit, control: Control) -> Problem:
        """Return the means to plan on a circuit through this engine's cache."""
        return Problem(circuit, self._cache, control)

    def convergence(
        self, circuit: LayeredCircuit, observable: Observable, point: Floats
    ) -> ConvergenceReport:
        """Return the value and the cost at one point under finer and finer cuts."""
        with Control(self.options) as control:
            problem = Problem(circuit, self._cache, control)
            [angles] = problem.angles_at(np.asarray(point)[None])
            return self._explained(
                lambda: convergence_report(Question.of(problem, expand_few(observable), angles), control),
                control,
            )

    def _explained(self, work: Callable[[], _Result], control: Control) -> _Result:
        """Do the work, and turn the engine's own exceptions into advice."""
        try:
            return work()
        except OverBudget:
            raise RuntimeError(
                f"The run under {self.options.truncation} was given up after {MOST_WORK:.0e} units of work. "
                "Lower max_path_weight, add a min_coefficient, or raise max_memory."
            ) from None
        except OutOfMemory:
            pass  # raised below, so that its traceback does not keep the terms alive
        if "mps" in (self.options.method, self.options.cut_method):
            raise MemoryError(
                f"The matrix product under {self.options.truncation} does not fit in {control.memory:,} "
                "bytes. Lower max_bond, raise max_memory, or pass truncation=None for the best that fits."
            )
        raise MemoryError(
            f"The terms that are left under {self.options.truncation or 'the default settings'} do not fit "
            f"in {control.memory:,} bytes. Truncate more, with a larger min_coefficient or a smaller "
            "max_terms; raise max_memory; or pass truncation=None for the best value that fits."
        )
