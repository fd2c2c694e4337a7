"""Unrolling boxes: their dressings, their twirls, their learned maps, and what mitigation injects there."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from qiskit.circuit import Barrier, BoxOp, CircuitInstruction, ControlFlowOp, Delay, QuantumCircuit

from obppp_plugins._experiment.faults import GATE, INJECTED, LAYER, READOUT, Origin
from obppp_plugins._types import Floats
from obppp_qiskit._circuits.flatten import Errors, Flattener, Scope
from obppp_qiskit._circuits.frames import INEXACT_TWIRL_WARNING
from obppp_qiskit._circuits.steps import Role
from obppp_qiskit._circuits.stratify import Strata
from obppp_qiskit._errors import NeedsValues, listed
from obppp_qiskit._lowering.angles import Angles
from obppp_qiskit._lowering.local_ops import LocalOps, Qubits
from obppp_qiskit._noise.boxes import Box, Instructions
from obppp_qiskit._noise.channels import is_kraus, lower_transfer_matrix
from obppp_qiskit._noise.dressing import Dressing, dressing_of
from obppp_qiskit._noise.learned import Gates, LearnedNoise, Placed, gates_of, is_measurement_layer, summed
from obppp_qiskit._private import wrapped_error

_ROUNDING = 1e-13
_MOMENT = Delay(1, "us")
_SYMBOLIC_TWIRL = (
    "Under twirling, the errors beside some one-qubit gates depend on those gates' parameters. They are "
    "taken at arbitrary values, which only approximates the twirl. `run` takes each point's own."
)
_COHERENT_DRESSING = (
    "The gates that twirling adds have coherent errors. Each dressing is averaged by itself, which only "
    "approximates the twirl."
)
_TIMED_BOX = (
    "A box's duration is not modelled: its qubits relax only during its gates and delays. Write their idle "
    "time into the box as delays."
)


class BoxFlattener(Flattener):
    """Adds boxes to a flattener.

    Attributes:
        measurement_scales: for each qubit, the factor of its last dressing that mitigation divides out.
    """

    def __init__(self, circuit: QuantumCircuit, angles: Angles, errors: Errors) -> None:
        super().__init__(circuit, angles, errors)
        self.measurement_scales = np.ones(circuit.num_qubits)
        self._missing_refs: set[str] = set()
        self._unlearned: set[tuple[str, Qubits]] = set()
        self._unheeded: set[str] = set()
        self._dressings: dict[int, Dressing | None] = {}
        self._dressing_errors: dict[tuple[object, ...], LocalOps] = {}

    @property
    def has_twirls(self) -> bool:
        """Whether any box was twirled."""
        return bool(self._frames.groups)

    def _walk_strata(self, strata: Strata, scope: Scope) -> None:
        needs_layers = any(
            each and not each.needs_boxes for each in (self._errors.learned, self._errors.assumed)
        )
        plain: Instructions = []
        for item in [*strata.items, None]:
            if isinstance(item, CircuitInstruction):
                plain.append(item)
                continue
            self._walk(plain, scope)
            if needs_layers:
                self._note_unlearned(gates_of(filter(hides_entangling_gates, plain), scope.qubits))
            plain = []
            if item is not None:
                self._box(item, scope)
        if self._errors.boxing.dress_measurements:
            self._last_dressing(strata.trailing, scope)

    def _own_box(self, box: BoxOp, qubits: Qubits, clbits: Qubits) -> None:
        """Write a box that the user wrote."""
        body, source = box.blocks[0], self._errors.readout
        if box.duration is not None and self._noise and source and source.relaxation(_MOMENT, qubits[0]):
            self.warnings.add(_TIMED_BOX)
        if not box.annotations and self._errors.learned is None and self._errors.assumed is None:
            self._open(body, qubits, clbits)
            return
        with self._nested():
            self._box(Box.of(box, body.qubits, body.clbits), Scope.of(body, qubits, clbits))

    def _box(self, box: Box, scope: Scope) -> None:
        notes, qubits = box.notes, tuple(map(scope.qubits.__getitem__, box.qubits))
        self._unheeded.update(notes.unheeded)
        if notes.decomposition != "rzsx" and self._noise:
            self._unheeded.add("Twirl(decomposition='rzrx')")
        maps = self._maps(box, qubits, scope)
        if notes.dressed_left:
            self._easy(box.first, box, qubits, scope)
        self._add_maps([each for each in maps if each.before])
        if notes.twirled and self._role is Role.GATE:
            self._frames.enter(qubits)
            for instruction in box.hard:
                self._walk([instruction], scope)
                if len(instruction.qubits) > 1 and instruction.name != "barrier":
                    self._frames.connect(tuple(map(scope.qubits.__getitem__, instruction.qubits)))
            self._frames.leave()
        else:
            self._walk(box.hard, scope)
        self._add_maps([each for each in maps if not each.before])
        if not notes.dressed_left:
            self._easy(box.last, box, qubits, scope)

    def _maps(self, box: Box, qubits: Qubits, scope: Scope) -> list[Placed]:
        """Return a box's learned map, and the one that mitigation injects."""
        errors, notes = self._errors, box.notes
        gates = gates_of(box.hard, scope.qubits) if errors.learned or errors.assumed else frozenset()

        def look_up(noise: LearnedNoise | None) -> list[Placed]:
            placed = noise and noise.for_box(notes, gates, qubits)
            if noise and not placed and notes.ref is None and not noise.needs_boxes:
                self._note_unlearned(gates)
            return [placed] if placed else []

        learned, assumed = look_up(errors.learned), look_up(errors.assumed)
        if notes.ref is not None and not learned and not assumed:
            self._missing_refs.add(notes.ref)
        if not errors.injection or is_measurement_layer(gates):
            return learned
        injected = learned if errors.assumed is None else assumed
        return learned + [each._replace(injection=errors.injection) for each in injected]

    def _note_unlearned(self, gates: Gates) -> None:
        self._unlearned.update((name, qubits) for name, qubits, _ in gates if len(qubits) > 1)

    def _add_maps(self, maps: Sequence[Placed]) -> None:
        role = Role.LAYER_ERROR if self._role is Role.GATE else Role.PART
        # In one channel, a map and its inverse cancel before they can loosen a bound.
        together = len(maps) == 2 and maps[0].qubits == maps[1].qubits and not self._errors.separately
        for group in [maps] if together else [[each] for each in maps]:
            ops, first = summed(tuple((each.layer, each.injection or 1.0) for each in group)), group[0]
            origin = Origin(INJECTED if first.injection else LAYER, first.layer.name, first.qubits, True)
            self.steps.add(role, first.qubits, ops)
            if self._errors.separately:
                parts = [(origin._replace(qubits=op[1](first.qubits)), (op,)) for op in ops]
                self.steps.set_errors(len(self.steps) - 1, parts)

    def _easy(self, gates: Instructions, box: Box, qubits: Qubits, scope: Scope) -> None:
        if not box.notes.dressed or self._role is not Role.GATE:
            self._walk(gates, scope)
            return
        twirled = box.notes.twirled
        by_qubit = self._absorbed(gates, qubits, scope)
        for qubit in qubits if self._noise else ():
            if dressing := self._dressing(qubit):
                if dressing.is_coherent and twirled:
                    self.warnings.add(_COHERENT_DRESSING)
                origin = Origin(GATE, "dressing", (qubit,))
                self._add_dressing_error(origin, by_qubit.get(qubit, []), dressing.error, twirled)

    def _last_dressing(self, gates: Instructions, scope: Scope) -> None:
        """Write the gates that merge into the change to the measured basis, with that dressing's errors."""
        qubits, boxing = tuple(scope.qubits.values()), self._errors.boxing
        by_qubit = self._absorbed(gates, qubits, scope)
        for qubit in qubits:
            if dressing := self._dressing(qubit):
                if self._errors.mitigates_readout:  # by a calibration that has a dressing too
                    self.measurement_scales[qubit] = dressing.measured(np.eye(4), False, True)[1, 1] or 1.0
                flags, scale = (boxing.twirl_gates, boxing.twirl_measurements), self.measurement_scales[qubit]
                origin = Origin(READOUT, "basis change", (qubit,))
                self._add_dressing_error(
                    origin, by_qubit.get(qubit, []), dressing.measured, *flags, scale=scale
                )

    def _absorbed(self, gates: Instructions, qubits: Qubits, scope: Scope) -> dict[int, list[int]]:
        """Write a dressing's gates without their own errors, and return the indices of each qubit's steps."""
        self._frames.dress(qubits)
        start, noise, self._noise = len(self.steps), self._noise, None
        try:
            self._walk(gates, scope)
        finally:
            self._noise = noise
        by_qubit: dict[int, list[int]] = {}
        for index in range(start, len(self.steps)):
            by_qubit.setdefault(self.steps.qubits[index][0], []).append(index)
        return by_qubit

    def _dressing(self, qubit: int) -> Dressing | None:
        if qubit not in self._dressings:
            noise = self._errors.gates
            errors = [noise.added_error(name, (qubit,)) if noise else None for name in ("sx", "rz")]
            self._dressings[qubit] = dressing_of(*errors)
        return self._dressings[qubit]

    def _add_dressing_error(
        self,
        origin: Origin,
        indices: list[int],
        error_of: Callable[..., Floats],
        *flags: bool,
        scale: float = 1.0,
    ) -> None:
        steps = self.steps
        gates = [(steps.contents[index], steps.angles[index]) for index in indices]
        key = error_of, flags, *gates
        if key not in self._dressing_errors:
            trials = range(1 + any(map(steps.is_symbolic, indices)))
            matrices = [error_of(steps.matrix(indices, origin.qubits, trial), *flags) for trial in trials]
            if np.abs(matrices[0] - matrices[-1]).max() > _ROUNDING:
                self._on_symbols()
            matrices[0][1:] /= scale
            self._dressing_errors[key] = lower_transfer_matrix(matrices[0])
        if error := self._dressing_errors[key]:
            steps.add(Role.BETWEEN, origin.qubits)
            steps.set_errors(len(steps) - 1, [(origin, error)])

    def _on_symbols(self) -> None:
        if self._errors.may_bind:
            raise NeedsValues("its twirled errors depend on parameters")
        self.warnings.add(_SYMBOLIC_TWIRL)

    def _finish_boxes(self) -> None:
        """Twirl the errors, and warn of whatever a box did not get."""
        if not self._frames.finish(self._errors.separately, self._on_symbols):
            self.warnings.add(INEXACT_TWIRL_WARNING)
        if self._missing_refs:
            self.warnings.add(
                f"No map is given for the InjectNoise refs {listed(sorted(map(repr, self._missing_refs)))}, "
                "so their boxes get no learned noise. Pass noise={ref: PauliLindbladMap, ...}."
            )
        given = [each for each in (self._errors.learned, self._errors.assumed) if each and each.has_gate_maps]
        if self._unlearned:
            self.warnings.add(
                "No map was learned for the layers that hold these gates, so they get no learned noise: "
                f"{listed([f'{name!r} on {list(qubits)}' for name, qubits in sorted(self._unlearned)])}. "
                "Use barriers or boxes to give the circuit the layers that were learned, with their angles."
            )
        elif not self._missing_refs and not all(each.matched for each in given):
            self.warnings.add(
                "The learned noise matches no box of the circuit, so it adds no noise. Annotate each layer's "
                "box with InjectNoise(ref)."
            )
        if self._unheeded:
            self.warnings.add(
                f"The box annotations {listed(sorted(self._unheeded))} are not modelled, although they may "
                "change the value. Write their effect into the circuit."
            )


def hides_entangling_gates(instruction: CircuitInstruction) -> bool:
    """Return whether an instruction outside the layers of two-qubit gates entangles qubits all the same."""
    if len(instruction.qubits) < 2 or instruction.is_standard_gate():
        return len(instruction.qubits) > 1
    operation = instruction.operation
    if isinstance(operation, (Barrier, BoxOp)) or is_kraus(operation) or wrapped_error(operation) is not None:
        return False
    if isinstance(operation, ControlFlowOp):
        return any(hides_entangling_gates(each) for block in operation.blocks for each in block.data)
    return True
