"""The dense route behind the routes' interface."""

from __future__ import annotations

import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from obppp_plugins._planner import costs
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.dense.checkpoints import repeats
from obppp_plugins._routes.dense.operators import GRADIENT_ARRAYS, OperatorRun
from obppp_plugins._routes.dense.states import StateRun
from obppp_plugins._routes.direct import DirectProgram, Job
from obppp_plugins._routes.problem import Part
from obppp_plugins._routes.route import Demand, Evaluation, Program
from obppp_plugins._runtime.control import Control, OutOfMemory

_FREE_BYTES = 1 << 16  # a run this small is always allowed
_AMPLE_SCRATCH = 1 << 27  # no schedule needs more bytes for one thread
_STEPS_PER_PASS = 16  # about
_runs: WeakKeyDictionary[Plan, dict[bool, StateRun | OperatorRun]] = WeakKeyDictionary()


class DenseRoute:
    """Holds 2^rank amplitudes, or 4^rank coefficients with noise. Its price is what it really costs."""

    method = "dense"

    def price(self, part: Part, demand: Demand) -> float:
        """Return the work of one run of a part; infinite if it does not fit."""
        plan, memory = part.plan, max(demand.memory, _FREE_BYTES)
        array = 8 * plan.dense.entries
        spare = memory - array * ((2 if plan.dense.unitary else GRADIENT_ARRAYS) if demand.gradient else 1)
        if spare < 0 or (spare < _AMPLE_SCRATCH and _ready(plan, demand.gradient).least_bytes > memory):
            return math.inf
        if not demand.gradient:
            return plan.dense.work
        passes = 1 + len(plan.steps) // _STEPS_PER_PASS
        forward = 1 if plan.dense.unitary else 1 + repeats(passes, int(min(1 + spare // array, passes)))
        return plan.dense.work * (forward + costs.DENSE_REVERSE) * len(part.sums)

    def prepare(self, parts: Sequence[Part], demand: Demand, control: Control) -> tuple[Program, list[Part]]:
        """Return (the program, no parts)."""
        prices, size = [self.price(part, demand) for part in parts], 0
        for plan in {part.plan for part, price in zip(parts, prices, strict=True) if price < math.inf}:
            control.check()
            size += _ready(plan, demand.gradient).schedule.nbytes
        return DirectProgram(run_job, parts, prices, demand.observables, size), []


def run_job(job: Job, control: Control) -> Evaluation:
    """Return each sum's value at each row of angles, and its slopes by them if the job asks."""
    memory = max(control.memory, _FREE_BYTES)
    if 8 * job.plan.dense.entries > memory or (run := _ready(job.plan, job.gradient)).least_bytes > memory:
        raise OutOfMemory
    values = np.zeros((len(job.angles), len(job.coefficients)))
    slopes = np.zeros((*values.shape, job.angles.shape[1] * job.gradient))
    run.run(job, control, values, slopes)
    return Evaluation(values, slopes, int(job.plan.dense.entries))


def _ready(plan: Plan, gradient: bool) -> StateRun | OperatorRun:
    """Return a plan's run, which is kept for as long as the plan is."""
    runs = _runs.setdefault(plan, {})
    if gradient not in runs:
        runs[gradient] = (StateRun if plan.dense.unitary else OperatorRun)(plan, gradient)
    return runs[gradient]
