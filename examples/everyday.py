"""Circuits of the kinds that users bring: ansätze, QAOA, spin dynamics, arithmetic and transpiled ones.

A builder returns ``(circuit, observable)`` with all angles bound. The start is |0…0⟩.
"""

from collections.abc import Iterable, Sequence

import networkx as nx
import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2, quantum_volume, real_amplitudes, zz_feature_map
from qiskit.providers import BackendV2
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp

from workloads import Bond, Workload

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


def heisenberg(n: int) -> SparsePauliOp:
    """Return the energy per site of an open Heisenberg chain."""
    terms = [(pair, (site, site + 1), 1 / n) for site in range(n - 1) for pair in ("XX", "YY", "ZZ")]
    return SparsePauliOp.from_sparse_list(terms, n)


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
    terms = [("ZZ", edge, weight / len(edges)) for edge, weight in weights.items()]
    return circuit, SparsePauliOp.from_sparse_list(terms, n)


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


def _brickwork(n: int) -> list[Bond]:
    """Return the even bonds of a chain, then the odd ones."""
    return [(left, left + 1) for parity in (0, 1) for left in range(parity, n - 1, 2)]


def _z(qubits: Iterable[int], n: int) -> SparsePauliOp:
    qubits = list(qubits)
    return SparsePauliOp.from_sparse_list([("Z" * len(qubits), qubits, 1.0)], n)


def _magnetisation(n: int, stagger: int = 1) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list([("Z", [qubit], stagger**qubit / n) for qubit in range(n)], n)
