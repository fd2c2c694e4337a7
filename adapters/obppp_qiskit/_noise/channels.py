"""Aer's quantum errors and Qiskit's Kraus instructions as channels of the IR.

A transfer matrix here is the one that `obppp_plugins._ir.channels.transfer` takes. Its index has one
base-4 digit a qubit, the last qubit's first, so Kronecker products are in Qiskit's order.
"""

from __future__ import annotations

import math
import weakref
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import Any, cast

import numpy as np
from qiskit.circuit import Barrier, Gate, Instruction, Operation, QuantumCircuit, Reset
from qiskit.circuit.library import IGate, PauliGate, UnitaryGate, XGate, YGate, ZGate
from qiskit.quantum_info import Kraus, Pauli

from obppp_plugins._experiment.transfer import matrix_of
from obppp_plugins._ir.actions import LETTERS
from obppp_plugins._ir.angles import Angle
from obppp_plugins._ir.channels import (
    MAX_KRAUS_QUBITS,
    kraus_transfer_matrix,
    pauli_channel,
    transfer,
)
from obppp_plugins._types import Array, Floats
from obppp_qiskit._lowering.local_ops import LocalOp, LocalOps, Qubits, channel, select
from obppp_qiskit._lowering.matrices import lower_matrix
from obppp_qiskit._noise.lindblad import generators_of, lower_lindblad
from obppp_qiskit._private import instructions

_MAX_FACTORED_QUBITS = MAX_KRAUS_QUBITS + 1  # a channel this wide may still split into narrower ones
_TRACE_TOLERANCE = 1e-7  # Qiskit drops Kraus operators of weight below 1e-8, and an error composes several
_ROUNDING = 1e-14
_RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], dtype=np.complex128)
_PAULI_GATES = {IGate: "I", XGate: "X", YGate: "Y", ZGate: "Z"}

_Term = list[tuple[Operation, Qubits]]

_converted: dict[int, tuple[weakref.ref[Any], object, LocalOps]] = {}


def is_kraus(operation: Operation) -> bool:
    """Return whether this is what `Kraus.to_instruction` makes; it has no type of its own."""
    return type(operation) is Instruction and operation.name == "kraus" and operation.definition is None


def lower_kraus(operators: Sequence[Array]) -> LocalOps:
    """Return the channel with these Kraus matrices."""
    width = len(operators[0]).bit_length() - 1
    _check_width(width, _MAX_FACTORED_QUBITS)
    return tuple(_factors(_on_positions(operators, tuple(range(width)), width), list(range(width))))


