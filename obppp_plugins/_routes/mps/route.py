"""The matrix-product route as the engine sees it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import TypeVar

import numpy as np

from obppp_plugins._ir.observable import PROJECTORS, Observable
from obppp_plugins._planner.boundaries import Boundaries, with_boundaries
from obppp_plugins._routes.course import Course
from obppp_plugins._routes.cuts import Budget, Cuts, Outcome
from obppp_plugins._routes.mps.adjoint import gradient
from obppp_plugins._routes.mps.cone import Cone
from obppp_plugins._routes.mps.cutter import LEAST_RESOLVED
from obppp_plugins._routes.mps.evolution import Evolution, Sum
from obppp_plugins._routes.mps.meter import Meter
from obppp_plugins._routes.mps.shared import SharedEvolution
from obppp_plugins._routes.problem import Problem
from obppp_plugins._runtime.blas import one_blas_thread
from obppp_plugins._runtime.control import Control, OverBudget
from obppp_plugins._types import Floats

_QUBITS_PER_SUM = 256  # words that start further apart get separate trains, so that time grows with length
_PROJECTORS_PER_SUM = 4  # each shrinks a word's coefficients, so beside plainer words it would be cut first
_GRADIENT_RUNS = 7.0
# The ladder trades the runs below the last against overshooting with the last: benchmarks/matrix_product.py.
_FIRST_BOND = 12  # a smaller one is no quicker, since the interpreter's work then prevails
_FIRST_SINGULAR = 2e-5
_COSTLY_BOND = (
    96  # from here the work grows as the bond's cube, so the bond grows by half and does not double
)
_MOST_BOND = 1 << 14
_THREAD_BOND = 32  # below this, threads would mostly wait for the interpreter
_Result = TypeVar("_Result")


def matrix_product(
    problem: Problem, observables: Sequence[Observable], course: Course | None = None
) -> MatrixProduct:
    """Return the route for these observables: along a shared course, or else through the problem's cache."""
    noise = problem.control.options.noise
    if course and course.whole.rotates[course.operations].all():  # under noise, observables go backward
        sums = [each for index, observable in enumerate(observables) for each in _sums(index, observable)]
        if sums:
            return MatrixProduct([SharedEvolution(course, problem.circuit.state, sums)], len(observables))

    def build() -> MatrixProduct:
        circuit = with_boundaries(problem.circuit, Boundaries(noise))
        whole = Cone.whole(circuit)
        sums = [each for index, observable in enumerate(observables) for each in _sums(index, observable)]
        if not sums:
            return MatrixProduct([], len(observables))
        cone = whole.felt_by(word for each in sums for word in each.words)
        if cone.unitary or len(sums) == 1:
            return MatrixProduct([Evolution(cone, circuit.state, sums)], len(observables))
        evolutions = []
        for each in sums:
            problem.control.check()
            evolutions.append(Evolution(whole.felt_by(each.words), circuit.state, [each]))
        return MatrixProduct(evolutions, len(observables))

    return problem.cache.get(("mps", problem.key, noise, tuple(observables)), build, problem.cache_bytes)


