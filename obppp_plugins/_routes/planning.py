"""Planning a task's light cones in steps that have a price. All the attempts that run plans share them.

A sample of one word shows cheaply whether planning the others can pay. The first plan searches for orders
briefly, and a longer search follows only if a run would cost far more.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.observable import Observable, Word
from obppp_plugins._planner import costs
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.problem import Part, Parts
from obppp_plugins._routes.task import Task

# benchmarks/scheduling.py measures these.
_WORTH_A_SAMPLE = 6e6  # the planning that a sample may save; less adds its cost to quick calls
_SEARCH_SHARE = 0.15  # of the runs' work, for a longer search, which seldom gains more than a factor of 4
_LEAST_SEARCH = 6e6  # that the first plan may take; less plans twice more often
_PLANNER_WORK = 3.0  # units of work for one of the planner's own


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
        self.strategy = replace(task.problem.exact_strategy(min(self.runs, 16)), search_work=0.0)
        self._drafts = 0.0
        self._word = _middle(self._observables[len(self._observables) // 2]) if self.words else ()
        self._draft_work = _draft_work(
            len(task.problem.circuit.action) * (1 + min(len(self._word), costs.WIDE_CONE) // 32)
        )
        self._samples = bool(self._word) and (self.words - 1) * self._draft_work > _WORTH_A_SAMPLE
        self._alone: dict[int, list[Part]] = {}

    def search_pays(self, run_work: float) -> bool:
        """Return whether to plan again with a longer search, before runs of this work."""
        return self._search_for(run_work) > 4 * max(self.strategy.search_work, self._drafts / _PLANNER_WORK)

    def next_step(self, run_work: float = 0.0) -> PlanningStep:
        """Return the planning that comes next, before runs of this work."""
        if self.planned:
            return PlanningStep("search for orders", _PLANNER_WORK * self._search_for(run_work))
        if self._samples:
            return PlanningStep("plan one word", self._draft_work)
        if any(self._covers_most(part.plan) for part in self.sampled):
            return PlanningStep("plan", self._draft_work * self.words**0.5)
        search = min(
            self._first_search(), costs.SEARCH_SHARE * self.words * sum(p.plan.work for p in self.sampled)
        )
        drafts = self._draft_work * self.words**0.75  # alike words and joined words share theirs
        return PlanningStep("plan", drafts + _PLANNER_WORK * search)

    def advance(self, work: float = 0.0) -> float:
        """Take the next step, and return its work. A longer search takes the `work` of its `next_step`."""
        if self._samples:
            self.sampled, self._samples = self._plan_of(self._word), False
            if len(self._observables) > 1 and any(p.plan.work > costs.RECORDABLE_PRICE for p in self.sampled):
                # It must not speak for an observable that is far easier.
                words = [_middle(each) for each in self._observables if each.words]
                self.sampled = self._plan_of(self._problem.smallest_cone(words, self.strategy))
            self._draft_work = _draft_work(sum(part.plan.rows.size for part in self.sampled))
            return self._draft_work
        search = work / _PLANNER_WORK if self.planned else self._first_search()
        self.strategy = replace(self.strategy, search_work=search)
        self.planned, self._alone = self._problem.plan(self._observables, self.strategy), {}
        self._drafts = sum(_draft_work(plan.rows.size) for plan in {part.plan for part in self.planned.parts})
        price = sum(part.plan.work for part in self.planned.parts)
        searched = min(search, costs.SEARCH_SHARE * price) if price < costs.BEYOND_SEARCH_PRICE else 0.0
        return self._drafts + _PLANNER_WORK * searched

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

    def _covers_most(self, plan: Plan) -> bool:
        """Return whether a cone is too costly for a search, and so wide that all words will join it."""
        if plan.work <= costs.BEYOND_SEARCH_PRICE:
            return False
        observed = {qubit for each in self._observables for word in each.words for qubit, _ in word}
        bits = np.bitwise_count(np.bitwise_or.reduce(plan.rows).view(np.uint64)).sum()  # two for each qubit
        return bool(bits >= len(observed))

    def _first_search(self) -> float:
        """A search that costs no more than the drafts is not worth putting off, which would repeat them."""
        return _power_of_two(max(_LEAST_SEARCH, self._draft_work * self.words**0.75) / _PLANNER_WORK)

    def _search_for(self, run_work: float) -> float:
        return _power_of_two(min(costs.EXACT_SEARCH, _SEARCH_SHARE * run_work * self.runs / _PLANNER_WORK))

    def _plan_of(self, word: Word) -> list[Part]:
        return self._problem.plan([Observable((word,), (1.0,))], self.strategy).parts


def _middle(observable: Observable) -> Word:
    return observable.words[len(observable.words) // 2] if observable.words else ()


def _draft_work(limbs: int) -> float:
    return _PLANNER_WORK * costs.PLANNING_TRIALS * (costs.TRIAL_WORK + costs.TRIAL_WORK_PER_LIMB * limbs)


def _power_of_two(work: float) -> float:
    """Rounding lets similar calls share their plans."""
    return 2.0 ** round(math.log2(max(work, 1.0)))
