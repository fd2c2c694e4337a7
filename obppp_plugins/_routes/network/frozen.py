"""A network in a surrogate. It stores the fields of `Settings`, and its derivatives are differences."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes import frozen
from obppp_plugins._routes.cuts import Budget, Cuts
from obppp_plugins._routes.frozen import Compilation, CutEvaluation, Freezable, Thawed
from obppp_plugins._routes.frozen_ladder import GivenSettings, SettingsLadder
from obppp_plugins._routes.network.forecast import Pricing
from obppp_plugins._routes.network.prices import bond_size
from obppp_plugins._routes.network.program import (
    OPERATOR,
    STATE,
    Program,
    Settings,
    Unsuitable,
    network_program,
)
from obppp_plugins._routes.network.runs import METHOD, Runs
from obppp_plugins._routes.problem import Problem
from obppp_plugins._routes.route import Declined
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats

_STEP = 1e-3  # of a difference under the user's bond, where no error is known
_NEEDS_OPERATOR = Declined(
    "its network is a state, which cannot go through channels. Compile under the noise."
)


class NetworkFreezer:
    """Offers a ladder of bonds for each form, or else the user's bond."""

    title = "network"

    def offer(self, task: Compilation) -> Sequence[Freezable] | Declined:
        def given() -> frozen.Settings | Declined:
            if isinstance(runs := task.shared(_runs), Declined):
                return runs
            bond = Cuts.of(task.control.options.truncation).max_bond
            return runs.given(STATE if runs.program.unitary else OPERATOR, bond)._asdict()

        if task.any_rates:
            return Declined("its bonds depend on the noise")
        if task.control.options.cuts:
            return [GivenSettings(METHOD, task, self, given)]
        return [_Ladder(task, self, STATE), _Ladder(task, self, OPERATOR)]

    def accepts(self, settings: frozen.Settings) -> bool:
        form, bond, weight, least = Settings(**settings)
        return form in (STATE, OPERATOR) and type(bond) is int and bond > 0 < weight <= 1 and 0 <= least < 1

    def thaw(
        self,
        problem: Problem,
        observables: Sequence[Observable],
        settings: frozen.Settings,
        other_noise: bool,
    ) -> Thawed | Declined:
        try:
            program, own = network_program(problem, observables), Settings(**settings)
        except Unsuitable as reason:
            return Declined(str(reason))
        if own.form == STATE and not program.unitary:
            return _NEEDS_OPERATOR
        price = Pricing(program, problem.control).price(own).work
        return Thawed(_Program(program, own), problem.angles, False, price, _STEP)


@dataclass(frozen=True)
class _Program:
    program: Program
    settings: Settings

    @property
    def nbytes(self) -> int:
        return self.program.nbytes

    def evaluate(self, angles: Floats, control: Control, gradient: bool = False) -> CutEvaluation:
        outcomes = [self.program.run(row, self.settings, Budget(), control) for row in angles]
        values = np.array([each.values for each in outcomes])
        return CutEvaluation(values, np.zeros((*values.shape, 0)), work=sum(each.work for each in outcomes))


class _Ladder(SettingsLadder):
    def __init__(self, task: Compilation, freezer: NetworkFreezer, form: str) -> None:
        super().__init__(f"network, {form}", METHOD, task, freezer)
        self._form = form

    def following(self, settings: frozen.Settings | None) -> tuple[frozen.Settings, float] | Declined:
        if isinstance(runs := self.task.shared(_runs), Declined):
            return runs
        if self._form == STATE and not runs.program.unitary:
            return _NEEDS_OPERATOR
        if settings and settings["bond"] >= runs.pricing.exact_bond(self._form):
            return Declined("a larger bond would not help")
        own = runs.given(self._form, bond_size(settings["bond"] + 1) if settings else 2)
        return own._asdict(), runs.price(own).work


def _runs(task: Task) -> Runs | Declined:
    try:
        return Runs(task)
    except Unsuitable as reason:
        return Declined(str(reason))
