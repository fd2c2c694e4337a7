"""A matrix product in a surrogate. Its settings are those of `_Bonds`, and it is cut anew at each point."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.cuts import Budget, Cuts, Outcome
from obppp_plugins._routes.frozen import (
    Compilation,
    CutEvaluation,
    Freezable,
    Frozen,
    Settings,
    Stored,
    Thawed,
    made,
)
from obppp_plugins._routes.frozen_ladder import GivenSettings, SettingsLadder, least_run_work
from obppp_plugins._routes.mps.route import MatrixProduct, finer_cuts, first_cuts, matrix_product
from obppp_plugins._routes.problem import Problem
from obppp_plugins._routes.reading import Reading
from obppp_plugins._routes.route import Aims, Declined, Forecast
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats

_METHOD = "mps"
_GRADIENT_RUNS = 7  # for the derivatives by all angles
_NEGLIGIBLE = 1e-6  # the rigorous bound, as a share of an observable's scale, that never counts as straying
_TOLERATED_GROWTH = 4  # of the bound, from the points that the cuts were chosen at to a later one
_ROOM = 2e9  # the work up to which a run's bonds may grow at other points, if no precision was asked for


class _Bonds(NamedTuple):
    """The cuts.

    Attributes:
        max_bond: the largest bond; `None` for no limit.
        min_singular: the fraction of its norm below which it drops singular values.
        tolerance: the rigorous bound, as a share of an observable's scale, above which a call has strayed;
            `None` if the user chose the cuts.
    """

    max_bond: int | None = None
    min_singular: float = 0.0
    tolerance: float | None = None

    @property
    def cuts(self) -> Cuts:
        return Cuts(min_singular=self.min_singular, max_bond=self.max_bond or Cuts().max_bond)

    def with_room(self, product: MatrixProduct) -> _Bonds:
        """Raise an automatic limit as far as is affordable, which is free where the bonds stay small."""
        bond = self.max_bond
        if bond is None or self.tolerance is None:
            return self
        while bond < product.exact_bond and product.price(2 * bond) <= _ROOM:
            bond *= 2
        return self._replace(max_bond=bond)


class MatrixProductFreezer:
    """Offers a matrix product that cuts nothing and a ladder of bonds, or else the user's bond."""

    title = "matrix product"

    def offer(self, task: Compilation) -> Sequence[Freezable] | Declined:
        options = task.control.options
        if task.any_rates:
            return Declined("its bonds depend on the noise")
        if options.truncation and (options.cuts or options.method == _METHOD):
            return [GivenSettings(_METHOD, task, self, _Bonds(options.truncation.max_bond)._asdict)]
        return [_Uncut(task), _Ladder(task, self)]

    def accepts(self, settings: Settings) -> bool:
        bond, least, tolerance = _Bonds(**settings)
        return (bond is None or (type(bond) is int and bond > 0)) and 0 <= least < 1 and (tolerance or 0) >= 0

    def thaw(
        self, problem: Problem, observables: Sequence[Observable], settings: Settings, other_noise: bool
    ) -> Thawed:
        product, bonds = matrix_product(problem, observables), _Bonds(**settings)
        bonds = bonds.with_room(product) if other_noise else bonds
        exact = product.exact_bond <= (bonds.max_bond or math.inf) and not bonds.min_singular
        scales = np.array([sum(map(abs, each.coefficients)) or 1.0 for each in observables])
        price = product.price(min(bonds.cuts.max_bond, product.exact_bond), gradient=True)
        return Thawed(_Program(product, bonds, scales), problem.angles, exact, price)


