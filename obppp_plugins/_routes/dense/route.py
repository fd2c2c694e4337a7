"""The dense route behind the routes' interface."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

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
        if demand.gradient or dense_bytes(plan) > max(demand.memory, 1 << 16):
            return math.inf
        return plan.dense.work * (1 if plan.dense.unitary else len(part.sums))

    def prepare(self, parts: Sequence[Part], demand: Demand, control: Control) -> tuple[Program, list[Part]]:
        """Return (the program, no parts)."""
        prices = [self.price(part, demand) for part in parts]
        return DirectProgram(run_job, parts, prices, demand.observables), []


def run_job(job: Job, control: Control) -> Evaluation:
    """Return each sum's value at each row of angles."""
    values = dense_values(job.plan, job.coefficients, job.angles, control)
    return Evaluation(values, np.zeros((*values.shape, 0)), int(job.plan.dense.entries))
