"""Errors that follow gates by name and qubits, whether an Aer model or a backend's calibration holds them."""

from __future__ import annotations

import math
import operator
from abc import ABC, abstractmethod
from numbers import Real

import numpy as np
from qiskit.circuit import Delay
from qiskit.circuit.classical import expr
from qiskit.utils import apply_prefix

from obppp_plugins._types import Floats
from obppp_qiskit._errors import listed
from obppp_qiskit._lowering.local_ops import LocalOps, Qubits
from obppp_qiskit._noise.folding import MARK, marked_error

_ARITHMETIC = {"ADD": operator.add, "SUB": operator.sub, "MUL": operator.mul, "DIV": operator.truediv}


class ErrorSource(ABC):
    """A noise model as one call sees it. Each call reads the model afresh, so edits count.

    Attributes:
        names: the instructions that have errors; none if the model is ideal.
    """

    names: list[str]

    @abstractmethod
    def error(self, name: str, qubits: Qubits) -> LocalOps | None:
        """Return the error of the instruction with this label or name, if it has one."""

    @abstractmethod
    def relaxation(self, delay: Delay, qubit: int) -> LocalOps:
        """Return the thermal relaxation during a delay."""

    @abstractmethod
    def readout(self, qubit: int, name: str = "measure") -> Floats | None:
        """Return the probability of each recorded bit (column) for each true one (row), if it may err."""

    @abstractmethod
    def is_foreign(self, name: str, qubits: Qubits) -> bool:
        """Return whether the model is a device's, and that device cannot run this gate on these qubits."""


class ErrorTooWide(ValueError):
    """A model's error acts on more qubits than the instruction that it names."""


class GateNoise:
    """The look-ups of one translation.

    Attributes:
        matched: whether the model has had any effect so far.
    """

    def __init__(self, source: ErrorSource) -> None:
        self._source = source
        self._found: dict[tuple[str, Qubits], LocalOps | None] = {}
        self.matched = False

    def error(self, name: str, qubits: Qubits) -> LocalOps | None:
        """Return the error of the instruction with this label or name, if it has one."""
        if MARK in name:
            name, _, mark = name.rpartition(MARK)
            error = self.error(name, qubits)
            return error and marked_error(error, mark)
        key = name, qubits
        if key not in self._found:
            error = self._found[key] = self._source.error(name, qubits)
            self.matched |= error is not None and not name.startswith("measure")  # it may be a final one
        return self._found[key]

    def added_error(self, name: str, qubits: Qubits) -> LocalOps | None:
        """Return the error of a gate that Runtime adds, and that therefore is never foreign."""
        error = self._source.error(name, qubits)
        self.matched |= error is not None
        return error

    def relaxation(self, delay: Delay, qubit: int) -> LocalOps:
        """Return the thermal relaxation during a delay."""
        ops = self._source.relaxation(delay, qubit)
        self.matched |= bool(ops)
        return ops

    def warnings(self) -> list[str]:
        """Return what to tell the user if the model has missed some gates, or all."""
        foreign: dict[str, list[Qubits]] = {}
        for (name, qubits), error in self._found.items():
            is_gate = name not in ("measure", "reset", "delay")
            if error is None and is_gate and self._source.is_foreign(name, qubits):
                foreign.setdefault(name, []).append(qubits)
        messages = []
        if foreign:
            gates = [f"'{name}' on {listed([list(each) for each in foreign[name]])}" for name in foreign]
            messages.append(
                "These gates are outside the basis or the coupling map of the backend, so its noise model "
                f"has no error for them: {'; '.join(gates)}. Transpile the circuit for the backend, and note "
                "that a gate's label replaces its name."
            )
        if not self.matched and self._source.names:
            messages.append(
                "The noise model matches no gate of the circuit, so it adds no noise. It has errors for "
                f"{self._source.names}; readout errors and errors on final measurements count only with "
                "readout_error=True. Transpile the circuit to the model's gates and qubits, and note that a "
                "gate's label replaces its name."
            )
        return messages


def delay_seconds(delay: Delay, dt: float | None) -> float:
    """Return how long a delay lasts."""
    duration, unit = delay.params[0], delay.unit
    if isinstance(duration, expr.Expr):
        duration, unit = _constant(duration, dt), "s"
    elif not isinstance(duration, Real):
        if duration.parameters:
            raise ValueError(f"relaxation needs a number for its duration, not {duration}. Bind it first")
        duration = duration.numeric()
    if not 0 <= float(duration) < math.inf:
        raise ValueError(f"its duration {duration} is not a finite, non-negative number")
    return _seconds(duration, unit, dt)


def _seconds(duration: float, unit: str, dt: float | None) -> float:
    if unit != "dt":
        return float(apply_prefix(duration, unit))
    if dt is None:
        raise ValueError("its duration is in dt, which the noise model does not know. Give it in seconds")
    return float(duration) * dt


def _constant(node: expr.Expr, dt: float | None) -> float:
    """Return the value of a classical expression, with durations in seconds."""
    if isinstance(node, expr.Value):
        value = node.value
        return _seconds(value.value(), value.unit(), dt) if hasattr(value, "unit") else float(value)
    if isinstance(node, expr.Cast):
        return _constant(node.operand, dt)
    if isinstance(node, expr.Binary) and node.op.name in _ARITHMETIC:
        return float(_ARITHMETIC[node.op.name](_constant(node.left, dt), _constant(node.right, dt)))
    raise ValueError(
        "its duration is a stretch or another expression that only a device resolves. Give it a fixed "
        'duration, or remove it and let transpile(circuit, backend, scheduling_method="alap") fill idle time'
    )


def check_qubit(qubit: int, count: int) -> None:
    """Refuse a delay on a qubit whose relaxation times are not known."""
    if qubit >= count:
        raise ValueError(
            f"the noise model has relaxation times for only {count} qubits. "
            "Transpile the circuit for the model's backend"
        )


def relaxation_matrix(decays: float, dephasings: float, excited_population: float = 0.0) -> Floats:
    """Return the transfer matrix of thermal relaxation over a time of `decays`·T1 = `dephasings`·T2."""
    matrix = np.diag([1.0, math.exp(-decays), math.exp(-dephasings), math.exp(-dephasings)])
    matrix[1, 0] = -math.expm1(-decays) * (1 - 2 * excited_population)
    return matrix
