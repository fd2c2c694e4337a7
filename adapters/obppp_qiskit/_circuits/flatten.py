"""Unrolling Qiskit instructions into steps, with their errors attached."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from qiskit.circuit import (
    Barrier,
    CircuitInstruction,
    Clbit,
    ControlledGate,
    Delay,
    Measure,
    Operation,
    QuantumCircuit,
    Qubit,
    Reset,
    library,
)
from qiskit.exceptions import QiskitError

from obppp_plugins._experiment.faults import GATE, IDLE, INJECTED, Origin
from obppp_plugins._ir.builder import MAX_NESTING, MAX_OPERATIONS
from obppp_qiskit._circuits.classical import Measurement
from obppp_qiskit._circuits.frames import Frames
from obppp_qiskit._circuits.steps import RESET_OPS, Role, Steps
from obppp_qiskit._circuits.stratify import Boxing
from obppp_qiskit._errors import InstructionError, NeedsValues, refusal
from obppp_qiskit._lowering.angles import Angles
from obppp_qiskit._lowering.evolution import PRODUCT_FORMULA_WARNING, Evolution
from obppp_qiskit._lowering.gates import (
    SINGLE_GATES,
    has_open_controls,
    is_native,
    lower_gate,
    lower_initialize,
)
from obppp_qiskit._lowering.limits import TOO_DEEP, TOO_LARGE, SizeBudget
from obppp_qiskit._lowering.local_ops import LocalOps, Qubits
from obppp_qiskit._lowering.standard_gates import FIXED, PARAMETRISED, ROTATIONS
from obppp_qiskit._noise.channels import is_kraus, lower_error, lower_kraus
from obppp_qiskit._noise.gate_noise import ErrorSource, ErrorTooWide, GateNoise
from obppp_qiskit._noise.learned import LearnedNoise
from obppp_qiskit._noise.noise_model import error_name
from obppp_qiskit._noise.twirl import injected, twirled
from obppp_qiskit._private import instructions, wrapped_error

_PAULI_MEASUREMENT = getattr(library, "PauliProductMeasurement", ())  # not in every supported Qiskit


class Scope(NamedTuple):
    """The outermost circuit's index for each qubit and clbit of a block."""

    qubits: dict[Qubit, int]
    clbits: dict[Clbit, int]

    @classmethod
    def of(cls, circuit: QuantumCircuit, qubits: Sequence[int], clbits: Sequence[int]) -> Scope:
        """Return the scope of a block that stands on these qubits and clbits."""
        if circuit.num_qubits != len(qubits):
            raise ValueError(f"its definition has {circuit.num_qubits} qubits. Give it one of its own width")
        return cls(
            dict(zip(circuit.qubits, qubits, strict=True)), dict(zip(circuit.clbits, clbits, strict=False))
        )


@dataclass(frozen=True)
class Errors:
    """Where a translation's errors come from.

    Attributes:
        gates: the errors of gates, resets, delays and measurements.
        readout: the errors of measured bits.
        learned: the maps of layers.
        boxing: what is twirled and dressed.
        mitigates_readout: whether the errors of the observable's measurement are divided out.
        injection: mitigation adds this multiple of the twirled gate noise; -1 cancels it.
        assumed: the maps that mitigation takes for that noise. Without them it knows the true errors.
        separately: whether each error must keep its origin, at the cost of how it interferes with others.
        may_bind: whether to raise `NeedsValues` where unbound angles would make a twirl approximate.
    """

    gates: GateNoise | None = None
    readout: ErrorSource | None = None
    learned: LearnedNoise | None = None
    boxing: Boxing = Boxing()  # noqa: RUF009 (it is immutable)
    mitigates_readout: bool = True
    injection: float = 0.0
    assumed: LearnedNoise | None = None
    separately: bool = False
    may_bind: bool = False


