"""Circuits of the kinds that users bring: ansätze, QAOA, spin dynamics, arithmetic and transpiled ones.

A builder returns ``(circuit, observable)`` with all angles bound, unless it says otherwise. The start is
|0…0⟩. A graph's nodes are the qubits 0, 1, ….
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import (
    PauliEvolutionGate,
    QFTGate,
    efficient_su2,
    n_local,
    qaoa_ansatz,
    quantum_volume,
    real_amplitudes,
    zz_feature_map,
)
from qiskit.providers import BackendV2
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp
from qiskit.synthesis import LieTrotter
from qiskit.transpiler import CouplingMap

from workloads import Bond, Workload

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

# A circuit with parameters, an observable, and angles to start from.
Variational = tuple[QuantumCircuit, SparsePauliOp, np.ndarray]

terms = SparsePauliOp.from_sparse_list

# Each layer of the Floquet circuit pairs the qubits of its first list with those of its second.
_FLOQUET_PAIRS = (
    (
        "0 3 5 10 6 16 20 17 24 18 28 33 29 37 39 43 40 47 41",
        "1 4 9 11 13 19 21 23 25 27 32 34 36 38 42 44 46 48 50",
    ),
    (
        "2 7 9 11 13 15 19 21 23 25 30 32 34 36 38 42 44 46 48",
        "3 8 10 12 14 18 20 22 24 26 31 33 35 37 41 43 45 47 49",
    ),
    (
        "1 0 4 8 12 7 11 22 26 21 25 31 35 30 34 45 49 14",
        "2 5 6 9 13 16 17 23 27 28 29 32 36 39 40 46 50 15",
    ),
)
FLOQUET_BONDS = [
    list(zip(map(int, firsts.split()), map(int, seconds.split()), strict=True))
    for firsts, seconds in _FLOQUET_PAIRS
]
# Its published values, from the Quantum Advantage Tracker.
FLOQUET_ON_DEVICE = {16: (0.390, 0.021), 30: (0.366, 0.007)}
"""By cycle, the mitigated value on IBM's device and its error."""
FLOQUET_BY_PATHS = [(16, 0.387), (16, 0.411), (30, 0.350), (30, 0.385)]
"""Cycles and values of runs along Pauli paths on Fugaku."""


def heisenberg(n: int) -> SparsePauliOp:
    """Return the energy per site of an open Heisenberg chain."""
    return _exchange([(site, site + 1) for site in range(n - 1)], n, 1 / n)


def at_random(circuit: QuantumCircuit, seed: int) -> QuantumCircuit:
    """Bind each parameter to a uniformly random angle."""
    angles = np.random.default_rng(seed).uniform(-np.pi, np.pi, circuit.num_parameters)
    return circuit.assign_parameters(angles)


def su2(n: int, reps: int, entanglement: str, seed: int = 1) -> Workload:
    """Build Qiskit's hardware-efficient ansatz at random angles, with the Heisenberg energy."""
    ansatz = efficient_su2(n, reps=reps, entanglement=entanglement)
    return at_random(ansatz, seed), heisenberg(n)


def classifier(n: int, seed: int = 1) -> Workload:
    """Build a quantum neural network: a ZZ feature map, a real ansatz, and the parity of all qubits."""
    network = zz_feature_map(n, reps=2, entanglement="linear").compose(real_amplitudes(n, reps=2))
    return at_random(network, seed), _z(range(n), n)


