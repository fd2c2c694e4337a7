"""Optimise with truncated surrogates, and judge each end point by an independent run.

`--only` takes sections, or the names of single optimisations. Times are the CPU time of one thread.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import qaoa_ansatz
from qiskit.quantum_info import SparsePauliOp

from measure import duration, print_table

# isort: split
import everyday
from molecules import hydrogen_chain, uccsd
from obppp_plugins import OBPPPEstimator, PauliNoise, Truncation, TruncationWarning

ROUNDING = 1e-9  # between two exact runs


class Job(NamedTuple):
    """An optimisation. With a `truncation` it is narrow, and is also optimised exactly."""

    circuit: QuantumCircuit
    observable: SparsePauliOp
    start: np.ndarray
    precision: float
    settings: dict[str, Any]
    truncation: Truncation | None = None
    most_seconds: float | None = None


def started(problem: tuple, start: str, precision: float, *rest: Any, **settings: Any) -> Job:
    """Return a job from zero, from random angles, or from the problem's own."""
    circuit, observable, *own = problem
    random = np.random.default_rng(0).uniform(-0.5, 0.5, circuit.num_parameters)
    angles = {"zero": 0 * random, "random": random, "own": own and own[0]}[start]
    return Job(circuit, observable, angles, precision, settings, *rest)


def max_cut(nodes: int, degree: int, rounds: int) -> tuple[QuantumCircuit, SparsePauliOp, np.ndarray]:
    """Return QAOA on a random regular graph with random weights, and a ramp of angles."""
    graph, rng = nx.random_regular_graph(degree, nodes, seed=1), np.random.default_rng(1)
    edges = [("ZZ", edge, rng.uniform(0.5, 1.5) * (3 / degree) ** 0.5) for edge in everyday.in_layers(graph)]
    cost = SparsePauliOp.from_sparse_list(edges, nodes)
    ramp = np.r_[-np.linspace(0.4, 0.2, rounds), np.linspace(0.1, 0.2, rounds)]
    return qaoa_ansatz(cost, reps=rounds), cost, ramp


def routed(start: str) -> Job:
    """Two rounds of QAOA on 60 nodes, routed onto a device."""
    graph, backend = nx.random_regular_graph(3, 60, seed=1), everyday.device()
    cost = SparsePauliOp.from_sparse_list([("ZZ", edge, 1) for edge in graph.edges], 60)
    circuit = transpile(qaoa_ansatz(cost, reps=2), backend, optimization_level=2, seed_transpiler=1)
    problem = circuit, cost.apply_layout(circuit.layout), np.array([-0.555, -0.293, 0.244, 0.449])
    return started(problem, start, 0.1, mode=backend)


def molecule(atoms: int) -> tuple[QuantumCircuit, SparsePauliOp, np.ndarray]:
    circuit = uccsd(atoms)
    return circuit, hydrogen_chain(atoms), np.random.default_rng(0).normal(0, 0.03, circuit.num_parameters)


def lattice(graph: nx.Graph, reps: int) -> tuple[QuantumCircuit, SparsePauliOp, np.ndarray]:
    return everyday.lattice_ansatz(graph, reps)


def on_device() -> Job:
    backend = everyday.device()
    return started(everyday.device_vqe(backend), "own", 0.05, None, 120, mode=backend)


def gates(rate: float) -> dict[str, Any]:
    return {"noise": everyday.gate_noise(rate)}


LAYERS = {"noise": PauliNoise.depolarizing(1e-5)}
square, cut = everyday.square, Truncation
JOBS: dict[str, dict[str, Callable[[], Job]]] = {
    "narrow": {
        "sparse-16": lambda: started(max_cut(16, 3, 3), "own", 0.05, cut(1e-4)),
        "dense-10": lambda: started(max_cut(10, 9, 2), "random", 0.05, cut(3e-4)),
        "dense-8-noisy": lambda: started(max_cut(8, 7, 2), "random", 0.02, cut(3e-4), **gates(0.01)),
        "square-12": lambda: started(lattice(square(3, 4), 2), "random", 0.005, cut(1e-3)),
        "ladder-8-noisy": lambda: started(
            lattice(square(2, 4), 3), "random", 0.005, cut(1e-3), **gates(0.01)
        ),
        "h4-zero": lambda: started(molecule(4), "zero", 1.6e-3, cut(1e-4)),
        "h4-noisy": lambda: started(molecule(4), "own", 1.6e-3, cut(1e-4), **LAYERS),
    },
    "wide": {
        "sparse-50": lambda: started(max_cut(50, 3, 4), "own", 0.5),
        "sparse-60-device-zero": partial(routed, "zero"),
        "dense-20-noisy": lambda: started(max_cut(20, 9, 2), "own", 0.2, **gates(0.01)),
        "square-36": lambda: started(lattice(square(6, 6), 3), "random", 0.01),
        "hexagons-57-noisy-zero": lambda: started(
            lattice(everyday.heavy_hex(5), 4), "zero", 0.01, **gates(0.01)
        ),
        "h6-noisy-zero": lambda: started(molecule(6), "zero", 5e-3, **LAYERS),
    },
    "long": {
        "portfolio": lambda: started(everyday.portfolio(), "own", 0.3, None, 180),
        "device-vqe": on_device,
    },
}
HEADER = ["Optimisation", "Precision", "Start", "End", "Independent run", "Exact optimum", "Compilations"]
HEADER += ["Time", "Within 3 errors", "Lower", "Within the precision of the optimum", "In time"]


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def run(job: Job, point: np.ndarray, precision: float) -> tuple[float, float]:
    """Return a value and its error, from an estimator that shares nothing with the optimisation."""
    estimator = OBPPPEstimator(threads=1, seed=1, **job.settings)
    data = estimator.run([(job.circuit, job.observable, point)], precision=precision).result()[0].data
    return float(data.evs), float(data.stds)


