"""The means of the many words that the variance of a shot takes.

Each needs only a rough value, and the engine would spend most of its time on planning for each. So all of
them first share one sweep of the sources' kernel, which needs no plan.
"""

from __future__ import annotations

import numpy as np

from obppp_plugins._engine.engine import Engine
from obppp_plugins._experiment.faults import TracedCircuit
from obppp_plugins._experiment.input_frame import program_of
from obppp_plugins._experiment.shots import ShotVariance
from obppp_plugins._experiment.steps import in_light_cone, steps_of
from obppp_plugins._experiment.sweeps import finer_sweeps
from obppp_plugins._ir.actions import MIX
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import PROJECTORS, Observable
from obppp_plugins._kernels.sources import NOTED_WEIGHT
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._types import Floats

# benchmarks/prediction.py measures these.
_AIM = 0.1  # for the variance's error, as a share of it; a sweep's bar is cautious. Less takes longer
_POOR = 0.2  # a larger share is worth the engine's time, unless both the words and the qubits are many
_MANY = 24


def needed_means(
    shots: ShotVariance, coefficients: Floats, circuit: LayeredCircuit, engine: Engine, deadline: Deadline
) -> tuple[Floats, Floats]:
    """Return the means of the words that a variance needs, and their errors."""
    words = shots.needed
    means, stds = np.zeros(len(words)), np.ones(len(words))
    weights = np.abs(
        shots.slopes(np.abs(coefficients), np.full(len(words), -0.5))
    )  # how much each may matter
    if not weights.any():
        return means, stds
    weights = weights.clip(1e-6 * weights.max())
    every = steps_of(TracedCircuit(circuit, []), engine.options.noise)
    steps = [step for step, _ in in_light_cone(every, {qubit for word in words for qubit, _ in word})]
    has_projectors = any(letter in PROJECTORS for word in words for _, letter in word)
    if not has_projectors and all(step.action.kind != MIX for step in steps):
        scales = weights / (NOTED_WEIGHT * weights.max())
        outputs = [(Observable((word,), (scales[index],)), index) for index, word in enumerate(words)]
        program = program_of(steps, [-1] * len(steps), outputs, circuit.num_qubits, circuit.state is None)
        with Control(engine.options, deadline=Deadline(deadline.left / 2)) as control:
            for found in finer_sweeps(program, len(words), circuit.state, control):
                means, stds = (
                    (found.sums / scales).clip(-1, 1),
                    (np.sqrt(found.variances) / scales).clip(0, 1),
                )
                variance, error, sampling = shots.of(coefficients, means, stds)
                if not found.is_quick and error <= max(_AIM * variance, sampling):
                    break
        variance, error, _ = shots.of(coefficients, means, stds)
        width = len({qubit for step in steps for qubit in step.qubits})
        if error <= _POOR * variance or min(len(words), width) > _MANY:
            return means, stds
    precision, index = (
        _AIM / 10 * float(coefficients @ coefficients / np.linalg.norm(weights)),
        np.arange(len(words)),
    )
    observables = [Observable((word,), (1.0,)) for word in words]
    estimates = engine.estimate(
        circuit, observables, np.zeros((1, 0)), index * 0, index, precision, None, deadline
    )
    return estimates.values, estimates.stds
