"""The network route: lattices under the default routing, time series, scaling, and its error bars.

Times are those of a whole `run` of a new estimator, on all threads. `compare.py --only 'hex-*'` has the peer.
"""

import time
import tracemalloc
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from math import pi
from typing import Any, NamedTuple

import numpy as np

from measure import duration, run_sections

# isort: split
import everyday as e
import network_families
from obppp_plugins import OBPPPEstimator, Truncation
from obppp_plugins._routes.route import SECONDS_PER_WORK
from peers.references import REFERENCES

Rows = Iterator[tuple[object, ...]]
CALIBRATED_CIRCUITS = 98
ROUNDING = 1e-11


class Found(NamedTuple):
    seconds: float
    values: np.ndarray
    stds: np.ndarray
    method: str

    def __str__(self) -> str:
        return f"{self.values.mean():.6f} ± {self.stds.max():.1g} ({self.method})"


def run(pubs: list[tuple], precision: float = 0.0, **options: Any) -> Found:
    """Return the time of a job, with the values of its last pub."""
    estimator, start = OBPPPEstimator(progress=False, **options), time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        last = estimator.run(pubs, precision=precision).result()[-1]
    return Found(time.perf_counter() - start, last.data.evs, last.data.stds, last.metadata["method"])


def sites(n: int) -> list:
    return [e.terms([("Z", [qubit], 1)], n) for qubit in range(n)]


def verdict(met: Any) -> str:
    return "meets" if met else "MISSES"


def lattices() -> Rows:
    """A value counts if it is within the error of a run to a third of that error."""
    hexagons, device = e.heavy_hex(), e.device()
    kicked = e.kicked(10, device)[0]
    cases = [
        ("Ising, 20 steps", e.lattice_ising(hexagons, 20), {}, 1e-4, 1),
        ("Heisenberg, 6 steps", e.lattice_heisenberg(hexagons, 6), {}, 1e-4, 1),
        ("Ansatz, 8 rounds", e.lattice_ansatz(hexagons, 8), {}, 1e-4, 1),
        ("Ising, 20 steps, 1% noise", e.lattice_ising(hexagons, 20), {"noise": e.gate_noise(0.01)}, 3e-4, 3),
        (
            "Kicked, 10 steps, 0.5% noise",
            e.lattice_ising(hexagons, 10, -pi / 2, 0.5, 0),
            {"noise": e.gate_noise(0.005)},
            3e-4,
            3,
        ),
        ("Kicked, 10 steps, 156 sites of `FakeFez`", (kicked, sites(156)), {"mode": device}, 3e-3, 10),
    ]
    for name, pub, options, error, seconds in cases:
        run([pub], 0.1, method="network", **options)  # to warm up
        found, finer = run([pub], error, **options), run([pub], error / 3, **options)
        off = np.abs(found.values - finer.values).max()
        met = max(off, found.stds.max()) <= error and found.seconds <= seconds
        yield name, error, found, f"{off:.1g}", duration(found.seconds), f"{seconds} s", verdict(met)


def floquet() -> Rows:
    for cycles, (measured, std) in e.FLOQUET_ON_DEVICE.items():
        found = run([e.floquet(cycles)], 0.02)
        met = abs(found.values - measured) <= 0.02 and found.stds <= 0.02 and found.seconds <= 20
        yield cycles, found, f"{measured} ± {std}", duration(found.seconds), verdict(met)


def pieces() -> Rows:
    """The route is forced on circuits that a state vector can still hold."""
    for cycles, n in (16, 24), (30, 24), (16, 26), (30, 26), (16, 28):
        exact = run([e.floquet(cycles, n)], method="dense", truncation=Truncation()).values
        found = run([e.floquet(cycles, n)], 0.02, method="network")
        met = abs(found.values - exact) <= 3 * found.stds
        yield f"Floquet, {cycles} cycles on {n} qubits", found, f"{exact:.6f}", "3·`stds`", verdict(met)
    exact, found = REFERENCES["ising-grid-5x8"].value, run([e.ising_grid(5, 8)], 2e-3, method="network")
    yield "Ising, 5×5 grid, 8 steps", found, f"{exact:.6f}", 2e-3, verdict(abs(found.values - exact) <= 2e-3)


