"""A matrix product as a surrogate's route: when it is taken, under which cuts, and what it admits to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from obppp_plugins._accuracy.ladder import Ladder, Rung
from obppp_plugins._accuracy.question import Question
from obppp_plugins._accuracy.refinement import DEFAULT_WORK
from obppp_plugins._engine.choice import QUICK_WORK
from obppp_plugins._engine.settle import settle
from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.cuts import Budget, Cuts, Outcome
from obppp_plugins._routes.mps.route import MatrixProduct, finer_cuts, first_cuts, matrix_product
from obppp_plugins._routes.problem import Problem
from obppp_plugins._runtime.control import Control
from obppp_plugins._surrogate.model import Bonds
from obppp_plugins._surrogate.points import Points
from obppp_plugins._surrogate.recording import sample_angles
from obppp_plugins._types import Floats

NEGLIGIBLE = 1e-6
"""The rigorous bound, as a share of an observable's scale, below which nobody is warned."""
# Finer cuts trade time for the gradient's accuracy: the chain of benchmarks/gradients.py.
_GRADIENT_AIM = 1e-4  # of its length
_TRIAL_WORK = 5 * DEFAULT_WORK
_TOLERATED_GROWTH = 4  # of the bound, from the point that the cuts were chosen at to a later one


class CutEvaluation(NamedTuple):
    """An `Evaluation` under cuts, with a warning if they dropped more than the user was told."""

    values: Floats
    slopes: Floats
    warning: str | None


@dataclass(frozen=True)
class CutMatrixProduct:
    """A matrix product under fixed cuts.

    Attributes:
        scales: for each observable, the sum of its coefficients' magnitudes; 1 for none.
    """

    product: MatrixProduct
    bonds: Bonds
    scales: Floats

    @classmethod
    def of(cls, problem: Problem, observables: Sequence[Observable], bonds: Bonds) -> CutMatrixProduct:
        """Return the program for these observables, under the noise of the problem's control."""
        return cls(matrix_product(problem, observables), bonds, _scales(observables))

    @property
    def nbytes(self) -> int:
        """The memory that it holds between runs."""
        return self.product.nbytes

    @property
    def exact(self) -> bool:
        """Whether the cuts can drop nothing, whatever the angles."""
        uncut = self.bonds.max_bond is None or self.product.exact_bond <= self.bonds.max_bond
        return uncut and not self.bonds.min_singular

    def with_room(self) -> CutMatrixProduct:
        """Return it with automatic cuts that suit a noise other than that which they were chosen for."""
        return replace(self, bonds=_with_room(self.bonds, self.product))

    def evaluate(self, angles: Floats, control: Control, gradient: bool = False) -> CutEvaluation:
        """Return what it adds to each observable, at each row of the circuit's distinct angles."""
        cuts = Cuts(min_singular=self.bonds.min_singular, max_bond=self.bonds.max_bond or Cuts().max_bond)

        def run(row: Floats, control: Control) -> tuple[list[Outcome], Floats]:
            if gradient:
                return self.product.gradient(row, cuts, Budget(), control)
            return self.product.run(row, cuts, Budget(), control), np.zeros((len(self.scales), 0))

        results = control.spread(run, list(angles))
        values, lost = np.array([[(o.value, o.lost) for o in each] for each, _ in results]).transpose(2, 0, 1)
        warning, tolerance = None, self.bonds.tolerance
        if tolerance is not None and (lost > tolerance * self.scales).any():
            warning = (
                "At these parameter values the surrogate's matrix product drops more than it did where it "
                "was compiled. Check it with surrogate.estimate_error(values); for more accuracy, compile "
                "again with at=values or with a Truncation that has a max_bond."
            )
        return CutEvaluation(values, np.array([slopes for _, slopes in results]), warning)


def bonds_if_certain(problem: Problem, observables: Sequence[Observable], rival: float) -> Bonds | None:
    """Return the user's own cuts, or no cuts if that is affordable and cheaper than the rival's price."""
    options = problem.control.options
    if options.truncation is not None and "mps" in (options.method, options.cut_method):
        return Bonds(options.truncation.max_bond)
    if options.method not in ("auto", "mps") or rival <= QUICK_WORK:
        return None
    product = matrix_product(problem, observables)
    bond = product.exact_bond
    if product.price(bond, gradient=True) < rival and (
        rival < math.inf or product.price(bond) <= DEFAULT_WORK
    ):
        return Bonds(int(bond), tolerance=NEGLIGIBLE)
    return None


def bonds_by_trial(problem: Problem, observables: Sequence[Observable], at: Points | None) -> Bonds | None:
    """Return cuts that suit the gradient at a sample point, unless a run there does better along paths."""
    control, scales = problem.control, _scales(observables)
    if control.options.method not in ("auto", "mps") or control.options.truncation is not None:
        return None
    angles, start = sample_angles(problem, at, Cuts())[-1], first_cuts()
    if control.options.method == "auto":
        answer = settle(Question.of(problem, _together(observables, scales), angles), control)
        if "mps" not in answer.methods:
            return None
    product, gradients, bounds = matrix_product(problem, observables), list[Floats](), list[float]()

    def run(cuts: Cuts, budget: Budget) -> Outcome:
        outcomes, slopes = product.gradient(angles, cuts, budget, control)
        gradients.append(slopes / scales[:, None])
        bounds.append(float(np.max([each.lost for each in outcomes] / scales)))
        return Outcome(lost=bounds[-1], work=sum(each.work for each in outcomes))

    def next_cuts(runs: Sequence[Rung]) -> Cuts | None:
        return finer_cuts(*runs[-1]) if runs else start

    def converged() -> bool:
        # Where the signal is lost, gradients of zero agree; so something must be left of the state too.
        if len(gradients) < 2 or bounds[-1] >= bounds[-2]:
            return False
        change, length = np.linalg.norm(gradients[-1] - gradients[-2]), np.linalg.norm(gradients[-1])
        return bool(change < _GRADIENT_AIM * length)

    ladder = Ladder(run, next_cuts, control)
    ladder.climb(_TRIAL_WORK, converged)
    if not ladder.runs:
        return (
            None
            if control.options.method == "auto"
            else Bonds(start.max_bond, start.min_singular, NEGLIGIBLE)
        )
    cuts, outcome = ladder.runs[-1]
    if not outcome.lost:
        cuts = replace(cuts, min_singular=0.0)
    tolerance = max(NEGLIGIBLE, _TOLERATED_GROWTH * outcome.lost)
    return _with_room(Bonds(cuts.max_bond, cuts.min_singular, tolerance), product)


def _with_room(bonds: Bonds, product: MatrixProduct) -> Bonds:
    """Raise an automatic limit as far as is affordable, which costs nothing where the bonds stay small."""
    bond = bonds.max_bond
    if bond is None or bonds.tolerance is None:
        return bonds
    while bond < product.exact_bond and product.price(2 * bond) <= DEFAULT_WORK:
        bond *= 2
    return replace(bonds, max_bond=bond)


def _scales(observables: Sequence[Observable]) -> Floats:
    return np.array([sum(map(abs, each.coefficients)) or 1.0 for each in observables])


def _together(observables: Sequence[Observable], scales: Floats) -> Observable:
    """Return one observable that has the words of all, to stand for them in a trial."""
    terms = {
        word: coefficient / scale
        for observable, scale in zip(observables, scales.tolist(), strict=True)
        for word, coefficient in zip(observable.words, observable.coefficients, strict=True)
    }
    return Observable(tuple(terms), tuple(terms.values()))
