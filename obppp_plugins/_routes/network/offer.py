"""Networks as the scheduler sees them. The two forms are attempts of their own, so each checks the other."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from obppp_plugins._routes.cuts import UNLIMITED, Budget, Cuts
from obppp_plugins._routes.frozen import Freezer
from obppp_plugins._routes.mps.cutter import LEAST_RESOLVED
from obppp_plugins._routes.network.prices import RUN_WORK, bond_size
from obppp_plugins._routes.network.program import OPERATOR, STATE, Outcome, Settings, Unsuitable
from obppp_plugins._routes.network.runs import METHOD, Runs
from obppp_plugins._routes.reading import Reading
from obppp_plugins._routes.route import (
    NOT_EXACT,
    REPORTED_RUNS,
    Aims,
    Attempt,
    Convergence,
    Declined,
    Forecast,
)
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import OutOfMemory, OverBudget
from obppp_plugins._runtime.deadline import OutOfTime

# benchmarks/network.py and benchmarks/scheduling.py measure these.
_PLANNING_WORK = 300  # for each operation
_LEAST_WORK = 12_000  # for each operation, of a ladder on a sparse graph
_FIRST_ENTRIES = 256  # on the legs of a tensor in the first run; a smaller one is hardly quicker
_HOPED_BONDS = {STATE: 2, OPERATOR: 3}  # times the first, for meeting the aim; less goes first more often
_ON_A_LINE = 4  # times the forecast, where a matrix product does the same with no messages
_POWER = 4.0  # of the bond, by which an error falls. That of the first runs is lower, and would mislead
_LEAST_GROWTH = 1.3  # of the bond; runs that are closer say little of each other's error
_LADDER_WORK = 1.5  # in units of its last run
_MOST_BOND = 1 << 12
_GOOD_STATE = 1e-3  # of the scale: under a given bond, a state with a wider bar has the operator tried too
_COMPARED_RUNS = 2
_NEEDS_OPERATOR = Declined("a state cannot go through the circuit's channels")


class Networks:
    """Offers an exact run on a tree and a ladder of bonds for each form, or else the user's bond."""

    method = METHOD
    cuts = frozenset({"max_bond"})

    def __init__(self, freezer: Freezer) -> None:
        self.freezer = freezer

    def offer(self, task: Task) -> Sequence[Attempt]:
        if task.control.options.cuts:
            return [_UnderCuts(task, STATE), _UnderCuts(task, OPERATOR)]
        return [_Exact(task), _Refined(task, STATE), _Refined(task, OPERATOR)]

    def convergence(self, task: Task, work: float) -> Convergence | Declined:
        try:
            runs = Runs(task)
        except Unsuitable as reason:
            return Declined(str(reason))
        ladders: list[list[Outcome]] = []
        for form in [STATE] * runs.program.unitary + [OPERATOR]:
            if not ladders or not _is_good(task, runs, ladders[0]):
                ladders.append(_reported_runs(task, runs, form, work))
        outcomes = min(filter(None, ladders), key=lambda each: runs.readings(each)[0].std, default=[])
        readings = [runs.readings(outcomes[: end + 1])[0] for end in range(len(outcomes))]
        return Convergence("max_bond", [each.settings.bond for each in outcomes], readings)


class _Shared:
    """What all of a task's attempts know: the plan or why there is none, and the state's runs."""

    def __init__(self, task: Task) -> None:
        self.runs: Runs | Declined | None = None
        self.by_state: list[Outcome] = []


