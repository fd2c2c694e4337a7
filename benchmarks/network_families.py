"""Seeded circuits on small graphs with loops, whose exact values the dense route gives.

The network route's weight and the constants of its error bars were chosen on seeds below `HELD_OUT`.
"""

from collections.abc import Callable
from typing import NamedTuple

import networkx as nx
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error

from everyday import in_layers, square, terms
from workloads import Bond

HELD_OUT = 1000
Random = np.random.Generator


class Case(NamedTuple):
    """A circuit with the mean of Z and then single words, of one to four letters."""

    graph: str
    dynamics: str
    circuit: QuantumCircuit
    observables: list[SparsePauliOp]
    noise: NoiseModel | None


def subdivided(graph: nx.Graph, bonds: list | None = None) -> nx.Graph:
    """Return a graph with a qubit in the middle of these bonds, by default all. Hexagons become heavy."""
    result = nx.Graph(graph)
    for bond in graph.edges if bonds is None else bonds:
        result.remove_edge(*bond)
        nx.add_path(result, [bond[0], ("middle", bond), bond[1]])
    return nx.convert_node_labels_to_integers(result)


def _with_tails(graph: nx.Graph, count: int, random: Random) -> nx.Graph:
    graph = nx.convert_node_labels_to_integers(graph)
    while len(graph) < count:
        graph.add_edge(int(random.choice([q for q in graph if graph.degree[q] < 3])), len(graph))
    return graph


def _regular(count: int, random: Random) -> nx.Graph:
    return nx.random_regular_graph(3, count, seed=int(random.integers(1 << 30)))


# For each kind of graph: one of up to 21 qubits for states, and one of up to 10 for noise.
GRAPHS: dict[str, Callable[[Random, bool], nx.Graph]] = {
    "heavy hexagon": lambda random, small: _with_tails(
        nx.cycle_graph(8 if small else 12), 10 if small else 18, random
    ),
    "two loops": lambda random, small: _with_tails(
        nx.hexagonal_lattice_graph(1, 2) if small else subdivided(nx.hexagonal_lattice_graph(1, 2)), 0, random
    ),
    "honeycomb": lambda random, small: _with_tails(
        nx.hexagonal_lattice_graph(1 if small else 2, 2), 0, random
    ),
    "heavy square": lambda random, small: subdivided(nx.complete_graph(4) if small else square(2, 4)),
    "square": lambda random, small: square(3, 3) if small else square(4, 4),
    "random": lambda random, small: _regular(10 if small else 18, random),
    "tree": lambda random, small: _with_tails(nx.path_graph(2), 10 if small else 16, random),
}  # fmt: skip


def _ising(circuit: QuantumCircuit, bonds: list[Bond], depth: float, random: Random) -> None:
    coupling, field, tilt = random.uniform([0.1, 0.1, 0], [0.45, 0.5, 0.2])
    for _ in range(2 + round(5 * depth / coupling)):
        for bond in bonds:
            circuit.rzz(coupling, *bond)
        circuit.rx(field, circuit.qubits)
        circuit.rz(tilt, circuit.qubits)


def _kicked(circuit: QuantumCircuit, bonds: list[Bond], depth: float, random: Random) -> None:
    coupling, field, tilt = random.uniform([0.6, 0.2, 0], [np.pi / 2, 1.4, 0.4])
    for _ in range(3 + round(14 * depth)):
        circuit.rx(field, circuit.qubits)
        circuit.rz(tilt, circuit.qubits)
        for bond in bonds:
            circuit.rzz(coupling, *bond)


def _exchange(circuit: QuantumCircuit, bonds: list[Bond], depth: float, random: Random) -> None:
    hop, anisotropy = random.uniform([0.1, 0], [0.35, 1.5])
    circuit.x([qubit for qubit in circuit.qubits if random.random() < 0.5] or [0])
    for bond in bonds * (2 + round(1.3 * depth / hop)):
        circuit.rxx(hop, *bond)
        circuit.ryy(hop, *bond)
        circuit.rzz(hop * anisotropy, *bond)