def series() -> Rows:
    hexagons = e.heavy_hex()
    pubs = [(e.lattice_ising(hexagons, steps)[0], sites(len(hexagons))) for steps in range(1, 21)]
    run(pubs[:2], 1e-3)
    for name, options, error in ("None", {}, 1e-4), ("1%", {"noise": e.gate_noise(0.01)}, 1e-3):
        last, whole = run(pubs[-1:], error, **options).seconds, run(pubs, error, **options).seconds
        yield name, duration(last), duration(whole), f"{whole / last:.1f}", verdict(whole <= 3 * last)


def scaling() -> Rows:
    """The larger lattice has 9.5 times the qubits, so the limit is 1.2 times that."""
    costs = []
    for distance in 7, 7, 21:
        pub = e.lattice_ising(e.heavy_hex(distance), 20)
        seconds = run([pub], 1e-4).seconds
        tracemalloc.start()
        run([pub], 1e-4)
        costs.append((pub[0].num_qubits, seconds, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
    growth = np.divide(costs[2], costs[1])
    for name, small, large, ratio in zip(("Qubits", "Seconds", "MB"), *costs[1:], growth, strict=True):
        yield name, f"{small:.4g}", f"{large:.4g}", f"{ratio:.1f}", verdict(ratio <= 1.2 * growth[0])


def errors_of(seed: int) -> list[tuple[str, str, float]]:
    """Return (the graph, the dynamics, the error over `stds`) for each estimate on one circuit."""
    case, rng = network_families.case(seed), np.random.default_rng([seed, 1])
    pub, options = (case.circuit, case.observables), {"noise": case.noise, "threads": 1}
    exact = run([pub], method="dense", truncation=Truncation(), **options).values
    given = Truncation(max_bond=int(rng.choice([3, 4, 6, 8])))
    ratios = []
    for found in (
        run([pub], truncation=given, method="network", **options),
        run([pub], 10 ** rng.uniform(-3.5, -1.5), method="network", time_limit=2, **options),
    ):
        errors = np.abs(found.values - exact)
        estimated = (errors > ROUNDING) & (found.stds < 1 / 3)  # a wider bar spans the range, and cannot fail
        ratios += list(errors[estimated] / np.maximum(found.stds[estimated], 1e-300))
    return [(case.graph, case.dynamics, ratio) for ratio in ratios]


def calibration() -> Rows:
    first = network_families.HELD_OUT
    with ProcessPoolExecutor() as pool:
        found = [
            row for rows in pool.map(errors_of, range(first, first + CALIBRATED_CIRCUITS)) for row in rows
        ]
    for name in "all", *network_families.GRAPHS, *network_families.DYNAMICS:
        ratios = np.array([ratio for *names, ratio in found if name in ("all", *names)])
        if ratios.size:
            covered, worst = np.mean(ratios <= 3), ratios.max()
            yield name, len(ratios), f"{covered:.1%}", f"{worst:.1f}", verdict(covered >= 0.99 and worst < 10)


def prices() -> Rows:
    circuit, observable = e.floquet(8)
    for name, noise, bond in ("State", None, 8), ("Operator", e.gate_noise(0.01), 24):
        options = {"method": "network", "truncation": Truncation(max_bond=bond), "noise": noise, "threads": 1}
        start = time.process_time()
        report = OBPPPEstimator(**options).convergence(circuit, observable)
        yield name, duration(report.work.sum() * SECONDS_PER_WORK), duration(time.process_time() - start)


SECTIONS = {
    "lattices": (lattices, ["Heavy hex", "Precision", "Value", "Off by", "Time", "Target", "Verdict"]),
    "floquet": (floquet, ["Cycles", "Value", "IBM's device", "Time", "Verdict"]),
    "pieces": (pieces, ["Circuit", "Network", "Exact", "Within", "Verdict"]),
    "series": (series, ["Noise", "Step 20 alone", "All 20 steps", "Ratio", "Verdict"]),
    "scaling": (scaling, ["", "Small", "Large", "Ratio", "Verdict"]),
    "calibration": (
        calibration,
        ["Cases", "Number", "Error ≤ 3·`stds`", "Largest error / `stds`", "Verdict"],
    ),
    "prices": (prices, ["Form", "Counted work", "Time"]),
}

if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
