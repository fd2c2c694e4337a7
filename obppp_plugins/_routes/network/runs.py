"""A network's runs at one point, each of which serves all of a task's observables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from obppp_plugins._routes.cuts import Budget
from obppp_plugins._routes.mps.cutter import LEAST_RESOLVED
from obppp_plugins._routes.network.echoes import Returned, returns_strings
from obppp_plugins._routes.network.errors import Errors, estimated
from obppp_plugins._routes.network.forecast import Price, Pricing
from obppp_plugins._routes.network.program import OPERATOR, STATE, Outcome, Program, Settings, network_program
from obppp_plugins._routes.reading import Evidence, Reading
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import OutOfMemory

METHOD = "network"
# benchmarks/network.py --only calibration measures these.
_WEIGHT = 0.3  # a larger one spends the bond on long strings, and a smaller one cuts those that come back
_TRIAL_BOND = 4  # for finding echoes; a small patch at a larger one would keep the long strings
_LEAST_WORD_WEIGHT = 0.005  # what the longest word may be scaled by; a weight nearer to 1 sees to that
_LEAST_AT_BOND_8 = {True: 1e-4, False: 1e-5}  # for a state or not; it spares bonds that converge early


class Runs:
    """A task's program, and the outcomes so far.

    Raises:
        Unsuitable: if a network cannot take the task.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        if task.place and (course := task.place.course()):
            self.program = Program(course, task.problem.circuit.state, task.observables)
        else:
            self.program = network_program(task.problem, task.observables)
        self.pricing = Pricing(self.program, task.control)
        self._latest: dict[str, Outcome] = {}
        self._prices: dict[Settings, Price] = {}

    def given(self, form: str, bond: int) -> Settings:
        """Return the settings that cut by this bond alone."""
        longest = max(map(len, self.program.words), default=1)
        weight = 1.0 if form == STATE else max(_WEIGHT, _LEAST_WORD_WEIGHT ** (1 / longest))
        uncut = not self.pricing.graph.loops and bond >= self.pricing.exact_bond(form)
        return Settings(form, bond, weight, 0.0 if uncut else LEAST_RESOLVED)

    def rung(self, form: str, bond: int) -> Settings:
        """Return the settings of a run of the automatic ladder."""
        least = max(_LEAST_AT_BOND_8[form == STATE] * (8 / bond) ** 2, LEAST_RESOLVED)
        settings = self.given(form, bond)
        return settings._replace(least=settings.least and least)

    def price(self, settings: Settings) -> Price:
        """Return what a run would take, corrected by what the latest of its form took."""
        for each in (settings, *(run.settings for run in self._latest.values())):
            if each not in self._prices:
                self._prices[each] = self.pricing.price(each)
        work, memory = self._prices[settings]
        if latest := self._latest.get(settings.form):
            work *= latest.work / self._prices[latest.settings].work
        return Price(work, memory)

    def run(self, settings: Settings, budget: Budget) -> Outcome:
        """Return a run's outcome."""
        control = self._task.control
        try:
            outcome = self.program.run(self._task.angles[0], settings, budget, control)
        except OutOfMemory:
            raise OutOfMemory(
                f"a network at bond {settings.bond:,} does not fit in {control.memory:,} bytes. "
                "Raise max_memory, or cut it with a lower Truncation(max_bond=...)."
            ) from None
        self._latest[settings.form] = outcome
        return outcome

    def errors(self, outcomes: Sequence[Outcome]) -> Errors:
        """Return the errors of the last of these outcomes."""
        main, errors = outcomes[-1], estimated(outcomes, self.program)
        may_lack = main.settings.form == OPERATOR and main.dropped.any() and errors.settled.any()
        if may_lack and self._returned:
            missing = self._returned.missing(main.values)
            settled = errors.settled & np.isfinite(missing)
            return Errors(
                np.where(settled, np.hypot(errors.cuts, missing), errors.cuts), errors.loops, settled
            )
        return errors

    @cached_property
    def _returned(self) -> Returned | None:
        """What patches say, if the circuit is an echo. Each component is tried where most was dropped."""
        dropped, components = self._latest[OPERATOR].dropped, self.pricing.graph.component
        centres: dict[int, int] = {}
        for index in np.argsort(-dropped, kind="stable")[: np.count_nonzero(dropped)].tolist():
            for qubit, _ in self.program.words[index]:
                if qubit in components:
                    centres.setdefault(components[qubit], qubit)
        coarse = Settings(OPERATOR, _TRIAL_BOND, _WEIGHT, _LEAST_AT_BOND_8[True])
        return Returned(self._task) if returns_strings(self._task, [*centres.values()], coarse) else None

    def readings(self, outcomes: Sequence[Outcome], out_of_memory: bool = False) -> dict[int, Reading]:
        """Return the values of the last of these outcomes, judged by those before it."""
        main, errors, task, readings = outcomes[-1], self.errors(outcomes), self._task, {}
        stds, work = np.where(errors.settled, errors.stds, math.inf).tolist(), main.work / len(main.values)
        for k, (value, std, improvable) in enumerate(
            zip(main.values.tolist(), stds, errors.cuts > errors.loops, strict=True)
        ):
            bound = 0.0 if main.exact else task.capped(k, math.inf, value)
            finer = f"max_bond={2 * main.settings.bond}" if improvable and bound else ""
            reading = Reading(
                value, bound / 3, bound, Evidence.NONE, METHOD, main.peak, work, finer, out_of_memory
            )
            readings[k] = reading.estimated(std, task.problem.gain * task.scales[k])
        return readings
