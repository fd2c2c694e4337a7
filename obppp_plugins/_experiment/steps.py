"""A circuit as a list of ideal operations and single errors, and the part of it that an observable feels."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from obppp_plugins._experiment.faults import LAYER, Origin, TracedCircuit
from obppp_plugins._experiment.transfer import Operation, matrix_of, rotation_as_transfer
from obppp_plugins._ir.actions import ROTATE, TRANSFER, Action
from obppp_plugins._ir.channels import MAX_KRAUS_QUBITS, pauli_channel, transfer
from obppp_plugins._noise import PauliNoise


class Step(NamedTuple):
    """An ideal operation or, with an origin, an error. An error is a channel, and occurs so many times."""

    action: Action
    qubits: tuple[int, ...]
    angle: float = 0.0
    origin: Origin | None = None
    times: int = 1

    @property
    def is_cancellable(self) -> bool:
        """Whether it is an error that cancellation inverts."""
        return self.origin is not None and self.origin.cancellable


def steps_of(traced: TracedCircuit, noise: PauliNoise | None = None) -> list[Step]:
    """Return the steps in time order. An angle with parameters is taken where those are 0."""
    circuit = traced.circuit
    qubits, bounds = circuit.qubits.tolist(), circuit.qubit_start.tolist()
    plain = [
        Step(circuit.actions[action], tuple(qubits[start:stop]), angle)
        for action, start, stop, angle in zip(
            circuit.action.tolist(), bounds, bounds[1:], circuit.angle.offset.tolist(), strict=False
        )
    ]
    by_operation = [[step] for step in plain]
    for origin, indices in traced.errors():
        errors = list(_as_channels([plain[index] for index in indices], origin))
        for index in indices:
            by_operation[index] = []
        by_operation[indices[-1]] = errors
    if noise is None:
        return [step for steps in by_operation for step in steps]
    error = pauli_channel(
        {"I": 1 - noise.px - noise.py - noise.pz, "X": noise.px, "Y": noise.py, "Z": noise.pz}
    )
    passed = [0] * circuit.num_system_qubits  # each qubit's layer boundaries so far
    result: list[Step] = []

    def reach(layer: int, qubits: Iterable[int]) -> None:
        for qubit in qubits:
            if qubit < len(passed) and passed[qubit] <= layer and error.reads:
                origin = Origin(LAYER, "PauliNoise", (qubit,), True)
                result.append(Step(error, (qubit,), 0.0, origin, layer + 1 - passed[qubit]))
                passed[qubit] = layer + 1

    for step, steps, layer in zip(plain, by_operation, circuit.layer.tolist(), strict=True):
        reach(layer, step.qubits)
        result += steps
    reach(circuit.num_layers, range(len(passed)))
    return result


def _as_channels(steps: Sequence[Step], origin: Origin) -> Iterator[Step]:
    """Yield the operations of one error as one channel or, if that would be too wide, as one each."""
    qubits = tuple(dict.fromkeys(qubit for step in steps for qubit in step.qubits))
    if len(steps) > 1 and len(qubits) <= MAX_KRAUS_QUBITS:
        operations = tuple((step.action, tuple(map(qubits.index, step.qubits)), step.angle) for step in steps)
        yield Step(_product(operations, len(qubits)), qubits, 0.0, origin)
        return
    for action, qubits, angle, _, _ in steps:
        yield Step(
            rotation_as_transfer(action.reads[0], angle) if action.kind == ROTATE else action,
            qubits,
            0.0,
            origin,
        )


@lru_cache(maxsize=4096)
def _product(operations: tuple[Operation, ...], width: int) -> Action:
    return transfer(matrix_of(operations, width))


def in_light_cone(steps: Sequence[Step], qubits: Iterable[int]) -> list[tuple[Step, list[bool]]]:
    """Return the steps that connect to these qubits, each with which of its own qubits lead there."""
    cone, kept = set(qubits), []
    for step in reversed(steps):
        if not cone.isdisjoint(step.qubits):
            kept.append((step, [qubit in cone for qubit in step.qubits]))
            if step.action.kind in (ROTATE, TRANSFER):
                cone.update(step.qubits)
    return kept[::-1]
