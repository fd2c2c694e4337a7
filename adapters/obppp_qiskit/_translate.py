"""From a Qiskit circuit to the layered IR."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from qiskit.circuit import Parameter, QuantumCircuit

from obppp_plugins._ir.builder import MAX_OPERATIONS, CircuitBuilder
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_qiskit._angles import Angles
from obppp_qiskit._flatten import FlatCircuit
from obppp_qiskit._noise_model import GateNoise
from obppp_qiskit._states import InitialState
from obppp_qiskit._steps import Role, without_final_measurements, without_leading_resets, write_layers


class Translation(NamedTuple):
    """A circuit in the IR, and the warnings that its user should see."""

    circuit: LayeredCircuit
    warnings: list[str]


@dataclass(frozen=True)
class Translator:
    """What an estimator adds to every circuit.

    Attributes:
        noise_model: an Aer noise model, if any.
        initial_state: the state before the circuit, if that is not all zeros.
        layers_matter: whether layer noise or a weight cut will act before the first layer.
    """

    noise_model: Any = None
    initial_state: InitialState | None = None
    layers_matter: bool = False

    def translate(self, circuit: QuantumCircuit, parameters: Sequence[Parameter]) -> Translation:
        """Return the circuit as a function of `parameters`. The result shares nothing with the circuit."""
        if len(circuit.data) > MAX_OPERATIONS:
            raise ValueError(
                f"The circuit has {len(circuit.data):,} operations; the limit is {MAX_OPERATIONS:,}."
            )
        builder = CircuitBuilder(circuit.num_qubits, len(parameters))
        if self.initial_state is not None:
            self.initial_state.write(builder)
        noise = None if self.noise_model is None else GateNoise(self.noise_model)
        flat = FlatCircuit(circuit, Angles(builder.angles, parameters), noise)
        steps, warnings = flat.steps, sorted(flat.warnings)
        if flat.measures:
            steps = without_final_measurements(steps)
            if noise:
                noise.matched |= any(role is Role.MEASURE and len(pieces) > 1 for role, _, pieces in steps)
        if flat.resets and self.initial_state is None and not self.layers_matter:
            steps = without_leading_resets(steps)
        if noise and (warning := noise.warning()):
            warnings.append(warning)
        return Translation(builder.finish(write_layers(steps, builder)), warnings)
