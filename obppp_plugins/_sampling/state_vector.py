"""Exact samples of a circuit without channels, from the whole state that the dense route computes."""

from __future__ import annotations

import math

import numpy as np

from obppp_plugins._planner.boundaries import Boundaries
from obppp_plugins._planner.dense_channels import odd_bits
from obppp_plugins._planner.drafter import Drafter, Prepared, Strategy
from obppp_plugins._planner.tables import parametrised
from obppp_plugins._routes.dense.gates import state_gates
from obppp_plugins._routes.dense.schedule import Runner, Schedule
from obppp_plugins._runtime.control import Control
from obppp_plugins._sampling.experiment import Experiment
from obppp_plugins._types import Array, Floats, Ints

_ROW = 64  # floats; a shot first draws a row of the state, and then one of its entries
_SHOTS_AT_ONCE = 1 << 13
_FLOAT_WORK, _SHOT_WORK = 0.2, 150  # of drawing from the state


class StateVector:
    """A plan in which no Clifford gate is folded, so that each outcome is a parity of the state's index."""

    method, lost = "dense", 0.0

    def __init__(self, experiment: Experiment, control: Control) -> None:
        circuit, words = experiment.circuit(), [((qubit, "Z"),) for qubit in experiment.measured]
        angles, codes = np.unique(circuit.angle.offset, return_inverse=True)
        strategy = Strategy(Boundaries(), dense_entries=math.inf, dense_only=True)
        drafter = Drafter(Prepared(parametrised(circuit, codes)), words, strategy, control.check)
        drafted = drafter.draft(list(range(len(words))))
        self._experiment, self._plan, self._angles = experiment, drafted.draft.plan, angles[drafted.angles]
        self.nbytes = 9 * self._plan.dense.entries

    def work(self, shots: int) -> float:
        """Return about the work for so many shots."""
        return self._plan.dense.work + _FLOAT_WORK * self._plan.dense.entries + _SHOT_WORK * shots

    def sample(self, shots: int, rng: np.random.Generator, control: Control) -> Array:
        """Return a row of the qubits' outcomes for each shot."""
        plan, (gates, layout) = self._plan, state_gates(self._plan)
        schedule, state = Schedule(gates, False, True), control.floats(1 << layout.bits)
        runner, factors = (
            Runner(schedule, control, control.memory - state.nbytes),
            gates.factors(self._angles),
        )
        control.map(lambda part: part.fill(0.0), list(state.reshape(8, -1)))
        state[0] = 1.0
        for stage in range(len(schedule.stages)):
            runner.forward(stage, factors, state, state)
        indices = _drawn(state.reshape(-1, _ROW), shots, rng, control)
        keys, signs = plan.rows[: plan.num_words, 0], plan.signs[: plan.num_words]
        outcomes = np.zeros((self._experiment.num_qubits, shots), np.uint8)
        for qubit, mask, sign in zip(
            self._experiment.measured, layout.moves(keys, 0 * keys)[1], signs, strict=True
        ):
            outcomes[qubit] = odd_bits(indices & mask) ^ (sign < 0)
        return outcomes.T


def _drawn(rows: Floats, shots: int, rng: np.random.Generator, control: Control) -> Ints:
    """Return indices of the flat array, each drawn with the probability of its entry's square."""
    bounds, indices = np.cumsum(np.einsum("ij,ij->i", rows, rows)), []
    for start in range(0, shots, _SHOTS_AT_ONCE):
        control.check()
        first, second = 1 - rng.random((2, min(_SHOTS_AT_ONCE, shots - start)))
        chosen = bounds.searchsorted(first * bounds[-1])
        within = np.cumsum(rows[chosen] ** 2, axis=1)
        indices.append(_ROW * chosen + (within < (second * within[:, -1])[:, None]).sum(axis=1))
        control.progress.advance(len(chosen))
    return np.concatenate(indices)
