"""The warning about values that are not what was asked for, with advice that fits them."""

from __future__ import annotations

from obppp_plugins._accuracy.question import Answer, Question
from obppp_plugins._routes.cuts import UNLIMITED
from obppp_plugins._runtime.control import Control

_NEGLIGIBLE = 1e-6  # of the observable's scale; a rigorous bound below this needs no warning
_UNINFORMATIVE = 0.1  # of that scale; an unsettled value with a larger error says nothing
_MOSTLY_LOST = 0.5  # of Σ coefficient²; finer cuts then gain very slowly
_FINER = 3  # how much finer a suggested cut is
_GROWTH = 12  # the most that this is expected to multiply the terms or entries by
_ENTRY_BYTES = 100  # for each of them, with room to split a sum of wide terms


class Shortfalls:
    """Collects one request's truncated values."""

    def __init__(self, control: Control, precision: float) -> None:
        self._options, self._memory, self._precision = control.options, control.whole_memory, precision
        self._count = self._uninformative = 0
        self._worst: tuple[Question, Answer] | None = None

    def note(self, question: Question, answer: Answer) -> None:
        """Count a value if the user must be told about it."""
        if self._precision:
            expected = answer.reaches(question.precision)
        else:
            expected = self._options.truncation is not None or answer.bound <= _NEGLIGIBLE * question.scale
        if expected:
            return
        self._count += 1
        self._uninformative += not answer.settled and 3 * answer.std >= _UNINFORMATIVE * question.scale
        if self._worst is None or question.unit * answer.std > self._worst[0].unit * self._worst[1].std:
            self._worst = question, answer

    def warning(self, values: int) -> str | None:
        """Return the text for a request of this many values, if one is needed."""
        if self._worst is None:
            return None
        (question, answer), truncation = self._worst, self._options.truncation
        if self._precision:
            limit = f"under {truncation}" if truncation else "within the budget of work and memory"
            cause = f"did not converge to the precision {self._precision:g} {limit}"
        else:
            cause = "were too costly to compute exactly and are truncated"
        text = (
            f"{self._count} of {values} values {cause}; their estimated error (stds) is up to "
            f"{question.unit * answer.std:.2g}. "
        )
        if self._uninformative:
            which = "That value" if self._count == 1 else f"Each of {self._uninformative} of them"
            text += f"{which} showed no sign of converging, and carries no information. "
        return text + self._advice(question, answer)

    def _advice(self, question: Question, answer: Answer) -> str:
        options, cuts = self._options, answer.cuts
        other_routes = ' method="auto" without a truncation also tries the other routes.' * (
            options.method != "auto" or options.truncation is not None
        )
        if answer.out_of_memory or _GROWTH * answer.outcome.peak * _ENTRY_BYTES > self._memory:
            return f"A finer run needs more than the {self._memory:,} bytes of max_memory.{other_routes}"
        if options.truncation is not None:
            return f"For more accuracy, pass a finer Truncation.{other_routes}"
        if not answer.settled or answer.outcome.lost_squares > _MOSTLY_LOST * question.norm_squared:
            return f"No affordable cut is likely to do much better; try fewer layers or qubits.{other_routes}"
        if not self._precision:
            smaller = question.unit * answer.std / _FINER
            return f"For more accuracy, ask for precision={smaller:.1g}, which has a larger budget."
        # Automatic cutoffs are stricter than they read, so only the number of terms carries over.
        finer = f"max_terms={_FINER * answer.outcome.peak}"
        if "mps" in answer.methods:
            if cuts.max_bond == UNLIMITED:
                return 'For more accuracy, pass method="mps" and a Truncation with a max_bond.'
            finer = f"max_bond={2 * cuts.max_bond}"
        return f"For more accuracy, pass Truncation({finer}), which has no budget.{other_routes}"
