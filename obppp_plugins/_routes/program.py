"""Running the planner's parts exactly: what a runner is asked for, and the program that it makes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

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


class PartRunner(Protocol):
    """A way to run parts exactly.

    Attributes:
        method: what users call it, in `method=` and in the metadata.
        records: whether it keeps a recording of each part, and replays all of them in one call.
    """

    method: str
    records: bool

    def price(self, part: Part, demand: Demand) -> float:
        """Return the work of one run of a part; infinite if the route cannot do it or it may not fit."""

    def prepare(self, parts: Sequence[Part], demand: Demand, control: Control) -> tuple[Program, list[Part]]:
        """Return (the program, the parts that it leaves out because they outgrew their price)."""