@dataclass
class _Program:
    """A matrix product under fixed cuts.

    Attributes:
        lost: the largest bound of the latest evaluation, as a share of its observable's scale.
    """

    product: MatrixProduct
    bonds: _Bonds
    scales: Floats
    lost: float = 0.0

    @property
    def nbytes(self) -> int:
        return self.product.nbytes

    def evaluate(self, angles: Floats, control: Control, gradient: bool = False) -> CutEvaluation:
        def run(row: Floats, control: Control) -> tuple[list[Outcome], Floats]:
            if gradient:
                return self.product.gradient(row, self.bonds.cuts, Budget(), control)
            return self.product.run(row, self.bonds.cuts, Budget(), control), np.zeros((len(self.scales), 0))

        results = control.spread(run, list(angles))
        fields = np.array([[(o.value, o.lost, o.work) for o in each] for each, _ in results])
        values, lost, works = fields.transpose(2, 0, 1)
        shares, tolerance = (lost / self.scales).max(axis=1), self.bonds.tolerance
        self.lost = float(shares.max())
        strayed = int(shares.argmax()) if tolerance is not None and shares.max() > tolerance else None
        return CutEvaluation(values, np.array([slopes for _, slopes in results]), strayed, float(works.sum()))


class _Uncut:
    name = "mps, exact"

    def __init__(self, task: Compilation) -> None:
        self._task, self._readings = task, dict[int, Reading]()
        self._products: dict[tuple[int, ...], MatrixProduct] = {}
        self._bond = 1

    def readings(self) -> Mapping[int, Reading]:
        return self._readings

    def forecast(self, aims: Aims) -> Forecast | Declined:
        if (product := self._products.get(tuple(aims))) is None:
            work = least_run_work(self._task)
            return Forecast("plan", work / 10, self._task.weighed(aims, 10 * work), len(aims), planning=True)
        price, memory = product.price(product.exact_bond, gradient=True), product.memory(product.exact_bond)
        if memory > self._task.control.memory:
            return Declined(f"its bonds may not fit in {self._task.control.memory:,} bytes", MemoryError)
        return Forecast("prepare", price, self._task.weighed(aims, price), len(aims), memory, certain=True)

    def advance(self, aims: Aims, work: float) -> float:
        if product := self._products.get(tuple(aims)):
            self._bond, self._readings = int(product.exact_bond), dict.fromkeys(aims, made(_METHOD))
            return 0.0
        self._products[tuple(aims)] = matrix_product(
            self._task.problem, [self._task.observables[k] for k in aims]
        )
        return least_run_work(self._task) / 10

    def freeze(self, observables: tuple[int, ...]) -> Frozen:
        return Frozen(
            True, stored=Stored(_METHOD, observables, _Bonds(self._bond, 0.0, _NEGLIGIBLE)._asdict())
        )


class _Ladder(SettingsLadder):
    """With a precision and few parameters it takes differences, which then cost no more than the way back."""

    def __init__(self, task: Compilation, freezer: MatrixProductFreezer) -> None:
        few = task.problem.circuit.expressions.num_parameters + 1 < _GRADIENT_RUNS
        runs = 0.0 if few and task.precisions[0] else _GRADIENT_RUNS
        super().__init__("mps, truncated", _METHOD, task, freezer, runs)

    def following(self, settings: Settings | None) -> tuple[Settings, float] | Declined:
        """The first rung lies below that of a run, since it only serves to judge the second."""
        product = matrix_product(self.task.problem, [self.task.observables[k] for k in self.observables])
        cuts: Cuts | None = Cuts(
            max_bond=first_cuts().max_bond // 2, min_singular=2 * first_cuts().min_singular
        )
        if settings is not None:
            cuts = finer_cuts(_Bonds(**settings).cuts, Outcome(lost=1.0))
        if cuts is None:
            return Declined("no larger bond would help")
        return _Bonds(cuts.max_bond, cuts.min_singular, _NEGLIGIBLE)._asdict(), product.price(cuts.max_bond)

    def freeze(self, observables: tuple[int, ...]) -> Frozen:
        frozen = super().freeze(observables)
        program = self.last.thawed.program if self.last else None
        assert frozen.stored and isinstance(program, _Program)
        bonds = program.bonds._replace(tolerance=max(_NEGLIGIBLE, _TOLERATED_GROWTH * program.lost))
        bonds = bonds if self.task.precisions[0] else bonds.with_room(program.product)
        return frozen._replace(stored=frozen.stored._replace(settings=bonds._asdict()))
