"""One question to a simulator, and its answer."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

    from peers.fermions import Lucj

_MOST_STRENGTH = 0.99
"""A device lists a broken gate with an error of 1, which no Lindblad rate can express."""


class Outcome(NamedTuple):
    """What one run found.

    Attributes:
        terms: The peak term count, or the final one if the simulator does not reveal its peak.
        method: The route that OBPPP took.
        std: The error that OBPPP estimates.
        cold: Whether the run had to load code, so that it must be timed again.
    """

    value: float
    terms: int | None = None
    exact: bool = False
    gradient: list[float] | None = None
    method: str = ""
    std: float = 0.0
    cold: bool = False


Run = Callable[[], Outcome]


@dataclass(frozen=True)
class Problem:
    """A circuit, an observable, a parameter point, and at most one kind of noise.

    Attributes:
        layer_noise: The depolarizing strength on every qubit, at the start and at each barrier.
        gate_noise: The depolarizing strengths after each one-qubit and each two-qubit gate.
        device: A backend, whose gate errors act as depolarizing noise.
        relaxation: Whether the device's whole noise model acts instead. No peer can run that at scale.
        learned: The noise after each box, by the ``ref`` of the box's one annotation.
        gradient: Whether to time a compiled value and gradient instead of a value from scratch.
        line: The qubits in the order that suits a matrix product, if that is not their own.
        shots: How many bitstrings to draw. The value is then their mean of the observable, which is diagonal.
        fermions: The circuit and the observable before they were mapped to qubits.
    """

    circuit: QuantumCircuit
    observable: SparsePauliOp
    point: np.ndarray = field(default_factory=lambda: np.empty(0))
    layer_noise: float = 0.0
    gate_noise: tuple[float, float] | None = None
    device: BackendV2 | None = None
    relaxation: bool = False
    learned: Mapping[str, PauliLindbladMap] | None = None
    gradient: bool = False
    line: Sequence[int] | None = None
    shots: int = 0
    fermions: Lucj | None = None

    @property
    def num_qubits(self) -> int:
        return self.circuit.num_qubits

    @property
    def is_noisy(self) -> bool:
        return bool(self.layer_noise or self.gate_noise or self.device or self.learned)

    def absolute(self, cutoff: float) -> float:
        """Convert a cutoff that is relative to the observable's largest coefficient."""
        return cutoff * float(np.abs(self.observable.coeffs).max())

    def mean_of(self, bits: np.ndarray) -> float:
        """Return the observable's mean over shots, which have a column for each qubit."""
        odd = bits.astype(np.float32) @ self.observable.paulis.z.T.astype(np.float32) % 2
        return float((1 - 2 * odd.mean(axis=0, dtype=float)) @ self.observable.coeffs.real)

    def depolarizing(self, gate: str, qubits: Sequence[int]) -> float:
        """Return the depolarizing strength after a gate."""
        if self.device is None:
            return self.gate_noise[len(qubits) - 1] if self.gate_noise else 0.0
        error, states = self.device.target[gate][tuple(qubits)].error or 0.0, 2 ** len(qubits)
        return min(_MOST_STRENGTH, error * states / (states - 1))

    def noise_model(self) -> NoiseModel | None:
        """Return the depolarizing noise of the gates as Aer describes it."""
        if self.gate_noise is None and self.device is None:
            return None
        from qiskit_aer.noise import NoiseModel, depolarizing_error

        model, place = NoiseModel(), {bit: index for index, bit in enumerate(self.circuit.qubits)}
        gates = {(each.name, tuple(map(place.get, each.qubits))) for each in self.circuit.data}
        gates = {(name, qubits) for name, qubits in gates if name != "barrier"}
        if self.device is None:
            for name, width in sorted({(name, len(qubits)) for name, qubits in gates}):
                model.add_all_qubit_quantum_error(depolarizing_error(self.gate_noise[width - 1], width), name)
            return model
        for name, qubits in sorted(gates):
            if strength := self.depolarizing(name, qubits):
                model.add_quantum_error(depolarizing_error(strength, len(qubits)), name, qubits)
        return model
