"""A value, and what is known of its error."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from obppp_plugins._types import Floats

CONFIRMING = 3
"""A check confirms a precision if it is within this many times it. More is quicker, and detects less."""


class Evidence(IntEnum):
    """What an error bar rests on, from the weakest to the strongest."""

    NONE = 0
    ESTIMATED = 1
    PROVED = 2
    EXACT = 3

    def __str__(self) -> str:
        return self.name.lower()


class Reading(NamedTuple):
    """The value of one of a task's observables at its first point, and what is known of the error.

    Attributes:
        std: the estimated error. Without evidence it is at least a third of the bound.
        bound: a rigorous bound on the error; 0 only if the value is exact.
        method: the route that gave it, or several joined by "+".
        peak: the most terms or array entries that were held at once.
        work: that of the run which gave it.
        finer: the arguments of a `Truncation` that should do better, such as "max_bond=64", if any would.
        out_of_memory: whether a finer run does not fit.
        at_all_points: the exact value at each of the task's points, if the route found them together.
        confirmed_to: for an estimate that needs confirming, the best precision that a method which errs
            differently has confirmed; infinite before any has.
    """

    value: float
    std: float
    bound: float
    evidence: Evidence
    method: str
    peak: int = 0
    work: float = 0.0
    finer: str = ""
    out_of_memory: bool = False
    at_all_points: Floats | None = None
    confirmed_to: float = 0.0

    def reaches(self, aim: float) -> bool:
        """Return whether the value is known to be this precise."""
        believed = self.evidence > Evidence.NONE and max(self.std, self.confirmed_to) <= aim
        return self.bound <= aim or (aim > 0 and believed)

    def estimated(self, std: float, span: float) -> Reading:
        """Return it with this estimate of its error, unless its bound says as much.

        `span` is the most that the true value's magnitude can be. A bound above that is no evidence.
        """
        if std < self.bound / 3:
            return self._replace(std=std, evidence=Evidence.ESTIMATED)
        evidence = Evidence.NONE if self.bound >= span else Evidence.PROVED if self.bound else Evidence.EXACT
        return self._replace(std=self.bound / 3, evidence=evidence, confirmed_to=0.0)

    def checked(self, other: Reading, span: float) -> Reading:
        """Return it in the light of a method that errs differently, which confirms it or widens its bar."""
        if self.evidence != Evidence.ESTIMATED or not other.evidence:
            return self
        distance = abs(self.value - other.value)
        unexplained = math.sqrt(max(0.0, (distance - 3 * other.std) * (distance + 3 * other.std)))
        confirmed_to = min(self.confirmed_to, math.hypot(distance, other.std) / CONFIRMING)
        return self._replace(confirmed_to=confirmed_to).estimated(max(self.std, unexplained), span)


def cross_checked(readings: Sequence[Reading], span: float) -> list[Reading]:
    """Return each of the readings that unlike methods give of one value, checked by all the others."""
    results = list(readings)
    for index, other in enumerate(readings):
        results = [
            each if place == index else each.checked(other, span) for place, each in enumerate(results)
        ]
    return results
