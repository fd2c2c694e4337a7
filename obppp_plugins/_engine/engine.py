"""What the front ends call."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from obppp_plugins._engine.estimates import Estimates
from obppp_plugins._engine.report import ConvergenceReport
from obppp_plugins._engine.request import Request, Results
from obppp_plugins._engine.shortfalls import Shortfalls
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._planner.projectors import expand_few
from obppp_plugins._planner.rewriting.rewrite import Rewritten, on_wires, rewrite
from obppp_plugins._routes.problem import Problem, cache_bytes
from obppp_plugins._routes.reading import Evidence, Reading
from obppp_plugins._routes.registry import ROUTES, allowed_routes, method_of
from obppp_plugins._routes.route import Convergence
from obppp_plugins._routes.series import Member, placed
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control, OutOfMemory, OverBudget
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._runtime.options import Options
from obppp_plugins._scheduler import policy
from obppp_plugins._scheduler.contest import Contest
from obppp_plugins._scheduler.record import Explanation
from obppp_plugins._scheduler.sweep import Item, solve
from obppp_plugins._types import Floats, Ints


class Engine:
    """Computes expectation values under fixed options. Calls from several threads are safe."""

    def __init__(self, options: Options) -> None:
        method_of(options)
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
        deadline: Deadline | None = None,
    ) -> Estimates:
        """Return the estimates of one `Request`."""
        request = Request(circuit, observables, points, point_index, observable_index, precision)
        return self.estimate_all([request], cancel, deadline)[0]

    def estimate_all(
        self,
        requests: Iterable[Request],
        cancel: threading.Event | None = None,
        deadline: Deadline | None = None,
    ) -> list[Estimates]:
        """Return the estimates of one job's requests, which are read as memory allows.

        They share the deadline, by default the options' time limit from now. Those that fall short carry
        the same warning, which covers them all.
        """
        deadline, results, warned = deadline or Deadline(self.options.time_limit), list[Results](), set()
        with Control(self.options, cancel, 0) as control, np.errstate(over="ignore", invalid="ignore"):
            shortfalls = Shortfalls(control)

            def prepared() -> Iterator[tuple[Iterator[Item], Member]]:
                for request in requests:
                    results.append(Results(request))
                    control.progress.expect(results[-1].size)
                    problem, observables = self._prepared(request.circuit, request.observables, control)
                    if results[-1].size:
                        angles = problem.angles_at(request.points[:1])[0]
                        member = Member(problem.circuit, observables, angles, request.points.nbytes)
                        yield results[-1].items(request._replace(observables=observables), problem), member

            def items() -> Iterator[Item]:
                for own, place in placed(prepared(), control):
                    yield from (
                        item._replace(task=replace(item.task, place=place)) if place else item for item in own
                    )

            for item, findings in solve(items(), control, deadline):
                readings = findings.readings if findings.finished else _unknown(item.task) | findings.readings
                for k, reading in readings.items():
                    item.owner.fill(item, k, reading)
                    if reading.bound and shortfalls.note(item.task, k, reading, findings):
                        warned.add(item.owner)
            warning = shortfalls.warning(sum(each.size for each in results))
        method = allowed_routes(self.options)[0].method
        return [each.estimates(method, warning if each in warned else None) for each in results]

    def problem(self, circuit: LayeredCircuit, control: Control) -> Problem:
        """Return the means to plan on a circuit through this engine's cache."""
        return Problem(circuit, self._cache, control)

    def explain(
        self,
        circuit: LayeredCircuit,
        observables: Sequence[Observable],
        point: Floats,
        precision: float = 0.0,
    ) -> Explanation:
        """Return what each route would cost at one point, and which goes first."""
        with Control(self.options) as control:
            return Contest(self._task(circuit, observables, point, precision, control)).explain()

    def convergence(
        self, circuit: LayeredCircuit, observable: Observable, point: Floats
    ) -> ConvergenceReport:
        """Return the value and the cost at one point under finer and finer cuts."""
        with Control(self.options, deadline=Deadline(self.options.time_limit)) as control:
            task = self._task(circuit, [observable], point, 0.0, control)
            route = next(each for each in [*allowed_routes(self.options), *ROUTES] if each.cuts)
            try:
                found = route.convergence(task, policy.SHORT_WORK)
            except OutOfMemory:
                raise MemoryError(
                    f"The runs under {self.options.truncation} do not fit in {control.memory:,} bytes. "
                    "Truncate more, or raise max_memory."
                ) from None
            except OverBudget:
                raise RuntimeError(f"The run under {self.options.truncation} takes too long.") from None
        if not isinstance(found, Convergence):
            raise found.error(f'method="{route.method}" declines, since {found.reason}')
        columns = [(r.value, r.std, r.bound, r.peak, r.work) for r in found.readings]
        values, stds, bounds, peaks, works = np.array(columns, float).reshape(-1, 5).T
        [unit], [constant] = task.units, task.constants
        return ConvergenceReport(
            found.cut, np.array(found.settings), unit * values + constant, unit * stds, unit * bounds,
            peaks.astype(int), works,
        )  # fmt: skip

    def _prepared(
        self, circuit: LayeredCircuit, observables: Sequence[Observable], control: Control
    ) -> tuple[Problem, list[Observable]]:
        """Return the problem and the observables as the routes get them."""
        rewriting: Callable[[], Rewritten] = partial(rewrite, circuit, (), self.options, control.check)
        if circuit.expressions.num_parameters:  # others seldom come back with the same angles
            rewriting = partial(
                self._cache.get, ("rewritten", circuit.digest), rewriting, cache_bytes(control)
            )
        circuit, _, wires, _ = rewriting()
        return self.problem(circuit, control), [expand_few(each) for each in on_wires(observables, wires)]

    def _task(
        self,
        circuit: LayeredCircuit,
        observables: Sequence[Observable],
        point: Floats,
        precision: float,
        control: Control,
    ) -> Task:
        problem, observables = self._prepared(circuit, observables, control)
        return Task.of(problem, observables, problem.angles_at(np.asarray(point)[None]), precision)


def _unknown(task: Task) -> dict[int, Reading]:
    """Return what is known of a task's values without any run."""
    bounds = [task.problem.gain * scale for scale in task.scales]
    return {k: Reading(0.0, bound / 3, bound, Evidence.NONE, "") for k, bound in enumerate(bounds)}
