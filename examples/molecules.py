"""Chains of hydrogen atoms as qubit Hamiltonians, and the UCCSD ansatz for them.

The basis is STO-3G, the orbitals are those of restricted Hartree-Fock, and the mapping is Jordan-Wigner's:
qubit 2k is orbital k with spin up, and qubit 2k + 1 with spin down. Energies are in hartree, lengths in bohr.
"""

from __future__ import annotations

from itertools import combinations, product

import numpy as np
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import eigh
from scipy.special import hyp1f1

# Hydrogen's 1s function in STO-3G (Hehre, Stewart and Pople, 1969).
EXPONENTS = np.array([3.42525091, 0.62391373, 0.16885540])
CONTRACTION = np.array([0.15432897, 0.53532814, 0.44463454])


def hydrogen_chain(atoms: int, spacing: float = 1.8) -> SparsePauliOp:
    """Return the Hamiltonian of an even number of equally spaced atoms, on twice as many qubits."""
    places = spacing * np.arange(atoms)
    overlap, core, repulsion = _integrals(places)
    orbitals = _hartree_fock(overlap, core, repulsion)
    two = np.einsum("ijkl,ip,jq,kr,ls->pqrs", repulsion, *[orbitals] * 4, optimize=True)
    one = orbitals.T @ core @ orbitals - np.einsum("prrq->pq", two) / 2

    pairs = list(product(range(atoms), repeat=2))
    hops = [
        _excitation([2 * q], [2 * p], 2 * atoms) + _excitation([2 * q + 1], [2 * p + 1], 2 * atoms)
        for p, q in pairs
    ]

    def one_body(matrix: np.ndarray) -> SparsePauliOp:
        return SparsePauliOp.sum([hop * matrix[pair] for hop, pair in zip(hops, pairs, strict=True)])

    nuclei = sum(1 / (b - a) for a, b in combinations(places, 2))
    terms = [SparsePauliOp("I" * 2 * atoms, nuclei), one_body(one)]
    terms += [hop @ one_body(two[pair] / 2).simplify(1e-13) for hop, pair in zip(hops, pairs, strict=True)]
    total = SparsePauliOp.sum(terms).simplify(1e-11)
    return SparsePauliOp(total.paulis, total.coeffs.real)


def uccsd(atoms: int) -> QuantumCircuit:
    """Return the Hartree-Fock state, then each single and double excitation that the symmetries allow."""
    width = 2 * atoms

    def symmetries(qubits: tuple[int, ...]) -> tuple[int, int]:
        """Return (the spins down, the parity under reflection); orbitals are even and odd by turns."""
        return sum(qubit % 2 for qubit in qubits), sum(qubit // 2 for qubit in qubits) % 2

    excitations = [
        _excitation(list(occupied), list(empty), width)
        for count in (1, 2)
        for occupied in combinations(range(atoms), count)
        for empty in combinations(range(atoms, width), count)
        if symmetries(occupied) == symmetries(empty)
    ]
    circuit = QuantumCircuit(width)
    circuit.x(range(atoms))
    for excitation, amplitude in zip(excitations, ParameterVector("t", len(excitations)), strict=True):
        generator = (1j * (excitation - excitation.adjoint())).simplify()
        circuit.append(PauliEvolutionGate(generator, amplitude), range(width))
    return circuit


def ground_energy(hamiltonian: SparsePauliOp) -> float:
    """Return the lowest energy of the neutral molecule: full configuration interaction."""
    neutral = [s for s in range(2**hamiltonian.num_qubits) if 2 * s.bit_count() == hamiltonian.num_qubits]
    return float(np.linalg.eigvalsh(hamiltonian.to_matrix(sparse=True)[neutral][:, neutral].toarray())[0])


def _excitation(emptied: list[int], filled: list[int], width: int) -> SparsePauliOp:
    """Return the creation operators of `filled` times the annihilation operators of `emptied`."""
    result = SparsePauliOp("I" * width)
    for qubit, sign in [*((each, -1) for each in filled), *((each, 1) for each in emptied)]:
        string = [
            ("Z" * qubit + letter, range(qubit + 1), c) for letter, c in (("X", 0.5), ("Y", sign / 2 * 1j))
        ]
        result = result @ SparsePauliOp.from_sparse_list(string, width)
    return result


def _integrals(places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the overlaps, the one-electron energies and the repulsions (ij|kl) of the atomic functions."""
    exponent, centre = np.tile(EXPONENTS, len(places)), np.repeat(places, len(EXPONENTS))
    contract = np.kron(np.eye(len(places)), CONTRACTION * (2 * EXPONENTS / np.pi) ** 0.75)
    # The product of two Gaussians is one Gaussian, with the exponent `total`, at `middle`.
    total = np.add.outer(exponent, exponent)
    middle = np.add.outer(exponent * centre, exponent * centre) / total
    reduced = np.outer(exponent, exponent) / total
    apart = reduced * np.subtract.outer(centre, centre) ** 2
    overlap = (np.pi / total) ** 1.5 * np.exp(-apart)

    def coulomb(exponent: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """Return the potential of a Gaussian cloud of unit charge."""
        return 2 * np.sqrt(exponent / np.pi) * hyp1f1(0.5, 1.5, -exponent * distance**2)

    core = overlap * (reduced * (3 - 2 * apart) - sum(coulomb(total, middle - place) for place in places))
    repulsion = np.multiply.outer(overlap, overlap) * coulomb(
        1 / np.add.outer(1 / total, 1 / total), np.subtract.outer(middle, middle)
    )
    return (
        contract @ overlap @ contract.T,
        contract @ core @ contract.T,
        np.einsum("abcd,ia,jb,kc,ld->ijkl", repulsion, *[contract] * 4, optimize=True),
    )


def _hartree_fock(overlap: np.ndarray, core: np.ndarray, repulsion: np.ndarray) -> np.ndarray:
    """Return the self-consistent orbitals as columns, lowest first."""
    density, filled = np.zeros_like(core), len(core) // 2
    interaction = 2 * repulsion - repulsion.transpose(0, 2, 1, 3)
    for _ in range(1000):
        _, orbitals = eigh(core + np.tensordot(interaction, density), overlap)
        change = orbitals[:, :filled] @ orbitals[:, :filled].T - density
        if np.abs(change).max() < 1e-13:
            return orbitals * np.sign(orbitals[0])
        density += change / 2
    raise RuntimeError("Hartree-Fock did not converge; choose a smaller spacing.")
