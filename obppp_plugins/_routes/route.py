"""What the scheduler asks of a route.

A route is shown a task, and offers attempts or declines. An attempt goes in steps: planning, an exact run,
or the next rung of a ladder of cuts. Before each step it says what that and the rest would cost, and after
each it gives its best readings. It never decides whether it is worth running.

Work is counted, never timed, so a request always takes the same steps. One unit takes about
`SECONDS_PER_WORK`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from obppp_plugins._routes.reading import Evidence as Evidence
from obppp_plugins._routes.reading import Reading as Reading
from obppp_plugins._routes.task import Task

SECONDS_PER_WORK = 3e-9
"""About how long a unit of work takes on one core."""

REPORTED_RUNS = 7
"""How many coarser runs a convergence report shows before the user's own cuts."""

Aims = Mapping[int, float]
"""For each open observable, by its index in the task, the `std` to reach; 0 asks for an exact value."""


@dataclass(frozen=True)
class Declined:
    """Why a route does not take a task, or an attempt does not go on.

    Attributes:
        reason: a clause for users, such as "its array of 2^40 floats does not fit".
        error: what to raise if no route gives a value.
    """

    reason: str
    error: type[Exception] = ValueError


NOT_EXACT = Declined("it is not meant for exact values")


class Forecast(NamedTuple):
    """What an attempt expects to cost from here on, at one point.

    Attributes:
        doing: the next step in a few words, such as "plan" or "run at bond 24".
        step: the work of the next step.
        work: the work until the aims are met, that step included; infinite if they seem out of reach.
        values: how many of the open observables that work serves.
        memory: the bytes that the next step needs, as far as is known.
        certain: whether `work` is an upper bound that a run comes close to.
        planning: whether the next step only plans, so that `explain` may take it.
        all_points: whether the next step gives values at all the task's points, each for the work of `step`.
        proves: whether `work` soon ends in a proof, which no estimate should forestall.
    """

    doing: str
    step: float
    work: float
    values: int
    memory: float = 0.0
    certain: bool = False
    planning: bool = False
    all_points: bool = False
    proves: bool = False


class Attempt(Protocol):
    """One way to find a task's values, and how far it has got.

    Attributes:
        name: for the log and for `explain`, such as "paths, exact".
    """

    name: str

    def forecast(self, aims: Aims) -> Forecast | Declined:
        """Return the cost of these aims, or why no further step would serve them. This must be cheap."""

    def advance(self, aims: Aims, work: float) -> float:
        """Take the step that `forecast` describes, giving it up beyond `work`; return the work spent.

        A step that is given up changes the next forecast. A `MemoryError` ends the attempt, with its message
        as the reason. `OutOfMemory` must pass through unless `control.alone`.
        """

    def readings(self) -> Mapping[int, Reading]:
        """Return the best reading so far of each observable that has one."""


class Convergence(NamedTuple):
    """One value under finer and finer cuts: the field of `Truncation` that varies, and its settings."""

    cut: str
    settings: Sequence[float]
    readings: Sequence[Reading]


class Route(Protocol):
    """A method of simulation. `registry.py` lists them.

    Attributes:
        method: what users call it, in `method=` and in the metadata.
        cuts: the fields of `Truncation` that it obeys.
    """

    method: str
    cuts: frozenset[str]

    def offer(self, task: Task) -> Sequence[Attempt] | Declined:
        """Return its attempts, at next to no cost: anything that takes time is a step.

        If the options hold cuts, they are among `cuts`. An attempt then ignores the aims' sizes, ends
        with the user's own cuts, and declines to go on.
        """

    def convergence(self, task: Task, work: float) -> Convergence | Declined:
        """Return the first observable under the cuts that lead up to the user's, or that `work` affords."""
