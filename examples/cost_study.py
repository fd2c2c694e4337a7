"""What a path-weight cut M costs and what it buys.

The cost is the number of contributing Pauli paths, against the width n, the depth L and M. The gain is the
mean-square error over random angles, beside the theorem's bound. The observable is that of MaxCut on a
random graph.
"""

from __future__ import annotations

import argparse
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp

from obppp_plugins import OBPPPEstimator, PauliNoise, Truncation
from workloads import chain

NOISE_RATES = (0.05, 0.2)
SIZES = {"n": "number of qubits", "L": "number of layers"}
CUT = "largest path weight kept, M"
Floats = NDArray[np.float64]


def maxcut(qubits: int, seed: int) -> SparsePauliOp:
    """Return Σ ZZ over the edges of a random graph: (0, 1), and each other pair with probability 1/2."""
    random = np.random.default_rng(seed)
    edges = [pair for pair in combinations(range(qubits), 2) if random.random() < 0.5 or pair == (0, 1)]
    return SparsePauliOp.from_sparse_list([("ZZ", edge, 1.0) for edge in edges], qubits)


def brickwork(qubits: int, depth: int) -> QuantumCircuit:
    """Return layers of RXX on the even bonds of a ring and of RZZ on the odd ones, in turn."""
    angles = iter(ParameterVector("theta", qubits // 2 * depth))
    circuit = QuantumCircuit(qubits)
    for layer in range(depth):
        for qubit in range(layer % 2, qubits, 2):
            (circuit.rzz if layer % 2 else circuit.rxx)(next(angles), qubit, (qubit + 1) % qubits)
        circuit.barrier()
    return circuit


def count_paths(qubits: int, depth: int, cuts: Sequence[int], seed: int) -> list[float]:
    """Return how many paths through `brickwork` contribute under each path-weight cut."""
    estimator = OBPPPEstimator(truncation=Truncation(max_path_weight=max(cuts)))
    surrogate = estimator.compile(brickwork(qubits, depth), maxcut(qubits, seed))
    return [float(surrogate.count_paths(cut)) for cut in cuts]


def mean_square_errors(qubits: int, rounds: int, samples: int, seed: int) -> dict[float, Floats]:
    """Return, for each noise rate, the mean-square error over ‖O‖² at M = 0, 1, … while it is not zero.

    The circuit is a hardware-efficient ansatz that meets the theorem's prerequisite. One exact surrogate
    splits each value by path weight, and the error at M is the damped sum of the parts beyond M.
    """
    (circuit, _), observable = chain(qubits, rounds), maxcut(qubits, seed)
    estimator = OBPPPEstimator(noise=PauliNoise(0, 0, 0), truncation=Truncation())
    points = np.random.default_rng(seed).uniform(-np.pi, np.pi, (samples, circuit.num_parameters))
    norm = len(observable)  # Every ZZ is 1 on |0…0⟩.
    parts = estimator.compile(circuit, observable).by_path_weight(points) / norm
    errors = {}
    for rate in NOISE_RATES:
        damped = parts * (1 - rate) ** np.arange(parts.shape[1])
        beyond = np.cumsum(damped[:, :0:-1], axis=1)[:, ::-1]
        errors[rate] = np.trim_zeros(np.mean(beyond**2, axis=0), "b")
    return errors


def error_bound(rate: float, cuts: NDArray[np.int64]) -> Floats:
    """Return the theorem's bound on the mean-square error over ‖O‖², for depolarizing noise."""
    return (1 - rate) ** (2 * cuts)


def show_counts(
    axes: Axes, name: str, fixed: str, counts: Mapping[int, list[float]], cuts: Sequence[int]
) -> None:
    """Print and plot the path counts against the size called `name`."""
    print(f"\ncontributing paths, {fixed}\n{name:>3}" + "".join(f"{f'M = {cut}':>16}" for cut in cuts))
    for size, row in counts.items():
        print(f"{size:3}" + "".join(f"{count:16,.0f}" for count in row))
    axes.plot(list(counts), list(counts.values()), marker=".", label=[f"M = {cut}" for cut in cuts])
    axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel=f"{SIZES[name]} {name}", ylabel="contributing Pauli paths", title=fixed)
    axes.locator_params(axis="x", integer=True)
    axes.legend(title="largest path weight kept")


def show_errors(axes: Axes, title: str, errors: Mapping[float, Floats]) -> None:
    """Print and plot the mean-square errors and their bounds."""
    for rate, error in errors.items():
        cuts = np.arange(len(error))
        bound = error_bound(rate, cuts)
        print(f"\nmean-square error / ‖O‖², {title}, λ = {rate}\n{'M':>3}{'sampled':>12}{'bound':>12}")
        for cut in cuts[::10]:
            print(f"{cut:3}{error[cut]:12.2e}{bound[cut]:12.2e}")
        print(f"largest ratio to the bound: {np.max(error / bound):.2g}")
        [line] = axes.semilogy(cuts, error, label=f"sampled, depolarizing rate {rate}")
        axes.semilogy(cuts, bound, "--", color=line.get_color(), label="the theorem's bound")
    axes.set(xlabel=CUT, ylabel="mean-square error / observable's norm²", title=title)
    axes.legend()


def main(argv: Sequence[str] | None = None) -> None:
    """Print the counts and the errors, and save the plot."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="use tiny circuits only")
    parser.add_argument("--seed", type=int, default=0, help="for the graphs and the angles (default: 0)")
    parser.add_argument("--output", type=Path, default=Path("cost_study.png"), help="where to save the plot")
    arguments = parser.parse_args(argv)
    seed = arguments.seed
    if seed < 0:
        parser.error("--seed must not be negative")
    if arguments.small:
        width, depth, widths, depths, cuts = 6, 4, range(4, 9, 2), range(2, 11, 2), range(12, 21, 4)
        error_width, rounds, samples = 4, 1, 50
    else:
        width, depth, widths, depths, cuts = 12, 10, range(4, 25, 4), range(2, 27, 2), range(30, 51, 10)
        error_width, rounds, samples = 8, 2, 200

    figure = Figure(figsize=(10, 7), layout="constrained")
    figure.suptitle("Keeping only light Pauli paths: how many there are, and the error that is left")
    by_width, by_depth, by_cut, by_error = figure.subplots(2, 2).flat
    show_counts(
        by_width, "n", f"{depth} layers", {n: count_paths(n, depth, cuts, seed) for n in widths}, cuts
    )
    show_counts(
        by_depth, "L", f"{width} qubits", {d: count_paths(width, d, cuts, seed) for d in depths}, cuts
    )
    every_cut = range(2 * depth + 2, max(cuts) + 1, 2)
    by_cut.semilogy(every_cut, count_paths(width, depth, every_cut, seed), marker=".", label="counted")
    by_cut.semilogy(every_cut, np.exp2(every_cut), "--", label="the worst case, $2^M$")
    by_cut.set(xlabel=CUT, ylabel="contributing Pauli paths", title=f"{width} qubits, {depth} layers")
    by_cut.legend()
    errors = mean_square_errors(error_width, rounds, samples, seed)
    show_errors(by_error, f"{error_width} qubits, {4 * rounds + 2} layers, {samples} random points", errors)
    figure.savefig(arguments.output, dpi=150)
    print(f"saved {arguments.output}")


if __name__ == "__main__":
    main()
