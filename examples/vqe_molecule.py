"""A VQE for a chain of hydrogen atoms, with the UCCSD ansatz, under depolarizing noise on every CX gate.

The circuit is compiled once for each error rate. The optimiser then gets noisy energies and gradients.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, depolarizing_error

from molecules import ground_energy, hydrogen_chain, uccsd
from obppp_plugins import OBPPPEstimator

CX_ERRORS = (0.0, 1e-5, 1e-4)
CHEMICAL_ACCURACY = 1.6e-3  # 1 kcal/mol, in hartree


def descend(circuit: QuantumCircuit, hamiltonian: SparsePauliOp, cx_error: float) -> np.ndarray:
    """Return the energy of the Hartree-Fock state and after each iteration."""
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(cx_error, 2), "cx")
    energy = OBPPPEstimator(noise=noise).compile(circuit, hamiltonian)
    return energy.minimize(np.zeros(circuit.num_parameters), method="L-BFGS-B").history


def main(argv: Sequence[str] | None = None) -> None:
    """Optimise at each error rate, print the energies and save the plot."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--atoms", type=int, choices=(2, 4, 6), default=4, help="default: 4")
    parser.add_argument("--spacing", type=float, default=1.8, help="in bohr (default: 1.8)")
    parser.add_argument("--output", type=Path, default=Path("vqe_molecule.png"), help="the plot's file")
    arguments = parser.parse_args(argv)
    if not 0.5 <= arguments.spacing <= 4:
        parser.error("--spacing must lie between 0.5 and 4")

    hamiltonian = hydrogen_chain(arguments.atoms, arguments.spacing)
    circuit = transpile(uccsd(arguments.atoms), basis_gates=["cx", "rz", "sx", "x"], optimization_level=1)
    exact = ground_energy(hamiltonian)
    title = f"H{arguments.atoms}: {circuit.num_qubits} qubits, {circuit.count_ops()['cx']:,} CX gates"
    print(f"{title}\nexact ground energy: {exact:.6f} hartree")

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for cx_error in CX_ERRORS:
        history = descend(circuit, hamiltonian, cx_error)
        print(f"CX error {cx_error:g}: {history[-1]:.6f} after {len(history) - 1} iterations")
        axes.plot(history, marker=".", label=f"CX error {cx_error:g}")
    axes.axhline(exact, color="black", linestyle="--", label="exact ground state")
    axes.axhspan(exact, exact + CHEMICAL_ACCURACY, color="0.85", label="chemical accuracy")
    axes.set(xlabel="iteration", ylabel="energy (hartree)", title=f"VQE of {title}")
    axes.locator_params(axis="x", integer=True)
    axes.legend()
    figure.savefig(arguments.output, dpi=150)
    print(f"saved {arguments.output}")


if __name__ == "__main__":
    main()
