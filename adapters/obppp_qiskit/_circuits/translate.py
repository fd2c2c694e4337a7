"""From a Qiskit circuit to the layered IR."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.transpiler import Target

from obppp_plugins._ir.builder import CircuitBuilder, check_size
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_qiskit._circuits.classical import Memory
from obppp_qiskit._circuits.control_flow import FlatCircuit
from obppp_qiskit._circuits.flatten import Errors
from obppp_qiskit._circuits.layers import write_layers
from obppp_qiskit._circuits.sampled import prepare_for_sampling
from obppp_qiskit._circuits.states import InitialState
from obppp_qiskit._lowering.angles import Angles
from obppp_qiskit._noise.backend import TargetErrors
from obppp_qiskit._noise.boxes import boxed_as_in_runtime
from obppp_qiskit._noise.gate_noise import ErrorSource, GateNoise
from obppp_qiskit._noise.learned import LearnedNoise
from obppp_qiskit._noise.noise_model import ModelErrors
from obppp_qiskit._noise.readout import write_readout


class Translation(NamedTuple):
    """A circuit in the IR, and the warnings that its user should see."""

    circuit: LayeredCircuit
    warnings: list[str]


@dataclass(frozen=True)
class Translator:
    """What an estimator adds to the circuits of one call. It reads the noise model once, so it is not kept.

    Attributes:
        noise_model: an Aer noise model or a backend's target, if any.
        initial_state: the state before the circuit, if that is not all zeros.
        layers_matter: whether layer noise or a weight cut will act before the first layer.
        gate_errors: whether the model's errors on gates count, or only its readout errors.
        learned_noise: learned maps in any of their forms, if any.
        twirl_gates: whether the errors of two-qubit Clifford gates are twirled.
        twirl_strategy: which idle qubits Runtime's boxes take in.
        readout_error: whether the observable is measured with the model's readout errors.
        twirl_readout: whether those are twirled.
    """

    noise_model: Any = None
    initial_state: InitialState | None = None
    layers_matter: bool = False
    gate_errors: bool = True
    learned_noise: Any = None
    twirl_gates: bool = False
    twirl_strategy: str = "active-accum"
    readout_error: bool = False
    twirl_readout: bool = False

    @cached_property
    def _source(self) -> ErrorSource | None:
        if self.noise_model is None:
            return None
        return (TargetErrors if isinstance(self.noise_model, Target) else ModelErrors)(self.noise_model)

    def translate(
        self, circuit: QuantumCircuit, parameters: Sequence[Parameter], memory: Memory | None = None
    ) -> Translation:
        """Return the circuit as a function of `parameters`. The result shares nothing with the circuit.

        Args:
            memory: for a sampler. Final measurements are then kept, and this gets each clbit's last value.

        Raises:
            NeedsValues: if an instruction may exist only once its parameters are bound.
        """
        check_size(len(circuit.data))
        builder, source = CircuitBuilder(circuit.num_qubits, len(parameters)), self._source
        if self.initial_state is not None:
            self.initial_state.write(builder)
        noise = GateNoise(source) if source is not None and source.names and self.gate_errors else None
        learned = None if self.learned_noise is None else LearnedNoise(self.learned_noise, circuit)
        if learned is not None and learned.has_boxes:
            circuit = boxed_as_in_runtime(circuit, self.twirl_strategy) or circuit
        errors = Errors(noise, source, self.twirl_gates)
        flat = FlatCircuit(circuit, Angles(builder.angles, parameters), errors, learned)
        output = range(0 if memory is None else circuit.num_clbits)
        measures_with_errors = flat.is_dynamic and flat.steps.remove_unread(output)
        if output:
            prepare_for_sampling(flat.steps, circuit.num_qubits, self.twirl_readout)
        if flat.resets and self.initial_state is None and not self.layers_matter:
            flat.steps.empty_leading_resets()
        num_layers, warnings = write_layers(flat.steps, builder, memory), sorted(flat.warnings)
        misreads = (
            source and self.readout_error and write_readout(source, self.twirl_readout, builder, num_layers)
        )
        if noise:
            noise.matched |= measures_with_errors or bool(misreads)
            warnings += noise.warnings()
        return Translation(builder.finish(num_layers), warnings)
