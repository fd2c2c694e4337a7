"""Forecasting the true work of an exact run along paths, which its price only bounds."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from obppp_plugins._planner.price import price
from obppp_plugins._routes.cuts import Budget, Cuts
from obppp_plugins._routes.paths.route import run_parts
from obppp_plugins._routes.problem import Part
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats

_GROWTH = 4  # of the work from one beginning to the next
_LEAST_SHARE = 0.15  # of its price, that a sum which keeps growing is taken to cost in the end


class Probe(NamedTuple):
    """The expected work of one run of a plan, that of a sum that fills its cone, and what the probe took."""

    work: float
    filling: float
    spent: float


def probe(part: Part, angles: Floats, budget: float, control: Control) -> Probe:
    """Run longer and longer beginnings of a part's first sum, until one takes about this budget.

    A sum that fills its light cone costs a fair share of its price. Symmetries and special angles keep a sum
    small, and its work then grows as a low power of the number of steps, whatever the price.
    """
    plan, whole = part.plan, len(part.plan.steps)
    part = replace(part, sums=dict([next(iter(part.sums.items()))]))
    runs, steps, spent = [(1, 1.0)], min(32, whole), 0.0
    while runs[-1][0] < whole and runs[-1][1] < budget / 2:
        beginning = replace(part, plan=replace(plan, steps=plan.steps[:steps], start=None))
        outcome = control.attempt(
            lambda: run_parts([beginning], angles, Cuts(), Budget(2 * budget, may_split=False), control)  # noqa: B023
        )
        runs.append((steps, max(outcome.work, 1.0) if outcome else _GROWTH * budget))
        spent += runs[-1][1]
        stride = min(max(_GROWTH ** (1 / max(_power(*runs[-2:]), 1.0)), 1.05), 2.0)
        steps = min(math.ceil(steps * stride), whole)
    if len(runs) == 1:
        return Probe(0.0, 0.0, 0.0)
    steps, work = runs[-1]
    share = work / max(price(plan.steps[:steps], plan.rows, plan.signs, 0, plan.num_words)[0], 1.0)
    filling = plan.work * min(max(share, _LEAST_SHARE), 1 / _LEAST_SHARE)
    return Probe(
        min(filling, work * (whole / steps) ** min(max(_power(*runs[-2:]), 1.0), 30)), filling, spent
    )


def _power(before: tuple[float, float], last: tuple[float, float]) -> float:
    """Return the exponent of the power law through two points."""
    return math.log(last[1] / before[1]) / math.log(max(last[0] / before[0], 1.01))
