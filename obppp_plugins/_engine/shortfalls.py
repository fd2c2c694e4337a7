"""The warning about values that are not what was asked for, with advice that fits them."""

from __future__ import annotations

from typing import NamedTuple

from obppp_plugins._routes.reading import Reading
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import Control
from obppp_plugins._scheduler.record import duration
from obppp_plugins._scheduler.sweep import Findings

_NEGLIGIBLE = 1e-6  # of the observable's scale; a rigorous bound below this needs no warning
_UNINFORMATIVE = 0.1  # of that scale; a value without evidence and with a larger error says nothing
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


class Shortfalls:
    """Collects one job's truncated values."""

    def __init__(self, control: Control) -> None:
        self._options, self._memory = control.options, control.whole_memory
        self._count = self._uninformative = self._out_of_time = 0
        self._worst: _Shortfall | None = None

    def note(self, task: Task, observable: int, reading: Reading, findings: Findings) -> bool:
        """Count a value if the user must be told about it, and return whether that is so."""
        precision, scale, unit = task.precisions[observable], task.scales[observable], task.units[observable]
        if not findings.finished and self._options.truncation is not None:
            expected = False
        elif precision:
            expected = reading.reaches(precision)
        else:
            expected = self._options.truncation is not None or reading.bound <= _NEGLIGIBLE * scale
        if expected:
            return False
        self._count += 1
        self._out_of_time += not findings.finished
        self._uninformative += not reading.evidence and 3 * reading.std >= _UNINFORMATIVE * scale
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
        text = f"{self._count} of {values} values {cause}; "
        text += f"their estimated error (stds) is up to {worst.std:.2g}. "
        if self._uninformative:
            which = "That value" if self._count == 1 else f"Each of {self._uninformative} of them"
            text += f"{which} showed no sign of converging, and carries no information. "
        if self._out_of_time:
            return text + "For more accuracy, raise time_limit."
        text += self._advice(worst)
        if worst.findings.exact_work < _PATIENCE and truncation is None:
            text += f" Truncation() gives an exact value, in about {duration(worst.findings.exact_work)}."
        return text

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
