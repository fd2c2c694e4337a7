"""Running one value under finer and finer cuts of one kind."""

from __future__ import annotations

import math
from dataclasses import replace

from obppp_plugins._accuracy.question import Question, Rung, run_parts
from obppp_plugins._accuracy.uncertainty import COMPARED, Reading, read
from obppp_plugins._ir.builder import MAX_OPERATIONS
from obppp_plugins._noise import uncounted_letter
from obppp_plugins._routes.cuts import UNLIMITED, Budget, Cuts, Outcome
from obppp_plugins._routes.problem import Part
from obppp_plugins._runtime.control import Control, OutOfMemory, OverBudget

SUM_WORK = 25_000
"""The interpreter's work for running one sum, whatever its size."""
DEFAULT_WORK = 2e9
"""The work for a truncated value that no precision was asked of."""
X_PENALTY = 1.4
_GROWTH = 4  # of the work from one rung to the next, for cuts by path weight
_MOST_GROWTH = 12


class Ladder:
    """The runs so far, and the next cuts to try.

    Attributes:
        rungs: the runs that differed from the one before, coarsest first.
        spent: the work of all runs.
    """

    def __init__(self, question: Question, parts: list[Part], first: Cuts, control: Control) -> None:
        self._question, self._parts, self._control = question, parts, control
        self._next: Cuts | None = first
        self._stride = max(1, first.max_path_weight // 8)
        self._overhead = SUM_WORK * max(1, sum(len(part.sums) for part in parts))
        self._works: list[float] = []
        self.rungs: list[Rung] = []
        self.spent = 0.0

    @classmethod
    def by_coefficient(cls, question: Question, parts: list[Part], control: Control) -> Ladder:
        """Return the ladder of cutoffs, which suits most circuits."""
        return cls(question, parts, Cuts(min_coefficient=0.05, x_penalty=X_PENALTY), control)

    @classmethod
    def by_path_weight(cls, question: Question, control: Control) -> Ladder | None:
        """Return the ladder of path weights, unless the circuit is too large or that cut bounds nothing."""
        circuit = question.circuit
        if circuit.num_qubits * circuit.num_layers > MAX_OPERATIONS // 50 or uncounted_letter(
            control.options.noise
        ):
            return None
        first = Cuts(max_path_weight=circuit.num_layers + 1)
        return cls(question, question.problem(control).layered_parts(question.observable), first, control)

    @property
    def best(self) -> Outcome:
        """The finest run; before any, the cut that drops everything."""
        return self.rungs[-1].outcome if self.rungs else Outcome(0.0, math.inf, self._question.norm_squared)

    @property
    def reading(self) -> Reading:
        """The finest value and its estimated error."""
        return read(self.best, [rung.outcome for rung in self.rungs[-2::-1]], self._question.norm_squared)

    def reaches(self, precision: float) -> bool:
        """Return whether the finest value is known to be this precise."""
        return self.best.lost <= precision or (len(self.rungs) > COMPARED and self.reading.std <= precision)

    def climb(self, work: float, precision: float = 0.0) -> None:
        """Run finer cuts until the precision is reached or the next would take the total work past `work`."""
        while self._next is not None and not self.reaches(precision):
            cuts, last = self._next, self._works[-1] if self._works else 0.0
            growth = last / self._works[-2] if len(self._works) > 1 and self._works[-2] else 1.0
            if (
                self.spent + self._overhead + last * min(max(growth, 1.0), _MOST_GROWTH) > work
                and self._works
            ):
                return
            budget = Budget(max(2 * work - self.spent, self._overhead), may_split=False)
            try:
                outcome = run_parts(self._parts, self._question.angles, cuts, budget, self._control)
            except OverBudget:
                self.spent = 2 * work
                return
            except OutOfMemory:
                if not self._control.alone:
                    raise
                self._next = None
                return
            self.spent += outcome.work + self._overhead
            self._works.append(outcome.work)
            if self.rungs and outcome[:3] == self.best[:3]:
                self.rungs.pop()
            self.rungs.append(Rung(cuts, outcome))
            self._next = self._finer(cuts, outcome.work / last if last else _GROWTH)

    def _finer(self, cuts: Cuts, growth: float) -> Cuts | None:
        if cuts.max_path_weight < UNLIMITED:
            self._stride = max(
                1, round(self._stride * min(1.5, math.log(_GROWTH) / math.log(max(growth, 1.01))))
            )
            self._stride += 1 if growth < 2 else 0
            return replace(cuts, max_path_weight=cuts.max_path_weight + self._stride)
        cutoff = cuts.min_coefficient / (3 if growth > 1.3 else 20)
        return None if cuts.min_coefficient == 0 else replace(cuts, min_coefficient=cutoff * (cutoff > 1e-20))
