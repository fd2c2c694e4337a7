"""Estimating the error of a value whose small terms were dropped.

The error is the sum, over the dropped terms, of each coefficient times what its Pauli would have been worth.
The terms that one run keeps and a coarser one drops are a sample from which to measure that worth. With signs
that look random, the error goes with √(Σ dropped coefficient²); with one sign, it goes with Σ|coefficient|.
Both are fitted to the moves between runs, and both count.

Runs that all miss the same signal agree. So a sum also counts by the share of it that was dropped, and in
full if it came out as 0. Once Σ|coefficient| falls, a sum is nearly exhausted, and its last terms may hold a
signal with one sign, as a carry's do; so while they could hold all of it, the move over two runs counts in
full. There is no estimate until the value has been seen to move and then to settle. And since the runs of one
ladder share their bias, only a method that errs differently can confirm it.

The constants trade narrow bars against coverage. They were fitted on seeds below 10,000 of
benchmarks/composed.py, and benchmarks/calibration.py measures them on others.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from obppp_plugins._routes.cuts import Outcome
from obppp_plugins._routes.ladder import Rung
from obppp_plugins._routes.paths.question import Question
from obppp_plugins._routes.reading import Reading

COMPARED = 3
"""How many coarser runs an estimate rests on. Each counts half as much as the one before."""
_RANDOM_SIGNS = 2.0
_ONE_SIGN = 0.7
_FADED_WORTH = 0.7
_LEAST_GAIN = 0.05  # the share of its dropped squares by which a run is taken to differ from a coarser one


def reading_of(question: Question, rungs: Sequence[Rung]) -> Reading:
    """Return the last of some runs, judged by those before it, and not yet confirmed."""
    main, *coarser = [rung.outcome for rung in reversed(rungs)]
    unconfirmed = question.bounded(main)._replace(confirmed_to=math.inf)
    return unconfirmed.estimated(estimated_error(main, coarser[:COMPARED], question.span), question.span)


def estimated_error(main: Outcome, coarser: Sequence[Outcome], span: float) -> float:
    """Return a run's error by coarser ones, the nearest first; infinity if they show no convergence."""
    if len(coarser) < COMPARED - 1 or not main.lost_squares:
        return math.inf
    if 2 * abs(coarser[0].value - main.value) >= max(abs(each.value) for each in (main, *coarser)):
        return math.inf
    errors = [_FADED_WORTH * main.faded, main.silent / 3]
    if span < main.lost < coarser[0].lost:
        errors.append(coarser[1].value - main.value)
    for index, other in enumerate(coarser):
        move = (other.value - main.value) / 2**index
        gain = max(other.lost_squares / main.lost_squares - 1, _LEAST_GAIN)
        errors += [
            _RANDOM_SIGNS * move / math.sqrt(gain),
            _ONE_SIGN * move * main.lost / max(other.lost, main.lost),
        ]
    return math.hypot(*errors)
