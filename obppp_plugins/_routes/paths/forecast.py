"""Forecasting the true work of an exact run along paths, which its price only bounds."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace

from obppp_plugins._planner.price import price
from obppp_plugins._routes.cuts import Budget, Cuts
from obppp_plugins._routes.paths.route import run_parts
from obppp_plugins._routes.problem import Part
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats

_STRIDE = 8  # between the prices of one probe and the next
_LEAST_POWER = 0.5  # of the price, that the work is taken to grow with


def forecast_work(parts: Sequence[Part], angles: Floats, probe_work: float, control: Control) -> float:
    """Return the expected work of running the parts, for a few times `probe_work`.

    It runs longer and longer beginnings of the costliest plan, and sees how their work grows with their
    price. Symmetries and special angles keep it low; with generic angles it is a fixed share.
    """
    part = max(parts, key=lambda each: each.plan.work)
    plan = part.plan

    def price_of(steps: int) -> float:
        return price(plan.steps[:steps], plan.rows, plan.signs, 0, plan.num_words)[0]

    whole, probes = price_of(len(plan.steps)), [(1.0, 1.0)]
    target = probe_work / _STRIDE
    while probes[-1][0] < whole and probes[-1][1] < probe_work:
        steps = min(1 + bisect_right(range(1, len(plan.steps)), target, key=price_of), len(plan.steps))
        beginning = replace(part, plan=replace(plan, steps=plan.steps[:steps], start=None))
        work = run_parts([beginning], angles, Cuts(), Budget(may_split=False), control).work / len(part.sums)
        probes.append((max(price_of(steps), 1.0), max(work, 1.0)))
        target = max(target, probes[-1][0]) * _STRIDE
    (earlier_price, earlier_work), (last_price, last_work) = probes[-2:] if len(probes) > 1 else 2 * probes
    power = math.log(last_work / earlier_work) / math.log(max(last_price / earlier_price, 2.0))
    work = last_work * (whole / last_price) ** min(max(power, _LEAST_POWER), 1.0)
    return min(1.0, work / max(plan.work, 1.0)) * sum(each.plan.work * len(each.sums) for each in parts)
