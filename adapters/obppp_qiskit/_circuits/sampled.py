"""What changes in a circuit's steps when its measurements are sampled."""

from __future__ import annotations

from dataclasses import replace

from obppp_qiskit._circuits.classical import END_OF_BLOCK, Assignment, Cell, Choice, Measurement
from obppp_qiskit._circuits.steps import Role, Steps
from obppp_qiskit._noise.twirl import twirled


def prepare_for_sampling(steps: Steps, num_qubits: int, twirl_readout: bool) -> None:
    """Move the final measurements behind the last layer, so that they see the state that the estimator sees.

    With `twirl_readout`, a random flip before each of them, undone on its bit, makes its errors symmetric.
    """
    final = _final_measurements(steps)
    steps.add(Role.BARRIER, tuple(range(num_qubits)))
    for index in final:
        measurement = steps.contents[index]
        if twirl_readout:
            error, readout = measurement.error, measurement.readout
            symmetric = None if readout is None else (readout + readout[::-1, ::-1]) / 2
            measurement = replace(measurement, error=error and twirled(error, 1), readout=symmetric)
        steps.add(Role.MEASURE, steps.qubits[index], measurement)
        steps.roles[index] = Role.REMOVED


def _final_measurements(steps: Steps) -> list[int]:
    """Return the unconditional measurements after which nothing uses their qubits or their cell."""
    busy: set[int] = set()
    used: set[Cell] = set()
    final, depth = [], 0
    for index in reversed(range(len(steps))):
        role, qubits, content = steps.roles[index], steps.qubits[index], steps.contents[index]
        if role in (Role.REMOVED, Role.BARRIER, Role.LAYER_ERROR, Role.BETWEEN):
            continue
        if content is END_OF_BLOCK:
            depth += 1
        elif isinstance(content, Choice):
            depth -= len(content.cases)
            used.update(content.selector.cells())
        elif isinstance(content, Assignment):
            used.update(content.target.cells(), content.source.cells())
        else:
            if isinstance(content, Measurement):
                if (
                    role is Role.MEASURE
                    and not depth
                    and content.cell not in used
                    and busy.isdisjoint(qubits)
                ):
                    final.append(index)
                used.add(content.cell)
            busy.update(qubits)
    return final[::-1]
