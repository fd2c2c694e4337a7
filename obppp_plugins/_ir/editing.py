"""Taking operations out of a circuit, and putting others in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.actions import ROTATE, Action
from obppp_plugins._ir.angles import CONSTANT, Affine
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._types import Array, Ints


class Rotation(NamedTuple):
    """A rotation by `scale` times the value of `node`, plus `offset`. Its label has no identities."""

    label: str
    qubits: tuple[int, ...]
    layer: int
    offset: float
    node: int = CONSTANT
    scale: float = 0.0


def appended(
    circuit: LayeredCircuit, actions: Sequence[Action], action: Ints, qubits: Ints, layer: Ints, angle: Affine
) -> LayeredCircuit:
    """Return the circuit with more operations at its end. `action` holds indices into `actions`."""
    sizes = np.array([each.num_qubits for each in actions], np.int64)[action]
    return replace(
        circuit,
        actions=(*circuit.actions, *actions),
        action=np.append(circuit.action, action + len(circuit.actions)),
        qubit_start=np.append(circuit.qubit_start, len(circuit.qubits) + np.cumsum(sizes)),
        qubits=np.append(circuit.qubits, qubits),
        layer=np.append(circuit.layer, layer),
        angle=Affine(*map(np.append, vars(circuit.angle).values(), vars(angle).values())),
    )


def selected(circuit: LayeredCircuit, order: Ints) -> LayeredCircuit:
    """Return the circuit of the operations with these indices, in this order."""
    sizes = np.diff(circuit.qubit_start)[order]
    qubit_start = np.append(0, np.cumsum(sizes))
    entries = np.repeat(circuit.qubit_start[order] - qubit_start[:-1], sizes) + np.arange(qubit_start[-1])
    return replace(
        circuit,
        action=circuit.action[order],
        qubit_start=qubit_start,
        qubits=circuit.qubits[entries],
        layer=circuit.layer[order],
        angle=Affine(*[each[order] for each in vars(circuit.angle).values()]),
    )


def spliced(circuit: LayeredCircuit, kept: Array, new: Sequence[tuple[int, Rotation]]) -> LayeredCircuit:
    """Return the operations that `kept` marks, with each new rotation after the operation of its index.

    The index -1 puts a rotation first. Rotations with one index keep their order.
    """
    rotations = [rotation for _, rotation in new]
    labels: dict[str, int] = {}
    action = np.array([labels.setdefault(each.label, len(labels)) for each in rotations], np.int64)
    qubits = np.array([qubit for each in rotations for qubit in each.qubits], np.int64)
    layer, offset, node, scale = np.array([each[2:] for each in rotations]).reshape(-1, 4).T
    angle = Affine(node.astype(np.int64), scale, offset)
    actions = [Action(ROTATE, (label,)) for label in labels]
    both = appended(circuit, actions, action, qubits, layer.astype(np.int64), angle)
    old = np.flatnonzero(kept)
    places = np.append(old, np.array([index for index, _ in new], np.int64))
    order = np.append(old, len(kept) + np.arange(len(new)))[np.argsort(places, kind="stable")]
    return _with_distinct_actions(selected(both, order))


def _with_distinct_actions(circuit: LayeredCircuit) -> LayeredCircuit:
    """Return the circuit with each action that it uses listed once, and no other."""
    used = np.flatnonzero(np.bincount(circuit.action))
    distinct: dict[Action, int] = {}
    names = np.zeros(len(circuit.actions), np.int64)
    names[used] = [distinct.setdefault(circuit.actions[each], len(distinct)) for each in used]
    return replace(circuit, actions=tuple(distinct), action=names[circuit.action])
