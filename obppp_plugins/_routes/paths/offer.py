"""Paths as the scheduler sees them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

from obppp_plugins._routes.cuts import Cuts
from obppp_plugins._routes.frozen import Freezer
from obppp_plugins._routes.patches import Patches
from obppp_plugins._routes.paths.exact import ExactPaths
from obppp_plugins._routes.paths.fixed_cuts import MOST_WORK, path_runs, reading_under_cuts
from obppp_plugins._routes.paths.ladders import SUM_WORK, cutoff_ladder
from obppp_plugins._routes.paths.question import Question
from obppp_plugins._routes.paths.refinement import Refinement
from obppp_plugins._routes.paths.uncertainty import reading_of
from obppp_plugins._routes.planning import Planning
from obppp_plugins._routes.program import PartRunner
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

_HOPED_WORK = 1e7  # before any run, for each observable and times the root of its words


class Paths:
    """Offers an exact run by these runners and a ladder of cutoffs, or else the user's cuts."""

    method = "paths"
    cuts = frozenset({"min_coefficient", "max_weight", "max_path_weight", "max_terms"})

    def __init__(self, runners: Sequence[PartRunner], freezer: Freezer) -> None:
        self._runners, self.freezer = runners, freezer

    def offer(self, task: Task) -> Sequence[Attempt]:
        if task.control.options.cuts:
            return [_UnderCuts(task)]
        return [ExactPaths(task, self._runners), _Refined(task)]

    def convergence(self, task: Task, work: float) -> Convergence:
        question, control = Question(task, 0), task.control
        if cuts := control.options.cuts:
            rungs = path_runs(question, REPORTED_RUNS, control)
        else:
            parts = task.problem.cut_parts(question.observable, Cuts())
            ladder = cutoff_ladder(question, parts, lambda: Cuts(min_coefficient=0.1), control)
            with suppress(OutOfTime):
                ladder.climb(work)
            rungs = ladder.rungs
        readings, patches = (
            [reading_of(question, rungs[: end + 1]) for end in range(len(rungs))],
            Patches(question.task, question.index),
        )
        with suppress(OutOfTime):
            if any(map(patches.may_help, readings)) and patches.work <= work:
                patches.run(control)
        name = (cuts or ["min_coefficient"])[0]
        return Convergence(
            name, [getattr(each.cuts, name) for each in rungs], list(map(patches.beside, readings))
        )


class _UnderCuts:
    name = "paths, under the given cuts"

    def __init__(self, task: Task) -> None:
        self._task, self._readings = task, dict[int, Reading]()

    def forecast(self, aims: Aims) -> Forecast | Declined:
        return Declined("it is done") if self._readings else Forecast("run", math.inf, math.inf, len(aims))

    def advance(self, aims: Aims, work: float) -> float:
        control = self._task.control
        try:
            readings = control.spread(reading_under_cuts, [Question(self._task, k) for k in aims])
        except OverBudget:
            raise RuntimeError(
                f"The run under {control.options.truncation} was given up after {MOST_WORK:.0e} units of "
                "work. Lower max_path_weight, add a min_coefficient, or raise max_memory."
            ) from None
        except OutOfMemory:
            raise OutOfMemory(
                f"the terms that are left under {control.options.truncation} do not fit in "
                f"{control.memory:,} bytes. Truncate more, with a larger min_coefficient or a smaller "
                "max_terms; raise max_memory; or pass truncation=None for the best value that fits."
            ) from None
        self._readings = dict(zip(aims, readings, strict=True))
        return sum(each.work for each in self._readings.values())

    def readings(self) -> Mapping[int, Reading]:
        return self._readings


class _Refined:
    name = "paths, truncated"

    def __init__(self, task: Task) -> None:
        self._task, self._planning, self._readings = task, task.shared(Planning), dict[int, Reading]()
        self._refinements: dict[int, Refinement] = {}

    def forecast(self, aims: Aims) -> Forecast | Declined:
        if not all(aims.values()):
            return NOT_EXACT
        words = self._planning.words
        hoped = _HOPED_WORK * math.sqrt(len(aims) * words) + SUM_WORK * words
        if self._planning.planned is None and (step := self._planning.next_step()):
            work = step.work / self._task.points + hoped
            return Forecast(step.doing, step.work, work, len(aims), planning=True)
        if not self._refinements:
            return Forecast("run under a cutoff", SUM_WORK * words, hoped, len(aims))
        moves = [move for k in aims if (move := self._refinement(k, aims).move)]
        if not moves:
            return Declined("no finer run would fit or help")
        now, work = sum(each.work for each in moves), sum(each.to_aim for each in moves)
        doing, proves = max(moves, key=lambda each: each.work).doing, all(each.proves for each in moves)
        return Forecast(doing, now, max(now, work), len(moves), proves=proves)

    def advance(self, aims: Aims, work: float) -> float:
        if self._planning.planned is None:
            return self._planning.advance()
        spent = 0.0
        for k in aims:
            refinement = self._refinement(k, aims)
            try:
                spent += refinement.advance(max(work - spent, work / len(aims)))
            finally:  # the time may end between two of its runs
                if refinement.reading:
                    self._readings[k] = refinement.reading
        return spent

    def readings(self) -> Mapping[int, Reading]:
        return self._readings

    def _refinement(self, k: int, aims: Aims) -> Refinement:
        if k not in self._refinements:
            self._refinements[k] = Refinement(Question(self._task, k), self._planning.parts_of(k), aims[k])
        return self._refinements[k]
