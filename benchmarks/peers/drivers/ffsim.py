"""ffsim, which holds the states of one particle number and takes fermionic operators as they are."""

import ffsim
import numpy as np
from qiskit.circuit.library import XXPlusYYGate

from peers.problem import Outcome, Problem, Run


def prepare(problem: Problem) -> Run:
    """Time the evolution and the energy. Each orbital rotation is multiplied out beforehand."""
    lucj = problem.fermions
    size = len(lucj.one_body), (lucj.pairs, lucj.pairs)
    rotations = []
    for givens in lucj.givens:
        rotations.append(np.eye(size[0], dtype=complex))
        for low, angle, phase in givens:
            rows = rotations[-1][low : low + 2]
            rows[:] = XXPlusYYGate(angle, phase).to_matrix()[1:3, 1:3] @ rows
    couplings = []
    for neighbours, on_site in lucj.jastrows:
        equal = np.diag(neighbours, 1) + np.diag(neighbours, -1)
        couplings.append((equal, np.diag(on_site), equal))
    hamiltonian = ffsim.linear_operator(ffsim.MolecularHamiltonian(lucj.one_body, lucj.two_body), *size)

    def simulate() -> Outcome:
        state = ffsim.apply_orbital_rotation(ffsim.hartree_fock_state(*size), rotations[0], *size, copy=False)
        for matrices, rotation in zip(couplings, rotations[1:], strict=True):
            state = ffsim.apply_diag_coulomb_evolution(state, matrices, -1.0, *size, copy=False)
            state = ffsim.apply_orbital_rotation(state, rotation, *size, copy=False)
        return Outcome(np.vdot(state, hamiltonian @ state).real, exact=True)

    return simulate
