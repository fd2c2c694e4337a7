"""Measure the matrix-product route: python benchmarks/matrix_product.py [--only SECTION ...].

Each time is that of a new estimator's first call, with the kernels loaded. The race against Aer and quimb is
in compare.py.
"""

import time
import tracemalloc
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, depolarizing_error

from measure import duration, run_sections, workloads
from obppp_plugins import OBPPPEstimator, Truncation, TruncationWarning
from obppp_plugins._routes.cuts import Budget, Cuts
from obppp_plugins._routes.mps.route import matrix_product
from obppp_plugins._routes.problem import Problem
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options
from obppp_qiskit._primitives.observables import convert_observable
from peers.references import REFERENCES

import everyday  # isort: skip  (measure puts examples/ on the path)


class Run(NamedTuple):
    value: float
    std: float
    method: str
    seconds: float


def run(pub: tuple, **options: Any) -> Run:
    start = time.perf_counter()
    result = OBPPPEstimator(**options).run([pub]).result()[0]
    seconds = time.perf_counter() - start
    return Run(float(result.data.evs), float(result.data.stds), result.metadata["method"], seconds)


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def chain(n: int, rounds: int) -> tuple:
    return *workloads.chain(n, rounds), workloads.chain_point(n, rounds)


def one_site(workload: tuple) -> tuple:
    width = workload[0].num_qubits
    return workload[0], SparsePauliOp.from_sparse_list([("Z", [width // 2], 1)], width)


def gate_noise() -> NoiseModel:
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "rzz")
    return model


def exact() -> Iterator[tuple]:
    left = np.linspace(-3, 3, 30)
    for name, pub in (
        ("carry-40", everyday.carry(40)),
        ("swap-test-30", everyday.swap_test(left, left + 0.4)),
        ("su2-50x3", everyday.su2(50, 3, "circular")),
    ):
        found = run(pub)
        error = abs(found.value - REFERENCES[name].value)
        met = error <= 1e-8 and found.seconds <= 0.5
        yield name, found.method, duration(found.seconds), f"{error:.0e}", verdict(met)


def chains() -> Iterator[tuple]:
    """The references are from larger bonds than these runs reach."""
    for name, pub, precision in (
        ("ising-chain-100x20", everyday.ising_chain(100, 20), 0.0),
        ("ising-chain-100x40", everyday.ising_chain(100, 40), 0.0),
        ("xxz-50x15", everyday.xxz(50, 15), 0.0),
        ("hubbard-60x12", everyday.hubbard(60, 12), 0.0),
        ("chain-100x8", chain(100, 8), 1e-5),
        ("chain-100x12", chain(100, 12), 1e-5),
    ):
        found, alone = (run(pub, default_precision=precision, method=method) for method in ("auto", "mps"))
        error = abs(found.value - REFERENCES[name].value)
        met = error <= 1e-5 and found.seconds <= 1.25 * alone.seconds
        times = duration(found.seconds), duration(alone.seconds)
        yield (
            name + ", precision 1e-5" * bool(precision),
            found.method,
            *times,
            f"{error:.0e}",
            f"{found.std:.0e}",
            verdict(met),
        )


def noisy() -> Iterator[tuple]:
    """A route is there at the first of two cuts in a row that are within 1e-3."""
    noise = gate_noise()
    for name, workload in (
        ("xxz(50, 15)", everyday.xxz(50, 15)),
        ("ising_chain(100, 40)", everyday.ising_chain(100, 40)),
    ):
        pub = one_site(workload)
        reference = run(pub, noise=noise, truncation=Truncation(max_bond=144))

        def time_to_get_there(cuts: list[Truncation], limit: float) -> tuple[float, bool]:
            arrival = None
            for truncation in cuts:
                found = run(pub, noise=noise, truncation=truncation)  # noqa: B023
                if abs(found.value - reference.value) > 1e-3:  # noqa: B023
                    arrival = None
                elif arrival:
                    return arrival, True
                else:
                    arrival = found.seconds
                if found.seconds > limit:
                    break
            return arrival or found.seconds, arrival is not None

        ours, there = time_to_get_there(
            [Truncation(max_bond=bond) for bond in (16, 24, 32, 48, 64, 96)], np.inf
        )
        cutoffs = [Truncation(min_coefficient=10 ** (-step / 3)) for step in range(8, 24)]
        paths, paths_there = time_to_get_there(cutoffs, 5 * ours)
        automatic = run(pub, noise=noise, default_precision=1e-3)
        yield (
            name,
            f"{reference.value:.5f} ± {reference.std:.0e}",
            duration(ours),
            ("" if paths_there else "not there in ") + duration(paths),
            f"{duration(automatic.seconds)}, off by {abs(automatic.value - reference.value):.0e}",
            verdict(there and paths >= 5 * ours),
        )


def length() -> Iterator[tuple]:
    pubs = [everyday.ising_chain(n, 20) for n in (100, 1000)]
    seconds = [
        min(run(pub).seconds for _ in range(repeats)) for pub, repeats in zip(pubs, (3, 1), strict=True)
    ]
    peaks = []
    for pub in pubs:
        tracemalloc.start()
        run(pub)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    for name, (short, long) in ("Seconds", seconds), ("Peak MB", peaks):
        yield name, f"{short:.3g}", f"{long:.3g}", f"{long / short:.1f}", verdict(long <= 12 * short)


def gradient() -> Iterator[tuple]:
    """The reference is exact, from the dense route on each term's light cone."""
    *workload, point = chain(100, 8)
    reference = OBPPPEstimator(method="dense").compile(*workload).gradient(point)
    start = time.perf_counter()
    surrogate = OBPPPEstimator(method="mps").compile(*workload, at=point)
    compiled = time.perf_counter()
    slopes = surrogate.gradient(point)
    seconds = time.perf_counter() - compiled
    error = np.linalg.norm(slopes - reference) / np.linalg.norm(reference)
    met = error <= 1e-4 and seconds <= 3
    yield "chain 100×8", duration(compiled - start), duration(seconds), f"{error:.0e}", verdict(met)


def prices() -> Iterator[tuple]:
    """A unit of work should take about 3 ns, and a price should be near the work."""
    for name, (circuit, observable), noise in (
        ("xxz(50, 15)", everyday.xxz(50, 15), None),
        ("ising_grid(5, 8)", everyday.ising_grid(5, 8), None),
        ("xxz(50, 15), noisy", one_site(everyday.xxz(50, 15)), gate_noise()),
    ):
        control = Control(Options(threads=1))
        problem = Problem(OBPPPEstimator(noise=noise)._translate(circuit)[0], Cache(), control)
        product = matrix_product(problem, [convert_observable(observable, circuit)])
        for bond in (12, 48):
            start, cuts = time.perf_counter(), Cuts(max_bond=bond, min_singular=1e-5)
            (outcome,) = product.run(problem.angles_at(np.zeros((1, 0)))[0], cuts, Budget(), control)
            each = (time.perf_counter() - start) / outcome.work
            yield name, bond, f"{each * 1e9:.1f}", f"{product.price(bond) / outcome.work:.2f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", TruncationWarning)
    for model in (None, gate_noise()):
        for method in ("mps", "paths"):
            run(everyday.xxz(20, 2), noise=model, method=method)
    run_sections(
        __doc__,
        {
            "exact": (exact, ["Circuit", "Method", "Time", "Error", "1e-8 in 0.5 s"]),
            "chains": (
                chains,
                ["Circuit", "Method", "Time", "As mps", "Error", "stds", "1e-5, at most 25% over"],
            ),
            "noisy": (noisy, ["One site of", "Converged", "mps", "paths", "precision=1e-3", "5× sooner"]),
            "length": (length, ["ising_chain(n, 20)", "n = 100", "n = 1000", "Ratio", "At most 12"]),
            "gradient": (gradient, ["Circuit", "Compile", "Gradient", "Relative error", "1e-4 in 3 s"]),
            "prices": (prices, ["Circuit", "Bond", "ns for a unit of work", "Price over work"]),
        },
    )
