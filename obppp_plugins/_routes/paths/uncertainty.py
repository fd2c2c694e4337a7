"""Estimating the error of a value that was truncated along paths.

The error is the sum, over the dropped terms, of each coefficient times what its Pauli would have been
worth. With signs that look random, that is κ·√(Σ dropped coefficient²), where κ is a Pauli's typical worth.
The terms that one run keeps and a coarser one drops are a sample from which to measure κ.

That fails where dropped terms add up with one sign, since all runs then miss the same signal and agree.
So the estimate rises to what the rigorous bound allows as the observable is lost, and while the value has
not been seen to move and then to settle. Only an independent value lowers it again.

The constants were chosen on the tuning families of benchmarks/families.py, for the narrowest bars that
benchmarks/calibration.py finds to cover 99% of the errors.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from obppp_plugins._routes.cuts import Outcome
from obppp_plugins._routes.paths.question import Question, Reading

COMPARED = 3
"""How many coarser runs an estimate rests on."""
PATCH_FLOOR = 0.04
"""The error that remains, as a share of the scale, when patches agree fully: they are small."""
_SAFETY = 1.5
_FADING = 0.45  # each coarser run counts this much less than the one before
_OVERLAP = 0.05  # two runs differ by at least this share of what the finer one dropped
_LEAST_WORTH = 0.025
_MOST_WORTH = 0.65
_TERM_WORTH = 0.4  # of one dropped term of typical size; it matters when they are too few to average out
_COHERENT_WORTH = 0.08, 2.5  # of the lost share of Σ coefficient², and of its square
_SETTLED = 0.5  # the last move, beside the largest value seen
_PATCH_WEIGHT = 0.55  # of the distance from the patches
_SPREAD_UNDER_PATCHES = 0.25  # what agreeing patches leave of the estimate from random signs


def read(question: Question, main: Outcome, coarser: Sequence[Outcome]) -> Reading:
    """Judge a run by coarser ones, the nearest first."""
    bound, lost = question.error_bound(main), main.lost_squares
    if lost == 0:  # nothing was dropped, or the squares underflowed
        return Reading(main.value, bound, True, bound)
    others = [*coarser, Outcome(0.0, lost_squares=question.norm_squared)]  # the last drops everything
    weights = [_FADING**index for index in range(min(COMPARED, len(others)))]
    squares = (
        weight * (each.value - main.value) ** 2 / (abs(each.lost_squares - lost) + _OVERLAP * lost)
        for weight, each in zip(weights, others, strict=False)
    )
    worth = math.hypot(_SAFETY * math.sqrt(sum(squares) / sum(weights)), _LEAST_WORTH)
    share = min(1.0, lost / question.norm_squared)
    spread = min(
        math.hypot(worth * math.sqrt(lost), _TERM_WORTH * lost / main.lost),
        _MOST_WORTH * math.sqrt(share) * question.scale,
        bound,
    )
    largest = max(abs(each.value) for each in (main, *others))
    settled = len(coarser) >= COMPARED - 1 and abs(others[0].value - main.value) < _SETTLED * largest
    linear, square = _COHERENT_WORTH
    coherent = max(question.scale * max(linear * share, square * share**2), main.silent / 3)
    if not settled or coherent >= bound / 3 > spread:
        return Reading(main.value, max(spread, bound / 3), False, spread)
    return Reading(main.value, max(spread, coherent), True, spread)


def beside_patches(reading: Reading, patches: Sequence[float], scale: float) -> Reading:
    """Return a reading in the light of the exact values of small models of its circuit."""
    if not patches:
        return reading
    distance = math.hypot(*(each - reading.value for each in patches)) / math.sqrt(len(patches))
    std = max(PATCH_FLOOR * scale + _PATCH_WEIGHT * distance, _SPREAD_UNDER_PATCHES * reading.spread)
    if std >= reading.std:
        return reading
    return reading._replace(std=std, settled=reading.settled or distance < 3 * PATCH_FLOOR * scale)


def cross_checked(main: Reading, other: Reading) -> Reading:
    """Return a reading in the light of one under another kind of cut, or by another route.

    One that is close and precise confirms it, and one that is far away sets a floor.
    """
    distance = abs(main.value - other.value)
    confirmed = math.hypot(distance, other.std)
    if other.settled and confirmed < main.std:
        return main._replace(std=confirmed, settled=True)
    floor = math.sqrt(max(0.0, (distance - 2 * other.std) * (distance + 2 * other.std)))
    return main._replace(std=max(main.std, floor))
