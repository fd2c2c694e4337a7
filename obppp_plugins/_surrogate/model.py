"""Everything that a surrogate consists of, as plain data: what its file holds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from obppp_plugins._ir.angles import Affine, Expressions
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._noise import PauliNoise
from obppp_plugins._planner.rewriting.rewrite import rewrite
from obppp_plugins._routes.frozen import Stored
from obppp_plugins._routes.tape.tape import Tape
from obppp_plugins._runtime.options import Options
from obppp_plugins._truncation import Truncation
from obppp_plugins._types import Floats


@dataclass(frozen=True)
class Source:
    """What a surrogate was compiled from."""

    circuit: LayeredCircuit
    observables: tuple[Observable, ...]

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds."""
        words = sum(100 + 80 * len(word) for observable in self.observables for word in observable.words)
        circuit, state = self.circuit, self.circuit.state
        arrays = [circuit.qubits, *(vars(state).values() if state else ())]
        return 48 * len(circuit.action) + sum(array.nbytes for array in arrays) + words

    def rewritten(self, options: Options, check: Callable[[], None] = lambda: None) -> Source:
        """Return it after the planner's exact rewritings; itself if there is none."""
        circuit, observables, _, _ = rewrite(self.circuit, self.observables, options, check)
        return self if circuit is self.circuit else Source(circuit, tuple(observables))

    @property
    def scales(self) -> Floats:
        """For each observable the sum of its coefficients' magnitudes, its constant aside."""
        return np.array([sum(map(abs, each.coefficients)) for each in self.observables], np.float64)


@dataclass(frozen=True)
class Recipe:
    """How a surrogate was compiled, and how to compute the observables that are not on its tape.

    Attributes:
        exact: whether the surrogate as a whole is exact at every point.
        method: as it was given for compiling, like `truncation` and `precision`.
        at: some of the points that it was compiled at.
        errors: each observable's error there, if compiling measured it.
        rewritten: whether the routes get the source after the planner's exact rewritings.
    """

    stored: tuple[Stored, ...] = ()
    exact: bool = False
    method: str = "auto"
    truncation: Truncation | None = None
    at: Floats | None = None
    precision: float = 0.0
    errors: tuple[float, ...] | None = None
    rewritten: bool = False


@dataclass(frozen=True)
class Model:
    """A tape, how to feed it, and a recipe for the observables that it leaves out.

    Pickles of release 0.1.0 hold this class and `Source`, so new fields need defaults.

    Attributes:
        shape: that of the array of observables.
        angles: the tape's angles, in terms of `expressions`.
        tape: it holds the constants of all observables.
        any_rates: whether the tape's layer noise is symbolic.
        complete_to: the path weight up to which every path is on the tape: `None` for all, -1 for no promise.
        source: `None` if the tape is exact, holds everything, and has the paths of the circuit as written.
        recipe: `None` for such a tape, and for a truncated one of which nothing more is known.
    """

    parameters: tuple[str, ...]
    shape: tuple[int, ...]
    expressions: Expressions
    angles: Affine
    tape: Tape
    noise: PauliNoise | None
    any_rates: bool
    complete_to: int | None
    source: Source | None
    recipe: Recipe | None = None

    @property
    def exact(self) -> bool:
        """Whether it is exact at every point."""
        return self.recipe.exact if self.recipe else self.source is None

    @property
    def stored(self) -> tuple[Stored, ...]:
        """The observables that are not on the tape."""
        return self.recipe.stored if self.recipe else ()

    @property
    def compiled(self) -> Recipe:
        """The recipe, or what the tape itself tells of it."""
        by_weight = self.complete_to is not None and self.complete_to >= 0
        truncation = Truncation(max_path_weight=self.complete_to) if by_weight else None
        return self.recipe or Recipe(exact=self.exact, truncation=truncation)
