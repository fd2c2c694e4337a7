"""The observables whose price guarantees that an exact run is affordable, at any number of points.

Each part takes the cheapest of three routes: recorded once and replayed, dense, or along its paths.
The choice depends on the request alone, so a cached result is bit for bit that of a fresh run.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.observable import Observable
from obppp_plugins._noise import damping_factors
from obppp_plugins._planner.drafter import Strategy
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.cuts import Budget, Cuts, turns_of
from obppp_plugins._routes.dense.run import dense_bytes, dense_values
from obppp_plugins._routes.paths.chunks import first_terms
from obppp_plugins._routes.paths.run import Sum, finish, term_bytes
from obppp_plugins._routes.problem import Part, Problem
from obppp_plugins._routes.tape.recorder import Take, try_recording
from obppp_plugins._routes.tape.repeats import Repeats, split_repeats
from obppp_plugins._routes.tape.tape import Instance, Tape
from obppp_plugins._runtime.control import THREAD_WORK, Control
from obppp_plugins._types import Floats

QUICK_WORK = 1e8
"""The price below which an exact value is given even if a rough one was asked for."""
_SURE_WORK = 1e9
_MANY_POINTS = 8
_CALL_WORK = 10_000  # the interpreter's work for running one sum
_RECORDED_PRICE = 2e7  # for a single use; recording a larger sum is several times slower than running it
_TASK_WORK = 2e7


class Job(NamedTuple):
    """Some sums on one plan, at each row of angles."""

    plan: Plan
    coefficients: Floats
    angles: Floats
    dense: bool


def run_job(job: Job, control: Control) -> tuple[Floats, int]:
    """Return (a value for each row of angles and each sum, the peak terms)."""
    if job.dense:
        return dense_values(job.plan, job.coefficients, job.angles, control), int(job.plan.dense.entries)
    firsts = [first_terms(job.plan, row) for row in job.coefficients]
    outcomes = [
        [finish(Sum(job.plan, [first], turns, Cuts(), Budget(may_split=False)), control) for first in firsts]
        for turns in turns_of(job.angles)
    ]
    values = np.array([[outcome.value for outcome in row] for row in outcomes])
    return values, max(outcome.peak for row in outcomes for outcome in row)


def prices(part: Part, strategy: Strategy, memory: int) -> tuple[float, float]:
    """Return the work of a part along its paths and on the dense route; infinite if it may not fit."""
    plan, sums = part.plan, len(part.sums)
    fits = not strategy.dense_only and plan.peak * term_bytes(plan) <= 0.8 * memory
    dense = plan.dense.entries <= strategy.dense_entries and dense_bytes(plan) <= max(memory, 1 << 16)
    return (
        plan.work * sums if fits else np.inf,
        plan.dense.work * (1 if plan.dense.unitary else sums) if dense else np.inf,
    )


@dataclass(frozen=True)
class ExactProgram:
    """How to compute the affordable observables.

    Attributes:
        dear: the observables that it leaves out.
        direct: the parts that are on no tape, and whether each runs dense.
    """

    dear: list[int]
    tape: Tape
    weights: Floats
    repeats: list[Repeats]
    direct: list[tuple[Part, bool]]
    peak: int
    nbytes: int

    @property
    def methods(self) -> set[str]:
        """The routes that it takes."""
        return {"dense" if dense else "paths" for _, dense in self.direct} | (
            {"paths"} if len(self.tape.nodes) or self.repeats else set()
        )

    def run(self, angles: Floats, control: Control) -> tuple[Floats, int]:
        """Return (every observable's value at each row of angles, the peak terms)."""
        if len(self.tape.nodes):
            values, _ = self.tape.evaluate(angles, self.weights, control)
        else:
            values = np.tile(self.tape.constants, (len(angles), 1))
        for each in self.repeats:
            each.add_to(values, angles, control)
        jobs, places, work = [], [], 0.0
        for part, dense in self.direct:
            cost = (part.plan.dense.work if dense else part.plan.work) + _CALL_WORK
            size = int(max(1, _TASK_WORK // cost))
            if control.executor is not None:
                size = min(size, -(-len(angles) // _MANY_POINTS))
            for start in range(0, len(angles), size):
                jobs.append(
                    Job(part.plan, part.coefficients(), angles[start : start + size, part.angles], dense)
                )
                places.append((part, slice(start, start + size)))
            work += cost

        small = work < THREAD_WORK * len(self.direct)
        peak = self.peak
        for (part, points), (results, job_peak) in zip(
            places, control.spread(run_job, jobs, small), strict=True
        ):
            peak = max(peak, job_peak)
            for column, uses in zip(results.T, part.sums.values(), strict=True):
                for observable, scale in uses:
                    values[points, observable] += scale * column
        return values, peak


def exact_program(
    problem: Problem, observables: Sequence[Observable], points: int, precision: float
) -> ExactProgram:
    """Return the program for the observables that are cheap enough at one point."""
    reuse = 1 if points < _MANY_POINTS else 2 * _MANY_POINTS if points < 100 else 200
    strategy = problem.exact_strategy(min(reuse, 2 * _MANY_POINTS), precision)
    most_work = QUICK_WORK if precision else _SURE_WORK
    key = ("exact", problem.key, tuple(observables), strategy, reuse, most_work)
    return problem.cache.get(
        key, lambda: _build(problem, observables, strategy, reuse, most_work), problem.cache_bytes
    )


def _build(
    problem: Problem, observables: Sequence[Observable], strategy: Strategy, reuse: int, most_work: float
) -> ExactProgram:
    control = problem.control
    planned = problem.plan(observables, strategy)
    costs = [prices(part, strategy, control.memory) for part in planned.parts]
    totals = [0.0] * len(observables)
    for part, cost in zip(planned.parts, costs, strict=True):
        users = {observable for uses in part.sums.values() for observable, _ in uses}
        for observable in users:
            totals[observable] += min(cost[0] / len(part.sums), cost[1] / len(users))
    dear = [index for index, total in enumerate(totals) if total > most_work]
    priced = list(zip(planned.parts, costs, strict=True))
    if dear:
        priced = [(kept, cost) for part, cost in priced if (kept := _without(part, set(dear))).sums]

    # Sums on one plan whose coefficients are proportional share a recording.
    instances = Counter(part.plan for part, _ in priced)
    takes: dict[tuple[Plan, bytes], Take] = {}
    wanted: list[tuple[Part, list[tuple[tuple[Plan, bytes], float]]]] = []
    direct: list[tuple[Part, bool]] = []
    room = problem.cache_bytes * (1.0 if reuse == 1 else 8)
    for part, (paths, dense) in priced:
        uses = reuse * instances[part.plan]
        recorded = paths * (2 / uses + 0.05)
        if (
            control.executor is not None
            or paths > _RECORDED_PRICE * uses
            or recorded > dense + _CALL_WORK
            or room < 0
        ):
            direct.append((part, dense < paths))
            continue
        keys = []
        for row in part.coefficients():
            unit = float(row[np.abs(row).argmax()])
            keys.append(((part.plan, (row / unit).tobytes()), unit))
            if keys[-1][0] not in takes:
                takes[keys[-1][0]] = Take(part.plan, row / unit, Cuts(), _RECORDED_PRICE * min(uses, 3))
                room -= part.plan.work / 4
        wanted.append((part, keys))
    small = sum(take.plan.work for take in takes.values()) < THREAD_WORK * len(takes)
    recordings = dict(zip(takes, control.spread(try_recording, list(takes.values()), small), strict=True))
    control.release()

    recorded_instances, peak = [], 0
    for part, keys in wanted:
        found = [recording for key, _ in keys if (recording := recordings[key])]
        if len(found) < len(keys):
            paths, dense = prices(part, strategy, control.memory)
            direct.append((part, dense < paths))
            continue
        for recording, (_, unit), sum_uses in zip(found, keys, part.sums.values(), strict=True):
            recorded_instances.append(
                Instance(recording.segment, part.angles, [(k, s * unit) for k, s in sum_uses])
            )
            peak = max(peak, recording.peak)
    damping = damping_factors(control.options.noise)
    repeats, others = split_repeats(recorded_instances, reuse, damping)
    tape = Tape.join(others, np.array([observable.constant for observable in observables]))
    size = planned.nbytes + tape.nbytes + tape.factor_constant.nbytes + sum(each.nbytes for each in repeats)
    return ExactProgram(dear, tape, tape.factor_weights(damping), repeats, direct, peak, size)


def _without(part: Part, observables: set[int]) -> Part:
    sums = {row: [use for use in uses if use[0] not in observables] for row, uses in part.sums.items()}
    return Part(part.plan, part.angles, {row: uses for row, uses in sums.items() if uses})
