"""Kicked Ising steps on the 156 qubits of a fake IBM backend: ideal, noisy and extrapolated to zero noise.

The circuit is transpiled for the backend, whose calibration gives every gate its depolarizing error and its
thermal relaxation. As on a device, the noise is amplified by repeating each two-qubit gate, and an
exponential is fitted to the results. There is no shot noise, so what remains is the method's own bias.

The default qubit is far from the backend's seven broken couplers. Their noise is complete and cannot be
amplified, so near them the extrapolation fails: try --qubit 67.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from everyday import device, kicked
from obppp_plugins import OBPPPEstimator

NOISE_FACTORS = (1, 3, 5)
PRECISION = 2e-3


def folded(circuit: QuantumCircuit, factor: int) -> QuantumCircuit:
    """Return the circuit with each CZ an odd number of times, which changes only its noise."""
    result = circuit.copy_empty_like()
    for instruction in circuit.data:
        for _ in range(factor if instruction.name == "cz" else 1):
            result.append(instruction)
    return result


def extrapolated(values: NDArray[np.float64]) -> float:
    """Return the value at zero noise of the exponential that fits the values at `NOISE_FACTORS` best."""
    return float(np.sign(values[0]) * np.exp(np.polyfit(NOISE_FACTORS, np.log(np.abs(values)), 1)[1]))


def main(argv: Sequence[str] | None = None) -> None:
    """Print the three values after each number of steps, and save the plot."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=7, help="the most Trotter steps (default: 7)")
    parser.add_argument("--qubit", type=int, default=95, help="the qubit to measure (default: 95)")
    parser.add_argument("--output", type=Path, default=Path("device.png"), help="where to save the plot")
    arguments = parser.parse_args(argv)
    backend = device()
    if not 0 <= arguments.qubit < backend.num_qubits or arguments.steps < 1:
        parser.error(f"give at least one step, and a qubit from 0 to {backend.num_qubits - 1}")

    observable = SparsePauliOp.from_sparse_list([("Z", [arguments.qubit], 1)], backend.num_qubits)
    ideal = OBPPPEstimator(default_precision=PRECISION)
    noisy = OBPPPEstimator(backend, default_precision=PRECISION)
    print("steps  CZ gates   ideal   noisy  extrapolated  largest stds")
    rows = []
    for steps in range(1, arguments.steps + 1):
        circuit, _ = kicked(steps, backend)
        results = [
            *ideal.run([(circuit, observable)]).result(),
            *noisy.run([(folded(circuit, factor), observable) for factor in NOISE_FACTORS]).result(),
        ]
        values = np.array([each.data.evs for each in results])
        rows.append((steps, values[0], values[1], extrapolated(values[1:])))
        print(
            f"{steps:5} {circuit.count_ops()['cz']:9} {values[0]:7.4f} {values[1]:7.4f} {rows[-1][-1]:13.4f} "
            f"{max(each.data.stds for each in results):13.4f}"
        )

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    counts, exact, measured, mitigated = np.array(rows).T
    axes.plot(counts, exact, "-", color="black", label="ideal")
    axes.plot(counts, measured, "o-", label=f"with the noise of {backend.name}")
    axes.plot(counts, mitigated, "s", label="extrapolated to zero noise")
    title = f"Kicked Ising model on {backend.num_qubits} qubits"
    axes.set(xlabel="Trotter steps", ylabel=f"⟨Z⟩ of qubit {arguments.qubit}", title=title)
    axes.locator_params(axis="x", integer=True)
    axes.legend()
    figure.savefig(arguments.output, dpi=150)
    print(f"saved {arguments.output}")


if __name__ == "__main__":
    main()
