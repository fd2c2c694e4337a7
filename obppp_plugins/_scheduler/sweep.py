"""Scheduling many points: together where one exact program serves them all, and otherwise each by itself."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from obppp_plugins._routes.registry import method_of
from obppp_plugins._routes.route import SECONDS_PER_WORK, Forecast, Reading
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.deadline import Deadline, OutOfTime
from obppp_plugins._scheduler import policy
from obppp_plugins._scheduler.contest import Contest
from obppp_plugins._types import Ints


class Item(NamedTuple):
    """A task, and where its values belong: `places`, by point and observable, among those of `owner`."""

    task: Task
    places: Ints
    owner: Any = None


class Findings(NamedTuple):
    """What a contest found.

    Attributes:
        readings: by observable. Only the time limit leaves one out.
        finished: whether more time would have changed nothing.
        exact_work: the work for each of the other values that would surely make it exact.
    """

    readings: dict[int, Reading]
    finished: bool = True
    exact_work: float = math.inf


def solve(items: Iterable[Item], control: Control, deadline: Deadline) -> Iterator[tuple[Item, Findings]]:
    """Yield parts of the items, which cover them, each with its findings."""
    waiting: list[Item] = []
    for item in items:
        singles = [item]
        if len(item.task.angles) > 1:
            found = _in_bulk(item.task, control, deadline)
            control.progress.advance(len(item.task.angles) * len(found))
            yield item, Findings(found)
            left = [k for k in range(len(item.task.observables)) if k not in found]
            singles = [
                Item(item.task.narrowed(left, row), item.places[row : row + 1, left], item.owner)
                for row in range(len(item.task.angles) if left else 0)
            ]
        if deadline.limited:
            waiting += singles
        elif singles:
            yield from zip(singles, control.spread(_settle, [each.task for each in singles]), strict=True)
    yield from zip(waiting, _in_rounds([each.task for each in waiting], control, deadline), strict=True)


def _in_bulk(task: Task, control: Control, deadline: Deadline) -> dict[int, Reading]:
    """Return the readings that hold for all the points, for as long as the leader's steps serve them all."""

    def serves_all(forecast: Forecast) -> bool:
        work = forecast.step * (1 if forecast.planning else len(task.angles))
        return (forecast.planning or forecast.all_points) and work <= _work_left(deadline) / policy.MARGIN

    contest = Contest(task.under(control.until(deadline)))
    with suppress(OutOfTime):
        contest.run(serves_all)
    return {k: each for k, each in contest.readings.items() if each.at_all_points is not None}


def _settle(task: Task, control: Control) -> Findings:
    contest = Contest(task if task.control is control else task.under(control))
    contest.run()
    contest.check_answered()
    control.progress.advance(len(task.observables))
    return Findings(contest.readings, True, contest.exact_work())


class _Slice(NamedTuple):
    """A task's turn under a time limit, before `waiting` others. With a `least_work` of 0 it is rough."""

    task: Task
    deadline: Deadline
    waiting: int
    least_work: float


def _in_rounds(tasks: Sequence[Task], control: Control, deadline: Deadline) -> list[Findings]:
    """Give each task a rough answer, and then share out the time that is left, the widest bars first.

    A contest starts afresh in each round, so that any worker can take it. Its budget at least doubles.
    """
    findings, works = [Findings({}, False)] * len(tasks), [0.0] * len(tasks)
    while deadline.left > 0 and (open_ := [k for k, each in enumerate(findings) if not each.finished]):
        open_.sort(key=lambda k: -_widest(tasks[k], findings[k]))
        slices = [_Slice(tasks[k], deadline, len(open_) - place, works[k]) for place, k in enumerate(open_)]
        for k, (found, work) in zip(open_, control.spread(_settle_in_time, slices), strict=True):
            works[k], before = policy.MARGIN * work, findings[k].readings
            if not found.finished:
                better = {i: r for i, r in found.readings.items() if i not in before or r.std < before[i].std}
                found = found._replace(readings=before | better)
            findings[k] = found
    return findings


def _settle_in_time(turn: _Slice, control: Control) -> tuple[Findings, float]:
    """Return (what was found, the work that was allowed)."""
    task, deadline, waiting, least_work = turn
    work, options = max(least_work, _work_left(deadline) / waiting, 1.0), control.options
    if deadline.left <= 0:
        return Findings({}, False), work
    control = control.until(deadline)
    if not least_work:  # the user's own cuts may take all the time, so a rough answer does without them
        work = min(
            work / policy.MARGIN**2, policy.QUICK_WORK if options.truncation is None else policy.SHORT_WORK
        )
        control.options = replace(options, truncation=None, method=method_of(options))
    # Under the user's cuts a run is all or nothing, so it is better to finish some than to start all.
    obeys = bool(least_work) and options.truncation is not None
    contest, count = Contest(task.under(control), math.inf if obeys else work), len(task.observables)
    with suppress(OutOfTime):
        contest.run()
        contest.most_work = math.inf
        if (obeys or options.truncation is None) and contest.run(lambda _: False):
            contest.check_answered()
            control.progress.advance(count)
            return Findings(contest.readings, True, contest.exact_work()), work
    return Findings(contest.readings, False), work


def _widest(task: Task, findings: Findings) -> float:
    readings = findings.readings
    return max(readings[k].std * unit if k in readings else math.inf for k, unit in enumerate(task.units))


def _work_left(deadline: Deadline) -> float:
    return deadline.left / SECONDS_PER_WORK
