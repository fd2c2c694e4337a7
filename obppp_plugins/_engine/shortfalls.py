"""The warning about values that are not what was asked for, with advice that fits them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from obppp_plugins._routes.reading import Evidence, Reading
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import Control
from obppp_plugins._scheduler import policy
from obppp_plugins._scheduler.record import duration
from obppp_plugins._scheduler.sweep import Findings

_GOOD, _ROUGH, _POOR, _UNINFORMATIVE = range(4)
_GOOD_SHARE, _ROUGH_SHARE = 1e-3, 3e-2  # the largest `std` of those grades, as a share of the scale
_FINER = 3  # how much finer a suggested precision is
_GROWTH = 12  # the most that a finer cut is expected to multiply the terms or entries by
_ENTRY_BYTES = 100  # for each of them, with room to split a sum of wide terms
_PATIENCE = 1e12  # the most work that is worth suggesting


class _Shortfall(NamedTuple):
    """A value's estimated error and the precision asked of it, in the user's units."""

    std: float
    precision: float
    reading: Reading
    findings: Findings


@dataclass
class _Grade:
    """How many values have one grade, and their largest `std`, also as a share of the scale."""

    count: int = 0
    std: float = 0.0
    share: float = 0.0


class Shortfalls:
    """Collects one job's truncated values."""

    def __init__(self, control: Control) -> None:
        self._options, self._memory = control.options, control.whole_memory
        self._grades: dict[int, _Grade] = {}
        self._unconfirmed = self._out_of_time = 0
        self._worst: _Shortfall | None = None

    def note(self, task: Task, observable: int, reading: Reading, findings: Findings) -> bool:
        """Count a value if the user must be told about it, and return whether that is so."""
        precision, scale, unit = task.precisions[observable], task.scales[observable], task.units[observable]
        if self._options.truncation is not None and not (findings.finished and precision):
            expected = findings.finished
        elif precision:
            expected = reading.reaches(precision)
        else:
            proved = reading.std if reading.evidence == Evidence.PROVED else reading.bound / 3
            expected = proved <= policy.DEFAULT_AIM * scale
        if expected:
            return False
        share = reading.std / scale
        rank = (share > _GOOD_SHARE) + (share > _ROUGH_SHARE) if reading.evidence else _UNINFORMATIVE
        grade = self._grades.setdefault(rank, _Grade())
        grade.count, grade.std = grade.count + 1, max(grade.std, unit * reading.std)
        grade.share = max(grade.share, share)
        self._out_of_time += not findings.finished
        self._unconfirmed += reading.std <= precision < reading.confirmed_to
        if self._worst is None or unit * reading.std > self._worst.std:
            self._worst = _Shortfall(unit * reading.std, unit * precision, reading, findings)
        return True

    def warning(self, values: int) -> str | None:
        """Return the text for a job of this many values, if one is needed."""
        if self._worst is None:
            return None
        worst, truncation = self._worst, self._options.truncation
        if self._out_of_time:
            cause = "are the best that the time_limit allowed"
        elif worst.precision:
            limit = f"under {truncation}" if truncation else "within the budget of work and memory"
            cause = f"did not converge to the precision {worst.precision:g} {limit}"
        else:
            cause = "were too costly to compute exactly and are truncated"
        count = sum(grade.count for grade in self._grades.values())
        sentences = [f"{count} of {values} values {cause}."]
        sentences += [
            _verdict(rank, grade, count) for rank, grade in sorted(self._grades.items(), reverse=True)
        ]
        if self._unconfirmed:
            sentences.append(
                f"For {self._unconfirmed} of them stds is small enough, but no other method confirmed it."
            )
        if self._out_of_time:
            return " ".join([*sentences, "For more accuracy, raise time_limit."])
        if self._grades.keys() == {_GOOD} and not worst.precision:
            sentences.append(
                f"To accept that without a warning, pass precision={_rounded_up(worst.std):.0e}."
            )
        sentences.append(self._advice(worst))
        if worst.findings.exact_work < _PATIENCE and truncation is None:
            sentences.append(
                f"Truncation() gives an exact value, in about {duration(worst.findings.exact_work)}."
            )
        return " ".join(sentences)

    def _advice(self, worst: _Shortfall) -> str:
        options, reading = self._options, worst.reading
        other_routes = ' method="auto" without a truncation also tries the other routes.' * (
            options.method != "auto" or options.truncation is not None
        )
        if reading.out_of_memory or _GROWTH * reading.peak * _ENTRY_BYTES > self._memory:
            return f"A finer run needs more than the {self._memory:,} bytes of max_memory.{other_routes}"
        if options.truncation is not None:
            return f"For more accuracy, pass a finer Truncation.{other_routes}"
        if not reading.evidence or not reading.finer:
            return f"No affordable cut is likely to do much better; try fewer layers or qubits.{other_routes}"
        if not worst.precision:
            return (
                f"For more accuracy, ask for precision={worst.std / _FINER:.1g}, which has a larger budget."
            )
        return f"For more accuracy, pass Truncation({reading.finer}), which has no budget.{other_routes}"


def _verdict(rank: int, grade: _Grade, count: int) -> str:
    """Return a sentence on the values of one grade, out of `count` that fall short."""
    who = "It" if count == 1 else "One of them" if grade.count == 1 else f"Each of {grade.count} of them"
    error = f"stds {'of' if grade.count == 1 else 'up to'} {grade.std:.2g}"
    if rank == _UNINFORMATIVE:
        return f"{who} showed no sign of converging, and carries no information ({error})."
    if rank == _GOOD:
        digits = math.floor(0.5 - math.log10(max(grade.share, 1e-15)))
        return f"{who} is good to about {digits} digits of the observable's scale, with {error}."
    quality = "poor" if rank == _POOR else "rough"
    return f"{who} is {quality}, with {error}, which is {grade.share:.1%} of the observable's scale."


def _rounded_up(std: float) -> float:
    return 10.0 ** math.ceil(math.log10(max(std, 1e-300)))
