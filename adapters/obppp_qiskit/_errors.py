"""The errors that refuse an instruction."""

from __future__ import annotations

from collections.abc import Sequence

_MOST_LISTED = 12


class InstructionError(ValueError):
    """A refusal that already names its instruction."""


class NeedsValues(InstructionError):
    """The refusal of an instruction with unbound parameters, which may well run once they are bound."""


def refusal(name: str, qubits: Sequence[int], reason: Exception, inside: str | None = None) -> str:
    """Return the message for an instruction, given a reason of the form "it is opaque. Give it ..."."""
    text = getattr(reason, "message", None) or str(reason)
    place = f" It stands inside '{inside}'." if inside else ""
    return f"Cannot simulate '{name}' on qubits [{listed(qubits)}]: {text.rstrip('.')}.{place}"


def listed(items: Sequence[object]) -> str:
    """Return the first few items, and how many more there are."""
    rest = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(map(str, items[:_MOST_LISTED])) + rest
