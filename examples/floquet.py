"""The magnetisation of a Floquet Ising model on 51 qubits of IBM's lattice, against the cycle.

The circuit is Qedma's problem in the Quantum Advantage Tracker, and the points to compare with are those
published there. No exact value is known beyond the first few cycles, so the bars are estimates. All cycles
go into one job, which evolves their common beginning once.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from everyday import FLOQUET_BY_PATHS, FLOQUET_ON_DEVICE, floquet
from obppp_plugins import OBPPPEstimator

CAVEAT = "No exact value is known beyond the first few cycles."


def main(argv: Sequence[str] | None = None) -> None:
    """Print the value after each cycle, and save the plot."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=30, help="the last cycle (default: 30)")
    parser.add_argument("--precision", type=float, default=0.04, help="the error to aim for (default: 0.04)")
    parser.add_argument("--output", type=Path, default=Path("floquet.png"), help="where to save the plot")
    arguments = parser.parse_args(argv)
    if arguments.cycles < 1 or not arguments.precision > 0:
        parser.error("give at least one cycle, and a precision above 0")

    cycles = range(1, arguments.cycles + 1)
    results = OBPPPEstimator().run([floquet(each) for each in cycles], precision=arguments.precision).result()
    values, stds = np.array([(each.data.evs, each.data.stds) for each in results]).T
    for cycle, value, std in zip(cycles, values, stds, strict=True):
        print(f"{cycle:3} {value:8.5f} ± {std:.5f}")
    print(CAVEAT)

    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.errorbar(cycles, values, stds, fmt=".-", label="OBPPP, ± stds")
    measured, errors = zip(*FLOQUET_ON_DEVICE.values(), strict=True)
    axes.errorbar(list(FLOQUET_ON_DEVICE), measured, errors, fmt="s", label="IBM's device, mitigated")
    axes.plot(*zip(*FLOQUET_BY_PATHS, strict=True), "x", color="black", label="Pauli paths on Fugaku")
    axes.set(xlabel="cycle", ylabel="mean ⟨Z⟩", title=f"Floquet Ising model on 51 qubits\n{CAVEAT}")
    axes.legend(title="Published points: Quantum Advantage Tracker")
    figure.savefig(arguments.output, dpi=150)
    print(f"saved {arguments.output}")


if __name__ == "__main__":
    main()