def mirror(n: int, reps: int, seed: int = 1) -> Workload:
    """Build a random ansatz and its inverse, with Z on the middle qubit. The value is 1."""
    forward, _ = su2(n, reps, "pairwise", seed)
    forward.barrier()
    return forward.compose(forward.inverse()), _z([n // 2], n)


def qaoa(n: int, degree: int, rounds: int, seed: int = 3) -> Workload:
    """Build QAOA on a random regular graph with normal weights, with the mean weighted ZZ of an edge.

    Degree ``n - 1`` is the complete graph. The angles follow a linear ramp.
    """
    graph = nx.complete_graph(n) if degree >= n - 1 else nx.random_regular_graph(degree, n, seed=seed)
    edges = sorted((min(edge), max(edge)) for edge in graph.edges)
    weights = dict(zip(edges, np.random.default_rng(seed).normal(size=len(edges)), strict=True))
    circuit = QuantumCircuit(n)
    circuit.h(circuit.qubits)
    for ramp in np.linspace(0, 1, rounds):
        gamma, mixer = 0.4 + 0.5 * ramp, 1.2 - 0.7 * ramp
        for (first, second), weight in weights.items():
            circuit.rzz(-gamma * weight * np.sqrt(3 / degree), first, second)
        circuit.rx(mixer, circuit.qubits)
    return circuit, terms([("ZZ", edge, weight / len(edges)) for edge, weight in weights.items()], n)


def ising_chain(n: int, steps: int, field: float = 0.2) -> Workload:
    """Build Trotter steps of an Ising chain in a tilted field, with the magnetisation."""
    circuit = QuantumCircuit(n)
    for _ in range(steps):
        for bond in _brickwork(n):
            circuit.rzz(0.2, *bond)
        circuit.rx(field, circuit.qubits)
        circuit.rz(0.08, circuit.qubits)
    return circuit, _magnetisation(n)


def xxz(n: int, steps: int, zz: float = 0.14) -> Workload:
    """Build Trotter steps of an XXZ chain from the Néel state, with the staggered magnetisation."""
    circuit = QuantumCircuit(n)
    circuit.x(circuit.qubits[::2])
    for bond in _brickwork(n) * steps:
        circuit.rxx(0.2, *bond)
        circuit.ryy(0.2, *bond)
        circuit.rzz(zz, *bond)
    return circuit, _magnetisation(n, stagger=-1)


def hubbard(sites: int, steps: int, dt: float = 0.07) -> Workload:
    """Build Trotter steps of a Fermi–Hubbard chain from the Néel state, with a central site's up spins.

    It is the model of monoprop's published benchmark. The first ``sites`` qubits hold the up spins and
    the others the down spins, so the qubits form a ladder.
    """
    up, down = range(sites), range(sites, 2 * sites)
    circuit = QuantumCircuit(2 * sites)
    circuit.x([(up, down)[site % 2][site] for site in range(sites)])
    hops = [(spins[left], spins[right]) for spins in (up, down) for left, right in _brickwork(sites)]
    for _ in range(steps):
        for hop in hops:
            circuit.rxx(-dt, *hop)
            circuit.ryy(-dt, *hop)
        circuit.cp(-1.5 * dt, up, down)
    return circuit, (_z([], 2 * sites) - _z([sites // 2 - 1], 2 * sites)) / 2


def ising_grid(side: int, steps: int) -> Workload:
    """Build Trotter steps of the transverse-field Ising model on a square grid, with the central Z."""
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side), ordering="sorted")
    circuit = QuantumCircuit(side**2)
    for _ in range(steps):
        for bond in grid.edges:
            circuit.rzz(0.2, *bond)
        circuit.rx(0.4, circuit.qubits)
    return circuit, _z([(side + 1) * (side // 2)], side**2)


def floquet(cycles: int, n: int = 51) -> Workload:
    """Build a Floquet Ising circuit on a heavy-hex patch, or on its first ``n`` qubits, with the mean of Z.

    The bonds and angles are those of Qedma's 51-qubit problem in the Quantum Advantage Tracker.
    """
    layers = [[bond for bond in bonds if max(bond) < n] for bonds in FLOQUET_BONDS]
    circuit = QuantumCircuit(n)
    for bonds in layers * cycles:
        circuit.rx(1.56567 / 3, circuit.qubits)
        circuit.rz(0.33879 / 3, circuit.qubits)
        for bond in bonds:
            circuit.rzz(np.pi / 3, *bond)
    return circuit, _magnetisation(n)


def swap_test(left: Sequence[float], right: Sequence[float]) -> Workload:
    """Build a swap test of two product states of RX angles. The value is Π cos²((left − right) / 2)."""
    size = len(left)
    circuit = QuantumCircuit(1 + 2 * size)
    ancilla, *registers = circuit.qubits
    for angle, qubit in zip((*left, *right), registers, strict=True):
        circuit.rx(angle, qubit)
    circuit.h(ancilla)
    for pair in zip(registers[:size], registers[size:], strict=True):
        circuit.cswap(ancilla, *pair)
    circuit.h(ancilla)
    return circuit, _z([0], circuit.num_qubits)


def carry(bits: int) -> Workload:
    """Build the majority gates of a ripple-carry adder on 11…1 plus 1, with Z on the carry. The value is −1.

    The adder is that of Cuccaro, Draper, Kutin and Moulton (quant-ph/0410184).
    """
    circuit = QuantumCircuit(2 * bits + 2)
    circuit.x(range(1, bits + 2))
    for digit in range(1, bits + 1):
        incoming, addend = digit - 1, bits + digit
        circuit.cx(digit, addend)
        circuit.cx(digit, incoming)
        circuit.ccx(incoming, addend, digit)
    circuit.cx(bits, 2 * bits + 1)
    return circuit, _z([2 * bits + 1], circuit.num_qubits)


def measured_once(n: int, seed: int = 0) -> Workload:
    """Build an ansatz of small angles twice, with one qubit measured in between."""
    ansatz = efficient_su2(n, reps=4, entanglement="circular")
    half = ansatz.assign_parameters(np.random.default_rng(seed).normal(0, 0.2, ansatz.num_parameters))
    circuit = QuantumCircuit(n, 1)
    circuit.compose(half, inplace=True)
    circuit.measure(0, 0)
    circuit.compose(half, inplace=True)
    return circuit, _z([5], n)


def volume(n: int, seed: int = 1) -> Workload:
    """Build a square quantum-volume circuit, which has no structure to exploit."""
    return quantum_volume(n, depth=n, seed=seed), _z([0, 1], n)


def device() -> BackendV2:
    """Return a stored description of IBM's 156-qubit Fez. It needs qiskit-ibm-runtime, but no account."""
    from qiskit_ibm_runtime.fake_provider import FakeFez

    return FakeFez()


def routed(n: int = 100, seed: int = 3, backend: BackendV2 | None = None) -> Workload:
    """Build one round of `qaoa` on a 3-regular graph, transpiled for a backend, `device` by default."""
    circuit, observable = qaoa(n, 3, 1, seed)
    circuit = transpile(circuit, backend or device(), optimization_level=3, seed_transpiler=seed)
    return circuit, observable.apply_layout(circuit.layout)


def kicked(steps: int = 6, backend: BackendV2 | None = None) -> Workload:
    """Build kicked Ising steps in the native gates of a whole backend, with the magnetisation.

    A step is RX(0.5) on every qubit, then RZZ(−π/2) on every bond. The backend is `device` by default.
    """
    backend = backend or device()
    n = backend.num_qubits
    lattice = backend.coupling_map.graph.to_undirected(multigraph=False)
    colours = rx.graph_bipartite_edge_color(lattice)
    bonds = [
        lattice.get_edge_endpoints_by_index(edge) for edge in sorted(colours, key=lambda e: (colours[e], e))
    ]
    circuit = QuantumCircuit(n)
    for _ in range(steps):
        circuit.rx(0.5, circuit.qubits)
        for bond in bonds:
            circuit.rzz(-np.pi / 2, *bond)
    circuit = transpile(circuit, backend, initial_layout=range(n), optimization_level=2, seed_transpiler=0)
    return circuit, _magnetisation(n)


def learned_chain(
    n: int = 100, steps: int = 6, seed: int = 1
) -> tuple[QuantumCircuit, SparsePauliOp, dict[str, PauliLindbladMap]]:
    """Build Trotter steps of an Ising chain with its magnetisation, and noise of the learned kind.

    Each of the two layers of bonds is a box that asks for its map. A map has a random rate for each Pauli
    on one qubit or on two neighbours, adding up to about 1% for each gate. It needs samplomatic.
    """
    from samplomatic import InjectNoise

    random = np.random.default_rng(seed)
    words = [(letter, [qubit]) for qubit in range(n) for letter in "XYZ"]
    words += [(a + b, [left, left + 1]) for left in range(n - 1) for a in "XYZ" for b in "XYZ"]
    noise = {
        layer: PauliLindbladMap.from_sparse_list([(*word, random.exponential(4e-4)) for word in words], n)
        for layer in ("even", "odd")
    }
    circuit = QuantumCircuit(n)
    for _ in range(steps):
        circuit.rx(0.6, circuit.qubits)
        for parity, layer in enumerate(noise):
            with circuit.box([InjectNoise(layer, site="after")]):
                circuit.noop(circuit.qubits)
                for left in range(parity, n - 1, 2):
                    circuit.rzz(0.5, left, left + 1)
    return circuit, _magnetisation(n), noise


def in_layers(graph: nx.Graph) -> list[Bond]:
    """Return a graph's bonds layer after layer, where no two bonds of a layer share a qubit."""
    bonds: list[Bond] = []
    waiting = sorted((min(edge), max(edge)) for edge in graph.edges)
    while waiting:
        busy: set[int] = set()
        later = []
        for bond in waiting:
            if busy.isdisjoint(bond):
                bonds.append(bond)
                busy.update(bond)
            else:
                later.append(bond)
        waiting = later
    return bonds


def heavy_hex(distance: int = 7) -> nx.Graph:
    """Return IBM's heavy-hex lattice, which has 115 qubits at distance 7."""
    return nx.Graph(list(CouplingMap.from_heavy_hex(distance).get_edges()))


def square(rows: int, columns: int) -> nx.Graph:
    """Return a square lattice, numbered by rows."""
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(rows, columns))


def lattice_ising(
    graph: nx.Graph, steps: int, coupling: float = 0.2, field: float = 0.2, tilt: float = 0.06
) -> Workload:
    """Build Trotter steps of the Ising model in a tilted field on a graph, with the magnetisation."""
    circuit, bonds = QuantumCircuit(len(graph)), in_layers(graph)
    for _ in range(steps):
        for bond in bonds:
            circuit.rzz(coupling, *bond)
        circuit.rx(field, circuit.qubits)
        circuit.rz(tilt, circuit.qubits)
    return circuit, _magnetisation(len(graph))


def lattice_heisenberg(graph: nx.Graph, steps: int, dt: float = 0.2) -> Workload:
    """Build Heisenberg steps on a bipartite graph from the Néel state, with the staggered magnetisation."""
    n, side = len(graph), nx.bipartite.color(graph)
    circuit = QuantumCircuit(n)
    circuit.x([qubit for qubit in graph if side[qubit]])
    for bond in in_layers(graph) * steps:
        circuit.rxx(dt, *bond)
        circuit.ryy(dt, *bond)
        circuit.rzz(dt, *bond)
    return circuit, terms([("Z", [qubit], (-1) ** side[qubit] / n) for qubit in range(n)], n)


def lattice_ansatz(graph: nx.Graph, reps: int, seed: int = 1) -> Variational:
    """Build an ansatz of RY, RZ and CZ on a graph, with the Heisenberg energy of a bond and small angles."""
    bonds = in_layers(graph)
    circuit = n_local(len(graph), ["ry", "rz"], "cz", entanglement=bonds, reps=reps)
    angles = np.random.default_rng(seed).normal(0, 0.4, circuit.num_parameters)
    return circuit, _exchange(bonds, len(graph), 1 / len(bonds)), angles


def gate_noise(rate: float) -> "NoiseModel":
    """Return depolarizing noise after each RZZ and CZ. It needs qiskit-aer."""
    from qiskit_aer.noise import NoiseModel, depolarizing_error

    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(rate, 2), ["rzz", "cz"])
    return model


def portfolio(n: int = 30, rounds: int = 2, seed: int = 0) -> Variational:
    """Build QAOA for a dense cost that picks half of ``n`` assets."""
    random = np.random.default_rng(seed)
    factors, gains = random.normal(size=(n, 5)), random.uniform(0, 1, n)
    quadratic = factors @ factors.T / 10 + 1 + np.diag(0.15 - gains - n)
    pairs = [("ZZ", [i, j], quadratic[i, j] / 2) for i in range(n) for j in range(i)]
    cost = terms(pairs + [("Z", [i], -quadratic[i].sum() / 2) for i in range(n)], n)
    angles = np.r_[-np.linspace(0.4, 0.2, rounds), np.linspace(0.04, 0.08, rounds)]
    return qaoa_ansatz(cost, reps=rounds), cost, angles


def device_vqe(backend: BackendV2, n: int = 40, reps: int = 4, seed: int = 0) -> Variational:
    """Build an ansatz for the Heisenberg model on the working bonds around a backend's qubit 65."""
    graph = nx.Graph([pair for pair, gate in backend.target["cz"].items() if gate.error < 0.05])
    patch = list(nx.bfs_tree(graph, 65))[:n]
    bonds = in_layers(nx.relabel_nodes(graph.subgraph(patch), {qubit: i for i, qubit in enumerate(patch)}))
    ansatz = efficient_su2(n, reps=reps, entanglement=bonds)
    circuit = transpile(ansatz, backend, initial_layout=patch, optimization_level=1, seed_transpiler=1)
    angles = np.random.default_rng(seed).uniform(-np.pi, np.pi, circuit.num_parameters)
    return circuit, _exchange(bonds, n, 1).apply_layout(circuit.layout), angles


def phase_estimation(n: int, phase: int = 0b1011001) -> Workload:
    """Build the read-out of a phase of ``n`` bits. The value is 1 while the phase is below 2^(n − 2)."""
    circuit = QuantumCircuit(n)
    circuit.h(circuit.qubits)
    for qubit in range(n):
        circuit.p(2 * np.pi * ((phase << qubit) % 2**n) / 2**n, qubit)
    circuit.append(QFTGate(n).inverse(), circuit.qubits)
    return circuit, _z([n - 2], n)


def grover(n: int, rounds: int) -> Workload:
    """Build Grover's search for 11…1, with Z on one qubit.

    The value is (1 − p) / (2^n − 1) − p, with p = sin²((2·rounds + 1)·asin(2^(−n/2))).
    """
    circuit = QuantumCircuit(n)
    circuit.h(circuit.qubits)
    for half in range(2 * rounds):
        circuit.h(n - 1)
        circuit.mcx(list(range(n - 1)), n - 1)
        circuit.h(n - 1)
        for layer in (circuit.x, circuit.h) if half % 2 else (circuit.h, circuit.x):
            layer(circuit.qubits)
    return circuit, _z([1], n)


def scrambler(graph: nx.Graph, depth: int, seed: int) -> QuantumCircuit:
    """Build layers of random rotations and CZ on every bond. It returns the circuit alone."""
    random, circuit = np.random.default_rng(seed), QuantumCircuit(len(graph))
    for _ in range(depth):
        for qubit in range(len(graph)):
            circuit.ry(random.uniform(-3, 3), qubit)
            circuit.rz(random.uniform(-3, 3), qubit)
        for bond in graph.edges:
            circuit.cz(*bond)
    return circuit


def echo(graph: nx.Graph, depth: int, seed: int = 1, kick: float = 0.005) -> QuantumCircuit:
    """Build a `scrambler`, a tiny kick and the inverse, alone. Every Z stays above cos(n·kick)."""
    half = scrambler(graph, depth, seed)
    circuit = half.copy()
    circuit.rx(kick, circuit.qubits)
    return circuit.compose(half.inverse())


def ising_ring(n: int, steps: int) -> Workload:
    """Build Trotter steps of an Ising ring in a tilted field, with the magnetisation."""
    step, observable = ising_chain(n, 1, field=0.26)
    step.rzz(0.2, 0, n - 1)
    return step.repeat(steps).decompose(), observable


def shuffled_chain(n: int = 50, steps: int = 30, swaps: int = 3, seed: int = 9) -> Workload:
    """Build an Ising chain whose qubits are moved about by SWAP gates, which leave the value as it is."""
    random, place, circuit = np.random.default_rng(seed), list(range(n)), QuantumCircuit(n)
    for _ in range(steps):
        for left, right in _brickwork(n):
            circuit.rzz(0.2, place[left], place[right])
        circuit.rx(0.2, circuit.qubits)
        circuit.rz(0.1, circuit.qubits)
        for _ in range(swaps):
            first, second = map(int, random.choice(n, 2, replace=False))
            circuit.swap(place[first], place[second])
            place[first], place[second] = place[second], place[first]
    return circuit, _z([place[n // 2]], n)


def multiplier(bits: int) -> Workload:
    """Build the product of two basis states by shifting and adding with Toffolis, with its middle bit."""
    left, right, total = range(bits), range(bits, 2 * bits), range(2 * bits, 4 * bits)
    row, carry_in = range(4 * bits, 5 * bits), 5 * bits
    circuit = QuantumCircuit(5 * bits + 1)
    circuit.x([qubit for qubit in (*left, *right) if qubit % 3 != 1])
    for shift in range(bits):
        adder = list(zip([carry_in, *row], total[shift:], row, strict=False))
        circuit.ccx([left[shift]] * bits, list(right), list(row))
        for incoming, digit, addend in adder:
            circuit.cx(addend, [digit, incoming])
            circuit.ccx(incoming, digit, addend)
        circuit.cx(row[-1], total[shift + bits])
        for incoming, digit, addend in reversed(adder):
            circuit.ccx(incoming, digit, addend)
            circuit.cx([addend, incoming], [incoming, digit])
        circuit.ccx([left[shift]] * bits, list(right), list(row))
    return circuit, _z([total[bits]], circuit.num_qubits)


def bosons(graph: nx.Graph, repulsion: float = 10, dt: float = 0.04, seed: int = 1) -> Workload:
    """Build two Trotter steps of the Bose–Hubbard model, with four levels on two qubits a site, and H."""
    n = 2 * len(graph)
    lower = SparsePauliOp.from_operator(np.diag(np.sqrt([1, 2, 3]), 1))
    onsite = SparsePauliOp.from_operator(np.diag([0, 0, repulsion, 3 * repulsion]))
    hop = (-(lower ^ lower.adjoint()) - (lower.adjoint() ^ lower)).simplify()
    parts = [hop.apply_layout([2 * a, 2 * a + 1, 2 * b, 2 * b + 1], n) for a, b in graph.edges]
    parts += [onsite.apply_layout([2 * site, 2 * site + 1], n) for site in graph]
    total = SparsePauliOp.sum(parts).simplify()
    energy, circuit = SparsePauliOp(total.paulis, total.coeffs.real), QuantumCircuit(n)
    circuit.x(np.flatnonzero(np.random.default_rng(seed).integers(0, 2, n)).tolist())
    circuit.append(PauliEvolutionGate(energy, 2 * dt, synthesis=LieTrotter(reps=2)), circuit.qubits)
    return circuit, energy


def _exchange(bonds: Iterable[Bond], n: int, strength: float) -> SparsePauliOp:
    """Return XX + YY + ZZ on each bond."""
    return terms([(pair, bond, strength) for bond in bonds for pair in ("XX", "YY", "ZZ")], n)


def _brickwork(n: int) -> list[Bond]:
    """Return the even bonds of a chain, then the odd ones."""
    return [(left, left + 1) for parity in (0, 1) for left in range(parity, n - 1, 2)]


def _z(qubits: Iterable[int], n: int) -> SparsePauliOp:
    qubits = list(qubits)
    return SparsePauliOp.from_sparse_list([("Z" * len(qubits), qubits, 1.0)], n)


def _magnetisation(n: int, stagger: int = 1) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list([("Z", [qubit], stagger**qubit / n) for qubit in range(n)], n)
