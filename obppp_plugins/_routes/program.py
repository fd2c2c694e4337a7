"""What every route offers: a price, values and gradients.

A `Route` runs the planner's parts exactly, and its price says beforehand whether it can. A `TrialRoute` takes
the whole circuit, and only a run shows how much its cuts lose.

Work is counted in units of one term passing one rotation, which takes a few nanoseconds.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from obppp_plugins._routes.cuts import Budget, Cuts, Outcome
from obppp_plugins._routes.problem import Part
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats


@dataclass(frozen=True)
class Demand:
    """What a route is asked for.

    Attributes:
        memory: the bytes that it may use while it runs.
        observables: how many observables the parts add to.
        runs: how often each part is expected to run, counting alike parts and points.
        gradient: whether derivatives will be asked for.
        storage: the bytes that its program may hold between runs.
        may_return: whether later calls are likely to ask for the same parts at other angles.
    """

    memory: int
    observables: int = 1
    runs: float = 1.0
    gradient: bool = False
    storage: float = math.inf
    may_return: bool = True


class Evaluation(NamedTuple):
    """Exact results at some rows of angles.

    Attributes:
        values: by row of angles and by sum or observable. Constants are left out.
        slopes: their derivatives by each angle, along a third axis that is empty unless they were asked for.
        peak: the most terms or array entries that were held at once.
    """

    values: Floats
    slopes: Floats
    peak: int


class Program(Protocol):
    """Some parts, made ready to run on one route at any angles."""

    @property
    def nbytes(self) -> int:
        """The memory that it holds between runs."""

    def evaluate(self, angles: Floats, control: Control, gradient: bool = False) -> Evaluation:
        """Return what the parts add to each observable, at each row of the circuit's distinct angles."""


class Route(Protocol):
    """A way to run parts exactly.

    Attributes:
        method: what users call it, in `method=` and in the metadata.
    """

    method: str

    def price(self, part: Part, demand: Demand) -> float:
        """Return the work of one run of a part; infinite if the route cannot do it or it may not fit."""

    def prepare(self, parts: Sequence[Part], demand: Demand, control: Control) -> tuple[Program, list[Part]]:
        """Return (the program, the parts that it leaves out because they outgrew their price)."""


class TrialRoute(Protocol):
    """Some observables on one circuit, ready to run at any angles and under cuts of any size.

    Attributes:
        exact_bond: a size at which nothing is cut.
        on_states: whether it cuts states, whose errors are milder than those of cut observables.
    """

    exact_bond: float
    on_states: bool

    def price(self, bond: float, gradient: bool = False) -> float:
        """Return the work of one run at this size."""

    def run(self, angles: Floats, cuts: Cuts, budget: Budget, control: Control) -> list[Outcome]:
        """Return each observable's outcome at one row of angles, with a rigorous bound as its `lost`."""

    def gradient(
        self, angles: Floats, cuts: Cuts, budget: Budget, control: Control
    ) -> tuple[list[Outcome], Floats]:
        """Return (the outcomes, each observable's derivative by each angle)."""
