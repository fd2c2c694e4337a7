"""One round of QAOA for a long-range Ising chain of trapped ions, with and without noise.

The model and the fitted noise rate are those that Shao, Wei, Cheng and Liu give for the experiment of
Pagano et al. Both curves are simulated: no measured points are shown.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse.linalg import eigsh

from obppp_plugins import OBPPPEstimator, PauliNoise

BETA = 1.12
FIELD = -0.25
PAPER_RATE = 0.011437


def coupling(first: int, second: int) -> float:
    """Return the coupling of two ions, in units of that of neighbours."""
    distance = abs(first - second)
    return float(np.exp(-0.229 * (distance - 1)) / distance**0.322)


def hamiltonian(ions: int) -> SparsePauliOp:
    """Return Σ J·XX over all pairs + FIELD·Σ Y."""
    terms = [("XX", pair, coupling(*pair)) for pair in combinations(range(ions), 2)]
    return SparsePauliOp.from_sparse_list(terms + [("Y", [ion], FIELD) for ion in range(ions)], ions)


def ansatz(ions: int) -> QuantumCircuit:
    """Return the round, with γ free, in `ions` + 2 layers: two prepare +Y, and the last is the field's.

    The couplings are packed like a round-robin tournament, so that no ion is ever idle.
    """
    gamma, last = Parameter("gamma"), ions - 1
    circuit = QuantumCircuit(ions)
    circuit.h(circuit.qubits)
    circuit.s(circuit.qubits)
    for shift in range(last):
        circuit.barrier()
        others = [((shift + step) % last, (shift - step) % last) for step in range(1, ions // 2)]
        for pair in [(shift, last), *others]:
            circuit.rxx(2 * coupling(*pair) * gamma, *pair)
    circuit.barrier()
    circuit.ry(2 * BETA * FIELD, circuit.qubits)
    return circuit


def performance(ions: int, gammas: NDArray[np.float64], rates: Sequence[float]) -> NDArray[np.float64]:
    """Return η by depolarizing rate and γ. It is 1 for the ground state and 0 for the highest state."""
    energy = hamiltonian(ions)
    matrix = energy.to_matrix(sparse=True)
    lowest, highest = (eigsh(matrix, k=1, which=end, return_eigenvectors=False)[0] for end in ("SA", "LA"))
    surrogate = OBPPPEstimator(noise=PauliNoise(0, 0, 0)).compile(ansatz(ions), energy)
    energies = np.array([surrogate(gammas[:, None], PauliNoise.depolarizing(rate)) for rate in rates])
    return (energies - highest) / (lowest - highest)


def main(argv: Sequence[str] | None = None) -> None:
    """Print η against γ, and save the plot."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--ions", type=int, choices=range(2, 17, 2), default=12, help="the chain's length (default: 12)")
    add("--rate", type=float, default=PAPER_RATE, help=f"the depolarizing rate λ (default: {PAPER_RATE})")
    add("--output", type=Path, default=Path("ion_qaoa.png"), help="where to save the plot")
    arguments = parser.parse_args(argv)
    if not 0 <= arguments.rate <= 1:
        parser.error("--rate must lie between 0 and 1")

    gammas = np.arange(-10, 51) / 100
    curves = performance(arguments.ions, gammas, [0.0, arguments.rate])
    labels = ["noiseless", f"λ = {arguments.rate:g}"]
    print(f"{'γ':>5}{labels[0]:>14}{labels[1]:>14}")
    for gamma, clean, noisy in zip(gammas[::5], *curves[:, ::5], strict=True):
        print(f"{gamma:5.2f}{clean:14.4f}{noisy:14.4f}")

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(gammas, curves.T, label=["noiseless", f"depolarizing rate {labels[1]} in every layer"])
    axes.set(xlabel="angle γ of the couplings", ylabel="quality η (1: ground state, 0: highest state)")
    axes.set_title(
        f"One round of QAOA on {arguments.ions} trapped ions, simulated,\nat field angle β = {BETA}"
    )
    axes.legend()
    figure.savefig(arguments.output, dpi=150)
    print(f"saved {arguments.output}")


if __name__ == "__main__":
    main()
