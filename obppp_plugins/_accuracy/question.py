"""One observable at one point, and what was found out about its value."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.actions import DAMP
from obppp_plugins._ir.channels import walsh_transform
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.cuts import Cuts, Outcome
from obppp_plugins._routes.problem import Problem
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats

DEFAULT_AIM = 1e-5
"""The estimated error to refine down to if no precision was asked for, as a share of the scale."""
_WORKER_CACHE = Cache()


class Reading(NamedTuple):
    """A value and what is known of its error.

    Attributes:
        settled: whether there is evidence of convergence.
        spread: the part of `std` that dropped terms of random signs account for.
    """

    value: float
    std: float
    settled: bool
    spread: float = 0.0


class Answer(NamedTuple):
    """The value of a question, with its diagnostics, in the question's unit.

    Attributes:
        bound: the rigorous bound on the error; 0 if the value is exact.
        settled: whether there is evidence of convergence. Without it, `std` rests on the bound.
        methods: the routes that gave the value.
        cuts: those of the run that gave it.
        out_of_memory: whether a finer run did not fit.
    """

    outcome: Outcome
    std: float = 0.0
    bound: float = 0.0
    settled: bool = True
    methods: frozenset[str] = frozenset({"paths"})
    cuts: Cuts = Cuts()
    out_of_memory: bool = False

    @property
    def reading(self) -> Reading:
        """The value and its estimated error."""
        return Reading(self.outcome.value, self.std, self.settled)

    def judged(self, reading: Reading) -> Answer:
        """Return the answer with another estimate of its error."""
        return self._replace(std=min(reading.std, self.bound), settled=reading.settled)

    def reaches(self, precision: float) -> bool:
        """Return whether the value is known to be this precise."""
        return self.bound <= precision or (self.settled and self.std <= precision)


@dataclass(frozen=True)
class Question:
    """One value to find. It can be sent to another process, and then uses a cache of that process.

    Attributes:
        observable: without its constant and divided by `unit`, so that squares neither overflow nor vanish.
        precision: in that unit, like everything in the answer.
        price: that of an exact run, if it has been planned.
    """

    circuit: LayeredCircuit
    cache: Cache
    observable: Observable
    constant: float
    unit: float
    angles: Floats
    precision: float
    price: float = math.inf

    @classmethod
    def of(
        cls,
        problem: Problem,
        observable: Observable,
        angles: Floats,
        precision: float = 0.0,
        price: float = math.inf,
    ) -> Question:
        """Return the question of an observable's value at these angles."""
        unit, scaled = observable.largest or 1.0, observable.normalised()
        return cls(
            problem.circuit, problem.cache, scaled, observable.constant, unit, angles, precision / unit, price
        )

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, cache=_WORKER_CACHE)

    @cached_property
    def scale(self) -> float:
        """The sum of the coefficients' magnitudes, which no physical value exceeds."""
        return math.fsum(map(abs, self.observable.coefficients))

    @cached_property
    def norm_squared(self) -> float:
        """The sum of the squared coefficients."""
        return math.fsum(each * each for each in self.observable.coefficients)

    @property
    def aim(self) -> float:
        """The estimated error at which refining stops."""
        return self.precision or DEFAULT_AIM * (self.scale or 1.0)

    @cached_property
    def gain(self) -> float:
        """The most that the circuit can enlarge an operator's norm: 1, unless it has negative rates."""
        counts = np.bincount(self.circuit.action, minlength=len(self.circuit.actions)).tolist()
        # A damping is a sum of Pauli conjugations, whose weights are the Walsh transform of its table.
        exponent = sum(
            count * math.log(np.abs(walsh_transform(np.array(action.table))).mean())
            for action, count in zip(self.circuit.actions, counts, strict=True)
            if action.kind == DAMP and max(map(abs, action.table)) > 1 + 1e-12
        )
        return math.exp(min(exponent, 600.0))

    def problem(self, control: Control) -> Problem:
        """Return the means to plan it."""
        return Problem(self.circuit, self.cache, control)

    def error_bound(self, outcome: Outcome) -> float:
        """Return a rigorous bound for paths: a dropped term is worth at most its coefficient."""
        return self.capped(self.gain * outcome.lost, outcome.value)

    def capped(self, bound: float, value: float) -> float:
        """Return a bound on a value's error, lowered to the furthest that any true value can be."""
        return min(bound, abs(value) + self.gain * self.scale)
