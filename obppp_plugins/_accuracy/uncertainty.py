"""Estimating the error of a truncated value from runs under other cuts.

The error is the sum, over the dropped terms, of each coefficient times what its Pauli would have been
worth. With signs that look random, that is κ·√(Σ dropped coefficient²), where κ is a Pauli's typical
worth. The terms that one run keeps and a coarser one drops are a sample from which to measure κ.
The constants were chosen on the tuning families of benchmarks/families.py.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from obppp_plugins._routes.cuts import Outcome

COMPARED = 3
"""How many coarser runs an estimate rests on."""
_SAFETY = 2.0
_FADING = 0.7  # each coarser run counts this much less than the one before
_OVERLAP = 0.1  # two runs differ by at least this share of what the finer one dropped
_LEAST_WORTH = 0.02
_DEEP_WORTH = 0.3  # when nearly everything is dropped, runs agree because they see nothing
_MOST_WORTH = 0.55


class Reading(NamedTuple):
    """A value, its estimated error, and how much it moved under coarser cuts (infinite if unknown)."""

    value: float
    std: float
    scatter: float


def read(main: Outcome, coarser: Sequence[Outcome], norm_squared: float) -> Reading:
    """Judge a run by coarser ones, the nearest first. `norm_squared` is the observable's Σ coefficient²."""
    if main.lost == 0:
        return Reading(main.value, 0.0, 0.0)
    others, lost = list(coarser[:COMPARED]), main.lost_squares
    moves = [other.value - main.value for other in others]
    scatter = math.hypot(*moves) if len(moves) == COMPARED and all(moves) else math.inf
    if lost == 0:  # the squares underflowed
        return Reading(main.value, main.lost, scatter)
    if len(others) < COMPARED:
        others.append(Outcome(0.0, lost_squares=norm_squared))  # the cut that drops everything
    weights = [_FADING**index for index in range(len(others))]
    squares = [
        (each.value - main.value) ** 2 / (abs(each.lost_squares - lost) + _OVERLAP * lost) for each in others
    ]
    measured = math.sqrt(
        sum(weight * square for weight, square in zip(weights, squares, strict=True)) / sum(weights)
    )
    worth = math.hypot(_SAFETY * measured, _LEAST_WORTH, _DEEP_WORTH * min(1.0, lost / norm_squared) ** 2)
    return Reading(main.value, min(main.lost, min(worth, _MOST_WORTH) * math.sqrt(lost)), scatter)


def cross_checked(main: Reading, other: Reading) -> float:
    """Return the estimated error of one reading in the light of one under another kind of cut."""
    distance = abs(main.value - other.value)
    std = min(main.std, math.hypot(distance, other.std))
    return max(std, distance) if other.scatter < main.scatter or distance > 2 * other.std else std
