"""Putting `PauliNoise` and the weight counters at a circuit's layer boundaries.

Boundary t comes just before layer t, and boundary L just before the measurement.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from obppp_plugins._ir.actions import COUNT, DAMP, ROTATE, WEIGH, Action
from obppp_plugins._ir.angles import CONSTANT, Affine
from obppp_plugins._ir.builder import MAX_OPERATIONS
from obppp_plugins._ir.circuit import PREPARATION, LayeredCircuit
from obppp_plugins._ir.editing import appended, selected
from obppp_plugins._noise import PauliNoise, damping_factors, uncounted_letter
from obppp_plugins._types import Array, Ints

_ANY_LETTER = ("X", "Z")


@dataclass(frozen=True)
class Boundaries:
    """What happens at each boundary.

    Attributes:
        noise: the layer noise.
        any_rates: whether the plan must stay right for other rates than those of `noise`.
        path_weight: whether path weight is counted.
        pauli_weight: whether Pauli weight is measured.
    """

    noise: PauliNoise | None = None
    any_rates: bool = False
    path_weight: bool = False
    pauli_weight: bool = False


def with_boundaries(circuit: LayeredCircuit, boundaries: Boundaries) -> LayeredCircuit:
    """Return the circuit with the boundaries' operations written in; by layer, if any weight is counted."""
    factors = damping_factors(boundaries.noise)
    if boundaries.any_rates or factors != (1.0, 1.0, 1.0):
        circuit = _with_noise(circuit, factors, isotropic=len(set(factors)) == 1 and not boundaries.any_rates)
    if boundaries.path_weight:
        circuit = _with_path_counters(circuit, uncounted_letter(boundaries.noise))
    if boundaries.pauli_weight:
        everywhere = np.arange(circuit.num_layers + 1)
        circuit = _on_all_qubits(
            circuit, [Action(WEIGH, _ANY_LETTER)], everywhere * 0, everywhere, everywhere
        )
    return circuit


def with_measurements(circuit: LayeredCircuit, actions: list[Action], qubits: list[int]) -> LayeredCircuit:
    """Return the circuit with one-qubit actions added after its last boundary."""
    distinct = list(dict.fromkeys(actions))
    action = np.array([distinct.index(each) for each in actions])
    layer = np.full(len(qubits), circuit.num_layers)
    return _inserted(
        circuit, distinct, action, np.array(qubits), layer, np.arange(len(circuit.action) + len(layer))
    )


def _with_noise(circuit: LayeredCircuit, factors: tuple[float, ...], isotropic: bool) -> LayeredCircuit:
    """Give each stretch in which a qubit is left alone one damping, for all the boundaries in it.

    Isotropic noise commutes with one-qubit rotations, so those do not end a stretch.
    """
    count, width = len(circuit.action), circuit.num_system_qubits
    operation = np.repeat(np.arange(count), np.diff(circuit.qubit_start))
    ends = circuit.layer != PREPARATION
    if isotropic:
        ends &= ~_keeps_support(circuit)
    entries = ends[operation] & (circuit.qubits < width)
    qubit = np.concatenate([circuit.qubits[entries], np.arange(width)])
    before = np.concatenate([operation[entries], np.full(width, count)])
    by_qubit = np.argsort(qubit, kind="stable")
    qubit, before = qubit[by_qubit], before[by_qubit]
    layer = np.append(circuit.layer, circuit.num_layers)[before]
    layers = layer - np.where(np.diff(qubit, prepend=-1) == 0, np.roll(layer, 1), -1)
    needed = layers > 0
    distinct, action = np.unique(layers[needed], return_inverse=True)
    actions = [Action(DAMP, _ANY_LETTER, (), (1.0, *(f**k for f in factors)), k) for k in distinct.tolist()]
    order = np.argsort(np.concatenate([2 * np.arange(count) + 1, 2 * before[needed]]), kind="stable")
    return _inserted(circuit, actions, action, qubit[needed], layer[needed], order)


def _with_path_counters(circuit: LayeredCircuit, uncounted: str | None) -> LayeredCircuit:
    """Count at every boundary. Across a layer that cannot change the weight, count once, at the later one."""
    changes_weight = np.ones(len(circuit.action), dtype=bool) if uncounted else ~_keeps_support(circuit)
    kinds = np.array([action.kind for action in circuit.actions], dtype=np.int64)
    layers = circuit.layer[changes_weight & (kinds[circuit.action] != DAMP)]
    last = np.unique(np.append(layers[layers != PREPARATION], circuit.num_layers))
    first = np.append(0, last[:-1] + 1)
    distinct, action = np.unique(last - first + 1, return_inverse=True)
    reads = (uncounted,) if uncounted else _ANY_LETTER
    actions = [Action(COUNT, reads, layers=k) for k in distinct.tolist()]
    return _on_all_qubits(circuit, actions, action, last, first)


def _keeps_support(circuit: LayeredCircuit) -> Array:
    keeps = [action.kind == ROTATE and action.num_qubits == 1 for action in circuit.actions]
    return np.array(keeps, dtype=bool)[circuit.action]


def _on_all_qubits(
    circuit: LayeredCircuit, actions: list[Action], action: Ints, boundary: Ints, layer: Ints
) -> LayeredCircuit:
    """Sort by layer, and put `action[k]`, marked with `layer[k]`, on all but ancillas at `boundary[k]`."""
    width = circuit.num_system_qubits
    if width * len(boundary) > MAX_OPERATIONS:
        raise ValueError(
            f"A weight cut on {width} qubits and {circuit.num_layers:,} layers needs more than the limit of "
            f"{MAX_OPERATIONS:,} operations. Cut by min_coefficient or max_terms instead."
        )
    # A counter that is already there runs at the last boundary that it stands for, not at its mark.
    spans = np.array([each.layers - 1 if each.kind == COUNT else 0 for each in circuit.actions], np.int64)
    places = np.concatenate([2 * (circuit.layer + spans[circuit.action]) + 1, np.repeat(2 * boundary, width)])
    qubit = np.tile(np.arange(width), len(boundary))
    order = np.argsort(places, kind="stable")
    return _inserted(circuit, actions, np.repeat(action, width), qubit, np.repeat(layer, width), order)


def _inserted(
    circuit: LayeredCircuit, actions: list[Action], action: Ints, qubit: Ints, layer: Ints, order: Ints
) -> LayeredCircuit:
    """Append one-qubit operations, then put all operations in the given order."""
    constant = Affine(np.full(len(action), CONSTANT), *np.zeros((2, len(action))))
    return selected(appended(circuit, actions, action, qubit, layer, constant), order)
