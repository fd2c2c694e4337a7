"""A value, and what is known of its error."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from obppp_plugins._types import Floats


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

    def reaches(self, aim: float) -> bool:
        """Return whether the value is known to be this precise."""
        return self.bound <= aim or (aim > 0 and self.evidence > Evidence.NONE and self.std <= aim)
