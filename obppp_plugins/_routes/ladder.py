"""The one loop that runs something under a sequence of cuts, within a budget."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from obppp_plugins._routes.cuts import UNLIMITED, Budget, Cuts, Outcome
from obppp_plugins._runtime.control import Control, OutOfMemory, OverBudget

UNNOTICED_WORK = 4e6
"""Work that a user does not notice, and that may always go into judging a run."""
_MOST_GROWTH = 12  # of the work, that is expected from one run to the next
_OVERDRAFT = 2  # a run that was expected to fit is given up only at this multiple of the budget


class Rung(NamedTuple):
    """Cuts, and what a run under them gave."""

    cuts: Cuts
    outcome: Outcome


NextCuts = Callable[[Sequence[Rung]], Cuts | None]


class Ladder:
    """The runs so far, and the next cuts to try.

    Args:
        run: runs under some cuts. It may raise `OverBudget` or `OutOfMemory`.
        next_cuts: gives the cuts that follow the runs so far, of which there may be none; `None` is the end.
        overhead: the interpreter's work for a run, beside the work that the run counts.
        first_work: what the first run is expected to take.

    Attributes:
        runs: every finished run, in order.
        spent: the work of all runs, finished or not.
        out_of_memory: whether the ladder ended because a run did not fit.
    """

    def __init__(
        self,
        run: Callable[[Cuts, Budget], Outcome],
        next_cuts: NextCuts,
        control: Control,
        overhead: float = 0.0,
        first_work: float = 0.0,
    ) -> None:
        self._run, self._next_cuts, self._control, self.overhead = run, next_cuts, control, overhead
        self.first_work, self._failed_work = first_work, 0.0
        self.runs: list[Rung] = []
        self.spent, self.out_of_memory = 0.0, False

    @property
    def rungs(self) -> list[Rung]:
        """The runs that differ from the one after them."""
        pairs = zip(self.runs, [*self.runs[1:], None], strict=False)
        return [run for run, after in pairs if not (after and run.outcome.equals(after.outcome))]

    @property
    def next_cuts(self) -> Cuts | None:
        """Those of the next run; `None` if no budget would buy another."""
        return None if self.out_of_memory else self._next_cuts(self.runs)

    @property
    def ended(self) -> bool:
        """Whether there is no next run."""
        return self.next_cuts is None

    @property
    def next_work(self) -> float:
        """The expected work of the next run."""
        works = [run.outcome.work for run in self.runs[-2:]]
        growth = works[1] / works[0] if len(works) == 2 and works[0] else 1.0
        last = works[-1] if works else self.first_work
        return self.overhead + max(last * min(max(growth, 1.0), _MOST_GROWTH), self._failed_work)

    def forecast(self, gain: float) -> float:
        """Return the further work that should lower the error by this factor, or infinity."""
        if self.ended or len(self.runs) < 2:
            return math.inf if self.ended else self.next_work
        before, last = (self.runs[index].outcome for index in (max(-3, -len(self.runs)), -1))
        if not before.lost_squares > last.lost_squares > 0:
            return math.inf
        # The error goes with the root of the lost squares, and that with some power of the work.
        growth = (last.work + self.overhead + 1) / (before.work + self.overhead + 1)
        power = (
            2
            * math.log(max(growth, 1.0))
            / (math.log(before.lost_squares) - math.log(last.lost_squares) + 1e-9)
        )
        return max(self.next_work, last.work * math.exp(min(power * math.log(max(gain, 1.0)), 200.0)))

    def step(self, work: float) -> bool:
        """Do the next run unless it would take the total past `work`; return whether it finished."""
        cuts = self.next_cuts
        if cuts is None or self.spent + self.next_work > work:
            return False
        return self.jump(cuts, _OVERDRAFT * work - self.spent)

    def jump(self, cuts: Cuts, work: float = math.inf) -> bool:
        """Run under any cuts, for at most this work; return whether it finished."""
        budget = Budget(work, may_split=False)
        try:
            outcome = self._run(cuts, budget)
        except OverBudget:
            self.spent, self._failed_work = self.spent + budget.work, _OVERDRAFT * budget.work
            return False
        except OutOfMemory:
            if not self._control.alone:
                raise  # `Control.spread` starts again with all the memory
            self.out_of_memory = True
            return False
        self.spent, self._failed_work = self.spent + outcome.work + self.overhead, 0.0
        self.runs.append(Rung(cuts, outcome))
        return True

    def climb(self, work: float, enough: Callable[[], bool] = lambda: False) -> None:
        """Do runs until they are enough, or the next would take the total past `work`."""
        while not enough() and self.step(work):
            pass

    def up_to(self, main: Rung, count: int, needed: bool = True) -> list[Rung]:
        """Go down from a run; return up to `count` that differ from it, the coarsest first, then itself."""

        def distinct() -> list[Rung]:
            return [rung for rung in self.rungs if not rung.outcome.equals(main.outcome)]

        if needed:
            work = 2 * count * (main.outcome.work + UNNOTICED_WORK + self.next_work)
            self.climb(work, lambda: len(distinct()) >= count or len(self.runs) >= 2 * count)
        return [*distinct()[::-1], main]


def coarser_cuts(finest: Cuts) -> NextCuts:
    """Return the rule that goes down from some cuts, making each of them coarser."""

    def next_cuts(runs: Sequence[Rung]) -> Cuts | None:
        cuts = runs[-1].cuts if runs else finest
        changed = replace(cuts, min_coefficient=6 * cuts.min_coefficient)
        if cuts.max_terms < UNLIMITED:
            changed = replace(changed, max_terms=max(1, cuts.max_terms // 4))
        if cuts.max_weight < UNLIMITED:
            changed = replace(changed, max_weight=max(0, cuts.max_weight - 1))
        if cuts.max_path_weight < UNLIMITED:
            changed = replace(changed, max_path_weight=cuts.max_path_weight * 11 // 12)
        if cuts.max_bond < UNLIMITED:
            changed = replace(changed, max_bond=max(1, cuts.max_bond * 2 // 3))
        return changed if changed != cuts and changed.min_coefficient <= 1 else None

    return next_cuts
