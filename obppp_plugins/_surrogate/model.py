"""Everything that a surrogate consists of, as plain data: what its file holds."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from obppp_plugins._ir.angles import Affine, Expressions
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._noise import PauliNoise
from obppp_plugins._routes.tape.tape import Tape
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

    def only(self, indices: Collection[int]) -> Source:
        """Return the source with zero in place of the other observables, so that the indices stay."""
        kept, zero = set(indices), Observable((), ())
        return Source(self.circuit, tuple(o if k in kept else zero for k, o in enumerate(self.observables)))


@dataclass(frozen=True)
class Bonds:
    """The cuts of a matrix product.

    Attributes:
        max_bond: the largest bond; `None` for no limit.
        min_singular: the fraction of its norm below which it drops singular values.
        tolerance: the rigorous bound, as a share of an observable's scale, above which a call warns;
            `None` if the user chose the cuts.
    """

    max_bond: int | None = None
    min_singular: float = 0.0
    tolerance: float | None = None


@dataclass(frozen=True)
class Recipe:
    """How to plan, from the source, the observables that are not on the tape.

    Attributes:
        exactly: the observables whose parts each take their cheapest exact route.
        matrix_product: those that a matrix product computes, under `bonds`.
        exact: whether the surrogate as a whole is exact at every point.
        method: as it was given for compiling, like `truncation`.
        at: the points near which to record a truncated tape, should one be needed.
    """

    exactly: tuple[int, ...]
    matrix_product: tuple[int, ...]
    bonds: Bonds
    exact: bool
    method: str
    truncation: Truncation | None
    at: Floats | None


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
        source: `None` if the tape is exact and holds everything.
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
