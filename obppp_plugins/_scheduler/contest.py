"""The contest of the routes' attempts for the values at one point."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from obppp_plugins._routes.registry import offers
from obppp_plugins._routes.route import Aims, Attempt, Declined, Forecast, Reading
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import OutOfMemory
from obppp_plugins._scheduler import policy
from obppp_plugins._scheduler.judging import judged
from obppp_plugins._scheduler.record import LOGGER, Explanation, Prospect, Step


@dataclass(eq=False)
class Contestant:
    """An attempt, the work that it has spent, and why it is out if it failed."""

    attempt: Attempt
    spent: float = 0.0
    failure: Declined | None = None


class Turn(NamedTuple):
    """A step to take, and the work that it is meant to stay within."""

    contestant: Contestant
    forecast: Forecast
    aims: Aims
    work: float
    why: str


Forecasts = dict[Contestant, Forecast]
_ITS_SHARE = "its share"


class Contest:
    """Gives each step to the attempt with the best forecast, and a share of the work to the others.

    The leader is, in this order: the cheapest attempt that may be exact within the allowance for that; the
    cheapest that may meet the aims; the one with the narrowest bars, until the budget is spent.

    Attributes:
        most_work: a limit on all budgets, which stands for the time that is left.
        readings: the best so far, by observable.
        steps: the record.
    """

    def __init__(self, task: Task, most_work: float = math.inf) -> None:
        self.task, self.most_work = task, most_work
        self.readings: dict[int, Reading] = {}
        self.steps: list[Step] = []
        self.contestants: list[Contestant] = []
        self._refusals: list[Prospect] = []
        self._shared_out = 0.0
        for method, offer in offers(task):
            if isinstance(offer, Declined):
                self._refusals.append(Prospect(method, offer))
            else:
                self.contestants += map(Contestant, offer)

    def run(self, allows: Callable[[Forecast], bool] = lambda _: True) -> bool:
        """Take steps for as long as the leader's next one is allowed; return whether the contest is over."""
        while turns := self._turns():
            if not allows(turns[-1].forecast):
                return False
            self._take(turns[0])
        if LOGGER.isEnabledFor(logging.INFO) and (aims := self._open(self._aim)):
            for prospect in self._prospects(aims):
                LOGGER.info("%s", prospect)
        return True

    def explain(self) -> Explanation:
        """Do the planning that is quick, and return what would happen then."""

        def is_light(forecast: Forecast) -> bool:
            return forecast.planning and forecast.step <= policy.QUICK_WORK

        self.run(is_light)
        aims = self._open(self._aim)
        for contestant in self.contestants:
            while isinstance(forecast := self._forecast(contestant, aims), Forecast) and is_light(forecast):
                self._take(Turn(contestant, forecast, aims, forecast.step, "to explain"))
        first = [Step(turn.contestant.attempt.name, turn.forecast, turn.why) for turn in self._turns()]
        prospects = tuple(self._prospects(aims))
        for prospect in prospects:
            LOGGER.info("%s", prospect)
        return Explanation(tuple(self.steps), first[-1] if first else None, prospects)

    def check_answered(self) -> None:
        """Raise the attempts' reasons if a value is left without a reading."""
        if aims := {k: 0.0 for k in range(len(self.task.observables)) if k not in self.readings}:
            declined = {each: name for name, each in self._prospects(aims) if isinstance(each, Declined)}
            error = next((each.error for each in declined if each.error is not ValueError), ValueError)
            reasons = [f"\n  {name}: {each.reason}" for each, name in declined.items()]
            raise error("No route can give this value." + "".join(reasons))

    def exact_work(self) -> float:
        """Return the least work that is certain to make the remaining values exact."""
        forecasts = self._forecasts(self._open(lambda _: 0.0)).values()
        return min((each.work / each.values for each in forecasts if each.certain), default=math.inf)

    def _turns(self) -> list[Turn]:
        """Return the leader's turn, after that of a rival if one is due; none if the contest is over."""
        if not (aims := self._open(lambda _: 0.0)):
            return []
        forecasts = self._forecasts(aims)
        lead = self._cheapest(forecasts, aims, self._exact_allowance, "it may soon be exact")
        if not lead and self.task.control.options.truncation is None and (aims := self._open(self._aim)):
            exact, forecasts = forecasts, self._forecasts(aims)
            rough = {each: forecast for each, forecast in forecasts.items() if each not in exact}
            hopeful = [each for each in forecasts if _bar(each, aims) == math.inf]
            lead = (
                self._cheapest(
                    forecasts, aims, lambda n: policy.LONG_WORK * n, "it may meet the aim", hopeful
                )
                or self._narrowest(rough, aims)
                or self._any_value(rough or forecasts, aims)
            )
        return [*self._rival(forecasts, lead), lead] if lead else []

    def _exact_allowance(self, values: int) -> float:
        if self.task.control.options.truncation is not None:
            return math.inf
        return policy.QUICK_WORK if self.task.precisions[0] else policy.EXACT_WORK * values

    def _cheapest(
        self,
        forecasts: Forecasts,
        aims: Aims,
        allowance: Callable[[int], float],
        why: str,
        hopeful: Collection[Contestant] = (),
    ) -> Turn | None:
        """The forecasts of the `hopeful` ones, which have shown no evidence yet, are trusted least."""
        turns = [
            Turn(contestant, forecast, aims, work, why)
            for contestant, forecast in forecasts.items()
            if forecast.work <= (work := self._capped(allowance(forecast.values)))
            and (forecast.certain or contestant.spent <= allowance(len(self.task.observables)))
        ]
        return min(turns, key=lambda turn: _cost(turn.forecast, turn.contestant in hopeful), default=None)

    def _narrowest(self, forecasts: Forecasts, aims: Aims) -> Turn | None:
        """No attempt will meet the aims, so those with about the narrowest bars share a budget.

        One that has no evidence yet counts among them, at a discount. The budget grows with the root of the
        number of values.
        """
        budget = (policy.LONG_WORK if self.task.precisions[0] else policy.SHORT_WORK) * math.sqrt(len(aims))
        work, bars = self._capped(budget - self._spent), {each: _bar(each, aims) for each in self.contestants}
        widest = policy.MARGIN * min(bars.values(), default=0.0)
        claims = {
            each: (each.spent + forecast.step) * (1 if bars[each] <= widest else policy.MARGIN**2)
            for each, forecast in forecasts.items()
            if forecast.step <= work and (bars[each] <= widest or bars[each] == math.inf)
        }
        if not claims or not self.readings.keys() >= aims.keys():
            return None
        contestant = min(claims, key=claims.__getitem__)
        return Turn(contestant, forecasts[contestant], aims, work, "it may narrow the bars")

    def _any_value(self, forecasts: Forecasts, aims: Aims) -> Turn | None:
        """A value without a reading is worth any work."""
        if not forecasts or self.readings.keys() >= aims.keys():
            return None
        contestant = min(forecasts, key=lambda each: (forecasts[each].work, forecasts[each].step))
        return Turn(contestant, forecasts[contestant], aims, math.inf, "there is no value yet")

    def _rival(self, forecasts: Forecasts, lead: Turn) -> Iterator[Turn]:
        """Yield the turn of an uncertain attempt if their share of the work affords it."""
        leader, spent = lead.contestant, self._spent
        if spent + lead.forecast.work > policy.QUICK_WORK and not lead.forecast.proves:
            work = policy.RIVAL_SHARE * (spent - self._shared_out + lead.forecast.step) - self._shared_out
            due = [
                each
                for each, forecast in forecasts.items()
                if each is not leader and not forecast.certain and forecast.step <= work
            ]
            if due:
                rival = min(due, key=lambda each: each.spent + forecasts[each].step)
                yield Turn(rival, forecasts[rival], lead.aims, work, _ITS_SHARE)

    def _take(self, turn: Turn) -> None:
        contestant, control, work = turn.contestant, self.task.control, turn.forecast.step
        control.check()
        if self._spent > policy.QUICK_WORK and self.steps[-1].attempt != contestant.attempt.name:
            control.release()  # the working arrays of another attempt
        most = policy.MARGIN * (min(turn.work, policy.MARGIN * work) if turn.work < math.inf else math.inf)
        try:
            work = contestant.attempt.advance(turn.aims, max(most, policy.QUICK_WORK / policy.MARGIN**2))
        except MemoryError as error:
            if isinstance(error, OutOfMemory) and not control.alone:
                raise  # `Control.spread` starts again with all the memory
            contestant.failure = Declined(str(error) or _too_large(control.memory), MemoryError)
        finally:  # a step that ran out of time may have finished some values
            if changed := contestant.attempt.readings().keys() & turn.aims.keys():
                found = [readings for each in self.contestants if (readings := each.attempt.readings())]
                for k in changed:
                    own = [each[k] for each in found if k in each]
                    # A surrogate's readings are of different programs, each measured by itself.
                    self.readings[k] = (
                        min(own, key=_merit) if self.task.gradient else judged(own, self.task, k)
                    )
        charged = work / self.task.points if turn.forecast.planning else work  # points share plans
        contestant.spent += charged
        self._shared_out += charged * (turn.why == _ITS_SHARE)
        widest = max(changed, key=lambda k: self.readings[k].std, default=None)
        result = "" if widest is None else self.task.shown(widest, self.readings[widest])
        self.steps.append(Step(contestant.attempt.name, turn.forecast, turn.why, work, result))
        LOGGER.info("%s", self.steps[-1])
        control.progress.result = result or control.progress.result

    @property
    def _spent(self) -> float:
        return sum(each.spent for each in self.contestants)

    def _capped(self, work: float) -> float:
        return min(work, self.most_work - self._spent)

    def _aim(self, observable: int) -> float:
        if self.task.control.options.truncation is not None:
            return 0.0
        return self.task.precisions[observable] or policy.DEFAULT_AIM * (self.task.scales[observable] or 1)

    def _open(self, aim_of: Callable[[int], float]) -> Aims:
        """Return the aims that the readings do not meet."""
        aims, readings = ((k, aim_of(k)) for k in range(len(self.task.observables))), self.readings
        return {k: aim for k, aim in aims if k not in readings or not readings[k].reaches(aim)}

    def _forecast(self, contestant: Contestant, aims: Aims) -> Forecast | Declined:
        return contestant.failure or contestant.attempt.forecast(aims)

    def _forecasts(self, aims: Aims) -> Forecasts:
        pairs = ((each, self._forecast(each, aims)) for each in self.contestants) if aims else ()
        return {contestant: forecast for contestant, forecast in pairs if isinstance(forecast, Forecast)}

    def _prospects(self, aims: Aims) -> list[Prospect]:
        own = [Prospect(each.attempt.name, self._forecast(each, aims)) for each in self.contestants]
        return own + self._refusals


def _bar(contestant: Contestant, aims: Aims) -> float:
    """Return the sum of its bars in units of the aims; infinite unless all of them rest on evidence."""
    readings = contestant.attempt.readings()
    if not all(k in readings and readings[k].evidence for k in aims):
        return math.inf
    return math.fsum(readings[k].std / aim for k, aim in aims.items())


def _merit(reading: Reading) -> tuple[int, float]:
    return -reading.evidence, reading.std


def _cost(forecast: Forecast, hopeful: bool) -> float:
    doubt = 1 / policy.MARGIN if forecast.certain or forecast.proves else policy.MERE_HOPE**hopeful
    return forecast.work / forecast.values * doubt


def _too_large(memory: int) -> str:
    return f"its arrays do not fit in {memory:,} bytes. Raise max_memory."
