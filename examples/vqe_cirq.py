"""A noisy variational ground-state search for a transverse-field Ising chain, in Cirq.

The circuit is compiled once. Its surrogate then gives the optimiser each energy with its whole gradient.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import cirq
import numpy as np
import sympy
from matplotlib.figure import Figure

from obppp_plugins import OBPPPSimulator, PauliNoise

FIELD = 1.0
DEPTH = 2
NOISE_RATES = (0.0, 0.002, 0.01)


def ising_chain(qubits: Sequence[cirq.Qid]) -> cirq.PauliSum:
    """Return -Σ Z·Z - FIELD·Σ X with open ends."""
    bonds = [-cirq.Z(left) * cirq.Z(right) for left, right in pairwise(qubits)]
    return cirq.PauliSum.from_pauli_strings(bonds + [-FIELD * cirq.X(qubit) for qubit in qubits])


def ground_energy(length: int) -> float:
    """Return the chain's exact ground energy, from its free-fermion modes."""
    couplings = FIELD * np.eye(length) + np.eye(length, k=1)
    return -float(np.linalg.svd(couplings, compute_uv=False).sum())


def ansatz(qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    """Return rounds of ZZ and X rotations on |+…+⟩, each gate with an angle of its own."""
    circuit = cirq.Circuit(cirq.H.on_each(qubits))
    bonds = list(enumerate(pairwise(qubits)))
    for step in range(DEPTH):
        for apart in (bonds[::2], bonds[1::2]):
            circuit += cirq.Moment(cirq.ZZ(*pair) ** sympy.Symbol(f"zz_{step}_{at}") for at, pair in apart)
        circuit += cirq.Moment(
            cirq.X(qubit) ** sympy.Symbol(f"x_{step}_{at}") for at, qubit in enumerate(qubits)
        )
    return circuit


def optimise(qubits: Sequence[cirq.Qid], rate: float) -> np.ndarray:
    """Return the energy at the start and after each iteration, under depolarizing noise of this rate."""
    simulator = OBPPPSimulator(noise=PauliNoise.depolarizing(rate))
    energy = simulator.compile(ansatz(qubits), ising_chain(qubits))
    start = np.full(len(energy.parameters), -0.05)
    return energy.minimize(start, method="L-BFGS-B", options={"maxiter": 60}).history


def main(argv: Sequence[str] | None = None) -> None:
    """Optimise at each noise rate, print the energies and save the plot."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--qubits", type=int, default=60, help="the length of the chain (default: 60)")
    parser.add_argument("--output", type=Path, default=Path("vqe_cirq.png"), help="where to save the plot")
    arguments = parser.parse_args(argv)
    if arguments.qubits < 2:
        parser.error("--qubits must be at least 2")

    qubits = cirq.LineQubit.range(arguments.qubits)
    exact = ground_energy(len(qubits)) / len(qubits)
    print(f"exact ground energy per spin: {exact:.5f}")
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for rate in NOISE_RATES:
        history = optimise(qubits, rate) / len(qubits)
        print(f"λ = {rate:<5}: {history[-1]:.5f} after {len(history) - 1} iterations")
        axes.plot(
            history, marker=".", label=f"depolarizing rate {rate} in every layer" if rate else "noiseless"
        )
    axes.axhline(exact, color="black", linestyle="--", label="exact ground state")
    axes.set(
        xlabel="step of the optimiser",
        ylabel="energy per spin",
        title=f"VQE of a {len(qubits)}-spin Ising chain",
    )
    axes.legend()
    figure.savefig(arguments.output, dpi=150)
    print(f"saved {arguments.output}")


if __name__ == "__main__":
    main()
