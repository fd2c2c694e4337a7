"""How the readings that different attempts give of one value combine."""

from __future__ import annotations

from collections.abc import Sequence

from obppp_plugins._routes.reading import Evidence, Reading, cross_checked
from obppp_plugins._routes.task import Task
from obppp_plugins._scheduler.ranges import Ranges


def judged(readings: Sequence[Reading], task: Task, observable: int) -> Reading:
    """Return the most precise reading, once each is checked by the observable's range and by the others."""
    for reading in readings:
        if not reading.bound:
            return reading
    span = task.problem.gain * task.scales[observable]
    possible = [_possible(each, task, observable, span) for each in readings]
    return min(cross_checked(possible, span), key=lambda each: each.std)


def _possible(reading: Reading, task: Task, observable: int, span: float) -> Reading:
    """A value outside the range is off by at least the excess. It is moved inside, unless the user cut it."""
    lowest, highest = task.shared(Ranges).of(observable)
    nearest = min(max(reading.value, lowest), highest)
    if reading.evidence == Evidence.ESTIMATED:
        reading = reading.estimated(max(reading.std, abs(reading.value - nearest)), span)
    if task.control.options.cuts or nearest == reading.value:
        return reading
    bound = task.capped(observable, reading.bound, nearest)
    return reading._replace(value=nearest, bound=bound, std=min(reading.std, bound / 3))
