"""Small models of a large circuit: the qubits nearest to the observable, run exactly on the dense route.

Once a truncated value has lost its signal, all coarser runs agree with it, right or wrong. A patch tells a
circuit that has scrambled the observable from one that brings it back, as an echo or a swap test does.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from obppp_plugins._ir.actions import ROTATE
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.observable import Observable
from obppp_plugins._planner.boundaries import Boundaries
from obppp_plugins._planner.drafter import Strategy
from obppp_plugins._planner.tables import classify_angles
from obppp_plugins._routes.dense.route import DenseRoute
from obppp_plugins._routes.paths.question import Question
from obppp_plugins._routes.problem import Problem
from obppp_plugins._routes.program import Demand
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Ints

PATCH_SIZES = (8, 10, 12)
"""Several sizes show how much a patch's edge matters. Each takes some milliseconds."""


def patch_values(question: Question, control: Control, sizes: Sequence[int] = PATCH_SIZES) -> list[float]:
    """Return the question's value as the patches of these sizes predict it; none if they cannot.

    They are around the observable's largest word, and the words inside them stand for all. If that word's
    qubits interact with any outside, as the control of a swap test does, a patch models nothing.
    """
    observable = question.observable
    magnitudes = np.abs(observable.coefficients)
    largest = np.flatnonzero(magnitudes == magnitudes.max())
    seed = [qubit for qubit, _ in observable.words[largest[len(largest) // 2]]]
    if len(seed) > min(sizes) or question.circuit.state is not None:
        return []
    rotations = _Rotations(question)
    nearest = rotations.nearest(seed, max(sizes))
    if not np.isin(rotations.partners(seed), nearest).all():
        return []
    return control.attempt(lambda: [_value(question, rotations, nearest[:n], control) for n in sizes]) or []


class _Rotations:
    """A circuit's rotations at a question's angles. Patches leave its channels out."""

    def __init__(self, question: Question) -> None:
        self._circuit = circuit = question.circuit
        rotates = np.array([action.kind == ROTATE for action in circuit.actions], dtype=bool)[circuit.action]
        owners = np.repeat(np.arange(len(rotates)), np.diff(circuit.qubit_start))
        self._owners, self._qubits = owners[rotates[owners]], circuit.qubits[rotates[owners]]
        index, _ = classify_angles(circuit)
        free = np.append(question.angles, 0.0)[np.maximum(index, 0)]
        self._angles = np.where(index < 0, circuit.angle.offset, free)

    def partners(self, qubits: Sequence[int]) -> Ints:
        """Return the qubits of each rotation that acts on any of these."""
        return self._qubits[np.isin(self._owners, self._owners[np.isin(self._qubits, qubits)])]

    def nearest(self, seed: list[int], size: int) -> list[int]:
        """Grow a list of qubits by the one that most rotations tie to it, its early members above all."""
        chosen, ties = list(seed), np.zeros(self._circuit.num_qubits)
        for place in range(size):
            if place == len(chosen):
                ties[chosen] = 0.0
                if not ties.any():
                    break
                chosen.append(int(ties.argmax()))
            ties += np.bincount(self.partners([chosen[place]]), minlength=len(ties)) / (1 + place)
        return chosen

    def write(self, builder: CircuitBuilder, local: dict[int, int]) -> None:
        """Append the rotations on some qubits, under their local numbers.

        A rotation that reaches outside loses its letters there, as if those qubits were in its eigenstate.
        That switches a controlled gate on or off as a whole, so an echo stays an echo.
        """
        circuit = self._circuit
        for owner in np.unique(self._owners[np.isin(self._qubits, list(local))]).tolist():
            qubits = circuit.qubits[circuit.qubit_start[owner] : circuit.qubit_start[owner + 1]].tolist()
            pairs = zip(circuit.actions[circuit.action[owner]].reads[0], qubits, strict=True)
            label = "".join([letter for letter, qubit in pairs if qubit in local])
            builder.rotation(label, [local[qubit] for qubit in qubits if qubit in local], self._angles[owner])


def _value(question: Question, rotations: _Rotations, qubits: list[int], control: Control) -> float:
    local = {qubit: place for place, qubit in enumerate(sorted(qubits))}
    builder = CircuitBuilder(len(local))
    builder.layer = 0
    rotations.write(builder, local)
    problem = Problem(builder.finish(1), Cache(), control)
    inside = Observable.from_terms(
        ("".join(letter for _, letter in word), [local[qubit] for qubit, _ in word], coefficient)
        for word, coefficient in zip(question.observable.words, question.observable.coefficients, strict=True)
        if all(qubit in local for qubit, _ in word)
    )
    parts = problem.parts(
        [inside], Strategy(Boundaries(), dense_entries=2 ** (len(local) + 1), dense_only=True)
    )
    program, _ = DenseRoute().prepare(parts, Demand(control.memory), control)
    value = program.evaluate(problem.angles_at(np.zeros((1, 0))), control).values[0, 0]
    return float(value) * question.scale / sum(map(abs, inside.coefficients))