def _sums(index: int, observable: Observable) -> list[Sum]:
    groups: dict[tuple[int, int], list[int]] = {}
    plain = not any(letter in PROJECTORS for _, letter in set(chain.from_iterable(observable.words)))
    for place, word in enumerate(observable.words):
        projectors = 0 if plain else sum(letter in PROJECTORS for _, letter in word)
        groups.setdefault((word[0][0] // _QUBITS_PER_SUM, projectors // _PROJECTORS_PER_SUM), []).append(
            place
        )
    sums = []
    for places in groups.values():
        words, coefficients = zip(
            *((observable.words[k], observable.coefficients[k]) for k in places), strict=True
        )
        scale = max(map(abs, coefficients))
        sums.append(Sum(index, scale, words, tuple(each / scale for each in coefficients)))
    return sums


class MatrixProduct:
    """Some observables on one circuit, at any angles and under any cut of the bonds.

    Attributes:
        nbytes: about the memory that it holds between runs.
        exact_bond: an upper bound on the bond that an uncut run needs.
        operations: how many its cones hold.
        on_states: whether no observable feels a channel, so that only states are evolved.
    """

    def __init__(self, evolutions: list[Evolution], observables: int) -> None:
        self._evolutions, self._observables = evolutions, observables
        self.nbytes = sum(each.nbytes for each in evolutions)
        bits = max((each.bond_bits.max(initial=0) for each in evolutions), default=0)
        self.exact_bond = float(np.round(2.0**bits)) if bits < 1000 else math.inf
        self.operations = sum(len(each.cone.action) for each in evolutions)
        self.on_states = all(each.on_states for each in evolutions)

    @cached_property
    def width(self) -> float:
        """The most qubits that meet others beyond one bond."""
        return max((each.width() for each in self._evolutions), default=1.0)

    def price(self, bond: float, gradient: bool = False) -> float:
        """Return the work of a run whose bonds reach at most this."""
        work = sum(each.price(bond) for each in self._evolutions)
        return work * _GRADIENT_RUNS if gradient else work

    def memory(self, bond: float) -> float:
        """Return about the bytes that such a run holds."""
        bits = (np.minimum(each.bond_bits, min(math.log2(bond), 200)) for each in self._evolutions)
        return max((32 * float(np.sum(4.0**each)) for each in bits), default=0.0)

    def run(self, angles: Floats, cuts: Cuts, budget: Budget, control: Control) -> list[Outcome]:
        """Return each observable's outcome, without its constant, at one row of the distinct angles."""
        return self._gather(self._spread(_run, angles, cuts, budget, control))

    def gradient(
        self, angles: Floats, cuts: Cuts, budget: Budget, control: Control
    ) -> tuple[list[Outcome], Floats]:
        """Return (the outcomes, each observable's derivative by each angle).

        An outcome has lost something also where only the derivatives did.
        """
        results = self._spread(gradient, angles, cuts, budget, control)
        slopes = np.zeros((self._observables, len(angles)))
        for _, rows in results:
            for observable, row in rows.items():
                slopes[observable] += row
        return self._gather([outcomes for outcomes, _ in results]), slopes

    def _spread(
        self, work: Callable[..., _Result], angles: Floats, cuts: Cuts, budget: Budget, control: Control
    ) -> list[_Result]:
        """Do the work for each evolution. On an executor each draws on a copy of the budget."""
        shared, small = Budget(budget.work - budget.spent), min(cuts.max_bond, self.exact_bond) < _THREAD_BOND
        try:
            results = control.spread(partial(_work_on, work, angles, cuts, shared), self._evolutions, small)
        except OverBudget:
            budget.spent += shared.spent
            raise
        budget.spend(sum(spent for _, spent in results))
        return [result for result, _ in results]

    def _gather(self, results: list[list[Outcome]]) -> list[Outcome]:
        totals = [Outcome()] * self._observables
        for evolution, outcomes in zip(self._evolutions, results, strict=True):
            for terms, outcome in zip(evolution.sums, outcomes, strict=True):
                totals[terms.observable] = totals[terms.observable].plus(outcome, terms.scale)
        return totals


def _run(evolution: Evolution, angles: Floats, cuts: Cuts, meter: Meter) -> list[Outcome]:
    return evolution.run(angles, cuts, meter)


def _work_on(
    work: Callable[..., _Result],
    angles: Floats,
    cuts: Cuts,
    budget: Budget,
    evolution: Evolution,
    control: Control,
) -> tuple[_Result, float]:
    meter = Meter(budget, control)
    with one_blas_thread():
        return work(evolution, angles, cuts, meter), meter.work


def first_cuts() -> Cuts:
    """Return the coarsest rung of the ladder."""
    return Cuts(max_bond=_FIRST_BOND, min_singular=_FIRST_SINGULAR)


def finer_cuts(cuts: Cuts, outcome: Outcome) -> Cuts | None:
    """Return the rung after the one that gave this outcome, or `None` if there is none.

    The bond is the main cut: it spends the work late, where dropping harms least. The threshold only spares
    the bonds that converge early. It falls fast in the end, which brings the easy circuits to exactness.
    """
    if not outcome.lost or cuts.max_bond > _MOST_BOND:
        return None
    if cuts.max_bond < _COSTLY_BOND:
        return Cuts(max_bond=2 * cuts.max_bond, min_singular=cuts.min_singular / 2)
    least = cuts.min_singular / 10 if cuts.min_singular > LEAST_RESOLVED else 0.0
    return Cuts(max_bond=3 * cuts.max_bond // 2, min_singular=least)
