"""Random layered circuits for the core's tests, and a dense oracle that shares no code with it."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from obppp_plugins._engine.engine import Engine
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.channels import kraus_channel, pauli_channel
from obppp_plugins._ir.observable import Observable
from obppp_plugins._runtime.options import Options
from obppp_plugins._surrogate.compiler import compile_surrogate

MATRICES = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
MATRICES |= {
    letter: (MATRICES["I"] + sign * MATRICES[pauli]) / 2
    for letter, pauli, sign in zip("01+-rl", "ZZXXYY", [1, -1] * 3, strict=True)
}


def matrix_of(label):
    return reduce(np.kron, [MATRICES[letter] for letter in label])


def embed(matrix, qubits, width):
    """Return `matrix` on these qubits of a register whose qubit q is bit q of an index."""
    order = [*qubits, *(qubit for qubit in range(width) if qubit not in qubits)]
    full = np.kron(matrix, np.eye(2 ** (width - len(qubits)))).reshape([2] * 2 * width)
    axes = [order.index(qubit) for qubit in reversed(range(width))]
    return full.transpose([*axes, *(width + axis for axis in axes)]).reshape(2**width, -1)


@dataclass
class Case:
    """Layers of ("turn" | "parameter", label, qubits, angle | index), ("kraus" | "pauli", data, qubits)."""

    width: int
    layers: list
    terms: list
    point: np.ndarray = field(default_factory=lambda: np.zeros(0))
    state: object = None
    density: object = None

    def circuit(self, spread=None, width=None):
        """Return the IR; `spread` says where each qubit goes in a wider register."""
        spread = spread or range(self.width)
        builder = CircuitBuilder(width or self.width, len(self.point))
        builder.state = self.state
        for builder.layer, layer in enumerate(self.layers):
            for kind, data, qubits, *angle in layer:
                qubits = [spread[qubit] for qubit in qubits]
                if kind in ("turn", "parameter"):
                    builder.rotation(
                        data, qubits, angle[0] if kind == "turn" else builder.angles.parameter(*angle)
                    )
                else:
                    builder.channel((kraus_channel if kind == "kraus" else pauli_channel)(data), qubits)
        return builder.finish(len(self.layers))

    def observable(self, spread=None):
        spread = spread or range(self.width)
        return Observable.from_terms((w, [spread[q] for q in qubits], c) for w, qubits, c in self.terms)

    def kraus_operators(self, operation, point):
        kind, data, qubits, *angle = operation
        if kind == "pauli":
            data = [np.sqrt(p) * matrix_of(label) for label, p in data.items()]
        elif kind != "kraus":
            half = (angle[0] if kind == "turn" else point[angle[0]]) / 2
            data = [np.cos(half) * np.eye(2 ** len(qubits)) - 1j * np.sin(half) * matrix_of(data)]
        return [embed(matrix, qubits, self.width) for matrix in data]

    def initial_density(self):
        return np.diag(np.eye(2**self.width)[0]) if self.density is None else self.density

    def expected(self, noise=None, point=None):
        rho, point = self.initial_density(), self.point if point is None else point
        boundary = []
        if noise:
            rates = {
                "I": max(0, 1 - noise.px - noise.py - noise.pz),
                "X": noise.px,
                "Y": noise.py,
                "Z": noise.pz,
            }
            boundary = [("pauli", rates, [qubit]) for qubit in range(self.width)]
        for operation in [each for layer in [*self.layers, []] for each in boundary + layer]:
            rho = sum(k @ rho @ k.conj().T for k in self.kraus_operators(operation, point))
        return sum(
            c * np.trace(rho @ embed(matrix_of(w), qubits, self.width)).real for w, qubits, c in self.terms
        )

    def run(self, precision=0.0, **options):
        return estimate(self.circuit(), self.observable(), self.point, precision, **options)

    def compile(self, at=None, **options):
        names = [f"p{index}" for index in range(len(self.point))]
        return compile_surrogate(
            Engine(Options(**options)), self.circuit(), [self.observable()], (), names, at
        )


def estimate(circuit, observable, point=(), precision=0.0, **options):
    zero = np.zeros((), int)
    return Engine(Options(**options)).estimate(
        circuit, [observable], np.array([point], float), zero, zero, precision
    )


def random_label(rng, size, letters="XYZ"):
    return "".join(rng.choice(list(letters), size))


def random_channel(rng, qubits):
    size, kind = 2 ** len(qubits), rng.integers(3)
    if kind == 0:
        labels = sorted({random_label(rng, len(qubits), "IXYZ") for _ in range(5)} | {"I" * len(qubits)})
        return "pauli", dict(zip(labels, rng.dirichlet([8] + [1] * (len(labels) - 1)), strict=True)), qubits
    if kind == 1 and size == 2:
        gamma = rng.choice([0.2, 1.0])
        return "kraus", [np.diag([1, np.sqrt(1 - gamma)]), np.array([[0, np.sqrt(gamma)], [0, 0]])], qubits
    isometry, _ = np.linalg.qr(rng.normal(size=(2 * size, size)) + 1j * rng.normal(size=(2 * size, size)))
    return "kraus", [isometry[:size], isometry[size:]], qubits


def random_case(seed, width=4, depth=6, channels=0.0, cliffords=0.4, parameters=0, words=4, letters="XYZ"):
    rng = np.random.default_rng(seed)
    layers = []
    for _ in range(depth):
        free, layer = rng.permutation(width).tolist(), []
        while free:
            size = rng.choice([1, 1, 2, 2, 3])
            qubits, free = free[:size], free[size:]
            label, draw = random_label(rng, len(qubits)), rng.random()
            if rng.random() < channels:
                layer.append(random_channel(rng, qubits[:2]))
            elif draw < cliffords:
                layer.append(("turn", label, qubits, rng.integers(-3, 5) * np.pi / 2))
            elif parameters and draw < 0.9:
                layer.append(("parameter", label, qubits, int(rng.integers(parameters))))
            elif draw < 0.97:
                layer.append(("turn", label, qubits, rng.uniform(-4, 4)))
        layers.append(layer)
    terms = [("I", [0], 0.25)]
    for _ in range(words):
        qubits = rng.permutation(width)[: rng.integers(1, min(width, 4) + 1)].tolist()
        terms.append((random_label(rng, len(qubits), letters), qubits, rng.normal()))
    return Case(width, layers, terms, rng.uniform(-3, 3, parameters))


def brickwork(width, depth, seed=0, scale=np.pi):
    """Return a case with no Clifford structure, whose sum soon fills its light cone."""
    rng = np.random.default_rng(seed)
    layers = []
    for step in range(depth):
        layers += [[("turn", axis, [q], scale * rng.uniform(-1, 1)) for q in range(width)] for axis in "XZ"]
        layers.append(
            [("turn", "YY", [q, q + 1], scale * rng.uniform(-1, 1)) for q in range(step % 2, width - 1, 2)]
        )
    return Case(width, layers, [("Z", [width // 2], 1.0)])
