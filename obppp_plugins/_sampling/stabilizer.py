"""Exact samples of Clifford circuits with Pauli errors and resets, by Stim."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from obppp_plugins._ir.actions import ROTATE, TRANSFER
from obppp_plugins._ir.channels import RESET
from obppp_plugins._planner.tables import CLIFFORD_TOLERANCE
from obppp_plugins._runtime.control import Control
from obppp_plugins._sampling.channels import pauli_errors
from obppp_plugins._sampling.experiment import Experiment, Operation
from obppp_plugins._types import Array

_CALL_SIZE = 1 << 28  # shots times operations; Stim returns this often, so that it can be cancelled


def is_clifford(experiment: Experiment) -> bool:
    """Return whether Stim can run an experiment."""
    return all(
        abs(math.remainder(angle, math.pi / 2)) < CLIFFORD_TOLERANCE
        and (action.kind != TRANSFER or action == RESET)
        for action, _, angle in experiment.operations
    )


class Stabilizer:
    """An experiment as Stim's circuit."""

    method, lost = "stabilizer", 0.0

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment

    def sample(self, shots: int, rng: np.random.Generator, control: Control) -> Array:
        """Return a row of the qubits' outcomes for each shot."""
        import stim

        experiment = self._experiment
        lines = [line for operation in experiment.operations for line in _lines(operation)]
        circuit = stim.Circuit("\n".join([*lines, " ".join(["M", *map(str, experiment.measured)])]))
        sampler = circuit.compile_sampler(seed=int(rng.integers(1 << 63)))
        outcomes = np.zeros((shots, experiment.num_qubits), np.uint8)
        batch = max(256, _CALL_SIZE // (len(lines) + 64 * experiment.num_qubits + 1))
        for start in range(0, shots, batch):
            control.check()
            part = outcomes[start : start + batch]
            part[:, experiment.measured] = sampler.sample(len(part))
            control.progress.advance(len(part))
        return outcomes


def _lines(operation: Operation) -> Iterator[str]:
    action, qubits, angle = operation

    def targets(label: str) -> list[str]:
        return [f"{letter}{qubit}" for letter, qubit in zip(label, qubits, strict=True) if letter != "I"]

    if action.kind == ROTATE:
        yield from [f"SPP {'*'.join(targets(action.reads[0]))}"] * (round(angle / (math.pi / 2)) % 4)
    elif action.kind == TRANSFER:
        yield f"R {qubits[0]}"
    else:
        left, name = 1.0, "CORRELATED_ERROR"
        for label, probability in pauli_errors(action).items():
            yield f"{name}({probability / max(left, probability)!r}) {' '.join(targets(label))}"
            left, name = left - probability, "ELSE_CORRELATED_ERROR"
