"""Whether a circuit brings long Pauli strings back, as an echo does.

The weighted operator drops those at next to no cost in its own norm. If they return, all its runs agree on a
value that lacks them, and nothing in the runs shows it. So it is tried on a patch, where the truth is known.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from obppp_plugins._ir.actions import ROTATE, Action
from obppp_plugins._ir.channels import transfer_matrix
from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.cuts import Budget
from obppp_plugins._routes.network.program import Settings, network_program
from obppp_plugins._routes.patches import Model, Patches, exact_values
from obppp_plugins._routes.problem import Problem
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._types import Floats

_SIZE, _SIZE_WITH_CHANNELS, _READ = 14, 8, 3  # qubits of the patch, and those at its centre that are read
_MOST_TRIALS = 4  # each takes about 0.1 s
_MOST_PATCHED_WORDS = 24  # in an echo; with more it is too slow to learn how much returns
_WEAK = 0.7  # a channel that keeps this much of every Pauli only dims an echo, so the trial leaves it out
# A small system keeps more of its signal than a large one, so the operator always misses some of a patch's.
# Where nothing returned, it missed up to 0.09 of a faded Bloch vector, and 0.24 of one of length 0.6.
_MISSED, _MISSED_SHARE = 0.1, 0.35


def returns_strings(task: Task, centres: Sequence[int], coarse: Settings) -> bool:
    """Return whether a coarse operator misses a signal on the patch around any of the first few qubits."""
    circuit, control = task.problem.circuit, copy(task.control)
    control.options = replace(control.options, noise=None)
    weak = [index for index, action in enumerate(circuit.actions) if _is_weak(action)]
    model = Model(circuit, task.angles[0], weak)
    for centre in centres[:_MOST_TRIALS]:
        qubits = model.nearest([centre], _SIZE)
        qubits = qubits[:_SIZE_WITH_CHANNELS] if model.has_channels(qubits) else qubits
        patch = model.patch(qubits)
        assert patch  # a network takes no channel that is too wide to cut
        letters = [
            Observable((((q, letter),),), (1.0,)) for q in range(len(qubits[:_READ])) for letter in "XYZ"
        ]
        problem = Problem(patch, Cache(), control)
        angles, true = problem.angles_at(np.zeros((1, 0)))[0], exact_values(problem, letters)
        found = network_program(problem, letters).run(angles, coarse, Budget(), control).values
        if _mean_length(true - found) > _MISSED + _MISSED_SHARE * _mean_length(true):
            return True
    return False


class Returned:
    """In an echo, what patches say of each of a task's observables."""

    def __init__(self, task: Task) -> None:
        self._patches = [Patches(task, k) for k in range(len(task.observables))]
        if sum(len(each.words) for each in task.observables) <= _MOST_PATCHED_WORDS:
            for each in self._patches:
                each.run(task.control)

    def missing(self, values: Floats) -> Floats:
        """Return about how much each value may lack; infinity where no patch speaks for it."""
        pairs = zip(self._patches, values.tolist(), strict=True)
        return np.array([math.hypot(each.distance(value), each.unspoken) for each, value in pairs])


def _is_weak(action: Action) -> bool:
    narrow = action.kind != ROTATE and 0 < max(map(len, action.reads), default=0) <= 2
    return narrow and bool(np.diag(transfer_matrix(action)).min() > _WEAK)


def _mean_length(letters: Floats) -> float:
    return float(np.linalg.norm(letters.reshape(-1, 3), axis=1).mean())