class Flattener(ABC):
    """Lowers gates, channels and measurements, and opens definitions. Subclasses add boxes and control flow.

    Attributes:
        steps: the steps in program order.
        warnings: what the user should know about the translation.
        is_dynamic: whether any step is a measurement or classical.
        resets: whether any step is a reset.
    """

    def __init__(self, circuit: QuantumCircuit, angles: Angles, errors: Errors) -> None:
        self.steps = Steps()
        self.warnings: set[str] = set()
        self.is_dynamic = self.resets = False
        self._angles, self._errors, self._noise, self._role = angles, errors, errors.gates, Role.GATE
        self._budget = SizeBudget(circuit, by_gates=errors.gates is not None)
        self._depth = self._matrix_ops = 0
        self._outermost: str | None = None  # the name of the user's own instruction that is being opened
        self._frames = Frames(self.steps)

    @abstractmethod
    def _control(self, operation: Operation, qubits: Qubits, clbits: Qubits, scope: Scope) -> bool:
        """Write the operation if it is control flow or classical, and return whether it is."""

    def _walk(self, block: Iterable[CircuitInstruction], scope: Scope) -> None:
        index, add, convert = scope.qubits.__getitem__, self.steps.add, self._angles.convert
        noise, role = self._noise, self._role
        for instruction in block:
            name, qubits = instruction.name, tuple(map(index, instruction.qubits))
            try:
                if not instruction.is_standard_gate():
                    if not self._depth:
                        self._outermost = name
                    clbits = tuple(map(scope.clbits.__getitem__, instruction.clbits))
                    self._other(instruction.operation, qubits, clbits, scope)
                    continue
                if name in ROTATIONS:
                    add(role, qubits, ROTATIONS[name], convert(instruction.params[0]))
                elif name in PARAMETRISED:
                    add(role, qubits, PARAMETRISED[name](*map(convert, instruction.params)))
                elif name in FIXED:
                    add(role, qubits, FIXED[name])
                elif qubits:
                    self._one_gate(instruction.operation.definition, qubits)
                if noise and qubits and (error := noise.error(instruction.label or name, qubits)):
                    self._add_gate_error(instruction.label or name, qubits, error)
            except (ValueError, TypeError, ArithmeticError, QiskitError) as reason:
                unbound = isinstance(reason, NeedsValues) or instruction.is_parameterized()
                if isinstance(reason, InstructionError):
                    raise (NeedsValues if unbound else InstructionError)(str(reason)) from reason.__cause__
                if role is Role.PART:  # the user wrote the gate that this is a part of
                    raise
                message = refusal(name, qubits, reason, self._outermost if self._depth else None)
                raise (NeedsValues if unbound else InstructionError)(message) from reason

    def _other(self, operation: Operation, qubits: Qubits, clbits: Qubits, scope: Scope) -> None:
        if isinstance(operation, Barrier):
            if self._role is Role.GATE:
                self.steps.add(Role.BARRIER, qubits)
        elif isinstance(operation, Measure) or is_native(operation, "measure_", 1):
            self._measure(operation.name, qubits, clbits[0])
        elif isinstance(operation, _PAULI_MEASUREMENT):
            self._measure_pauli(operation, qubits, clbits[0])
        elif isinstance(operation, Reset) or is_native(operation, "reset_", 0):
            self._reset(self._role, qubits)
            self._add_gate_error(operation.name, qubits, self._error(operation.name, qubits))
        elif isinstance(operation, Delay):
            if self._noise:
                error = self._error("delay", qubits) or ()
                error += self._noise.relaxation(operation, qubits[0])
                self._add_error(self._role, Origin(IDLE, "delay", qubits), error)
        elif (error := wrapped_error(operation)) is not None:
            self._channel(operation, qubits, lower_error(error))
        elif is_kraus(operation):
            self._channel(operation, qubits, lower_kraus(operation.params))
        elif not self._control(operation, qubits, clbits, scope) and (qubits or clbits):
            self._composite(operation, qubits, clbits)

    def _measure(self, name: str, qubits: Qubits, clbit: int) -> None:
        error, source = self._error(name, qubits) or (), self._errors.readout
        self._add_measurement(
            qubits, Measurement("Z", clbit, error, source.readout(qubits[0], name) if source else None)
        )
        if name.startswith("measure_reset"):
            self._reset(Role.PART, qubits)

    def _measure_pauli(self, operation: Any, qubits: Qubits, clbit: int) -> None:
        label = operation.pauli().to_label()
        if self._errors.readout is None or self._role is not Role.GATE or not label.strip("-I"):
            self._add_measurement(qubits, Measurement(label.lstrip("-")[::-1], clbit, negated="-" in label))
            return
        start = len(self.steps)  # a noise model knows the gates and the measurement that would run
        self._open(operation.definition, qubits, (clbit,))
        self.steps.add(Role.BETWEEN, qubits)
        self.steps.spans[len(self.steps) - 1] = len(self.steps) - start, clbit

    def _add_measurement(self, qubits: Qubits, measurement: Measurement) -> None:
        self.is_dynamic = True
        self.steps.add(Role.MEASURE if self._role is Role.GATE else Role.PART, qubits, measurement)

    def _reset(self, role: Role, qubits: Qubits) -> None:
        self.resets = True
        self.steps.add(role, qubits, RESET_OPS)

    def _channel(self, operation: Operation, qubits: Qubits, ops: LocalOps) -> None:
        self.steps.add(self._role, qubits)  # it takes a layer even if it does nothing
        if ops and self._errors.injection and self._errors.assumed is None:
            ops = twirled(ops, len(qubits))
        self._add_error(Role.PART, Origin(GATE, operation.label or "channel", qubits, True), ops)

    def _composite(self, operation: Operation, qubits: Qubits, clbits: Qubits) -> None:
        if not self._depth:
            self._budget.add(operation)
        if self._noise and has_open_controls(operation):
            self._between_flips(operation, qubits)
            return
        error = self._error(error_name(operation), qubits)
        if isinstance(operation, library.Initialize):
            with self._as_one_gate(qubits):
                for qubit in qubits:
                    self._reset(Role.PART, (qubit,))
                self._one_gate(lower_initialize(operation), qubits)
        elif error is not None:
            with self._as_one_gate(qubits):
                self._composite(operation, qubits, clbits)
        elif isinstance(operation, library.PauliEvolutionGate):
            self._evolution(operation, qubits)
        else:
            lowered = lower_gate(operation, self._angles)
            if isinstance(lowered, QuantumCircuit) and not isinstance(operation, SINGLE_GATES):
                self._open(lowered, qubits, clbits)
            else:
                self._one_gate(lowered, qubits)
        self._add_gate_error(error_name(operation), qubits, error)

    def _between_flips(self, gate: ControlledGate, qubits: Qubits) -> None:
        """Write a gate with open controls as Aer runs it: closed, between X gates that share its label."""

        def flip() -> None:
            for place, qubit in enumerate(qubits[: gate.num_ctrl_qubits]):
                if not gate.ctrl_state >> place & 1:
                    self.steps.add(self._role, (qubit,), FIXED["x"])
                    with suppress(ErrorTooWide):
                        self._add_gate_error(
                            gate.label or "x", (qubit,), self._error(gate.label or "x", (qubit,))
                        )

        definition = gate.definition
        flip()
        self._walk(
            [each for each in definition.data if len(each.qubits) > 1], Scope.of(definition, qubits, ())
        )
        flip()

    def _evolution(self, gate: library.PauliEvolutionGate, qubits: Qubits) -> None:
        evolution = Evolution(gate)
        # A noise model knows gates, not rotations, so it gets the gates that would run.
        rotations = None if self._noise else evolution.rotations(self._angles)
        if evolution.formula_is_approximate and not (evolution.commutes and rotations is not None):
            self.warnings.add(PRODUCT_FORMULA_WARNING)
        if rotations is None:
            self._open(evolution.definition(), qubits)
            return
        barriers = self._role is Role.GATE and getattr(gate.synthesis, "insert_barriers", False)
        for index, (letters, positions, angle) in enumerate(rotations):
            if barriers and index:
                self.steps.add(Role.BARRIER, qubits)
            self.steps.add(self._role, tuple([qubits[position] for position in positions]), letters, angle)

    def _open(self, circuit: QuantumCircuit, qubits: Qubits, clbits: Qubits = ()) -> None:
        scope = Scope.of(circuit, qubits, clbits)
        with self._nested():
            self._walk(instructions(circuit), scope)

    @contextmanager
    def _nested(self) -> Iterator[None]:
        if self._depth >= MAX_NESTING:
            raise ValueError(TOO_DEEP)
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1
        if len(self.steps) > MAX_OPERATIONS:
            raise ValueError(TOO_LARGE)

    def _one_gate(self, lowered: LocalOps | QuantumCircuit, qubits: Qubits) -> None:
        if isinstance(lowered, QuantumCircuit):
            with self._as_one_gate(qubits):
                self._open(lowered, qubits)
            return
        self.steps.add(self._role, qubits, lowered)
        self._matrix_ops += len(lowered)  # only lowering a matrix tells how many rotations it takes
        if self._matrix_ops > MAX_OPERATIONS:
            raise ValueError(TOO_LARGE)

    @contextmanager
    def _as_one_gate(self, qubits: Qubits) -> Iterator[None]:
        """Make the steps written inside share one layer, and hide them from the noise model."""
        self.steps.add(self._role, qubits)
        outer = self._noise, self._role, self._depth
        self._noise, self._role, self._depth = None, Role.PART, max(self._depth, 1)
        try:
            yield
        finally:
            self._noise, self._role, self._depth = outer

    def _error(self, name: str, qubits: Qubits) -> LocalOps | None:
        return self._noise.error(name, qubits) if self._noise else None

    def _add_gate_error(self, name: str, qubits: Qubits, error: LocalOps | None) -> None:
        """Add the error of the latest gate. If Runtime could not box that, it is twirled alone."""
        entangles, errors = len(qubits) > 1, self._errors
        if error and entangles and errors.boxing.twirl_gates and not self._frames.in_box:
            if len(qubits) == 2 and self.steps.roles[-1] is Role.GATE:
                error = twirled(error, 2, tuple(self.steps.generators(-1, qubits)))
            elif errors.injection:
                error = twirled(error, len(qubits))
        self._add_error(Role.PART, Origin(GATE, name, qubits, entangles), error)

    def _add_error(self, role: Role, origin: Origin, error: LocalOps | None) -> None:
        if not error:
            return
        steps, errors = self.steps, self._errors
        steps.errors[len(steps)] = ((origin, error),)
        steps.add(role, origin.qubits, error)
        if errors.injection and origin.cancellable and errors.assumed is None:
            added = injected(error, len(origin.qubits), errors.injection)
            self._add_error(Role.PART, Origin(INJECTED, origin.name, origin.qubits), added)
