"""Planning a task's light cones in steps that have a price. All the attempts that run plans share them.

A sample of one word shows cheaply whether planning the others can pay. The first plan searches for orders
briefly, and a longer search follows only if a run would cost far more.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from obppp_plugins._ir.observable import Observable, Word
from obppp_plugins._kernels.layout import RANK
from obppp_plugins._planner import costs
from obppp_plugins._planner.drafter import Strategy
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.problem import Part, Parts
from obppp_plugins._routes.task import Task

# benchmarks/scheduling.py measures these.
_WORTH_A_SAMPLE = 2e6  # the planning that a sample may save; less adds its cost to quick calls
_SEARCHED_PRICE = 1e7  # a long search takes a larger price to about its geometric mean with this


class PlanningStep(NamedTuple):
    """What is done next, and its price."""

    doing: str
    work: float


class Planning:
    """How far a task is planned. Get it by `task.shared(Planning)`.

    Attributes:
        words: how many words the observables have.
        sampled: the part of one word, if that was planned first.
        planned: the parts of all observables, once they are planned.
        strategy: the one that they were planned by.
        runs: how often each is expected to run: the points, rounded so that similar calls share plans.
    """

    def __init__(self, task: Task) -> None:
        self._problem, self._observables = task.problem, task.observables
        self.words = sum(len(each.words) for each in task.observables)
        self.runs = 1 if task.points < 8 else 16 if task.points < 100 else 200
        self.sampled: list[Part] = []
        self.planned: Parts | None = None
        self._search = self._spent = 0.0
        self._word = _middle(self._observables[len(self._observables) // 2]) if self.words else ()
        self._draft_work = _draft_work(len(task.problem.circuit.action) * (1 + len(self._word) // 32))
        self._samples = bool(self._word) and (self.words - 1) * self._draft_work > _WORTH_A_SAMPLE
        self._alone: dict[int, list[Part]] = {}

    @property
    def sample(self) -> Plan | None:
        """The plan of the sampled word."""
        return self.sampled[0].plan if self.sampled else None

    @property
    def strategy(self) -> Strategy:
        return replace(self._problem.exact_strategy(min(self.runs, 16)), search_work=self._search)

    @property
    def cones(self) -> float:
        """Before the plan: the fewest runs of the sample's size that could hold all words."""
        width = self.sample.steps[:, RANK].max(initial=1) if self.sample else 1
        return max(1.0, min(self.words, self._problem.circuit.num_qubits / width))

    def next_step(self, run_work: float = math.inf) -> PlanningStep | None:
        """Return the planning that should come before a run of this expected work at each point."""
        if self.planned is None:
            if self._samples and self.sample is None:
                return PlanningStep("plan one word", self._draft_work)
            return PlanningStep("plan", self._draft_work * math.sqrt(self.words * self.cones))
        search = min(costs.EXACT_SEARCH, costs.SEARCH_SHARE * self._price)
        if self._search < search / 4 and self._spent + search < run_work * self.runs / 4:
            return PlanningStep("search for orders", self._spent + search)
        return None

    def advance(self) -> float:
        """Take the next step, and return its work."""
        if self.planned is None and self._samples and self.sample is None:
            self.sampled = self._plan_of(self._word)
            if len(self._observables) > 1 and self.sample and self.sample.work > _SEARCHED_PRICE:
                # It must not speak for an observable that is far easier.
                words = [_middle(each) for each in self._observables if each.words]
                self.sampled = self._plan_of(self._problem.smallest_cone(words, self.strategy))
            self._samples = self.sample is not None
            self._draft_work = _draft_work(self.sample.rows.size if self.sample else 0)
            return self._draft_work
        self._search = costs.EXACT_SEARCH if self.planned else self._first_search()
        self.planned, self._alone = self._problem.plan(self._observables, self.strategy), {}
        drafts = sum(_draft_work(plan.rows.size) for plan in {part.plan for part in self.planned.parts})
        self._price = sum(part.plan.work for part in self.planned.parts)
        self._spent = drafts + min(self._search, costs.SEARCH_SHARE * self._price)
        return self._spent

    def hope(self, work: float) -> float:
        """Return what the search that is still to come may make of one plan's work."""
        return work if self._search >= costs.EXACT_SEARCH else min(work, math.sqrt(work * _SEARCHED_PRICE))

    def parts_of(self, observable: int) -> list[Part]:
        """Return the planned parts of one observable, as if it were the first and only one."""
        if not self._alone and self.planned:
            for part in self.planned.parts:
                own: dict[int, Part] = {}
                for row, uses in part.sums.items():
                    for index, scale in uses:
                        sums = own.setdefault(index, Part(part.plan, part.angles)).sums
                        sums.setdefault(row, []).append((0, scale))
                for index, each in own.items():
                    self._alone.setdefault(index, []).append(each)
        return self._alone.get(observable, [])

    def _first_search(self) -> float:
        """A search that costs no more than the drafts is not worth putting off, which would repeat them."""
        return max(costs.TRUNCATED_SEARCH, 2.0 ** round(math.log2(self._draft_work * max(self.words, 1))))

    def _plan_of(self, word: Word) -> list[Part]:
        return self._problem.plan([Observable((word,), (1.0,))], self.strategy).parts


def _middle(observable: Observable) -> Word:
    return observable.words[len(observable.words) // 2] if observable.words else ()


def _draft_work(limbs: int) -> float:
    return costs.PLANNING_TRIALS * (costs.TRIAL_WORK + costs.TRIAL_WORK_PER_LIMB * limbs)
