"""How the readings that different attempts give of one value combine."""

from __future__ import annotations

import math
from collections.abc import Sequence

from obppp_plugins._routes.reading import CONFIRMING, Evidence, Reading, cross_checked
from obppp_plugins._routes.task import Task
from obppp_plugins._scheduler.ranges import Ranges


def judged(readings: Sequence[Reading], task: Task, observable: int) -> Reading:
    """Return the most precise reading, once each is checked by the observable's range and by the others."""
    for reading in readings:
        if not reading.bound:
            return reading
    span = task.problem.gain * task.scales[observable]
    possible = [_possible(each, task, observable, span) for each in readings]
    checked = cross_checked(possible, span)
    if not task.control.options.cuts:
        checked = [_as_confirmed(each, span) for each in checked]
    return min(checked, key=lambda each: each.std)


def _as_confirmed(reading: Reading, span: float) -> Reading:
    """Refining stops at the first estimate that looks good, so its bar leans towards what was confirmed."""
    if reading.evidence != Evidence.ESTIMATED or not reading.std < reading.confirmed_to < math.inf:
        return reading
    return reading.estimated(min(reading.confirmed_to, CONFIRMING * reading.std), span)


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
