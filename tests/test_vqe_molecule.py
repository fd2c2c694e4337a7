"""The molecular example, and the chemistry under it."""

import re

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import vqe_molecule
from molecules import ground_energy, hydrogen_chain, uccsd


def test_the_hydrogen_molecule_has_its_known_energies():
    """In STO-3G at 1.4 bohr: -1.1167 by Hartree-Fock, and -1.1373 by full configuration interaction."""
    hamiltonian, circuit = hydrogen_chain(2, 1.4), uccsd(2)
    start = Statevector(circuit.assign_parameters([0.0]).decompose())
    assert start.expectation_value(hamiltonian).real == pytest.approx(-1.1167, abs=1e-4)
    assert ground_energy(hamiltonian) == pytest.approx(-1.1373, abs=1e-4)


def test_the_descent_reaches_the_ground_state_and_noise_raises_it(tmp_path, capsys):
    vqe_molecule.main(["--atoms", "2", "--output", str(tmp_path / "plot.png")])
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    exact, noiseless, *noisy = map(float, re.findall(r": (-\d\.\d+)", capsys.readouterr().out))
    assert noiseless == pytest.approx(exact, abs=2e-6)
    assert len(noisy) == 2 and (np.diff([noiseless, *noisy]) > 1e-4).all()
