"""How fast the parameters turn a circuit's qubits, and the angles at which a surrogate is compiled."""

from __future__ import annotations

import numpy as np

from obppp_plugins._ir.angles import CONSTANT
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._routes.cuts import cos_sin
from obppp_plugins._routes.problem import Problem
from obppp_plugins._types import Floats

JITTER = 0.1
"""How far a neighbour's parameters each turn a qubit. More widens the region where a surrogate holds, and
makes it larger: benchmarks/optimisations.py."""
_RANDOM_POINTS = 6
_TINY_STEP = 1e-6


def node_speeds(circuit: LayeredCircuit) -> Floats:
    """Return, for each node of the expressions, the most that its rotations turn one qubit for each unit.

    The γ of QAOA on a graph of degree 3 has three times the speed of one gate's angle.
    """
    graph, sizes = circuit.expressions, np.diff(circuit.qubit_start)
    node, scale = np.repeat(circuit.angle.node, sizes), np.repeat(np.abs(circuit.angle.scale), sizes)
    symbolic = node != CONSTANT
    pairs, pair = np.unique((node * circuit.num_qubits + circuit.qubits)[symbolic], return_inverse=True)
    speeds = np.zeros(graph.num_parameters + len(graph.function) + 1)
    np.maximum.at(speeds, pairs // max(1, circuit.num_qubits), np.bincount(pair, scale[symbolic], len(pairs)))
    return speeds


def parameter_speeds(circuit: LayeredCircuit, point: Floats) -> Floats:
    """Return the same for each parameter near a point; 1 for a parameter that turns nothing there."""
    graph, by_node = circuit.expressions, node_speeds(circuit)
    speeds = by_node[: len(point)]
    if len(graph.function):
        try:
            nodes = graph.node_values(np.vstack([point, point + _TINY_STEP * np.eye(len(point))]))
            nodes, by_node = nodes[:, by_node > 0], by_node[by_node > 0]  # the others may be infinite
            speeds = (np.abs(nodes[1:] - nodes[0]) @ by_node) / _TINY_STEP
        except ValueError:  # the point lies at the edge of an expression's domain
            pass
    return np.where(speeds > 0, speeds, 1.0)


def sample_angles(problem: Problem, at: Floats | None, least_move: float = 0.0) -> Floats:
    """Return the circuit's distinct angles at the points in `at` and then at neighbours, or at random points.

    A path with a sine of zero is worth nothing at the point but carries the gradient there, so points
    get a neighbour at which every symbolic angle is a little different: by `least_move`, if that is more.
    """
    random, angles, graph = np.random.default_rng(0), problem.angles, problem.circuit.expressions
    symbolic, speeds = angles.node != CONSTANT, node_speeds(problem.circuit)
    if at is None:
        # Drawn as node values, since an expression may not be defined at random parameters.
        drawn = angles.at(random.uniform(-np.pi, np.pi, (_RANDOM_POINTS, len(speeds))))
        return drawn if symbolic.any() else drawn[:1]
    given, scale = angles.at(graph.node_values(at)), np.where(symbolic, angles.scale, 0.0)
    sizes = JITTER * np.abs(scale) / np.maximum(speeds[angles.node], np.abs(scale) + ~symbolic)
    sizes = np.sign(scale) * np.clip(sizes, min(least_move, np.pi / 4), np.pi / 4)
    degenerate = (np.abs(cos_sin(given)).min(axis=2) < np.abs(sizes) / 2).sum(axis=1)
    centres = given[(degenerate > 0) | (len(given) <= 2 and symbolic.any())]
    shape = len(centres), len(speeds)
    moves = random.uniform(0.8, 1.2, shape) * random.choice([-1, 1], shape)
    # Where most angles are zero, rotations about one axis meet, and moves of random signs may cancel.
    one_way = given[2 * degenerate > symbolic.sum()] + sizes
    return np.concatenate([given, one_way, centres + sizes * moves[:, angles.node]])
