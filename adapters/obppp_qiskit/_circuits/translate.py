"""From a Qiskit circuit to the layered IR."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.transpiler import Target

from obppp_plugins._experiment.faults import READOUT, Fault, Origin
from obppp_plugins._ir.builder import CircuitBuilder, check_size
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._types import Floats
from obppp_qiskit._circuits.classical import Memory
from obppp_qiskit._circuits.control_flow import FlatCircuit
from obppp_qiskit._circuits.flatten import Errors
from obppp_qiskit._circuits.layers import write_layers
from obppp_qiskit._circuits.sampled import prepare_for_sampling
from obppp_qiskit._circuits.states import InitialState
from obppp_qiskit._circuits.stratify import Boxing, Strata, stratified
from obppp_qiskit._errors import NeedsValues
from obppp_qiskit._lowering.angles import Angles, bound_to
from obppp_qiskit._noise.backend import Calibration, TargetErrors
from obppp_qiskit._noise.gate_noise import ErrorSource, GateNoise
from obppp_qiskit._noise.learned import LearnedNoise
from obppp_qiskit._noise.noise_model import ModelErrors
from obppp_qiskit._noise.readout import flip_actions, flip_rates, readout_actions, recorded_letter


@dataclass(frozen=True)
class Translation:
    """A circuit in the IR, and the warnings that its user should see. It unpacks as those two.

    Attributes:
        faults: where its errors are, if it was traced.
        readout_scales: if they were asked for, what mitigation divides each qubit's measured letter by.
        has_twirls: whether it has twirled boxes, whose errors tracing keeps from interfering.
    """

    circuit: LayeredCircuit
    warnings: list[str]
    faults: Sequence[Fault]
    readout_scales: Floats
    has_twirls: bool

    def __iter__(self) -> Iterator[Any]:
        return iter((self.circuit, self.warnings))


@dataclass(frozen=True)
class Translator:
    """What an estimator adds to the circuits of one call. It reads the noise model once, so it is not kept.

    Attributes:
        noise_model: an Aer noise model, or a backend's calibration or target, if any.
        initial_state: the state before the circuit, if that is not all zeros.
        layers_matter: whether layer noise or a weight cut will act before the first layer.
        gate_errors: whether the model's errors on gates count, or only its readout errors.
        learned_noise: learned maps in any of their forms, if any.
        twirl_gates: whether two-qubit gates are twirled.
        twirl_strategy: which idle qubits Runtime's boxes take in.
        readout_error: whether the observable is measured with the model's readout errors.
        twirl_readout: whether measurements are twirled.
        dress_measurements: whether the last one-qubit gates merge into the change of basis, as in Runtime.
        injection: the multiple of the twirled gate noise that mitigation adds.
        assumed_noise: the learned maps that mitigation takes for that noise, if any.
        traced: whether to note where each error is. Twirled errors then do not interfere with each other.
        finds_scales: whether to work out `Translation.readout_scales`.
        may_bind: whether the caller would sooner bind each point than have a twirl approximated.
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
    dress_measurements: bool = False
    injection: float = 0.0
    assumed_noise: Any = None
    traced: bool = False
    finds_scales: bool = False
    may_bind: bool = False
    _strata: dict[int, tuple[QuantumCircuit, Strata]] = field(default_factory=dict, compare=False)

    @cached_property
    def source(self) -> ErrorSource | None:
        """The noise model, as this call sees it."""
        model = self.noise_model
        if isinstance(model, (Calibration, Target)):
            return TargetErrors(*model) if isinstance(model, Calibration) else TargetErrors(model)
        return None if model is None else ModelErrors(model)

    @property
    def has_gate_noise(self) -> bool:
        """Whether the noise model has errors that count for gates."""
        return self.source is not None and bool(self.source.names) and self.gate_errors

    def translate(
        self,
        circuit: QuantumCircuit,
        parameters: Sequence[Parameter],
        memory: Memory | None = None,
        point: Floats | None = None,
    ) -> Translation:
        """Return the circuit as a function of `parameters`. The result shares nothing with the circuit.

        Args:
            memory: for a sampler. Final measurements are then kept, and this gets each clbit's last value.
            point: values for the parameters' angles. Unlike binding the circuit, it keeps the layers' keys.

        Raises:
            NeedsValues: if an instruction may exist only once its parameters are bound.
        """
        check_size(len(circuit.data))
        builder = CircuitBuilder(circuit.num_qubits, len(parameters) if point is None else 0)
        if self.initial_state is not None:
            self.initial_state.write(builder)
        angles = Angles(builder.angles, parameters)
        for parameter, value in () if point is None else zip(parameters, point.tolist(), strict=True):
            angles.bind(parameter, value)
        errors = self._errors(circuit, measured=memory is None)
        flat = FlatCircuit(
            circuit, angles, errors, self._stratified(circuit, errors, measured=memory is None)
        )
        output = range(0 if memory is None else circuit.num_clbits)
        measures_with_errors = flat.is_dynamic and flat.steps.remove_unread(output)
        if output:
            prepare_for_sampling(flat.steps, circuit.num_qubits, self.twirl_readout)
        if flat.resets and self.initial_state is None and not self.layers_matter:
            flat.steps.empty_leading_resets()
        faults: list[Fault] = []
        builder.layer = num_layers = write_layers(
            flat.steps, builder, memory, faults if self.traced else None
        )
        start, warnings = len(builder), sorted(flat.warnings)
        scales = self._write_readout(errors.learned, builder, faults) if memory is None else 1.0
        if errors.gates:
            errors.gates.matched |= measures_with_errors or len(builder) > start
            warnings += errors.gates.warnings()
        return Translation(
            builder.finish(num_layers), warnings, faults, flat.measurement_scales * scales, flat.has_twirls
        )

    def translate_at(
        self, circuit: QuantumCircuit, parameters: Sequence[Parameter], point: Floats
    ) -> Translation:
        """Return the circuit at one point, with no parameters left."""
        if self.twirl_gates or self.dress_measurements or self.learned_noise is not None:
            with suppress(NeedsValues):
                return self.translate(circuit, parameters, point=point)
        return self.translate(bound_to(circuit, point), [])

    def _errors(self, circuit: QuantumCircuit, measured: bool) -> Errors:
        noise = GateNoise(self.source) if self.source and self.has_gate_noise else None
        learned, assumed = (
            None if each is None else LearnedNoise(each, circuit)
            for each in (self.learned_noise, self.assumed_noise)
        )
        dresses = self.dress_measurements and measured and noise is not None
        return Errors(
            gates=noise,
            readout=self.source,
            learned=learned,
            boxing=Boxing(self.twirl_gates, self.twirl_strategy, dresses, self.twirl_readout),
            mitigates_readout=not self.readout_error,
            injection=self.injection,
            assumed=assumed,
            separately=self.traced,
            may_bind=self.may_bind,
        )

    def _stratified(self, circuit: QuantumCircuit, errors: Errors, measured: bool) -> Strata | None:
        """Return the circuit in boxes, if that changes its noise. Copies of the translator share the work."""
        maps = [each for each in (errors.learned, errors.assumed) if each and not each.needs_boxes]
        if not (maps or (errors.gates and (self.twirl_gates or errors.boxing.dress_measurements))):
            return None
        if id(circuit) not in self._strata:
            for_maps, by_runtime = (
                any(each.has_gate_maps for each in maps),
                any(each.has_boxes for each in maps),
            )
            self._strata[id(circuit)] = (
                circuit,
                stratified(circuit, errors.boxing, for_maps, by_runtime, measured),
            )
        return self._strata[id(circuit)][1]

    def _write_readout(
        self, learned: LearnedNoise | None, builder: CircuitBuilder, faults: list[Fault]
    ) -> Floats:
        """Write the errors of the observable's measurement, and return what mitigation divides by."""
        rates, source = flip_rates(learned.for_observable() if learned else None), self.source
        actions = list(flip_actions(rates, mitigated=not self.readout_error))
        if source and self.readout_error:
            actions += readout_actions(source, self.twirl_readout, builder.num_qubits)
        for action, qubits in actions:
            faults.append(Fault(Origin(READOUT, "measure", qubits), len(builder), len(builder) + 1))
            builder.channel(action, qubits)
        scales = np.ones(builder.num_qubits)
        if self.finds_scales and not self.readout_error:
            if source:
                scales[:] = [recorded_letter(source, qubit, twirled=True)[0] for qubit in range(len(scales))]
            for qubits, rate in rates.items():
                scales[list(qubits)] *= np.exp(-2 * rate)
        return scales
