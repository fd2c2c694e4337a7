"""The dense route behind the routes' interface."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from obppp_plugins._routes.dense.adjoint import LEAST_ARRAYS, operator_slopes, state_slopes
from obppp_plugins._routes.dense.run import dense_bytes, dense_values
from obppp_plugins._routes.direct import DirectProgram, Job
from obppp_plugins._routes.problem import Part
from obppp_plugins._routes.route import Demand, Evaluation, Program
from obppp_plugins._runtime.control import Control


class DenseRoute:
    """Holds 2^rank amplitudes, or 4^rank coefficients with noise. Its price is what it really costs."""

    method = "dense"

    def price(self, part: Part, demand: Demand) -> float:
        """Return the work of one run of a part; infinite if it does not fit."""
        plan = part.plan
        needed = 8 * LEAST_ARRAYS * plan.dense.entries if demand.gradient else dense_bytes(plan)
        if needed > max(demand.memory, 1 << 16):
            return math.inf
        if demand.gradient:
            return 4 * plan.dense.work * len(part.sums)
        return plan.dense.work * (1 if plan.dense.unitary else len(part.sums))

    def prepare(self, parts: Sequence[Part], demand: Demand, control: Control) -> tuple[Program, list[Part]]:
        """Return (the program, no parts)."""
        prices = [self.price(part, demand) for part in parts]
        return DirectProgram(run_job, parts, prices, demand.observables), []


def run_job(job: Job, control: Control) -> Evaluation:
    """Return each sum's value at each row of angles."""
    values = dense_values(job.plan, job.coefficients, job.angles, control)
    slopes = np.zeros((*values.shape, job.angles.shape[1] * job.gradient))
    derive = state_slopes if job.plan.dense.unitary else operator_slopes
    for point, row in np.ndindex(values.shape) if job.gradient else ():
        slopes[point, row] = derive(job.plan, job.coefficients[row], job.angles[point], control)
    return Evaluation(values, slopes, int(job.plan.dense.entries))
