"""The one loop that runs something under a sequence of cuts, within a budget."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from obppp_plugins._routes.cuts import Budget, Cuts, Outcome
from obppp_plugins._runtime.control import Control, OutOfMemory, OverBudget

_MOST_GROWTH = 12  # of the work, that is expected from one run to the next
_OVERDRAFT = 2  # a run that was expected to fit is given up only at this multiple of the budget


class Rung(NamedTuple):
    """Cuts, and what a run under them gave."""

    cuts: Cuts
    outcome: Outcome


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
        next_cuts: Callable[[Sequence[Rung]], Cuts | None],
        control: Control,
        overhead: float = 0.0,
        first_work: float = 0.0,
    ) -> None:
        self._run, self._next_cuts, self._control, self._overhead = run, next_cuts, control, overhead
        self.first_work, self._failed_work = first_work, 0.0
        self.runs: list[Rung] = []
        self.spent, self.out_of_memory = 0.0, False

    @property
    def rungs(self) -> list[Rung]:
        """The runs that differ from the one after them."""
        pairs = zip(self.runs, [*self.runs[1:], None], strict=False)
        return [run for run, after in pairs if not (after and run.outcome.equals(after.outcome))]

    @property
    def ended(self) -> bool:
        """Whether no budget would buy another run."""
        return self.out_of_memory or self._next_cuts(self.runs) is None

    @property
    def next_work(self) -> float:
        """The expected work of the next run."""
        works = [run.outcome.work for run in self.runs[-2:]]
        growth = works[1] / works[0] if len(works) == 2 and works[0] else 1.0
        last = works[-1] if works else self.first_work
        return self._overhead + max(last * min(max(growth, 1.0), _MOST_GROWTH), self._failed_work)

    def forecast(self, gain: float) -> float:
        """Return the further work that should lower the error by this factor, or infinity."""
        if self.ended or len(self.runs) < 2:
            return math.inf if self.ended else self.next_work
        before, last = (self.runs[index].outcome for index in (max(-3, -len(self.runs)), -1))
        if not before.lost_squares > last.lost_squares > 0:
            return math.inf
        # The error goes with the root of the lost squares, and that with some power of the work.
        growth = (last.work + self._overhead + 1) / (before.work + self._overhead + 1)
        power = (
            2
            * math.log(max(growth, 1.0))
            / (math.log(before.lost_squares) - math.log(last.lost_squares) + 1e-9)
        )
        return max(self.next_work, last.work * math.exp(min(power * math.log(max(gain, 1.0)), 200.0)))

    def step(self, work: float) -> bool:
        """Do the next run unless it would take the total past `work`; return whether it finished."""
        cuts = None if self.out_of_memory else self._next_cuts(self.runs)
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
        self.spent, self._failed_work = self.spent + outcome.work + self._overhead, 0.0
        self.runs.append(Rung(cuts, outcome))
        return True

    def climb(self, work: float, enough: Callable[[], bool] = lambda: False) -> None:
        """Do runs until they are enough, or the next would take the total past `work`."""
        while not enough() and self.step(work):
            pass
