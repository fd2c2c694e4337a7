"""Random circuits whose exact values are known, for calibrating the error estimate.

The estimate's constants were chosen on the `TUNING` families alone.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

Workload = tuple[QuantumCircuit, SparsePauliOp]
Family = Callable[[np.random.Generator, int], Workload]


def _grid(qubits: int) -> list[tuple[int, int]]:
    columns = 4 if qubits > 10 else 3
    across = [(q, q + 1) for q in range(qubits - 1) if (q + 1) % columns]
    return across + [(q, q + columns) for q in range(qubits - columns)]


def _bricks(qubits: int) -> list[tuple[int, int]]:
    bonds = list(pairwise(range(qubits)))
    return bonds[::2] + bonds[1::2]


def _mean(label: str, supports: list, qubits: int) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list([(label, each, 1 / len(supports)) for each in supports], qubits)


def hardware_efficient(rng: np.random.Generator, qubits: int) -> Workload:
    """RY and RZ layers of random size between CZ bricks, with a two-qubit word."""
    circuit, scale = QuantumCircuit(qubits), rng.choice([0.4, 0.8, np.pi])
    for _ in range(rng.integers(5, 14)):
        for qubit in range(qubits):
            circuit.ry(scale * rng.uniform(-1, 1), qubit)
            circuit.rz(scale * rng.uniform(-1, 1), qubit)
        for bond in _bricks(qubits):
            circuit.cz(*bond)
    return circuit, _mean(str(rng.choice(["ZZ", "XZ"])), [(qubits // 2, qubits // 2 + 1)], qubits)


def kicked_ising(rng: np.random.Generator, qubits: int) -> Workload:
    """RX kicks and RZZ on a grid, with one Z."""
    circuit, kick, coupling = (
        QuantumCircuit(qubits),
        rng.uniform(0.15, 1.2),
        rng.choice([-np.pi / 2, -0.8, 0.4]),
    )
    for _ in range(rng.integers(4, 14)):
        circuit.rx(kick, range(qubits))
        for bond in _grid(qubits):
            circuit.rzz(coupling, *bond)
    return circuit, _mean("Z", [(int(rng.integers(qubits)),)], qubits)


def maxcut(rng: np.random.Generator, qubits: int) -> Workload:
    """QAOA on a ring with random chords, on a linear schedule, with the mean of ZZ over the edges."""
    edges = [(q, (q + 1) % qubits) for q in range(qubits)]
    edges += [tuple(pair) for pair in rng.permutation(qubits)[: qubits // 2 * 2].reshape(-1, 2).tolist()]
    circuit, rounds, step = QuantumCircuit(qubits), int(rng.integers(3, 7)), rng.uniform(0.4, 1.2)
    circuit.h(range(qubits))
    for fraction in (np.arange(rounds) + 0.5) / rounds:
        for edge in edges:
            circuit.rzz(-step * fraction, *edge)
        circuit.rx(step * (1 - fraction), range(qubits))
    return circuit, _mean("ZZ", edges, qubits)


def xy_quench(rng: np.random.Generator, qubits: int) -> Workload:
    """Trotter steps of the XY model on a grid from a domain wall, with one Z."""
    circuit, step = QuantumCircuit(qubits), rng.uniform(0.1, 0.4)
    circuit.x(range(qubits // 2))
    for _ in range(rng.integers(3, 10)):
        for bond in _grid(qubits):
            circuit.rxx(step, *bond)
            circuit.ryy(step, *bond)
    return circuit, _mean("Z", [(int(rng.integers(qubits)),)], qubits)


def heisenberg(rng: np.random.Generator, qubits: int) -> Workload:
    """Trotter steps of a disordered XXZ chain from the Néel state, with a correlator."""
    circuit, step, fields = QuantumCircuit(qubits), rng.uniform(0.15, 0.6), rng.uniform(-2, 2, qubits)
    circuit.x(range(0, qubits, 2))
    for _ in range(rng.integers(4, 14)):
        for bond in _bricks(qubits):
            circuit.rxx(step, *bond)
            circuit.ryy(step, *bond)
            circuit.rzz(0.7 * step, *bond)
        for qubit in range(qubits):
            circuit.rz(step * fields[qubit], qubit)
    return circuit, _mean(str(rng.choice(["ZZ", "XX"])), [(qubits // 2 - 1, qubits // 2)], qubits)


def tilted_field(rng: np.random.Generator, qubits: int) -> Workload:
    """Trotter steps of the Ising model in a tilted field on a grid, with a magnetisation."""
    circuit, step = QuantumCircuit(qubits), rng.uniform(0.08, 0.35)
    for _ in range(rng.integers(6, 22)):
        for bond in _grid(qubits):
            circuit.rzz(step, *bond)
        circuit.rz(0.7 * step, range(qubits))
        circuit.rx(1.8 * step, range(qubits))
    return circuit, _mean(str(rng.choice(["Z", "X"])), [(q,) for q in range(qubits)], qubits)


def small_cnot_ansatz(rng: np.random.Generator, qubits: int) -> Workload:
    """RY layers near zero between CX bricks, with an Ising energy."""
    circuit, scale = QuantumCircuit(qubits), rng.uniform(0.15, 0.9)
    for _ in range(rng.integers(4, 10)):
        for qubit in range(qubits):
            circuit.ry(scale * rng.normal(), qubit)
        for bond in _bricks(qubits):
            circuit.cx(*bond)
    return circuit, _mean("ZZ", _bricks(qubits), qubits) + _mean("X", [(q,) for q in range(qubits)], qubits)


def all_to_all(rng: np.random.Generator, qubits: int) -> Workload:
    """Rotations about random two-qubit Paulis on random pairs, with a word of weight three."""
    circuit, scale = QuantumCircuit(qubits), rng.uniform(0.2, 0.7)
    for _ in range(qubits * rng.integers(6, 16)):
        gate = getattr(circuit, rng.choice(["rxx", "ryy", "rzz", "rzx"]))
        gate(scale * rng.normal(), *rng.permutation(qubits)[:2].tolist())
    return circuit, _mean("ZZZ", [rng.permutation(qubits)[:3].tolist()], qubits)


def _layers(rng: np.random.Generator, qubits: int, depth: int, scale: float) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    for _ in range(depth):
        for qubit in range(qubits):
            circuit.ry(scale * rng.uniform(-1, 1), qubit)
            circuit.rz(scale * rng.uniform(-1, 1), qubit)
        for bond in _bricks(qubits):
            circuit.cx(*bond)
    return circuit


def some_sites(rng: np.random.Generator, qubits: int) -> SparsePauliOp:
    """Z on one qubit, or its mean over all."""
    return _mean("Z", [(q,) for q in range(qubits)] if rng.random() < 0.4 else [(qubits // 2,)], qubits)


def _nearly_classical(rng: np.random.Generator, qubits: int) -> QuantumCircuit:
    circuit, blur = QuantumCircuit(qubits), rng.uniform(0.05, 0.5)
    for qubit in range(qubits):
        circuit.ry(np.pi * rng.integers(2) + blur * rng.normal(), qubit)
    return circuit


def echo(rng: np.random.Generator, qubits: int) -> Workload:
    """Kicked Ising steps on a grid, undone with slightly other angles."""
    circuit, kick, coupling = QuantumCircuit(qubits), rng.uniform(0.4, 1.2), rng.uniform(0.4, 1.5)
    steps, miss = int(rng.integers(3, 8)), 1 + rng.uniform(0.01, 0.08)
    for _ in range(steps):
        circuit.rx(kick, range(qubits))
        circuit.rzz(coupling, *zip(*_grid(qubits), strict=True))
    for _ in range(steps):
        circuit.rzz(-coupling * miss, *zip(*_grid(qubits), strict=True))
        circuit.rx(-kick / miss, range(qubits))
    return circuit, some_sites(rng, qubits)


def adder(rng: np.random.Generator, qubits: int) -> Workload:
    """Rounds of a ripple-carry adder with small coherent errors, and a high bit of the sum."""
    circuit = _nearly_classical(rng, qubits)
    cells = [(q, q + 1, q + 2) for q in range(0, qubits - 2, 2)]
    for _ in range(rng.integers(2, 5)):
        for carry, b, a in cells:
            circuit.cx(a, [b, carry])
            circuit.ccx(carry, b, a)
        for carry, b, a in reversed(cells):
            circuit.ccx(carry, b, a)
            circuit.cx([a, carry], [carry, b])
        circuit.rx(rng.uniform(0.05, 0.3), range(qubits))
    return circuit, _mean("Z", [(cells[-1][1],)], qubits)


def annealing(rng: np.random.Generator, qubits: int) -> Workload:
    """Many small steps from a transverse field to a spin glass on a grid, with its energy."""
    circuit, steps, step = QuantumCircuit(qubits), int(rng.integers(15, 50)), rng.uniform(0.1, 0.35)
    bonds = _grid(qubits)
    couplings = rng.choice([-1.0, 1.0], len(bonds)) * rng.uniform(0.5, 1, len(bonds))
    circuit.h(range(qubits))
    for fraction in (np.arange(steps) + 0.5) / steps:
        for bond, coupling in zip(bonds, couplings, strict=True):
            circuit.rzz(step * fraction * coupling, *bond)
        circuit.rx(step * (1 - fraction), range(qubits))
    chosen = rng.permutation(len(bonds))[: rng.choice([1, len(bonds)])]
    terms = [("ZZ", bonds[k], couplings[k] / len(chosen)) for k in chosen]
    return circuit, SparsePauliOp.from_sparse_list(terms, qubits)


def prethermal(rng: np.random.Generator, qubits: int) -> Workload:
    """A weakly driven Ising ring with two chords, whose magnetisation decays slowly."""
    circuit, kick, coupling = QuantumCircuit(qubits), rng.uniform(0.25, 0.6), rng.uniform(0.6, 1.2)
    bonds = [*_bricks(qubits), (0, qubits - 1), (1, qubits // 2), (qubits // 4, qubits - 3)]
    for _ in range(rng.integers(5, 15)):
        for layer in (bonds[: qubits // 2], bonds[qubits // 2 : qubits], bonds[qubits:]):
            circuit.rx(kick, range(qubits))
            circuit.rz(0.2 * kick, range(qubits))
            circuit.rzz(coupling, *zip(*layer, strict=True))
    return circuit, some_sites(rng, qubits)


def hadamard_test(rng: np.random.Generator, qubits: int) -> Workload:
    """The overlap of an entangled state with a slightly rotated copy, read from a control qubit."""
    circuit, size = QuantumCircuit(qubits), rng.uniform(0.2, 0.7)
    circuit.compose(_layers(rng, qubits - 1, int(rng.integers(2, 6)), 1.5), range(1, qubits), inplace=True)
    circuit.h(0)
    for gate in (circuit.crx, circuit.cry):
        for qubit in range(1, qubits):
            gate(size * rng.normal(), 0, qubit)
    return circuit, _mean("X", [(0,)], qubits)


def swap_test(rng: np.random.Generator, qubits: int) -> Workload:
    """The swap test of two nearly equal entangled states."""
    circuit, size = QuantumCircuit(qubits), (qubits - 1) // 2
    state = _layers(rng, size, int(rng.integers(1, 5)), np.pi)
    for start in (1, 1 + size):
        circuit.compose(state, range(start, start + size), inplace=True)
    circuit.rx(rng.uniform(0.1, 0.6), range(1, 1 + size))
    circuit.h(0)
    for qubit in range(1, 1 + size):
        circuit.cswap(0, qubit, qubit + size)
    circuit.h(0)
    return circuit, _mean("Z", [(0,)], qubits)


def mirror(rng: np.random.Generator, qubits: int) -> Workload:
    """A random ansatz and its inverse, with a small rotation of each qubit between them."""
    half, twist = (
        _layers(rng, qubits, int(rng.integers(3, 8)), rng.choice([0.8, np.pi])),
        rng.uniform(0.02, 0.3),
    )
    circuit = half.copy()
    circuit.rx(twist, range(qubits))
    return circuit.compose(half.inverse()), some_sites(rng, qubits)


def phase_estimation(rng: np.random.Generator, qubits: int) -> Workload:
    """Phase estimation of a phase gate near a multiple of the resolution, with one bit of the result."""
    circuit, bits = QuantumCircuit(qubits), qubits - 1
    phase = 2 * np.pi * (rng.integers(2**bits) + rng.uniform(0, 0.3)) / 2**bits
    circuit.ry(np.pi - rng.uniform(0, 0.6), bits)
    circuit.h(range(bits))
    for bit in range(bits):
        circuit.cp(phase * 2 ** (bits - 1 - bit), bit, bits)
    for bit in range(bits):
        for earlier in range(bit):
            circuit.cp(-np.pi / 2 ** (bit - earlier), earlier, bit)
        circuit.h(bit)
    return circuit, _mean("Z", [(int(rng.integers(bits // 2, bits)),)], qubits)


def reversible_logic(rng: np.random.Generator, qubits: int) -> Workload:
    """Random Toffoli and CX gates on nearly classical inputs, with the last target."""
    circuit = _nearly_classical(rng, qubits)
    for _ in range(qubits * rng.integers(2, 6)):
        a, b, c, target = rng.permutation(qubits)[:4].tolist()
        circuit.cx(c, a)
        circuit.ccx(a, b, target)
    return circuit, _mean("Z", [(target,)], qubits)


def time_crystal(rng: np.random.Generator, qubits: int) -> Workload:
    """Imperfect flips of a disordered Ising chain, which forgets its start very slowly."""
    circuit, flip = QuantumCircuit(qubits), np.pi * rng.uniform(0.8, 0.95)
    couplings, fields = rng.uniform(0.8, 2.3, qubits - 1), rng.uniform(-np.pi, np.pi, qubits)
    for _ in range(rng.integers(12, 45)):
        circuit.rx(flip, range(qubits))
        for bond, coupling in zip(_bricks(qubits), couplings, strict=True):
            circuit.rzz(coupling, *bond)
        for qubit, field in enumerate(fields):
            circuit.rz(field, qubit)
    return circuit, some_sites(rng, qubits)


ALL: list[Family] = [
    *(hardware_efficient, kicked_ising, maxcut, xy_quench, heisenberg, tilted_field, small_cnot_ansatz),
    *(all_to_all, echo, adder, annealing, prethermal, hadamard_test, swap_test, mirror, phase_estimation),
    *(reversible_logic, time_crystal),
]
COMMON: list[Family] = [
    *(hardware_efficient, kicked_ising, maxcut, xy_quench),
    *(heisenberg, tilted_field, small_cnot_ansatz, all_to_all),
]
"""The common circuits, as against those built so that dropped terms add up with one sign."""
TUNING: list[Family] = [*COMMON[:4], echo, adder, annealing, prethermal, hadamard_test]
HELD_OUT: list[Family] = [*COMMON[4:], swap_test, mirror, phase_estimation, reversible_logic, time_crystal]
