"""What the scheduler did and why: one record for `explain`, the log and the progress bar."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass
from typing import NamedTuple

from obppp_plugins._routes.route import SECONDS_PER_WORK, Declined, Forecast

LOGGER = logging.getLogger("obppp")


class Step(NamedTuple):
    """One step of an attempt.

    Attributes:
        why: the reason that it was this attempt's turn.
        result: the best value so far with its bar, as text; empty if there is none.
    """

    attempt: str
    forecast: Forecast
    why: str
    work: float = 0.0
    result: str = ""

    def __str__(self) -> str:
        text = f"{self.attempt}: {self.forecast.doing} ({self.why}), {duration(self.work)}"
        return f"{text}; now {self.result}" if self.result else text


class Prospect(NamedTuple):
    """What an attempt, or a route that made none, expects from here on."""

    attempt: str
    forecast: Forecast | Declined

    def __str__(self) -> str:
        forecast = self.forecast
        if isinstance(forecast, Declined):
            return f"{self.attempt}: declines, since {forecast.reason.rstrip('.')}"
        time = ("" if forecast.certain or forecast.work == math.inf else "perhaps ") + duration(forecast.work)
        return f"{self.attempt}: {time}" + (f", {_size(forecast.memory)}" if forecast.memory else "")


@dataclass(frozen=True, repr=False)
class Explanation:
    """What each route would cost, and which goes first. It is meant for printing.

    Attributes:
        steps: the planning that was done to find out.
        first: the step that a run would take next; `None` if no route can give a value.
        prospects: each attempt's forecast for the aim, or its reason to decline.
    """

    steps: tuple[Step, ...]
    first: Step | None
    prospects: tuple[Prospect, ...]

    def __repr__(self) -> str:
        first = self.first
        head = f"{first.attempt}: {first.forecast.doing} ({first.why})" if first else "nothing"
        lines = [f"First goes {head}.", "Time on one core, and memory:", *(f"  {p}" for p in self.prospects)]
        return "\n".join(lines + ["Planning so far:"] * bool(self.steps) + [f"  {s}" for s in self.steps])


def duration(work: float) -> str:
    """Return about how long some work takes on one core."""
    seconds = work * SECONDS_PER_WORK
    for unit, name, most in ((1e-3, "ms", 1), (1, "s", 100), (60, "min", 6e3), (3600, "h", 3e5)):
        if seconds < most:
            return f"{float(f'{seconds / unit:.2g}'):g} {name}"
    return "out of reach"


def _size(count: float) -> str:
    for unit, name in ((1e3, "kB"), (1e6, "MB"), (1e9, "GB"), (1e12, "TB")):
        if count < 1e3 * unit:
            return f"{float(f'{count / unit:.2g}'):g} {name}"
    return "more than any memory"
