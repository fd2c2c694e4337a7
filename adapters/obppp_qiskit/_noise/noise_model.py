"""Looking up an instruction's errors in an Aer `NoiseModel`, by Aer's rules."""

from __future__ import annotations

import math
import sys
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from qiskit.circuit import Delay, Operation, QuantumCircuit, library

from obppp_plugins._ir.channels import transfer
from obppp_plugins._types import Floats
from obppp_qiskit import _private
from obppp_qiskit._lowering.local_ops import LocalOps, Qubits, channel
from obppp_qiskit._noise.channels import lower_error
from obppp_qiskit._noise.gate_noise import (
    ErrorSource,
    ErrorTooWide,
    check_qubit,
    delay_seconds,
    relaxation_matrix,
)


def is_noise_model(value: object) -> bool:
    """Return whether this is an Aer noise model. Whoever made one has imported Aer."""
    return isinstance(value, getattr(sys.modules.get("qiskit_aer.noise"), "NoiseModel", ()))


def error_name(operation: Operation) -> str:
    """Return the name under which Aer looks up the error of an operation that is not a standard gate."""
    if isinstance(operation, library.PauliGate):
        return str(operation.params[0])
    if isinstance(operation, (library.DiagonalGate, library.UCGate, library.Initialize)):
        return str(operation.name)
    return str(getattr(operation, "label", None) or operation.name)


class ModelErrors(ErrorSource):
    """The errors of an Aer noise model."""

    def __init__(self, model: Any) -> None:
        from qiskit_aer.noise import RelaxationNoisePass

        self._model, self._errors = model, _private.quantum_errors(model)
        self._passes = _private.noise_passes(model)
        for each in self._passes:
            if type(each) is not RelaxationNoisePass or not _private.acts_on_delays_only(each):
                raise ValueError(
                    f"The noise model holds a custom {type(each).__name__}. Run that pass on the circuit, "
                    "which places its errors there, and take it out of the model."
                )
        self._lowered: dict[int, LocalOps] = {}
        self._basis = set(model.basis_gates)
        self.names = [] if model.is_ideal() else model.noise_instructions or ["delay"]

    def error(self, name: str, qubits: Qubits) -> LocalOps | None:
        by_qubits = self._errors.get(name, {})
        error = by_qubits.get(qubits, by_qubits.get(None))
        if error is None:
            return None
        if error.num_qubits > len(qubits):
            raise ErrorTooWide(
                f"the noise model's error for '{name}' acts on {error.num_qubits} qubits. "
                "Give the model an error of the instruction's width"
            )
        if id(error) not in self._lowered:
            try:
                self._lowered[id(error)] = lower_error(error)
            except ValueError as reason:
                raise ValueError(f"the noise model's error for '{name}' is refused, since {reason}") from None
        return self._lowered[id(error)]

    def relaxation(self, delay: Delay, qubit: int) -> LocalOps:
        ops: LocalOps = ()
        for each in self._passes:
            if (settings := _private.relaxation_settings(each)) is None:
                ops += _placed_by(each, delay, qubit)
                continue
            t1s, t2s, populations, dt = settings
            check_qubit(qubit, len(t1s))
            t1, t2 = float(t1s[qubit]), float(t2s[qubit])
            if min(t1, t2) < math.inf and (seconds := delay_seconds(delay, dt)):
                ops += _relaxation(seconds / t1, seconds / t2, float(populations[qubit]))
        return ops

    def readout(self, qubit: int, name: str = "measure") -> Floats | None:
        probabilities = self._readouts.get((qubit,), self._readouts.get(None))
        return None if probabilities is None else np.array(probabilities, dtype=np.float64)

    def is_foreign(self, name: str, qubits: Qubits) -> bool:
        # Only `from_backend`, or a user who describes a device, lists a measurement among the basis gates.
        return (
            "measure" in self._basis
            and bool(self.names)
            and (name not in self._basis or name in self._errors)
        )

    def correlated_readouts(self) -> list[Qubits]:
        """Return the groups of qubits that share a readout error, which no one-qubit measurement gets."""
        return [qubits for qubits in self._readouts if qubits is not None and len(qubits) > 1]

    @cached_property
    def _readouts(self) -> dict[Qubits | None, Any]:
        return _private.readout_errors(self._model)


def _placed_by(noise_pass: Any, delay: Delay, qubit: int) -> LocalOps:
    """Return the errors that a pass puts after a delay."""
    delay_seconds(delay, 1.0)
    circuit = QuantumCircuit(qubit + 1)
    circuit.append(delay, [qubit])
    errors = [_private.wrapped_error(each.operation) for each in noise_pass(circuit).data]
    return tuple(op for error in errors if error is not None for op in lower_error(error))


@lru_cache(maxsize=4096)
def _relaxation(decays: float, dephasings: float, excited_population: float) -> LocalOps:
    return (channel(transfer(relaxation_matrix(decays, dephasings, excited_population)), [0]),)
