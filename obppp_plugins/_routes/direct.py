"""The program of the routes that keep nothing between runs: it cuts parts and points into jobs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.problem import Part
from obppp_plugins._routes.program import Evaluation
from obppp_plugins._runtime.control import THREAD_WORK, Control
from obppp_plugins._types import Floats

CALL_WORK = 10_000
"""The interpreter's work for running one part at one point."""
_JOB_WORK = 2e7  # long enough to pay for a thread or a worker, short enough to share out evenly
_LEAST_CLUSTER_JOBS = 8


class Job(NamedTuple):
    """Some sums on one plan, each a row of coefficients, to run at each row of the plan's own angles."""

    plan: Plan
    coefficients: Floats
    angles: Floats
    gradient: bool = False


@dataclass(frozen=True)
class DirectProgram:
    """Parts that `run_job` runs afresh at each point.

    Attributes:
        run_job: gives a column for each of a job's sums, and slopes by the job's angles.
        prices: the work of each part.
    """

    run_job: Callable[[Job, Control], Evaluation]
    parts: Sequence[Part]
    prices: Sequence[float]
    observables: int
    nbytes: int = 0

    def evaluate(self, angles: Floats, control: Control, gradient: bool = False) -> Evaluation:
        """Return what the parts add to each observable, at each row of the circuit's distinct angles."""
        jobs, places = [], []
        for part, price in zip(self.parts, self.prices, strict=True):
            size = int(max(1, _JOB_WORK // (price + CALL_WORK)))
            if control.executor is not None:
                size = min(size, -(-len(angles) // _LEAST_CLUSTER_JOBS))
            for start in range(0, len(angles), size):
                points = slice(start, start + size)
                jobs.append(Job(part.plan, part.coefficients(), angles[points, part.angles], gradient))
                places.append((part, points))

        values, peak = np.zeros((len(angles), self.observables)), 0
        slopes = np.zeros((*values.shape, angles.shape[1] * gradient))
        small = sum(self.prices) < (THREAD_WORK - CALL_WORK) * len(self.parts)
        for (part, points), result in zip(places, control.spread(self.run_job, jobs, small), strict=True):
            peak = max(peak, result.peak)
            for column, uses in enumerate(part.sums.values()):
                for observable, scale in uses:
                    values[points, observable] += scale * result.values[:, column]
                    if gradient:
                        slopes[points, observable, part.angles] += scale * result.slopes[:, column]
        return Evaluation(values, slopes, peak)
