"""Matrix products as the scheduler sees them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

from obppp_plugins._routes.cuts import Budget, Cuts
from obppp_plugins._routes.frozen import Freezer
from obppp_plugins._routes.ladder import Ladder, Rung, coarser_cuts
from obppp_plugins._routes.mps.bonds import COMPARED_BONDS
from obppp_plugins._routes.mps.cutter import LEAST_RESOLVED
from obppp_plugins._routes.mps.route import finer_cuts, first_cuts
from obppp_plugins._routes.mps.runs import METHOD, Runs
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

# benchmarks/scheduling.py measures these.
_PLANNING_WORK = 300  # for each operation
_PREPARING_WORK = 2_500  # for each operation in the cone, before the first run
_HOPED_RUNS = 3  # times the first run, for meeting the aim; less lets a matrix product go first more often
_NARROW = 4  # qubits that reach across a bond; more bring more entanglement, and lessen the hope
_POWER = 0.45  # of the gain, that the work is hoped to grow with; the first runs converge more slowly
_FULL = 0.3  # the weight that a first run drops if its bonds are full, which leaves no hope on a wide cut
_TRIAL_STRIDE = 4  # between the bonds at which a run without loss is tried


class MatrixProducts:
    """Offers a run without loss and a ladder of bonds, or else the user's bond."""

    method = METHOD
    cuts = frozenset({"max_bond"})

    def __init__(self, freezer: Freezer) -> None:
        self.freezer = freezer

    def offer(self, task: Task) -> Sequence[Attempt]:
        return [_UnderCuts(task)] if task.control.options.cuts else [_Lossless(task), _Refined(task)]

    def convergence(self, task: Task, work: float) -> Convergence:
        runs = Runs(task)
        if task.control.options.cuts:
            cuts = _up_to_given_bond(task, runs, REPORTED_RUNS)
        else:
            ladder = Ladder(runs.run, _doubled_bond, task.control)
            with suppress(OutOfTime):
                ladder.climb(work)
            cuts = [run.cuts for run in ladder.runs]
        readings = [runs.readings(cuts[: end + 1])[0] for end in range(len(cuts))]
        return Convergence("max_bond", [each.max_bond for each in cuts], readings)


class _Shared:
    """The runs of all of a task's attempts, once the cone is planned, and what the first must add."""

    def __init__(self, task: Task) -> None:
        self.runs: Runs | None = None
        self.preparing = 0.0


class _Attempt:
    """Plans first."""

    hoped_runs = _HOPED_RUNS

    def __init__(self, task: Task) -> None:
        self._task, self._shared, self._readings = task, task.shared(_Shared), dict[int, Reading]()
        circuit, noisy = task.problem.circuit, task.control.options.noise is not None
        self._operations = len(circuit.action) + circuit.num_qubits * (1 + noisy * circuit.num_layers)
        self._planning_work = _PLANNING_WORK * (
            self._operations + sum(len(o.words) for o in task.observables)
        )

    def forecast(self, aims: Aims) -> Forecast | Declined:
        if not (runs := self._shared.runs):
            step, least = self._planning_work, self.hoped_runs * _PREPARING_WORK * self._operations
            return Forecast("plan", step, step + least, len(aims), planning=True)
        if isinstance(own := self._forecast(runs, aims), Declined):
            return own
        preparing = self._shared.preparing
        return own._replace(step=own.step + preparing, work=own.work + preparing / self._task.points)

    def advance(self, aims: Aims, work: float) -> float:
        shared = self._shared
        if shared.runs:
            preparing, shared.preparing = shared.preparing, 0.0
            return preparing + self._advance(shared.runs, aims, work)
        shared.runs = Runs(self._task)
        shared.preparing = _PREPARING_WORK * shared.runs.product.operations
        return self._planning_work

    def readings(self) -> Mapping[int, Reading]:
        return self._readings

    def _forecast(self, runs: Runs, aims: Aims) -> Forecast | Declined:
        raise NotImplementedError

    def _advance(self, runs: Runs, aims: Aims, work: float) -> float:
        raise NotImplementedError


class _UnderCuts(_Attempt):
    name = "mps, under the given bond"

    def _forecast(self, runs: Runs, aims: Aims) -> Forecast | Declined:
        bond = Cuts.of(self._task.control.options.truncation).max_bond
        work, memory = runs.product.price(bond), runs.product.memory(bond)
        forecast = Forecast(f"run at bond {bond}", work, work, len(aims), memory)
        return Declined("it is done") if self._readings else forecast

    def _advance(self, runs: Runs, aims: Aims, work: float) -> float:
        control = self._task.control
        try:
            self._readings = runs.readings(_up_to_given_bond(self._task, runs, COMPARED_BONDS))
        except OutOfMemory:
            raise OutOfMemory(
                f"the matrix product under {control.options.truncation} does not fit in {control.memory:,} "
                "bytes. Lower max_bond, raise max_memory, or pass truncation=None for the best that fits."
            ) from None
        return sum(each.work for each in self._readings.values())


