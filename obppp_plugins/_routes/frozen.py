"""What `compile` asks of a route: attempts that end in a program for any angles.

The scheduler runs them like any others. Their readings only say how good the program is, and their forecasts
what a call of it would cost. The winner is frozen into plain data, which its route can thaw anywhere.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from obppp_plugins._ir.angles import Affine
from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.problem import Problem
from obppp_plugins._routes.program import Evaluation
from obppp_plugins._routes.reading import Evidence, Reading
from obppp_plugins._routes.recordings import Instance
from obppp_plugins._routes.route import Aims, Attempt, Declined
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats

Settings = Mapping[str, Any]
"""What a route needs, beside the circuit, to make a program again. It must be fit for JSON."""

RUNS_PER_GRADIENT = 4
"""About what a value with its gradient costs on an exact route."""
_QUICK_CALLS = 20  # with a precision, an exact program goes first if this many calls are quick


@dataclass(frozen=True, kw_only=True)
class Compilation(Task):
    """A task for a surrogate.

    Attributes:
        near: gives the points near which a truncated program must be accurate; `None` for random ones.
        checked: gives the angles at which its error is measured.
        reference: makes the direct runs there; gives their values and errors by point and observable.
        any_rates: whether one program must serve every `PauliNoise`, on the paths of the circuit as written.
        cautious: whether a program that is fitted to the points must be as good at their neighbours.
    """

    near: Callable[[], Floats | None]
    checked: Callable[[], Floats]
    reference: Callable[[], tuple[Floats, Floats]]
    any_rates: bool = False
    cautious: bool = False

    def weighed(self, aims: Aims, price: float) -> float:
        """Return the price of a call as the work of a forecast, which the scheduler holds against a run's."""
        if all(aims.values()):
            return price
        return price * (_QUICK_CALLS if self.precisions[0] else 1 / RUNS_PER_GRADIENT)


class CutEvaluation(NamedTuple):
    """An `Evaluation` under cuts.

    Attributes:
        strayed: a row of angles at which the cuts dropped far more than where they were chosen, if any.
        work: that of all the rows, if it was counted.
    """

    values: Floats
    slopes: Floats
    strayed: int | None = None
    work: float = 0.0


class FrozenProgram(Protocol):
    """Some observables, ready to run at any angles."""

    @property
    def nbytes(self) -> int:
        """The memory that it holds between runs."""

    def evaluate(
        self, angles: Floats, control: Control, gradient: bool = False
    ) -> Evaluation | CutEvaluation:
        """Return each observable's value at each row of angles."""


class Thawed(NamedTuple):
    """A program, and how to call it.

    Attributes:
        angles: those that it takes.
        exact: whether it is exact at all of them.
        price: about the work of one evaluation, with the derivatives if it gives any.
        step: if not 0, it is never asked for derivatives. They are differences by the parameters, each of
            which turns a qubit by this much.
    """

    program: FrozenProgram
    angles: Affine
    exact: bool
    price: float
    step: float = 0.0


class Stored(NamedTuple):
    """Some observables that a route computes from the circuit. A `price` or `step` replaces its own."""

    method: str
    observables: tuple[int, ...]
    settings: Settings
    price: float = 0.0
    step: float = 0.0


class Frozen(NamedTuple):
    """What an attempt leaves of some observables: recordings for the surrogate's tape, or else `stored`.

    Attributes:
        errors: each one's error as it was measured, in the task's units.
        thawed: what thawing `stored` would give, if that is at hand.
        complete_to: the path weight up to which the recordings lack no path; -1 for no promise.
    """

    exact: bool
    instances: Sequence[Instance] = ()
    stored: Stored | None = None
    errors: Sequence[float] | None = None
    thawed: Thawed | None = None
    complete_to: int = -1


class Freezable(Attempt, Protocol):
    """An attempt at a `Compilation`."""

    def freeze(self, observables: tuple[int, ...]) -> Frozen:
        """Return the program behind its readings of these observables."""


class Freezer(Protocol):
    """A route's part in surrogates, which is its attribute `freezer`.

    Attributes:
        title: how a surrogate's repr names it.
    """

    title: str

    def offer(self, task: Compilation) -> Sequence[Freezable] | Declined:
        """As `Route.offer`."""

    def accepts(self, settings: Settings) -> bool:
        """Return whether settings from a file are well formed."""

    def thaw(
        self, problem: Problem, observables: Sequence[Observable], settings: Settings, other_noise: bool
    ) -> Thawed | Declined:
        """Return the program under the problem's noise, which may not be the one it was frozen under."""


def made(method: str, exact: bool = True) -> Reading:
    """Return the reading of a program that has not been run: an exact one, or one under the user's cuts."""
    error = 0.0 if exact else np.inf
    return Reading(np.nan, error, error, Evidence.EXACT if exact else Evidence.NONE, method)
