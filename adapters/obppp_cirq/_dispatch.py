"""What a class says about an operation's effect, given that a subclass may override any of it."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import cirq
import sympy

from obppp_cirq._channels import CHANNEL_RULES
from obppp_cirq._gates import GATE_RULES, Rule

Subject = cirq.Gate | cirq.Operation
"""What says everything about an operation but its qubits."""

MATRIX_METHODS = ("_unitary_", "_apply_unitary_", "_eigen_components")
CHANNEL_METHODS = ("_kraus_", "_mixture_", "_apply_channel_")
_DECOMPOSE_METHODS = ("_decompose_", "_decompose_with_context_")
_EFFECT_METHODS = (*MATRIX_METHODS, *CHANNEL_METHODS, *_DECOMPOSE_METHODS, "_act_on_")
_RULES = GATE_RULES | CHANNEL_RULES
_WRAPPERS = {cirq.ControlledGate, cirq.ParallelGate, cirq.RandomGateChannel}
_COMMON_POWERS = {cirq.Rx, cirq.Ry, cirq.Rz, cirq.XPowGate, cirq.YPowGate, cirq.ZPowGate, cirq.ZZPowGate}


@lru_cache(maxsize=1024)
def effective_class(kind: type) -> type:
    """Return the class, or its nearest base, that decides what its instances do."""
    return _first_defining(kind, _EFFECT_METHODS)


@lru_cache(maxsize=1024)
def rule_for(kind: type) -> Rule | None:
    """Return the closed form for a class of gates, unless it has none or overrides the one of its base."""
    return _RULES.get(effective_class(kind))


def forget_classes() -> None:
    """Look at every class anew, since a user may have given one a method."""
    effective_class.cache_clear()
    rule_for.cache_clear()


def subject_of(operation: cirq.Operation) -> Subject:
    """Return the operation's gate if that says everything about it, or else the untagged operation."""
    bare = operation.untagged
    if effective_class(type(bare)) in (cirq.GateOperation, cirq.PauliString):
        return bare if (gate := bare.gate) is None else gate
    return bare


def symbol_names(subjects: Iterable[object]) -> tuple[str, ...]:
    """Return the sorted names of the symbols in these gates, operations or expressions."""
    names: set[str] = set()
    others: set[sympy.Basic] = set()
    # Most gates of a long circuit are powers with plain exponents, for which Cirq's protocol is slow.
    pending: list[Any] = [
        getattr(each, "exponent", each) if type(each) in _COMMON_POWERS else each for each in subjects
    ]
    while pending:
        kind = type(value := pending.pop())
        if kind is sympy.Symbol:
            names.add(value.name)
        elif kind is sympy.Mul or kind is sympy.Add:
            pending += value.args
        elif isinstance(value, sympy.Basic):
            others.add(value)
        elif kind is not float:
            names.update(cirq.parameter_names(value))
    names.update(cirq.parameter_names(list(others)))
    return tuple(sorted(names))


def unlisted_parameters(operations: Iterable[cirq.Operation]) -> list[object]:
    """Return the angles that `cirq.parameter_names` misses: those of a `PhasedFSimGate`, wrapped or not.

    Sub-circuits are not opened, because their resolvers miss those angles too.
    """
    angles: list[object] = []
    for operation in operations:
        gate = operation.without_classical_controls().gate
        while type(gate) in _WRAPPERS:
            gate = gate.sub_gate  # type: ignore[union-attr]
        if type(gate) not in _COMMON_POWERS and isinstance(gate, cirq.PhasedFSimGate):
            angles += gate.theta, gate.zeta, gate.chi, gate.gamma, gate.phi
    return angles


def defines(subject: object, methods: tuple[str, ...]) -> bool:
    """Return whether the gate or operation has any of the methods."""
    return any(hasattr(subject, method) for method in methods)


def is_from_cirq(kind: type) -> bool:
    """Return whether Cirq itself defines the class."""
    return kind.__module__.startswith("cirq.")


def decomposition(operation: cirq.Operation, subject: Subject) -> list[cirq.Operation] | None:
    """Return an operation's parts, unless it has none that can be trusted.

    Those of a `MatrixGate` are approximate, and those inherited from a Cirq gate ignore a changed effect.
    """
    kind: type = type(subject)
    is_stale = is_from_cirq(_first_defining(kind, _DECOMPOSE_METHODS)) and not is_from_cirq(
        effective_class(kind)
    )
    if is_stale or effective_class(kind) is cirq.MatrixGate:
        return None
    return cirq.decompose_once(operation.untagged, None)


def _first_defining(kind: type, methods: tuple[str, ...]) -> type:
    return next((base for base in kind.__mro__ if not vars(base).keys().isdisjoint(methods)), kind)
