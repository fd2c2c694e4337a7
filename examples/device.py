"""Rehearse kicked Ising steps on the 156 qubits of a fake IBM backend, with zero-noise extrapolation.

The report gives the ideal, the noisy and the extrapolated value of one qubit, the shots that a device would
need, and the gates that spoil the value most. The plot shows those on the coupling map. There is no shot
noise, so what remains after extrapolation is the method's own bias.

The default qubit is far from the backend's seven broken couplers. Their noise is complete and cannot be
amplified, so near them the extrapolation fails: try --qubit 67.
"""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import networkx as nx
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from qiskit.providers import BackendV2

from everyday import device, kicked, terms
from obppp_plugins import OBPPPEstimator

PRECISION = 5e-3


def draw(backend: BackendV2, sources: Sequence, measured: int) -> Figure:
    """Colour each qubit and each coupler by how far its errors shift the value."""
    shifts: Counter[frozenset[int]] = Counter()
    for source in sources:
        shifts[frozenset(source.qubits)] += source.shift
    largest = max(map(abs, shifts.values()), default=1.0)
    scale = ScalarMappable(LogNorm(largest / 1000, largest, clip=True), "YlOrRd")

    def colour(*qubits: int) -> object:
        size = abs(shifts[frozenset(qubits)])
        return scale.to_rgba(size) if size > scale.norm.vmin else "0.88"

    graph, figure = nx.Graph(list(backend.coupling_map)), Figure(figsize=(9, 7), layout="constrained")
    axes, places = figure.subplots(), nx.kamada_kawai_layout(graph, pos=nx.spectral_layout(graph))
    nx.draw(
        graph, places, axes, with_labels=True, font_size=5, node_size=130, width=4,
        node_color=[colour(qubit) for qubit in graph], edge_color=[colour(*edge) for edge in graph.edges],
        edgecolors=["black" if qubit == measured else "none" for qubit in graph],
    )  # fmt: skip
    axes.set_title(f"What spoils ⟨Z⟩ of qubit {measured} on {backend.name}")
    figure.colorbar(scale, ax=axes, label="size of the first-order shift", shrink=0.7)
    return figure


def main(argv: Sequence[str] | None = None) -> None:
    """Print the report, and save the map."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=5, help="the Trotter steps (default: 5)")
    parser.add_argument("--qubit", type=int, default=95, help="the qubit to measure (default: 95)")
    parser.add_argument("--output", type=Path, default=Path("device.png"), help="where to save the plot")
    arguments = parser.parse_args(argv)
    backend = device()
    if not 0 <= arguments.qubit < backend.num_qubits or arguments.steps < 1:
        parser.error(f"give at least one step, and a qubit from 0 to {backend.num_qubits - 1}")

    estimator = OBPPPEstimator(backend, default_precision=PRECISION)
    estimator.options.resilience.zne_mitigation = True
    estimator.options.resilience.zne.update(noise_factors=(1, 3, 5), extrapolator=("exponential", "linear"))
    circuit, _ = kicked(arguments.steps, backend)
    report = estimator.predict(circuit, terms([("Z", [arguments.qubit], 1)], backend.num_qubits))
    print(report)
    draw(backend, report.sources, arguments.qubit).savefig(arguments.output, dpi=150)
    print(f"saved {arguments.output}")


if __name__ == "__main__":
    main()
