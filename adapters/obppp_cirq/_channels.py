"""Cirq's channels and measurements. A measurement is averaged over its outcomes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import cirq
import numpy as np

from obppp_cirq._gates import Rule, label_of
from obppp_cirq._symbols import Symbols
from obppp_plugins._ir.actions import Action
from obppp_plugins._ir.channels import MEASURE, RESET, kraus_channel, pauli_channel
from obppp_plugins._ir.synthesis.fragment import Fragment, Step
from obppp_plugins._ir.synthesis.matrices import pauli_terms
from obppp_plugins._ir.synthesis.unitaries import from_state
from obppp_plugins._types import Array


def from_kraus(operators: Sequence[Array], width: int) -> Fragment:
    """Return the channel with these Kraus matrices, as a Pauli channel if each is a multiple of a Pauli."""
    probabilities: dict[str, float] = {}
    for operator in operators:
        terms = pauli_terms(operator, most=1)
        if terms is None:
            return _channel(kraus_channel, operators, width)
        for label, weight in terms.items():
            probabilities[label] = probabilities.get(label, 0.0) + abs(weight) ** 2
    return _channel(pauli_channel, probabilities, width)


def pauli_with_probability(paulis: cirq.BaseDensePauliString, probability: float) -> Fragment:
    """Return the channel that sometimes applies a Pauli string of any length."""
    label = label_of(paulis)
    if not label.strip("I"):
        return Fragment()
    return _pauli_errors(("I" * len(label), 1 - probability), (label, probability))


def _channel(make: Callable[[Any], Action], description: Any, width: int) -> Fragment:
    try:
        return Fragment([Step(make(description), tuple(range(width)))])
    except ValueError as error:
        raise ValueError(
            f"{error}. Use a trace-preserving channel, and split a wide one into smaller channels."
        ) from None


@lru_cache(maxsize=256)
def _pauli_errors(*probabilities: tuple[str, float]) -> Fragment:
    return _channel(pauli_channel, dict(probabilities), len(probabilities[0][0]))


@lru_cache(maxsize=256)
def _depolarizing(p: float, width: int) -> Fragment:
    probabilities = dict.fromkeys(map("".join, product("IXYZ", repeat=width)), p / (4**width - 1))
    return _channel(pauli_channel, probabilities | {"I" * width: 1 - p}, width)


def _each_qubit(action: Action, gate: cirq.Gate) -> list[Step]:
    return [Step(action, (qubit,)) for qubit in range(cirq.num_qubits(gate))]


def _pauli_measurement(gate: cirq.PauliMeasurementGate, symbols: Symbols) -> Fragment:
    return Fragment(pauli_with_probability(gate.observable(), 0.5).steps, measures=True)


def _state_preparation(gate: cirq.StatePreparationChannel, symbols: Symbols) -> Fragment:
    if not np.isfinite(gate.state).all():
        raise ValueError("its state cannot be normalised. Give a finite vector that is not zero.")
    return Fragment(_each_qubit(RESET, gate) + from_state(gate.state).steps)


CHANNEL_RULES: dict[type, Rule] = {
    cirq.DepolarizingChannel: lambda gate, symbols: _depolarizing(gate.p, gate.n_qubits),
    cirq.AsymmetricDepolarizingChannel: lambda gate, symbols: _pauli_errors(
        *gate.error_probabilities.items()
    ),
    cirq.BitFlipChannel: lambda gate, symbols: _pauli_errors(("I", 1 - gate.p), ("X", gate.p)),
    cirq.PhaseFlipChannel: lambda gate, symbols: _pauli_errors(("I", 1 - gate.p), ("Z", gate.p)),
    cirq.ResetChannel: lambda gate, symbols: Fragment(_each_qubit(RESET, gate)),
    cirq.StatePreparationChannel: _state_preparation,
    # An invert mask or a confusion map changes only the record, which nothing reads.
    cirq.MeasurementGate: lambda gate, symbols: Fragment(_each_qubit(MEASURE, gate), measures=True),
    cirq.PauliMeasurementGate: _pauli_measurement,
}
