"""Runs that round small terms at random, and the error bar that docs/method.md proves for them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from obppp_plugins._routes.cuts import Budget, Cuts, Outcome, cos_sin, derived_seed
from obppp_plugins._routes.paths.chunks import first_terms
from obppp_plugins._routes.paths.run import Sum, finish
from obppp_plugins._routes.problem import Part
from obppp_plugins._runtime.control import THREAD_WORK, Control, OverBudget
from obppp_plugins._types import Floats

MOST_RUNS = 8
"""The rounded runs that one value may have, finished or not. The bar allows for choosing among them."""
FAILURE = 0.003
"""The probability that the bar of any of those runs fails."""
_SLOPES = [2.0 ** (1 - j) for j in range(16)]
_EXPONENT = math.log(2 * len(_SLOPES) * MOST_RUNS / FAILURE)


def proved_error(variance: float, level: float) -> float:
    """Return what the error of a rounded run does not exceed, but with probability `FAILURE` / `MOST_RUNS`.

    Each slope gives Freedman's bound as a line in the counted variance, which holds however large that
    turns out. The least of them is about 4.9·√`variance`, and at least 5.7·`level`.
    """
    squares = variance / level / level
    return level * min((_EXPONENT + (math.expm1(slope) - slope) * squares) / slope for slope in _SLOPES)


def run_rounded(
    parts: Sequence[Part], angles: Floats, cuts: Cuts, budget: Budget, control: Control
) -> Outcome:
    """Run one observable's parts at one row of angles, so that no rounding moves it by over `cuts.level`.

    A sum that serves several words has their joint weight, and so a cutoff that is lower by that factor.
    Each sum has draws of its own.

    Raises:
        OverBudget: if they need more than the budget between them.
        OutOfMemory: if one does not fit.
    """
    assert cuts.seed is not None and not budget.may_split  # equal terms in two parts would share their draws
    trig, allowed, sums, weights = cos_sin(angles), budget.work - budget.spent, list[Sum](), []
    for part in parts:
        for row, uses in zip(part.coefficients(), part.sums.values(), strict=True):
            if weight := math.fsum(scale for _, scale in uses):
                cutoff, seed = cuts.min_coefficient / abs(weight), derived_seed(cuts.seed, len(sums))
                own = replace(cuts, min_coefficient=cutoff, seed=seed)
                sums.append(Sum(part.plan, [first_terms(part.plan, row)], trig[part.angles], own, budget))
                weights.append(weight)
    small = sum(each.plan.work for each in sums) < THREAD_WORK * len(sums)
    total = Outcome()
    for outcome, weight in zip(control.spread(finish, sums, small), weights, strict=True):
        total = total.plus(outcome, weight)
    if total.work > allowed:  # workers count against copies of the budget
        raise OverBudget
    return total
