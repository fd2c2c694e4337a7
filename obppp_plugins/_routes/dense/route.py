"""The dense route behind the routes' interface."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from obppp_plugins._planner import costs
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.dense.checkpoints import repeats
from obppp_plugins._routes.dense.operators import GRADIENT_ARRAYS, OperatorRun
from obppp_plugins._routes.dense.schedule import Runner
from obppp_plugins._routes.dense.states import StateRun
from obppp_plugins._routes.dense.workspace import KEPT_BYTES, Workspace
from obppp_plugins._routes.direct import DirectProgram, Job
from obppp_plugins._routes.problem import Part
from obppp_plugins._routes.program import Demand, Evaluation, Program
from obppp_plugins._runtime.control import Control, OutOfMemory

_FREE_BYTES = 1 << 16  # a run this small is always allowed
_AMPLE_SCRATCH = 1 << 27  # no schedule needs more bytes for one thread
_STEPS_PER_PASS = 16  # about
_runs: WeakKeyDictionary[Plan, dict[bool, StateRun | OperatorRun]] = WeakKeyDictionary()


class DenseRunner:
    """Holds 2^rank amplitudes, or 4^rank coefficients with noise. Its price is what it really costs."""

    method = "dense"
    records = False

    def price(self, part: Part, demand: Demand) -> float:
        """Return the work of one run of a part; infinite if it does not fit."""
        plan, memory = part.plan, max(demand.memory, _FREE_BYTES)
        array = 8 * plan.dense.entries
        spare = memory - array * ((2 if plan.dense.unitary else GRADIENT_ARRAYS) if demand.gradient else 1)
        if spare < 0 or (spare < _AMPLE_SCRATCH and _spare(_ready(plan, demand.gradient), memory) < 0):
            return math.inf
        scheduling = costs.DENSE_SCHEDULE / demand.runs
        if not demand.gradient:
            return plan.dense.work + scheduling
        passes = 1 + len(plan.steps) // _STEPS_PER_PASS
        forward = 1 if plan.dense.unitary else 1 + repeats(passes, int(min(1 + spare // array, passes)))
        return plan.dense.work * (forward + costs.DENSE_REVERSE) * len(part.sums) + scheduling

    def prepare(self, parts: Sequence[Part], demand: Demand, control: Control) -> tuple[Program, list[Part]]:
        """Return (the program, no parts)."""
        prices, size, largest = [self.price(part, demand) for part in parts], 0, 0
        for plan in {part.plan for part, price in zip(parts, prices, strict=True) if price < math.inf}:
            control.check()
            run = _ready(plan, demand.gradient)
            size, largest = size + run.schedule.nbytes, max(largest, 8 * run.floats(demand.memory / 8))
        keeps = demand.gradient and largest <= min(KEPT_BYTES, demand.storage)
        workspace = Workspace(largest * keeps)
        program = DirectProgram(partial(run_job, workspace=workspace), parts, prices, demand.observables)
        return replace(program, nbytes=size + workspace.limit), []


def run_job(job: Job, control: Control, workspace: Workspace | None = None) -> Evaluation:
    """Return each sum's value at each row of angles, and its slopes by them if the job asks."""
    memory = max(control.memory, _FREE_BYTES)
    if 8 * job.plan.dense.entries > memory or _spare(run := _ready(job.plan, job.gradient), memory) < 0:
        raise OutOfMemory
    runner = Runner(run.schedule, control, memory - 8 * run.least_floats)
    values = np.zeros((len(job.angles), len(job.coefficients)))
    slopes = np.zeros((*values.shape, job.angles.shape[1] * job.gradient))
    with (workspace or Workspace()).floats(run.floats((memory - runner.nbytes) / 8), control) as arrays:
        run.run(job, runner, arrays, values, slopes)
    return Evaluation(values, slopes, int(job.plan.dense.entries))


def _spare(run: StateRun | OperatorRun, memory: int) -> int:
    """Return the bytes that the leanest run on one thread leaves."""
    return memory - 8 * (run.least_floats + run.schedule.scratch)


def _ready(plan: Plan, gradient: bool) -> StateRun | OperatorRun:
    """Return a plan's run, which is kept for as long as the plan is."""
    runs = _runs.setdefault(plan, {})
    if gradient not in runs:
        runs[gradient] = (StateRun if plan.dense.unitary else OperatorRun)(plan, gradient)
    return runs[gradient]
