"""Refusals and warnings, worded alike throughout the adapter."""

from __future__ import annotations

import inspect
from collections.abc import Iterable

import cirq

from obppp_plugins._ir.builder import MAX_NESTING

_LONGEST_NAME = 120
_MOST_QUBITS_NAMED = 8
_LIBRARIES = ("cirq", "obppp_cirq", "functools")


class NeedsValues(ValueError):
    """The circuit can be translated only once its symbols have values."""


class NeedsBits(ValueError):
    """The circuit can be translated only with its measurement keys and classical controls."""


def prefixed(prefix: str, error: ValueError) -> ValueError:
    """Return the error with some text before its message, which ends up as a sentence."""
    kind = type(error) if isinstance(error, NeedsValues | NeedsBits) else ValueError
    return kind(f"{prefix} {str(error).rstrip('.')}.").with_traceback(error.__traceback__)


def naming(operation: cirq.Operation, error: ValueError) -> ValueError:
    """Return an error that says why something cannot be translated, with the operation in front."""
    return prefixed(f"Cannot simulate {describe(operation)}:", error)


def describe(operation: cirq.Operation) -> str:
    """Return a short name of the operation with its qubits."""
    return f"{gate_name(operation)} on {name_qubits(operation.qubits)}"


def gate_name(operation: cirq.Operation) -> str:
    """Return a short name of the operation."""
    bare = operation.untagged
    if bare.gate is not None:
        name = str(bare.gate)
    elif isinstance(bare, cirq.ClassicallyControlledOperation) and bare.without_classical_controls().gate:
        name = f"classically controlled {bare.without_classical_controls().gate}"
    else:
        name = ""
    if not name or len(name) > _LONGEST_NAME or "\n" in name or " object at 0x" in name:
        name = type(bare if bare.gate is None else bare.gate).__name__
    return name


def name_qubits(qubits: Iterable[cirq.Qid]) -> str:
    """Return the qubits as a list short enough for a message."""
    names = [str(qubit) for qubit in qubits]
    if len(names) > _MOST_QUBITS_NAMED:
        names[_MOST_QUBITS_NAMED:] = [f"and {len(names) - _MOST_QUBITS_NAMED} more"]
    return f"[{', '.join(names)}]"


def check_depth(depth: int) -> None:
    """Refuse sub-circuits and decompositions that nest too deeply."""
    if depth > MAX_NESTING:
        raise ValueError(
            f"sub-circuits and decompositions nest deeper than the limit of {MAX_NESTING} levels. "
            "Flatten them, and check that no gate decomposes into itself."
        )


def user_stacklevel() -> int:
    """Return the `stacklevel` at which the caller's warning points at code outside Cirq and this package."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    return level