def _layers(circuit: QuantumCircuit, bonds: list[Bond], angles: np.ndarray) -> None:
    for index, layer in enumerate(angles):
        for bond in bonds if index else ():
            circuit.cz(*bond)
        for qubit, (first, second) in enumerate(layer):
            circuit.ry(first, qubit)
            circuit.rz(second, qubit)


def _ansatz(circuit: QuantumCircuit, bonds: list[Bond], depth: float, random: Random) -> None:
    shape = 3 + round(8 * depth), circuit.num_qubits, 2
    _layers(circuit, bonds, random.normal(0, random.uniform(0.2, 0.9), shape))


def _near_clifford(circuit: QuantumCircuit, bonds: list[Bond], depth: float, random: Random) -> None:
    shape = 3 + round(3 * depth), circuit.num_qubits, 2
    _layers(circuit, bonds, np.pi / 2 * random.integers(0, 4, shape) + random.normal(0, 0.08, shape))


def _qaoa(circuit: QuantumCircuit, bonds: list[Bond], depth: float, random: Random) -> None:
    circuit.h(circuit.qubits)
    weights = random.normal(size=len(bonds))
    for ramp in np.linspace(0, 1, 2 + round(4 * depth)):
        for bond, weight in zip(bonds, weights, strict=True):
            circuit.rzz(-(0.4 + 0.5 * ramp) * weight, *bond)
        circuit.rx(1.2 - 0.7 * ramp, circuit.qubits)


def _echo(circuit: QuantumCircuit, bonds: list[Bond], depth: float, random: Random) -> None:
    half = circuit.copy()
    _layers(half, bonds, random.uniform(-3, 3, (3 + round(5 * depth), circuit.num_qubits, 2)))
    circuit.compose(half, inplace=True)
    circuit.rx(random.uniform(0.005, 0.1), circuit.qubits)
    circuit.compose(half.inverse(), inplace=True)


DYNAMICS = {
    "ising": _ising,
    "kicked": _kicked,
    "exchange": _exchange,
    "ansatz": _ansatz,
    "near Clifford": _near_clifford,
    "qaoa": _qaoa,
    "echo": _echo,
}


def _noise(random: Random) -> NoiseModel:
    rate, model = 10 ** random.uniform(-2.7, -1.5), NoiseModel()
    error = depolarizing_error(rate, 2)
    if random.random() < 0.5:
        error = error.compose(amplitude_damping_error(rate / 2).tensor(amplitude_damping_error(rate / 3)))
    model.add_all_qubit_quantum_error(error, ["rzz", "cz"])
    return model


def _observables(graph: nx.Graph, random: Random) -> list[SparsePauliOp]:
    n, bonds = len(graph), list(graph.edges)
    words = [(letter, [int(random.integers(n))]) for letter in "ZZXY"]
    words += [(letters, bonds[random.integers(len(bonds))]) for letters in ("ZZ", "XX", "YZ")]
    words.append(("ZZ", random.choice(n, 2, replace=False).tolist()))
    words.append(("ZZZ", random.choice(n, 3, replace=False).tolist()))
    words.append(("ZXZZ", list(nx.bfs_tree(graph, int(random.integers(n))))[:4]))
    return [terms([("Z", [qubit], 1 / n) for qubit in graph], n), *(terms([(*word, 1)], n) for word in words)]


def case(seed: int) -> Case:
    """Return a case. Any 49 seeds in a row give each graph with each dynamics, and a third have noise."""
    random, noisy = np.random.default_rng(seed), seed % 3 == 0
    kind, dynamics = list(GRAPHS)[seed % 7], list(DYNAMICS)[seed // 7 % 7]
    graph = GRAPHS[kind](random, noisy)
    circuit = QuantumCircuit(len(graph))
    depth = random.uniform(0.05, 1) * (0.5 if kind in ("square", "random") else 1)
    DYNAMICS[dynamics](circuit, in_layers(graph), depth, random)
    return Case(kind, dynamics, circuit, _observables(graph, random), _noise(random) if noisy else None)