def compiled(job: Job) -> Any:
    estimator = OBPPPEstimator(threads=1, truncation=job.truncation, **job.settings)
    return estimator.compile(job.circuit, job.observable, job.start, precision=job.precision)


def optimise(name: str, job: Job) -> list[object]:
    begun = time.process_time()
    surrogate = compiled(job)
    result = surrogate.minimize(job.start)
    seconds = time.process_time() - begun
    assert not surrogate.exact, name
    first, first_std = run(
        job, job.start, 0.0 if job.truncation else max(job.precision, np.ptp(result.history) / 10)
    )
    (other, other_std), least = run(job, result.x, result.error / 2), None
    if job.truncation:
        exact = OBPPPEstimator(threads=1, method="dense", **job.settings).compile(job.circuit, job.observable)
        least = exact.minimize(job.start, method="L-BFGS-B").fun
    return [
        name, job.precision, f"{first:.4f}", f"{result.fun:.4f} ± {result.error:.1g}",
        f"{other:.4f} ± {other_std:.1g}", "" if least is None else f"{least:.4f}", 1 + result.compilations,
        duration(seconds), verdict(abs(result.fun - other) <= 3 * result.error + ROUNDING),
        verdict(other < first - 3 * first_std),
        "" if least is None else verdict(other <= least + job.precision),
        f"{verdict(seconds <= job.most_seconds)}: ≤ {job.most_seconds} s" if job.most_seconds else "",
    ]  # fmt: skip


def compiling() -> Iterator[list[object]]:
    """Each estimator is new, but has read the errors of its device's gates."""
    h6 = started(molecule(6), "own", 1.6e-3, **LAYERS)
    for name, job, limits in ("Routed QAOA, 60 nodes", routed("own"), (1, None)), ("Noisy H6", h6, (None, 3)):
        estimator, times, width = OBPPPEstimator(threads=1, **job.settings), [], job.circuit.num_qubits
        estimator.run([(job.circuit, "I" * width, job.start)]).result()
        for step in range(2):
            begun = time.process_time()
            if step == 0:
                surrogate = estimator.compile(job.circuit, job.observable, job.start, precision=job.precision)
            else:
                surrogate.value_and_gradient(job.start)
            times.append(time.process_time() - begun)
        met = surrogate.error <= job.precision and all(
            t <= (most or t) for t, most in zip(times, limits, strict=True)
        )
        target = f"compile ≤ {limits[0]} s" if limits[0] else f"gradient ≤ {limits[1]} s"
        yield [
            name,
            job.precision,
            f"{surrogate.error:.2g}",
            *map(duration, times),
            f"{verdict(met)}: {target}",
        ]


def main() -> None:
    jobs = {name: (section, make) for section, own in JOBS.items() for name, make in own.items()}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=["compiling", *JOBS, *jobs], default=["compiling", *JOBS]
    )
    only = parser.parse_args().only
    warnings.simplefilter("ignore", TruncationWarning)
    warm = started(max_cut(8, 3, 2), "own", 0.1, **gates(0.01))
    for settings in {"truncation": cut(1e-2)}, {"truncation": cut(max_bond=2)}:  # loads the kernels
        for noise in {}, warm.settings:
            compiled(warm._replace(settings=noise, **settings)).minimize(warm.start, options={"maxiter": 1})
    if "compiling" in only:
        print_table(
            ["Surrogate", "Precision", "Error", "Compile", "Value and gradient", "Target"], compiling()
        )
    if chosen := {name: make for name, (section, make) in jobs.items() if {name, section} & set(only)}:
        print_table(HEADER, (optimise(name, make()) for name, make in chosen.items()))


if __name__ == "__main__":
    main()
