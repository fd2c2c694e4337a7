"""A matrix product as a surrogate's route: when it is taken, under which cuts, and what it admits to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.cuts import Budget, Cuts, Outcome
from obppp_plugins._routes.ladder import Ladder
from obppp_plugins._routes.mps.route import MatrixProduct, finer_cuts, first_cuts, matrix_product
from obppp_plugins._routes.problem import Problem
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import Control
from obppp_plugins._scheduler.contest import Contest
from obppp_plugins._scheduler.policy import QUICK_WORK, SHORT_WORK
from obppp_plugins._surrogate.assignment import DENSE_WORK
from obppp_plugins._surrogate.model import Bonds
from obppp_plugins._surrogate.points import Points
from obppp_plugins._surrogate.recording import sample_angles
from obppp_plugins._types import Floats

NEGLIGIBLE = 1e-6
"""The rigorous bound, as a share of an observable's scale, below which nobody is warned."""
# Finer cuts trade time for the gradient's accuracy: the chain of benchmarks/gradients.py.
_GRADIENT_AIM = 1e-4  # of its length
_TRIAL_WORK = 5 * SHORT_WORK
_TOLERATED_GROWTH = 4  # of the bound, from the point that the cuts were chosen at to a later one


class CutEvaluation(NamedTuple):
    """An `Evaluation` under cuts, with a warning if they dropped more than the user was told."""

    values: Floats
    slopes: Floats
    warning: str | None


@dataclass(frozen=True)
class CutMatrixProduct:
    """A matrix product under fixed cuts, with the scales of its observables."""

    product: MatrixProduct
    bonds: Bonds
    scales: Floats

    @classmethod
    def of(cls, problem: Problem, observables: Sequence[Observable], bonds: Bonds) -> CutMatrixProduct:
        """Return the program for these observables, under the noise of the problem's control."""
        return cls(matrix_product(problem, observables), bonds, scales_of(observables))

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


class GradientLadder:
    """Gradients at one point under finer and finer cuts, until they agree to `aim` or the budget ends.

    Attributes:
        runs: each run's cuts, with the largest rigorous bound as a share of its observable's scale.
        slopes: for each run, the derivatives by observable and angle.
    """

    def __init__(
        self, product: MatrixProduct, scales: Floats, angles: Floats, aim: float, control: Control
    ) -> None:
        self._scales, self._aim, self.slopes = scales, aim, list[Floats]()

        def run(cuts: Cuts, budget: Budget) -> Outcome:
            outcomes, slopes = product.gradient(angles, cuts, budget, control)
            self.slopes.append(slopes)
            bound = float(np.max([each.lost for each in outcomes] / scales))
            return Outcome(lost=bound, work=sum(each.work for each in outcomes))

        ladder = Ladder(run, lambda runs: finer_cuts(*runs[-1]) if runs else first_cuts(), control)
        self.runs = ladder.runs
        ladder.climb(_TRIAL_WORK, lambda: self.converged)

    @property
    def converged(self) -> bool:
        """Whether the last run is exact, or has lowered the bound and hardly moved the gradient."""
        bounds = [run.outcome.lost for run in self.runs[-2:]]
        if len(bounds) < 2 or not 0 < bounds[1] < bounds[0]:
            return bounds[-1:] == [0]
        before, last = self.slopes[-2:] / self._scales[:, None]
        return bool(np.linalg.norm(last - before) < self._aim * np.linalg.norm(last))


def bonds_if_certain(problem: Problem, observables: Sequence[Observable], rival: float) -> Bonds | None:
    """Return the user's own cuts, or no cuts if that is affordable and cheaper than the rival's price."""
    options = problem.control.options
    if options.truncation is not None and "mps" in (options.method, options.cut_method):
        return Bonds(options.truncation.max_bond)
    if options.method not in ("auto", "mps") or rival <= QUICK_WORK:
        return None
    product = matrix_product(problem, observables)
    bond = product.exact_bond
    most = SHORT_WORK if options.truncation is None and rival == math.inf else DENSE_WORK
    if product.price(bond, gradient=True) < rival and product.price(bond) <= most:
        return Bonds(int(bond), tolerance=NEGLIGIBLE)
    return None


def bonds_by_trial(problem: Problem, observables: Sequence[Observable], at: Points | None) -> Bonds | None:
    """Return cuts that suit the gradient at a sample point, unless a run there does better along paths."""
    control, scales, method = problem.control, scales_of(observables), problem.control.options.method
    if method not in ("auto", "mps") or control.options.truncation is not None:
        return None
    angles = sample_angles(problem, at, Cuts())[-1]
    if method == "auto":
        contest = Contest(Task.of(problem, [_together(observables, scales)], angles[None]))
        contest.run()
        if not any(each.method == "mps" for each in contest.readings.values()):
            return None
    product = matrix_product(problem, observables)
    refined = GradientLadder(product, scales, angles, _GRADIENT_AIM, control)
    if not refined.runs:
        start = first_cuts()
        return None if method == "auto" else Bonds(start.max_bond, start.min_singular, NEGLIGIBLE)
    cuts, outcome = refined.runs[-1]
    if not outcome.lost:
        cuts = replace(cuts, min_singular=0.0)
    tolerance = max(NEGLIGIBLE, _TOLERATED_GROWTH * outcome.lost)
    return _with_room(Bonds(cuts.max_bond, cuts.min_singular, tolerance), product)


def _with_room(bonds: Bonds, product: MatrixProduct) -> Bonds:
    """Raise an automatic limit as far as is affordable, which costs nothing where the bonds stay small."""
    bond = bonds.max_bond
    if bond is None or bonds.tolerance is None:
        return bonds
    while bond < product.exact_bond and product.price(2 * bond) <= SHORT_WORK:
        bond *= 2
    return replace(bonds, max_bond=bond)


def scales_of(observables: Sequence[Observable]) -> Floats:
    """Return the sum of each observable's coefficients' magnitudes; 1 for none."""
    return np.array([sum(map(abs, each.coefficients)) or 1.0 for each in observables])


def _together(observables: Sequence[Observable], scales: Floats) -> Observable:
    """Return one observable that has the words of all, to stand for them in a trial."""
    terms = {
        word: coefficient / scale
        for observable, scale in zip(observables, scales.tolist(), strict=True)
        for word, coefficient in zip(observable.words, observable.coefficients, strict=True)
    }
    return Observable(tuple(terms), tuple(terms.values()))