class _Attempt:
    """Plans first."""

    def __init__(self, task: Task, name: str) -> None:
        self.name, self._task, self._shared = name, task, task.shared(_Shared)
        self._readings: dict[int, Reading] = {}
        self._outcomes: list[Outcome] = []
        self._operations = len(task.problem.circuit.action) + task.problem.circuit.num_qubits
        self._planning_work = RUN_WORK + _PLANNING_WORK * self._operations

    def forecast(self, aims: Aims) -> Forecast | Declined:
        if isinstance(runs := self._shared.runs, Runs):
            return self._forecast(runs, aims)
        step = self._planning_work
        least = 2 * RUN_WORK + _LEAST_WORK * (
            self._task.place.added if self._task.place else self._operations
        )
        return runs or Forecast("plan", step, step + least, len(aims), planning=True)

    def advance(self, aims: Aims, work: float) -> float:
        if isinstance(runs := self._shared.runs, Runs):
            return self._advance(runs, aims, work)
        try:
            self._shared.runs = Runs(self._task)
        except Unsuitable as reason:
            self._shared.runs = Declined(str(reason))
        return self._planning_work

    @property
    def settings(self) -> Settings | None:
        """Those of the run that gave its readings, if any."""
        return self._outcomes[-1].settings if self._outcomes else None

    def readings(self) -> Mapping[int, Reading]:
        return self._readings

    def _forecast(self, runs: Runs, aims: Aims) -> Forecast | Declined:
        raise NotImplementedError

    def _advance(self, runs: Runs, aims: Aims, work: float) -> float:
        raise NotImplementedError


class _UnderCuts(_Attempt):
    def __init__(self, task: Task, form: str) -> None:
        super().__init__(task, f"network, {form} under the given bond")
        self._form, self._bond = form, Cuts.of(task.control.options.truncation).max_bond

    def _forecast(self, runs: Runs, aims: Aims) -> Forecast | Declined:
        if self._readings:
            return Declined("it is done")
        if self._form == STATE and not runs.program.unitary:
            return _NEEDS_OPERATOR
        if self._form == OPERATOR and runs.program.unitary:
            if not self._shared.by_state:
                return Declined("the state goes first")
            if _is_good(self._task, runs, self._shared.by_state):
                return Declined("the state does well")
        work, memory = runs.price(runs.given(self._form, self._bond))
        return Forecast(f"run at bond {self._bond}", work, work, len(aims), memory)

    def _advance(self, runs: Runs, aims: Aims, work: float) -> float:
        self._outcomes = _up_to(runs, self._form, self._bond, _COMPARED_RUNS)
        self._readings = runs.readings(self._outcomes)
        if self._form == STATE:
            self._shared.by_state = self._outcomes
        return sum(each.work for each in self._outcomes)


class _Exact(_Attempt):
    def __init__(self, task: Task) -> None:
        super().__init__(task, "network, exact")
        self._least_work = 0.0

    def _forecast(self, runs: Runs, aims: Aims) -> Forecast | Declined:
        if loops := runs.pricing.graph.loops:
            return Declined(f"it is exact only on a tree, and qubit {loops[0][0]} lies on a loop")
        if self._readings:
            return Declined("its messages do not come to rest")
        work, memory = runs.price(runs.given(STATE if runs.program.unitary else OPERATOR, UNLIMITED))
        work = max(work, self._least_work)
        return Forecast("run exactly", work, work, len(aims), memory)

    def _advance(self, runs: Runs, aims: Aims, work: float) -> float:
        budget = Budget(work)
        try:
            outcome = runs.run(runs.given(STATE if runs.program.unitary else OPERATOR, UNLIMITED), budget)
            self._outcomes, self._readings = [outcome], runs.readings([outcome])
        except OverBudget:
            self._least_work = 2 * work
        return min(budget.spent, work)


