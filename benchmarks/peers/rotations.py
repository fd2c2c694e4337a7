"""A problem as the Pauli-propagation peers take it: rotations and Pauli channels.

Nothing here is timed. The peers get their gates already cut to the observable's light cone, although most
cannot do that themselves, and with the Clifford gates folded away too if that makes them faster.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp

from peers.problem import Problem

_QUARTER = np.pi / 2
# Each as (letters, places among the gate's qubits, multiple of π/2), up to a global phase.
_CZ = [("Z", [0], 1), ("Z", [1], 1), ("ZZ", [0, 1], -1)]
_CLIFFORDS = {
    "h": [("Z", [0], 2), ("Y", [0], 1)],
    "x": [("X", [0], 2)],
    "sx": [("X", [0], 1)],
    "cz": _CZ,
    "cx": [("Y", [1], -1), *_CZ, ("Y", [1], 1)],
}
_AXES = {"p": "Z"} | {f"r{letters.lower()}": letters for letters in ("X", "Y", "Z", "XX", "YY", "ZZ")}


class Rotation(NamedTuple):
    """exp(−i·angle·P/2). If it follows a parameter, the angle is ``slope`` times that parameter."""

    letters: str
    qubits: list[int]
    angle: float
    parameter: int | None = None
    slope: float = 1.0

    @property
    def is_clifford(self) -> bool:
        return self.parameter is None and abs(self.angle) == _QUARTER


class Depolarizing(NamedTuple):
    """Scales every Pauli that acts on one of the qubits by ``1 - strength``."""

    qubits: list[int]
    strength: float


class Lindblad(NamedTuple):
    """Scales a Pauli by exp(−2·rate) for each generator that it anticommutes with."""

    generators: list[tuple[str, list[int]]]
    rates: list[float]


Operation = Rotation | Depolarizing | Lindblad


def operations(problem: Problem, fold: bool = False) -> tuple[list[Operation], SparsePauliOp]:
    """Return the operations of the light cone, in circuit order, and the observable."""
    cone = _light_cone(list(_all_operations(problem)), problem.observable)
    return _folded(cone, problem.observable) if fold else (cone, problem.observable)


def _all_operations(problem: Problem) -> Iterator[Operation]:
    circuit = problem.circuit
    places = {parameter: place for place, parameter in enumerate(circuit.parameters)}
    noisy_qubits = range(problem.num_qubits if problem.layer_noise else 0)
    between_layers = [Depolarizing([qubit], problem.layer_noise) for qubit in noisy_qubits]

    def gates(block: QuantumCircuit, wires: list[int], noisy: bool) -> Iterator[Operation]:
        for instruction in block.data:
            name, qubits = instruction.name, [wires[block.find_bit(bit).index] for bit in instruction.qubits]
            if name == "barrier":
                yield from between_layers
                continue
            if name == "box":
                yield from gates(instruction.operation.body, qubits, noisy)
                yield _learned(problem.learned[instruction.operation.annotations[0].ref], sorted(qubits))
            elif name in _CLIFFORDS:
                for letters, among, quarters in _CLIFFORDS[name]:
                    yield from _constant(letters, [qubits[place] for place in among], quarters * _QUARTER)
            elif name not in _AXES:
                yield from gates(instruction.operation.definition, qubits, noisy=False)
            elif isinstance(angle := instruction.params[0], ParameterExpression) and angle.parameters:
                (parameter,) = angle.parameters
                slope, place = float(angle.gradient(parameter)), places[parameter]
                yield Rotation(_AXES[name], qubits, slope * problem.point[place], place, slope)
            else:
                yield from _constant(_AXES[name], qubits, float(angle))
            if noisy and (strength := problem.depolarizing(name, qubits)):
                yield Depolarizing(qubits, strength)

    yield from between_layers
    yield from gates(circuit, list(range(problem.num_qubits)), noisy=True)


def _constant(letters: str, qubits: list[int], angle: float) -> list[Rotation]:
    """Return a rotation, as none, one or two by ±π/2 if it is a Clifford gate."""
    quarters = round(angle / _QUARTER)
    if abs(angle - quarters * _QUARTER) > 1e-12:
        return [Rotation(letters, qubits, angle)]
    return [Rotation(letters, qubits, sign * _QUARTER) for sign in ([], [1], [1, 1], [-1])[quarters % 4]]


def _learned(noise: PauliLindbladMap, qubits: list[int]) -> Lindblad:
    terms = noise.to_sparse_list()
    generators = [(letters, [qubits[place] for place in places]) for letters, places, _ in terms]
    return Lindblad(generators, [rate for *_, rate in terms])


def _light_cone(everything: list[Operation], observable: SparsePauliOp) -> list[Operation]:
    """Keep what can touch the observable, judged by the letters that can reach each qubit."""
    has_x, has_z = (
        set(np.flatnonzero(bits.any(axis=0))) for bits in (observable.paulis.x, observable.paulis.z)
    )

    def may_anticommute(letters: str, qubits: list[int]) -> bool:
        pairs = zip(letters, qubits, strict=True)
        return any((letter != "Z" and at in has_z) or (letter != "X" and at in has_x) for letter, at in pairs)

    kept: list[Operation] = []
    for operation in reversed(everything):
        if isinstance(operation, Lindblad):
            if acting := [each for each in zip(*operation, strict=True) if may_anticommute(*each[0])]:
                kept.append(Lindblad(*map(list, zip(*acting, strict=True))))
        elif isinstance(operation, Depolarizing):
            if may_anticommute("Y" * len(operation.qubits), operation.qubits):
                kept.append(operation)
        elif may_anticommute(operation.letters, operation.qubits):
            pairs = list(zip(operation.letters, operation.qubits, strict=True))
            has_x.update(qubit for letter, qubit in pairs if letter != "Z")
            has_z.update(qubit for letter, qubit in pairs if letter != "X")
            kept.append(operation)
    return kept[::-1]


def _folded(cone: list[Operation], observable: SparsePauliOp) -> tuple[list[Operation], SparsePauliOp]:
    """Move the Clifford gates to the end, and absorb them into the observable."""
    frame = _Frame()
    folded: list[Operation] = []
    for operation in cone:
        if isinstance(operation, Depolarizing):
            words = ["".join(word) for word in product("IXYZ", repeat=len(operation.qubits))]
            rate = -np.log1p(-operation.strength) / len(words)
            operation = Lindblad([(word, operation.qubits) for word in words[1:]], [rate] * len(words[1:]))
        if isinstance(operation, Lindblad):
            images = [frame.image(*generator)[:2] for generator in operation.generators]
            folded.append(Lindblad(images, operation.rates))
        elif operation.is_clifford:
            frame.absorb(operation)
        else:
            letters, qubits, sign = frame.image(operation.letters, operation.qubits)
            angle, slope = sign * operation.angle, sign * operation.slope
            folded.append(Rotation(letters, qubits, angle, operation.parameter, slope))
    images = [(*frame.image(word, qubits), weight) for word, qubits, weight in observable.to_sparse_list()]
    terms = [(letters, qubits, sign * weight) for letters, qubits, sign, weight in images]
    return folded, SparsePauliOp.from_sparse_list(terms, observable.num_qubits)


class _Frame:
    """The map P → C†PC, where C is the product of the Clifford rotations absorbed so far.

    A Pauli is (x, z, k) for i^k · X^x · Z^z, with a bit of the integers x and z for each qubit.
    """

    def __init__(self) -> None:
        self._images: dict[tuple[str, int], tuple[int, int, int]] = {}

    def image(self, letters: str, qubits: list[int]) -> tuple[str, list[int], int]:
        """Return the image of a word as (letters, qubits, sign)."""
        x, z, k = self._product(letters, qubits)
        support = [qubit for qubit in range((x | z).bit_length()) if (x | z) >> qubit & 1]
        word = "".join("IZXY"[2 * (x >> qubit & 1) + (z >> qubit & 1)] for qubit in support)
        return word, support, 1 - (k - word.count("Y")) % 4

    def absorb(self, rotation: Rotation) -> None:
        """A rotation by ±π/2 about P takes each Q that anticommutes with P to ±iPQ."""
        x, z, k = self._product(rotation.letters, rotation.qubits)
        factor = x, z, k + (1 if rotation.angle > 0 else 3)
        for axis, qubit in zip(rotation.letters, rotation.qubits, strict=True):
            for letter in "XYZ".replace(axis, ""):
                self._images[letter, qubit] = _times(factor, self._product(letter, [qubit]))

    def _product(self, letters: str, qubits: list[int]) -> tuple[int, int, int]:
        total = 0, 0, 0
        for letter, qubit in zip(letters, qubits, strict=True):
            plain = (letter in "XY") << qubit, (letter in "ZY") << qubit, int(letter == "Y")
            total = _times(total, self._images.get((letter, qubit), plain))
        return total


def _times(left: tuple[int, int, int], right: tuple[int, int, int]) -> tuple[int, int, int]:
    swaps = (left[1] & right[0]).bit_count()
    return left[0] ^ right[0], left[1] ^ right[1], (left[2] + right[2] + 2 * swaps) % 4
