"""Noisy QAOA for MaxCut on a random 3-regular graph of 100 vertices, from the angles to a cut, in Qiskit.

The angles are optimised on a surrogate at three noise rates. Two cuts follow: the best of some samples, and
one rounded from the matrix of ⟨ZZ⟩, which also serves graphs that cannot be sampled. Simulated annealing
shows what a classical heuristic finds.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp

from everyday import in_layers
from obppp_plugins import OBPPPEstimator, OBPPPSampler, PauliNoise

NOISE_RATES = (0.0, 0.005, 0.02)
Sides = NDArray[np.bool_]  # the side of each vertex, on the last axis


def random_graph(vertices: int) -> nx.Graph:
    """Return a 3-regular graph without triangles."""
    graphs = (nx.random_regular_graph(3, vertices, seed) for seed in range(10_000))
    return next(graph for graph in graphs if not any(nx.triangles(graph).values()))


def ansatz(graph: nx.Graph, rounds: int) -> QuantumCircuit:
    """Return the circuit, whose parameters are each round's β and then each round's γ."""
    circuit = QuantumCircuit(len(graph))
    circuit.h(circuit.qubits)
    for beta, gamma in zip(ParameterVector("beta", rounds), ParameterVector("gamma", rounds), strict=True):
        for edge in in_layers(graph):
            circuit.rzz(-gamma, *edge)
        circuit.rx(2 * beta, circuit.qubits)
    return circuit


def zz(pairs: Sequence[Sequence[int]], width: int) -> SparsePauliOp:
    """Return the mean of ZZ over some pairs."""
    return SparsePauliOp.from_sparse_list([("ZZ", pair, 1 / len(pairs)) for pair in pairs], width)


def cut_sizes(graph: nx.Graph, sides: Sides) -> NDArray[np.int64]:
    first, second = np.array(graph.edges).T
    return (sides[..., first] != sides[..., second]).sum(axis=-1)


def best_of(graph: nx.Graph, candidates: Sides) -> Sides:
    return candidates[cut_sizes(graph, candidates).argmax()]


def rounded(graph: nx.Graph, circuit: QuantumCircuit, noise: PauliNoise, reach: int) -> Sides:
    """Return the best cut by the signs of random mixtures of the leading eigenvectors of ⟨ZZ⟩.

    Vertices that are more than `reach` edges apart are not correlated.
    """
    pairs = [(a, b) for a, near in nx.all_pairs_shortest_path_length(graph, reach) for b in near if a < b]
    estimator = OBPPPEstimator(noise=noise, default_precision=1e-2)
    [result] = estimator.run([(circuit, [zz([pair], len(graph)) for pair in pairs])]).result()
    matrix = np.eye(len(graph))
    matrix[*np.transpose(pairs)] = result.data.evs
    leading = np.linalg.eigh(matrix, UPLO="U").eigenvectors[:, -4:]
    return best_of(graph, np.random.default_rng(0).normal(size=(1000, 4)) @ leading.T > 0)


def annealed(graph: nx.Graph, restarts: int = 64, sweeps: int = 300) -> Sides:
    """Return the best cut of several runs of simulated annealing."""
    rng, neighbours = np.random.default_rng(0), [list(graph[vertex]) for vertex in range(len(graph))]
    spins = rng.choice([-1, 1], (len(graph), restarts))
    for temperature in np.linspace(1.0, 0.05, sweeps):
        for spin, others, luck in zip(
            spins, neighbours, rng.exponential(temperature, spins.shape), strict=True
        ):
            spin[spin * spins[others].sum(axis=0) + luck > 0] *= -1
    return best_of(graph, spins.T > 0)


def draw(axes: Axes, graph: nx.Graph, places: dict, sides: Sides) -> None:
    """Colour the vertices by their side, and mark the edges that the cut misses."""
    colours = ["0.75" if sides[a] != sides[b] else "crimson" for a, b in graph.edges]
    nodes = ["tab:blue" if sides[vertex] else "tab:orange" for vertex in graph]
    nx.draw(graph, places, axes, node_size=28, node_color=nodes, edge_color=colours)


def main(argv: Sequence[str] | None = None) -> None:
    """Optimise at each noise rate, find the cuts, print their sizes and save the plot."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--qubits", type=int, default=100, help="the number of vertices (default: 100)")
    parser.add_argument("--rounds", type=int, choices=(1, 2, 3), default=2, help="QAOA's p (default: 2)")
    parser.add_argument("--shots", type=int, default=1000, help="how many samples (default: 1000)")
    parser.add_argument("--output", type=Path, default=Path("qaoa_maxcut.png"), help="where to save the plot")
    arguments = parser.parse_args(argv)
    if arguments.qubits % 2 or arguments.qubits < 6:
        parser.error(f"The graph needs an even number of qubits from 6; got {arguments.qubits}.")

    graph, rounds = random_graph(arguments.qubits), arguments.rounds
    circuit, cost = ansatz(graph, rounds), zz(list(graph.edges), len(graph))
    figure = Figure(figsize=(10, 8.5), layout="constrained")
    history, *panels = figure.subplots(2, 2).flat
    ramp = np.linspace(0, 0.3, rounds + 1)[1:]
    start, angles = np.concatenate([ramp[::-1], ramp]), {}  # as in annealing, β falls while γ rises
    for rate in NOISE_RATES:
        estimator = OBPPPEstimator(noise=PauliNoise.depolarizing(rate), default_precision=1e-3)
        best = estimator.compile(circuit, cost, at=start).minimize(start, method="L-BFGS-B")
        angles[rate], fractions = best.x, (1 - best.history) / 2
        betas, gammas = np.split(best.x.round(3), 2)
        print(
            f"λ = {rate:<5}: cut {(1 - best.fun) / 2:.5f} after {best.nit} steps, β = {betas}, γ = {gammas}"
        )
        history.plot(
            fractions, marker=".", label=f"depolarizing rate {rate} in every layer" if rate else "noiseless"
        )
    history.set(xlabel="step of the optimiser", ylabel="expected fraction of edges cut")
    history.locator_params(axis="x", integer=True)
    history.legend()

    noise, tuned = PauliNoise.depolarizing(NOISE_RATES[1]), circuit.assign_parameters(angles[NOISE_RATES[1]])
    cuts = {}
    try:
        job = OBPPPSampler(noise=noise, seed=0).run([tuned.measure_all(inplace=False)], shots=arguments.shots)
        [result] = job.result()
    except ValueError as error:
        print(error)
    else:
        kind = "exact" if result.metadata["exact"] else "approximate"
        samples = result.data.meas.to_bool_array(order="little")
        cuts[f"best of {arguments.shots:,} {kind} samples"] = best_of(graph, samples)
    cuts["rounded from ⟨ZZ⟩"] = rounded(graph, tuned, noise, 2 * rounds)
    cuts["simulated annealing"] = annealed(graph)

    places = nx.kamada_kawai_layout(graph)
    for axes in panels:
        axes.set_axis_off()
    for axes, (name, sides) in zip(panels, cuts.items(), strict=False):
        print(title := f"{name}: {cut_sizes(graph, sides)} of {len(graph.edges)} edges")
        draw(axes, graph, places, sides)
        axes.set_title(title)
    figure.suptitle(f"{rounds}-round QAOA for MaxCut on {len(graph)} qubits; red edges are not cut")
    figure.savefig(arguments.output, dpi=150)
    print(f"saved {arguments.output}")


if __name__ == "__main__":
    main()