class _Refined(_Attempt):
    def __init__(self, task: Task, form: str) -> None:
        super().__init__(task, f"network, {form}")
        self._form, self._least_work, self._out_of_memory = form, 0.0, False

    def forecast(self, aims: Aims) -> Forecast | Declined:
        return super().forecast(aims) if all(aims.values()) else NOT_EXACT

    def _forecast(self, runs: Runs, aims: Aims) -> Forecast | Declined:
        if self._form == STATE and not runs.program.unitary:
            return _NEEDS_OPERATOR
        if isinstance(bonds := self._bonds(runs, aims), Declined):
            return bonds
        bond, last = bonds
        step, memory = runs.price(runs.rung(self._form, bond))
        work = step = max(step, self._least_work)
        if last > bond:
            work = math.inf if last > _MOST_BOND else runs.price(runs.rung(self._form, int(last))).work
            work = max(_LADDER_WORK * work, step + work)
        if runs.program.unitary and runs.pricing.graph.is_line:
            work *= _ON_A_LINE
        return Forecast(f"run at bond {bond}", step, work, len(aims), memory)

    def _bonds(self, runs: Runs, aims: Aims) -> tuple[int, float] | Declined:
        """Return (the next bond, the one that should meet the aims)."""
        if not self._outcomes:
            first = _first_bond(runs)
            return first, bond_size(_HOPED_BONDS[self._form] * first)
        main, open_ = self._outcomes[-1], list(aims)
        bond = main.settings.bond
        if self._out_of_memory or bond >= _MOST_BOND:
            return Declined("no larger bond would fit", MemoryError)
        (cuts, loops, settled), goals = (each[open_] for each in self._errors), np.array(list(aims.values()))
        if (settled.all() and (cuts < loops / 2).all()) or main.exact:
            return Declined("a larger bond would not help, since the loops set its error")
        before = self._outcomes[-2].bond if len(self._outcomes) > 1 else 0
        if main.bond < bond and main.bond <= before and main.settings.least <= LEAST_RESOLVED:
            return Declined("a larger bond would keep nothing more")
        room = np.sqrt(np.maximum(goals**2 - loops**2, (loops / 2) ** 2))
        needed = bond * float((cuts / room).max()) ** (1 / _POWER)
        if not settled.all():  # its bars then say little, and those of a first run nothing
            needed = max(needed * (len(self._outcomes) > 1), 2 * bond)
        following = min(2 * math.ceil(max(_LEAST_GROWTH * bond, min(needed, _MOST_BOND)) / 2), 2 * bond)
        if settled.all() and ((loops > goals) & (loops > cuts)).any():
            return following, math.inf
        return following, min(needed, 2 * _MOST_BOND)

    def _advance(self, runs: Runs, aims: Aims, work: float) -> float:
        bonds, budget = self._bonds(runs, aims), Budget(work)
        assert not isinstance(bonds, Declined)
        try:
            self._outcomes.append(runs.run(runs.rung(self._form, bonds[0]), budget))
            self._least_work, self._errors = 0.0, runs.errors(self._outcomes)
        except OverBudget:
            self._least_work = 2 * work
        except OutOfMemory:
            if not (self._outcomes and self._task.control.alone):
                raise
            self._out_of_memory = True
        if self._outcomes:
            self._readings = runs.readings(self._outcomes, self._out_of_memory)
        return min(budget.spent, work)


def _first_bond(runs: Runs) -> int:
    """Return the largest usual bond at which the largest tensor is still small."""
    degree = max([3, *map(len, runs.pricing.graph.neighbours.values())])
    return max(bond for bond in (2, 3, 4, 6) if bond**degree <= _FIRST_ENTRIES or bond == 2)


def _is_good(task: Task, runs: Runs, outcomes: Sequence[Outcome]) -> bool:
    """Return whether a state leaves an operator little to gain. Both read a lone loop alike."""
    errors = runs.errors(outcomes)
    stds = errors.stds if len(runs.pricing.graph.loops) > 1 else errors.cuts
    return bool(errors.settled.all() and (stds <= _GOOD_STATE * np.array(task.scales)).all())


def _up_to(runs: Runs, form: str, bond: int, coarser: int) -> list[Outcome]:
    """Return the run at a bond, after as many coarser ones as there are, up to `coarser`."""
    outcomes = [runs.run(runs.given(form, bond), Budget())]
    bond = min(bond, outcomes[0].bond)
    # A report shows the way to an exact value too.
    while bond > 1 and len(outcomes) <= coarser and not (outcomes[0].exact and coarser == _COMPARED_RUNS):
        bond = bond * 5 // 7
        outcomes.append(runs.run(runs.given(form, bond), Budget()))
    return outcomes[::-1]


def _reported_runs(task: Task, runs: Runs, form: str, work: float) -> list[Outcome]:
    if task.control.options.cuts:
        return _up_to(runs, form, Cuts.of(task.control.options.truncation).max_bond, REPORTED_RUNS)
    outcomes, budget, bond = list[Outcome](), Budget(), 2
    with suppress(OutOfTime):
        while not outcomes or (
            outcomes[-1].bond == outcomes[-1].settings.bond
            and not outcomes[-1].exact
            and budget.spent + runs.price(runs.given(form, bond)).work <= work
        ):
            outcomes.append(runs.run(runs.given(form, bond), budget))
            bond = bond_size(bond + 1)
    return outcomes