def lower_transfer_matrix(matrix: Floats) -> LocalOps:
    """Return the channel with this transfer matrix."""
    return tuple(_factors(matrix, list(range((len(matrix).bit_length() - 1) // 2))))


def rotations_as_channel(rotations: LocalOps, width: int) -> LocalOps:
    """Return a coherent error as channels."""
    positions = tuple(range(width))
    support = sorted({position for _, selector, _ in rotations for position in selector(positions)})
    _check_width(len(support), _MAX_FACTORED_QUBITS)
    total = np.eye(4 ** len(support))
    for label, selector, angle in rotations:
        if not isinstance(label, str) or isinstance(angle, Angle):
            raise ValueError("its error mixes gates and channels on too many qubits. Split the error")
        pauli = _pauli_matrix(label[::-1])
        unitary = math.cos(angle / 2) * np.eye(len(pauli)) - 1j * math.sin(angle / 2) * pauli
        local = tuple(map(support.index, selector(positions)))
        total = _on_positions([unitary], local, len(support)) @ total
    return tuple(_factors(total, support))


def error_matrix(error: LocalOps, width: int) -> Floats:
    """Return the transfer matrix of an error, or of a gate with constant angles, on a few qubits."""
    positions = tuple(range(width))
    return matrix_of([(action, pick(positions), cast(float, angle)) for action, pick, angle in error], width)


def lower_error(error: Any) -> LocalOps:
    """Return an Aer error's channels. The answer is kept while the error lives with the same content."""
    key, content = id(error), _content(error)
    known = _converted.get(key)
    if known is None or known[0]() is not error or known[1] != content:
        forget = _converted.pop
        known = _converted[key] = weakref.ref(error, lambda _: forget(key, None)), content, _lower(error)
    return known[2]


def _content(error: Any) -> object:
    """Return a copy of all that an error's channels depend on, or else something that equals nothing."""
    if hasattr(error, "generators"):
        return generators_of(error)
    if hasattr(error, "paulis"):
        return error.paulis.x.tolist(), error.paulis.z.tolist(), list(error.probabilities)
    if not hasattr(error, "circuits"):
        raise ValueError(f"its error is an unknown {type(error).__name__}. Convert it to a QuantumError")
    content = list(error.probabilities)
    for circuit in error.circuits:
        content.append(tuple(circuit.qubits))
        for instruction in instructions(circuit):
            content += instruction.name, instruction.qubits
            if instruction.is_standard_gate():
                content += instruction.params
            elif type(operation := instruction.operation) in (PauliGate, UnitaryGate) or is_kraus(operation):
                content += [np.asarray(each).tobytes() for each in operation.params]
            elif not isinstance(operation, (Reset, Barrier)):
                return object()
    return content


def _lower(error: Any) -> LocalOps:
    if hasattr(error, "generators"):
        return lower_lindblad(generators_of(error))
    if hasattr(error, "paulis"):
        return _pauli_mixture(error.paulis.z + 2 * error.paulis.x, error.probabilities)
    return _mixture([_term(circuit) for circuit in error.circuits], error.probabilities, error.num_qubits)


def _term(circuit: QuantumCircuit) -> _Term:
    position = {qubit: index for index, qubit in enumerate(circuit.qubits)}.__getitem__
    return [
        (operation, tuple(map(position, instruction.qubits)))
        for instruction in instructions(circuit)
        if instruction.qubits and not isinstance(operation := instruction.operation, Barrier)
    ]


def _mixture(terms: list[_Term], probabilities: Sequence[float], width: int) -> LocalOps:
    codes = _pauli_codes(terms, width)
    if codes is not None:
        return _pauli_mixture(codes, probabilities)
    if len(terms) == 1 and len(terms[0]) == 1 and isinstance(terms[0][0][0], Gate):
        gate, positions = terms[0][0]
        rotations = lower_matrix(_operators(gate)[0])
        if len(rotations) <= 3 or len(positions) > MAX_KRAUS_QUBITS:  # a short coherent error stays unitary
            return tuple((label, select(pick(positions)), angle) for label, pick, angle in rotations)
    support = sorted({position for term in terms for _, positions in term for position in positions})
    if len(terms) == 1 and len(terms[0]) > 1 and len(support) > MAX_KRAUS_QUBITS:
        return tuple(op for step in terms[0] for op in _mixture([[step]], [1.0], width))
    _check_width(len(support), _MAX_FACTORED_QUBITS)
    total = np.zeros((4 ** len(support),) * 2)
    for term, probability in zip(terms, probabilities, strict=True):
        matrix = np.eye(len(total))
        for operation, positions in term:
            local = tuple(map(support.index, positions))
            matrix = _on_positions(_operators(operation), local, len(support)) @ matrix
        total += probability * matrix
    return tuple(_factors(total, support))


def _pauli_codes(terms: list[_Term], width: int) -> Array | None:
    """Return each term's letter codes, if every term is a product of Pauli gates."""
    codes = np.zeros((len(terms), width), dtype=np.int64)
    for row, term in zip(codes, terms, strict=True):
        for operation, positions in term:
            if isinstance(operation, PauliGate):
                letters = operation.params[0][::-1]
            elif getattr(operation, "base_class", None) in _PAULI_GATES:
                letters = _PAULI_GATES[operation.base_class]
            else:
                return None
            for letter, position in zip(letters, positions, strict=True):
                row[position] ^= LETTERS.index(letter)
    return codes


def _pauli_mixture(codes: Array, probabilities: Iterable[float]) -> LocalOps:
    support = np.flatnonzero(codes.any(axis=0)).tolist() or [0]
    sums: defaultdict[str, float] = defaultdict(float)
    for row, probability in zip(codes[:, support].tolist(), probabilities, strict=True):
        sums[_label(row)] += probability
    return (channel(pauli_channel(sums), support),)


def _label(codes: Iterable[int]) -> str:
    return "".join(LETTERS[code] for code in codes)


def _operators(operation: Operation) -> Sequence[Array] | Array:
    if isinstance(operation, Reset):
        return _RESET
    if is_kraus(operation):
        return operation.params
    if isinstance(operation, PauliGate):
        return _pauli_matrix(operation.params[0])[None]
    if hasattr(operation, "__array__"):
        return [operation.to_matrix()]
    return Kraus(operation).data


def _on_positions(operators: Sequence[Array] | Array, positions: Qubits, width: int) -> Floats:
    return _embedded(np.asarray(operators, dtype=np.complex128).tobytes(), positions, width)


@lru_cache(maxsize=256)
def _embedded(operators: bytes, positions: Qubits, width: int) -> Floats:
    """Return the transfer matrix on `width` qubits of Kraus operators that act on `positions`."""
    size = 1 << len(positions)
    kraus = np.frombuffer(operators, dtype=np.complex128).reshape(-1, size, size)
    local = kraus_transfer_matrix(kraus, first_is_lowest=True)
    index = _reordering([*positions, *(other for other in range(width) if other not in positions)])
    return np.kron(np.eye(4**width // len(local)), local)[np.ix_(index, index)]


def _reordering(order: Sequence[int]) -> Array:
    """Return, for each Pauli's index, its index when the qubits are listed in this order."""
    paulis = np.arange(4 ** len(order))
    return np.sum([(paulis >> 2 * old & 3) << 2 * new for new, old in enumerate(order)], axis=0)


def _factors(matrix: Floats, positions: list[int]) -> list[LocalOp]:
    """Return a transfer matrix as one channel for each factor of its finest tensor product."""
    if not np.abs(matrix[0] - np.eye(len(matrix))[0]).max() <= _TRACE_TOLERANCE:
        raise ValueError("it is not trace preserving. Its Kraus operators K must satisfy Σ K†K = 1")
    if np.abs(matrix - np.eye(len(matrix))).max() <= _ROUNDING:
        return []
    width = len(positions)
    for mask in range(1, 1 << (width - 1)):
        inside = [index for index in range(width) if mask >> index & 1]
        outside = [index for index in range(width) if not mask >> index & 1]
        index = np.argsort(_reordering(inside + outside))
        moved, size = matrix[np.ix_(index, index)], 4 ** len(inside)
        low, high = moved[:size, :size], moved[::size, ::size]
        if np.abs(np.kron(high, low) - moved).max() <= _ROUNDING:
            return _factors(low, [positions[i] for i in inside]) + _factors(
                high, [positions[i] for i in outside]
            )
    _check_width(width, MAX_KRAUS_QUBITS)
    return [channel(transfer(matrix), positions)]


def _check_width(width: int, limit: int) -> None:
    if width > limit:
        raise ValueError(
            f"it is a channel on {width} qubits, and one that is not a Pauli channel may couple at most "
            f"{MAX_KRAUS_QUBITS}. Split it into smaller channels, or give it as a PauliError"
        )


@cache
def _pauli_matrix(label: str) -> Array:
    return Pauli(label).to_matrix()
