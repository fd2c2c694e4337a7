"""The IR's synthesis of matrices and states, in Qiskit's order: the last qubit is the most significant."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.synthesis import TwoQubitWeylDecomposition

from obppp_plugins._ir.angles import AngleLike
from obppp_plugins._ir.synthesis import unitaries
from obppp_plugins._ir.synthesis.fragment import Fragment
from obppp_plugins._ir.synthesis.matrices import check_matrix_width as check_matrix_width
from obppp_plugins._ir.synthesis.matrices import nearest_unitary, width_of
from obppp_plugins._types import Array
from obppp_qiskit._lowering.local_ops import LocalOps, Selector, select


def lower_matrix(matrix: Array) -> LocalOps:
    """Return the rotations of a unitary matrix. A Clifford gets multiples of π/2 only."""
    width = width_of(matrix)
    return _reversed(unitaries.from_unitary(nearest_unitary(matrix, width), _cartan), width)


def lower_diagonal(entries: Array) -> LocalOps:
    """Return the rotations of a diagonal unitary."""
    return _reversed(unitaries.from_diagonal(np.asarray(entries, dtype=np.complex128)), width_of(entries))


def lower_hamiltonian(hamiltonian: Array, time: AngleLike) -> LocalOps:
    """Return exp(-i·time·H) for a symbolic time, as rotations about Z strings in H's eigenbasis."""
    check_matrix_width(width := width_of(hamiltonian))
    energies, basis = np.linalg.eigh(hamiltonian)
    phases = _reversed(unitaries.from_energies(energies, time), width)
    return *lower_matrix(basis.conj().T), *phases, *lower_matrix(basis)


def lower_state(amplitudes: Array) -> LocalOps:
    """Return rotations that take |0…0⟩ to this state."""
    return _reversed(unitaries.from_state(amplitudes), width_of(amplitudes))


def _cartan(matrix: Array) -> unitaries.Cartan | None:
    try:
        weyl = TwoQubitWeylDecomposition(matrix, fidelity=1 - 1e-15)
    except QiskitError:
        return None
    return unitaries.Cartan((weyl.K2l, weyl.K2r), (weyl.a, weyl.b, weyl.c), (weyl.K1l, weyl.K1r))


def _reversed(fragment: Fragment, width: int) -> LocalOps:
    """Return the fragment's steps with the order of the qubits reversed."""
    return tuple([(label, _selector(qubits, width), angle) for label, qubits, angle, _ in fragment.steps])


@lru_cache(maxsize=4096)
def _selector(qubits: tuple[int, ...], width: int) -> Selector:
    return select([width - 1 - qubit for qubit in qubits])
