"""A seeded generator of circuits whose values are known, composed from pieces that are hard in unlike ways.

A *register* is a circuit with an observable and its value. A narrow one chains pieces of `families.py`, with
or without channels, and its value comes from an exact dense run. A wide one has a closed form. Registers are
then set side by side under a sum or a product of their observables, and wrapped in pieces that are hard to
simulate but leave the value as it is.
"""

from collections.abc import Callable
from typing import NamedTuple

import networkx as nx
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus, SparsePauliOp
from qiskit.synthesis import OneQubitEulerDecomposer

import families
import measure  # noqa: F401 (it puts examples/ on the path)
from obppp_plugins import OBPPPEstimator

# isort: split
import everyday

Random = np.random.Generator


class Register(NamedTuple):
    """A circuit, an observable, its true value, and the names of the pieces."""

    circuit: QuantumCircuit
    observable: SparsePauliOp
    value: float
    pieces: tuple[str, ...]


def _pauli(letter: str, qubit: int, width: int) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list([(letter, [int(qubit)], 1)], width)


def _graph(rng: Random, width: int) -> nx.Graph:
    """Return a chain, a ring, a square lattice, a lattice of hexagons or a random graph."""
    kind, columns = rng.integers(5), round(width**0.5)
    if kind < 2:
        return nx.cycle_graph(width) if kind else nx.path_graph(width)
    if kind == 4:
        graph = nx.random_regular_graph(3, width + width % 2, seed=int(rng.integers(1 << 30)))
        return nx.Graph(graph.subgraph(range(width)))
    graph = nx.empty_graph(width)
    graph.add_edges_from((q, q + 1) for q in range(width - 1) if (q + 1) % columns)
    rungs = [q for q in range(width - columns) if kind == 2 or (q // columns + q % columns) % 2 == 0]
    graph.add_edges_from((q, q + columns) for q in rungs)
    return graph


# ---- Narrow registers.


def lattice_steps(rng: Random, width: int) -> families.Workload:
    """Trotter steps of the Ising or the Heisenberg model on any of the graphs."""
    graph = _graph(rng, width)
    if rng.random() < 0.3:
        circuit, step = QuantumCircuit(width), rng.uniform(0.1, 0.4)
        circuit.x(np.flatnonzero(rng.integers(2, size=width)).tolist() or [0])
        for bond in everyday.in_layers(graph) * int(rng.integers(2, 7)):
            for gate in circuit.rxx, circuit.ryy, circuit.rzz:
                gate(step, *bond)
    else:
        coupling, field = rng.choice([0.2, 0.5, np.pi / 3, np.pi / 2]), rng.uniform(0.1, 0.7)
        circuit, _ = everyday.lattice_ising(
            graph, int(rng.integers(4, 20)), coupling, field, rng.uniform(0, 0.2)
        )
    return circuit, families.some_sites(rng, width)


def lattice_echo(rng: Random, width: int) -> families.Workload:
    """A scrambler on any of the graphs, a kick, and the scrambler undone."""
    depth, seed = int(rng.integers(2, 7)), int(rng.integers(1 << 30))
    circuit = everyday.echo(_graph(rng, width), depth, seed, kick=10 ** rng.uniform(-2.3, -0.7))
    return circuit, families.some_sites(rng, width)


def many_controls(rng: Random, width: int) -> families.Workload:
    """Gates with many controls, which are nearly all on, between small rotations."""
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.ry(np.pi + rng.normal(0, 0.4), qubit)
    for _ in range(rng.integers(2, 5)):
        *controls, target = rng.permutation(width)[: rng.integers(4, 8)].tolist()
        circuit.mcx(controls, target)
        circuit.rx(rng.uniform(0, 0.3), range(width))
    return circuit, _pauli("Z", target, width)


PIECES = [*families.ALL, *[lattice_steps] * 5, *[lattice_echo] * 2, many_controls]


def _channel(rng: Random) -> tuple[str, Kraus]:
    rate = 10 ** rng.uniform(-2.7, -1.2)
    if rng.random() < 0.6:
        return "damping", Kraus([np.diag([1, np.sqrt(1 - rate)]), np.array([[0, np.sqrt(rate)], [0, 0]])])
    paulis = [np.sqrt(rate / 4) * SparsePauliOp(letter).to_matrix() for letter in "XYZ"]
    return "depolarizing", Kraus([np.sqrt(1 - 0.75 * rate) * np.eye(2), *paulis])


def _with_channels(rng: Random, circuit: QuantumCircuit) -> tuple[QuantumCircuit, str]:
    """Return the circuit with resets, measurements or noise on random qubits at some random times."""
    name, channel = _channel(rng) if rng.random() < 0.6 else (str(rng.choice(["reset", "measure"])), None)
    noisy, noise = QuantumCircuit(circuit.num_qubits, 1), channel and channel.to_instruction()
    chance = 0.15 if noise else 3 / len(circuit)
    for place, instruction in enumerate(circuit.data):
        qubits = [circuit.find_bit(each).index for each in instruction.qubits]
        noisy.append(instruction.operation, qubits)
        if rng.random() < chance and (noise or place < 0.7 * len(circuit)):
            if noise:
                noisy.append(noise, qubits[-1:])
            elif name == "reset":
                noisy.reset(qubits[-1])
            else:
                noisy.measure(qubits[-1], 0)
    return noisy, name


def narrow(rng: Random) -> Register:
    """One or two pieces on 18 qubits, or on 9 with channels."""
    channels = rng.random() < 0.3
    width = 9 if channels else 18
    pieces = [PIECES[index] for index in rng.integers(len(PIECES), size=1 + (rng.random() < 0.2))]
    circuit, names = QuantumCircuit(width), [piece.__name__ for piece in pieces]
    for piece in pieces:
        part, observable = piece(rng, width)
        circuit.compose(part, inplace=True)
    if channels:
        circuit, name = _with_channels(rng, circuit)
        names.append(name)
    (result,) = OBPPPEstimator(method="dense", threads=1).run([(circuit, observable)]).result()
    return Register(circuit, observable, float(result.data.evs), tuple(names))


# ---- Wide registers.


def fourier(rng: Random) -> Register:
    """Phase estimation of a phase that its bits hold exactly, with one of them."""
    width = int(rng.integers(20, 44))
    phase, bit = int(rng.integers(1 << rng.integers(4, width))), int(rng.integers(width // 2, width))
    circuit, _ = everyday.phase_estimation(width, phase)
    return Register(circuit, _pauli("Z", bit, width), 1 - 2 * (phase >> bit & 1), ("fourier",))


def blurred_carry(rng: Random) -> Register:
    """The carry of two numbers whose bits are each a little uncertain, and which hands on along most bits."""
    bits, blur = int(rng.integers(8, 24)), rng.uniform(0.05, 0.5)
    circuit, carry = QuantumCircuit(2 * bits + 1), 0.0
    for bit in range(bits):
        before, a, b = 2 * bit, 2 * bit + 2, 2 * bit + 1
        angles = np.pi * np.array([1, bit == 0]) + rng.normal(0, blur, 2)
        circuit.ry(angles[0], a)
        circuit.ry(angles[1], b)
        circuit.cx(a, [b, before])
        circuit.ccx(before, b, a)
        p, q = np.sin(angles / 2) ** 2
        carry = p * q + carry * (p + q - 2 * p * q)
    return Register(circuit, _pauli("Z", 2 * bits, 2 * bits + 1), 1 - 2 * carry, ("arithmetic",))


def search(rng: Random) -> Register:
    """Rounds of Grover's search."""
    width, rounds = int(rng.integers(8, 22)), int(rng.integers(1, 3))
    found = np.sin((2 * rounds + 1) * np.arcsin(2 ** (-width / 2))) ** 2
    return Register(*everyday.grover(width, rounds), (1 - found) / (2**width - 1) - found, ("search",))


def overlap(rng: Random) -> Register:
    """The swap test of two product states."""
    left = rng.uniform(-3, 3, rng.integers(8, 20))
    right = left + rng.normal(0, rng.uniform(0.1, 0.5), len(left))
    value = np.prod(np.cos((left - right) / 2) ** 2)
    return Register(*everyday.swap_test(left, right), float(value), ("swap test",))


def free_fermions(rng: Random) -> Register:
    """Steps of an Ising chain in a transverse field, which only rotate pairs of Majorana operators."""
    width, disorder = int(rng.integers(30, 50)), rng.choice([0, 0.3])
    angles = np.tile(rng.uniform(0.15, 0.7, 2), width) * (1 + disorder * rng.normal(size=2 * width))
    circuit, majoranas = QuantumCircuit(width), np.eye(2 * width)
    for _ in range(rng.integers(8, 24)):
        for k in [*range(1, 2 * width - 1, 4), *range(3, 2 * width - 1, 4), *range(0, 2 * width, 2)]:
            if k % 2:
                circuit.rxx(angles[k], k // 2, k // 2 + 1)
            else:
                circuit.rz(angles[k], k // 2)
            cos, sin = np.cos(angles[k]), np.sin(angles[k])
            majoranas[k : k + 2] = np.array([[cos, -sin], [sin, cos]]) @ majoranas[k : k + 2]
    a, b = majoranas[width // 2 * 2 :][:2]
    value = a[::2] @ b[1::2] - a[1::2] @ b[::2]
    return Register(circuit, _pauli("Z", width // 2, width), float(value), ("free fermions",))


def product_state(rng: Random) -> Register:
    """A rotation of each qubit, inside an echo."""
    angles = rng.normal(0, rng.uniform(0, 1), rng.integers(30, 50))
    circuit = QuantumCircuit(len(angles))
    for qubit, angle in enumerate(angles):
        circuit.ry(angle, qubit)
    middle = len(angles) // 2
    return before_an_echo(
        rng, Register(circuit, _pauli("Z", middle, len(angles)), np.cos(angles[middle]), ())
    )


WIDE: list[Callable[[Random], Register]] = [
    *(fourier, blurred_carry, search, overlap),
    *(free_fermions, product_state, product_state),
]


# ---- Composing.


def before_an_echo(rng: Random, register: Register) -> Register:
    """Append a scrambler and its inverse, which is written in other Euler angles so that nothing cancels."""
    circuit, size = register.circuit.copy(), rng.choice([0.3, 0.8, 3.0])
    bonds, euler = everyday.in_layers(_graph(rng, circuit.num_qubits)), OneQubitEulerDecomposer("XZX")
    layers = rng.uniform(-size, size, (rng.integers(2, 7), circuit.num_qubits, 2))
    for layer in layers:
        circuit.cz(*zip(*bonds, strict=True))
        for qubit, (y, z) in enumerate(layer):
            circuit.ry(y, qubit)
            circuit.rz(z, qubit)
    for layer in layers[::-1]:
        for qubit, (y, z) in enumerate(layer):
            cos, sin, phase = np.cos(y / 2), np.sin(y / 2), np.exp(0.5j * z)
            theta, phi, lam = euler.angles(np.array([[cos, sin], [-sin, cos]]) * [phase, 1 / phase])
            circuit.rx(lam, qubit)
            circuit.rz(theta, qubit)
            circuit.rx(phi, qubit)
        circuit.cz(*zip(*bonds, strict=True))
    return register._replace(circuit=circuit, pieces=(*register.pieces, "wide echo"))


def after_a_reset(rng: Random, register: Register) -> Register:
    """Prepend a scrambler and a reset of every qubit."""
    circuit = register.circuit.copy_empty_like()
    graph = _graph(rng, circuit.num_qubits)
    circuit.compose(
        everyday.scrambler(graph, int(rng.integers(3, 8)), int(rng.integers(1 << 30))), inplace=True
    )
    circuit.reset(circuit.qubits)
    return register._replace(
        circuit=circuit.compose(register.circuit), pieces=(*register.pieces, "reset of all")
    )


def side_by_side(rng: Random, first: Register, second: Register) -> Register:
    """Return two registers under the product of their observables, or under a sum with unlike weights."""
    low, high = first.circuit.num_qubits, second.circuit.num_qubits
    circuit = QuantumCircuit(low + high, 1)
    for register, qubits in (first, range(low)), (second, range(low, low + high)):
        circuit.compose(register.circuit, qubits, range(register.circuit.num_clbits), inplace=True)
    pieces = first.pieces + second.pieces
    if rng.random() < 0.4 and len(first.observable) * len(second.observable) <= 20:
        product = second.observable ^ first.observable
        return Register(circuit, product, first.value * second.value, (*pieces, "product"))
    weight = rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 0)
    total = (SparsePauliOp("I" * high) ^ first.observable) + weight * (
        second.observable ^ SparsePauliOp("I" * low)
    )
    return Register(circuit, total, first.value + weight * second.value, (*pieces, "sum"))


def composed(seed: int) -> Register:
    """Return the circuit of this seed."""
    rng = np.random.default_rng(seed)

    def register() -> Register:
        return narrow(rng) if rng.random() < 0.7 else WIDE[rng.integers(len(WIDE))](rng)

    whole = register()
    if rng.random() < (0.8 if whole.circuit.num_qubits < 12 else 0.3):
        whole = side_by_side(rng, whole, register())
    for wrap in (before_an_echo, after_a_reset):
        whole = wrap(rng, whole) if rng.random() < 0.08 else whole
    return whole
