"""A LUCJ ansatz and a dense Hamiltonian, both as fermionic operators and on qubits.

The mapping is Jordan and Wigner's, with the orbitals of spin up first.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import SparsePauliOp


class Lucj(NamedTuple):
    """Orbital rotations with a local Jastrow factor between each two, on a molecule with random integrals.

    Attributes:
        pairs: the electrons of each spin.
        givens: for each orbital rotation, its (lower orbital, angle, phase) in order; both spins share them.
        jastrows: for each factor, the couplings of (neighbours of equal spin, the two spins of an orbital).
        two_body: (pq|rs), in the chemists' order.
    """

    pairs: int
    givens: list[list[tuple[int, float, float]]]
    jastrows: list[tuple[np.ndarray, np.ndarray]]
    one_body: np.ndarray
    two_body: np.ndarray

    @classmethod
    def at_random(cls, orbitals: int, pairs: int, layers: int, seed: int = 1) -> "Lucj":
        rng = np.random.default_rng(seed)
        bricks = [low for layer in range(orbitals) for low in range(layer % 2, orbitals - 1, 2)]
        givens = [[(low, *rng.normal(size=2)) for low in bricks] for _ in range(layers + 1)]
        jastrows = [(rng.normal(size=orbitals - 1), rng.normal(size=orbitals)) for _ in range(layers)]
        factors = rng.normal(size=(orbitals + 1, orbitals, orbitals)) / orbitals
        one_body, *factors = factors + factors.transpose(0, 2, 1)
        return cls(pairs, givens, jastrows, one_body, np.einsum("kpq,krs->pqrs", factors, factors))

    def circuit(self) -> QuantumCircuit:
        n = len(self.one_body)
        circuit = QuantumCircuit(2 * n)
        circuit.x([spin + orbital for spin in (0, n) for orbital in range(self.pairs)])
        for layer, givens in enumerate(self.givens):
            for spin, (low, angle, phase) in product((0, n), givens):
                circuit.append(XXPlusYYGate(angle, phase), [spin + low, spin + low + 1])
            for neighbours, on_site in self.jastrows[layer : layer + 1]:
                for spin, low in product((0, n), range(n - 1)):
                    circuit.cp(neighbours[low], spin + low, spin + low + 1)
                for orbital in range(n):
                    circuit.cp(on_site[orbital], orbital, n + orbital)
        return circuit

    def hamiltonian(self) -> SparsePauliOp:
        n = len(self.one_body)
        lowering = [
            SparsePauliOp.from_sparse_list(
                [("Z" * qubit + letter, range(qubit + 1), c) for letter, c in (("X", 0.5), ("Y", 0.5j))],
                2 * n,
            )
            for qubit in range(2 * n)
        ]
        hops = [
            lowering[p].adjoint() @ lowering[q] + lowering[n + p].adjoint() @ lowering[n + q]
            for p, q in product(range(n), repeat=2)
        ]
        every = SparsePauliOp.sum(hops)

        def weighted(matrix: np.ndarray) -> SparsePauliOp:
            weights = np.repeat(matrix.ravel(), len(hops[0]))
            return SparsePauliOp(every.paulis, every.coeffs * weights).simplify(1e-14)

        terms = [weighted(self.one_body - np.einsum("prrq->pq", self.two_body) / 2)]
        terms += [
            hop @ weighted(row / 2) for hop, row in zip(hops, self.two_body.reshape(n * n, -1), strict=True)
        ]
        total = SparsePauliOp.sum(terms).simplify(1e-14)
        return SparsePauliOp(total.paulis, total.coeffs.real)