class _Lossless(_Attempt):
    """The bond that is sure to suffice is often far too large, so smaller ones are tried until they cut."""

    name = "mps, exact"
    hoped_runs = _HOPED_RUNS**2  # few circuits stay exact at a small bond

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._bond, self._last_work = first_cuts().max_bond, 0.0
        self._stuck = self._ended = False

    def _forecast(self, runs: Runs, aims: Aims) -> Forecast | Declined:
        product = runs.product
        sure, trial = product.price(product.exact_bond), product.price(self._bond)
        # With a precision the ladder's first rung does as well, and operators are seldom of low rank.
        tries = product.on_states and not self._stuck and not self._task.precisions[0]
        if sure <= _TRIAL_STRIDE**2 * trial or not tries:
            memory = product.memory(product.exact_bond)
            return Forecast("run exactly", sure, sure, len(aims), memory, certain=True)
        # A first trial that succeeds has small bonds throughout. One that fails does so early.
        step = min(trial, _TRIAL_STRIDE**2 * self._last_work or product.price(1))
        hope = sure if self._last_work else min(self.hoped_runs * step, sure)
        return Forecast(f"try bond {self._bond}", step, hope, len(aims), product.memory(self._bond))

    def _advance(self, runs: Runs, aims: Aims, work: float) -> float:
        forecast = self._forecast(runs, aims)
        certain = isinstance(forecast, Forecast) and forecast.certain
        cuts = Cuts() if certain else Cuts(max_bond=self._bond, min_singular=LEAST_RESOLVED, lossless=True)
        budget = Budget(math.inf if certain else work)
        with suppress(OverBudget):
            if not runs.run(cuts, budget).lost:
                self._readings = runs.readings([cuts])
            elif certain:  # on many qubits, an operator's rounding errors count as dropped
                self._readings = runs.readings([cuts])
                self._ended = True
        self._stuck = budget.spent < self._last_work  # it lost tiny values, and no bond will keep those
        self._bond, self._last_work = _TRIAL_STRIDE * self._bond, budget.spent + 1
        return budget.spent

    def forecast(self, aims: Aims) -> Forecast | Declined:
        return Declined("its rounding errors may matter") if self._ended else super().forecast(aims)


class _Refined(_Attempt):
    name = "mps, truncated"
    _ladder: Ladder | None = None

    def forecast(self, aims: Aims) -> Forecast | Declined:
        return super().forecast(aims) if all(aims.values()) else NOT_EXACT

    def _forecast(self, runs: Runs, aims: Aims) -> Forecast | Declined:
        ladder = self._ladder_of(runs)
        if (cuts := ladder.next_cuts) is None:
            return Declined("no larger bond would fit or help", MemoryError)
        step, wide = ladder.next_work, max(1.0, runs.product.width / _NARROW) ** 3
        work = _HOPED_RUNS * step * wide
        is_full = len(ladder.runs) == 1 and wide > 1 and ladder.runs[0].outcome.lost_squares > _FULL
        if len(ladder.runs) > 1 or is_full:
            gain = min(max(self._readings[k].std / aim for k, aim in aims.items()), 1e100)
            step *= _HOPED_RUNS if is_full else 1
            work = max(step, wide * ladder.runs[-1].outcome.work * gain**_POWER)
            work = work if is_full else min(work, ladder.forecast(gain))
        return Forecast(
            f"run at bond {cuts.max_bond}", step, work, len(aims), runs.product.memory(cuts.max_bond)
        )

    def _advance(self, runs: Runs, aims: Aims, work: float) -> float:
        ladder = self._ladder_of(runs)
        before, cuts = ladder.spent, ladder.next_cuts
        if cuts:
            ladder.jump(cuts, work)
        if ladder.runs:
            self._readings = runs.readings([run.cuts for run in ladder.runs], ladder.out_of_memory)
        return ladder.spent - before

    def _ladder_of(self, runs: Runs) -> Ladder:
        def finer(rungs: Sequence[Rung]) -> Cuts | None:
            if not rungs:
                return first_cuts()
            cuts, outcome = rungs[-1]
            uncut = not cuts.min_singular and cuts.max_bond >= exact_bond
            return None if uncut else finer_cuts(cuts, outcome)

        if self._ladder is None:
            exact_bond, first_work = runs.product.exact_bond, runs.product.price(first_cuts().max_bond)
            self._ladder = Ladder(runs.run, finer, self._task.control, first_work=first_work)
        return self._ladder


def _up_to_given_bond(task: Task, runs: Runs, coarser: int) -> list[Cuts]:
    cuts = Cuts.of(task.control.options.truncation)
    main, descent = Rung(cuts, runs.run(cuts, Budget())), Ladder(runs.run, coarser_cuts(cuts), task.control)
    # A report shows the way to an exact value too.
    return [
        run.cuts for run in descent.up_to(main, coarser, main.outcome.lost > 0 or coarser > COMPARED_BONDS)
    ]


def _doubled_bond(runs: Sequence[Rung]) -> Cuts | None:
    return None if runs and not runs[-1].outcome.lost else Cuts(max_bond=2 << len(runs))
