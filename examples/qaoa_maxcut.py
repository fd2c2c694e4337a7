"""A noisy QAOA optimisation of MaxCut on a 3-regular graph of 100 vertices, in Qiskit.

The circuit is compiled once. SciPy then gets each value and its gradient from the surrogate, at any
noise rate.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult, minimize

from obppp_plugins import OBPPPEstimator, PauliNoise, Surrogate
from workloads import qaoa

NOISE_RATES = (0.0, 0.005, 0.02)


def optimise(mean_zz: Surrogate, rate: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the best angles under this depolarizing rate, and the fraction of edges cut by iteration."""
    noise = PauliNoise.depolarizing(rate)
    ramp = np.linspace(0, 0.3, len(mean_zz.parameters) // 2 + 1)[1:]
    start = np.concatenate([ramp[::-1], ramp])  # As in annealing, β falls while γ rises.
    history = [float(mean_zz(start, noise))]

    def record(intermediate_result: OptimizeResult) -> None:
        history.append(float(intermediate_result.fun))

    best = minimize(mean_zz.value_and_gradient, start, (noise,), "L-BFGS-B", jac=True, callback=record)
    return best.x, (1 - np.array(history)) / 2


def main(argv: Sequence[str] | None = None) -> None:
    """Optimise at each noise rate, print the cuts and save the plot."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--qubits", type=int, default=100, help="the number of vertices (default: 100)")
    parser.add_argument("--rounds", type=int, choices=(1, 2, 3), default=2, help="QAOA's p (default: 2)")
    parser.add_argument("--output", type=Path, default=Path("qaoa_maxcut.png"), help="where to save the plot")
    arguments = parser.parse_args(argv)
    try:
        workload = qaoa(arguments.rounds, arguments.qubits)
    except ValueError as error:
        parser.error(str(error))

    mean_zz = OBPPPEstimator(noise=PauliNoise.depolarizing(NOISE_RATES[1])).compile(*workload)
    print(mean_zz)
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for rate in NOISE_RATES:
        angles, cuts = optimise(mean_zz, rate)
        betas, gammas = np.split(angles.round(3), 2)
        print(
            f"λ = {rate:<5}: cut {cuts[-1]:.5f} after {len(cuts) - 1} iterations, β = {betas}, γ = {gammas}"
        )
        axes.plot(cuts, marker=".", label=f"depolarizing rate {rate} in every layer" if rate else "noiseless")
    title = f"{arguments.rounds}-round QAOA for MaxCut on {arguments.qubits} qubits"
    axes.set(xlabel="step of the optimiser", ylabel="expected fraction of edges cut", title=title)
    axes.locator_params(axis="x", integer=True)
    axes.legend()
    figure.savefig(arguments.output, dpi=150)
    print(f"saved {arguments.output}")


if __name__ == "__main__":
    main()
