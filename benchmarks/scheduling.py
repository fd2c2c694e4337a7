"""The default's time beside that of the best forced route.

The ratio is the default's time over (the best forced route's time + 0.1 s). A default that is exact, with no
precision asked, is compared with the exact runs alone. Otherwise a forced route counts if it meets the aim.
Where none does, those count whose bars are at most as wide as the default's. Each forced route gets the
default's time as its limit, since a slower one cannot raise the ratio above 1.

The scheduler's constants were chosen on the families marked "tuning". Times are CPU times on one thread.
"""

import argparse
import logging
import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial
from math import pi
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from qiskit.circuit import Parameter
from qiskit.circuit.library import n_local
from qiskit.quantum_info import SparsePauliOp

from measure import duration, print_table, workloads

# isort: split
import everyday as e
from obppp_plugins import OBPPPEstimator, PauliNoise
from obppp_plugins._routes.registry import ROUTES
from obppp_plugins._scheduler.policy import DEFAULT_AIM

GRACE = 0.1
MEDIAN_TARGET, WORST_TARGET = 1.3, 2.5
PRECISION = 1e-3


class Case(NamedTuple):
    family: str
    size: str
    build: Callable[[], tuple]
    noise: float = 0.0

    @property
    def name(self) -> str:
        return f"{self.family} {self.size}" + " noisy" * bool(self.noise)


class Run(NamedTuple):
    seconds: float
    method: str
    exact: bool
    std: float


def word(letters: str, qubits: list[int], n: int) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list([(letters, qubits, 1)], n)


def eagle(case: str, k: int) -> tuple:
    return *workloads.eagle(case), [k * pi / 32]


def chain(n: int, rounds: int) -> tuple:
    return *workloads.chain(n, rounds), workloads.chain_point(n, rounds)


def parity(n: int) -> tuple:
    ansatz = n_local(n, "ry", "cx", entanglement="pairwise", reps=2, skip_final_rotation_layer=True)
    return e.at_random(ansatz, 1), word("Z" * n, list(range(n)), n)


def free_fermions(n: int, steps: int) -> tuple:
    return e.lattice_ising(e.square(1, n), steps, tilt=0)[0], word("X", [n // 2], n)


def scrambled(rows: int, columns: int, depth: int) -> tuple:
    n = rows * columns
    return e.scrambler(e.square(rows, columns), depth, 5), word("Z", [n // 2 + 1], n)


def swap_test(n: int) -> tuple:
    angles = np.random.default_rng(n).uniform(-3, 3, n)
    return e.swap_test(angles, angles + 0.4)


def hexagons(builder: Callable[..., tuple], distance: int, *arguments: Any) -> tuple:
    return builder(e.heavy_hex(distance), *arguments)


def family(name: str, builder: Callable[..., tuple], clean: list[tuple], noisy: list[tuple]) -> list[Case]:
    """The last entry of a noisy size is the strength of the depolarizing noise after each two-qubit gate."""
    cases = [(size, 0.0) for size in clean] + [(size[:-1], size[-1]) for size in noisy]
    return [Case(name, "x".join(map(str, size)), partial(builder, *size), rate) for size, rate in cases]


TUNING = [
    *family("qaoa", e.qaoa, [(100, 3, 2), (60, 3, 3), (20, 5, 3)], [(60, 3, 3, 0.02)]),
    *family("ising-chain", e.ising_chain, [(60, 8), (60, 20)], [(40, 8, 0.02), (24, 14, 0.03)]),
    *family("eagle", eagle, [("b", 8), ("c", 11), ("d", 3)], [("b", 8, 0.01)]),
    *family("chain", chain, [(100, 4), (60, 8), (20, 12)], [(10, 20, 0.01)]),
    *family("grid", e.ising_grid, [(4, 8), (5, 4), (7, 3)], [(5, 4, 0.03)]),
    *family("hubbard", e.hubbard, [(8, 8), (20, 6), (40, 4)], [(6, 3, 0.01)]),
    *family("hex-ising", partial(hexagons, e.lattice_ising), [(5, 5), (5, 12)], [(3, 6, 0.02), (5, 4, 0.02)]),
    *family("swap-test", swap_test, [(8,), (30,)], [(4, 0.01)]),
]
HELD_OUT = [
    *family("su2", e.su2, [(40, 3, "circular"), (18, 3, "full"), (50, 6, "pairwise")],
            [(30, 3, "pairwise", 0.01)]),
    *family("xxz", e.xxz, [(40, 4), (30, 12), (18, 20)], [(24, 4, 0.02)]),
    *family("volume", e.volume, [(12,), (20,)], [(8, 0.01), (10, 0.02)]),
    *family("classifier", e.classifier, [(16,), (60,)], [(10, 0.01), (24, 0.02)]),
    *family("floquet", e.floquet, [(1,), (2,), (6, 20)], [(2, 0.03)]),
    *family("scrambler", scrambled, [(6, 6, 3), (4, 5, 8), (2, 20, 5)], [(5, 5, 3, 0.03)]),
    *family("hex-heisenberg", partial(hexagons, e.lattice_heisenberg), [(3, 6), (5, 2), (5, 4)],
            [(3, 2, 0.02)]),
    *family("grover", e.grover, [(10, 3), (16, 2)], [(7, 1, 0.002)]),
]  # fmt: skip
REPORTED = [
    Case("ring", "40x14", partial(e.ising_ring, 40, 14)),
    Case("bosons", "14", lambda: e.bosons(nx.cycle_graph(14))),
    Case("multiplier", "12", partial(e.multiplier, 12)),
    Case("shuffled-chain", "50x30", e.shuffled_chain),
    Case("free-fermions", "60x30", partial(free_fermions, 60, 30)),
    Case("phase-estimation", "40", partial(e.phase_estimation, 40)),
    Case("parity", "5000", partial(parity, 5000)),
]
"""Circuits on which a choice by prices alone goes wrong."""
GROUPS = {"tuning": TUNING, "held-out": HELD_OUT, "reported": REPORTED}


def noise_of(rate: float) -> Any:
    from qiskit_aer.noise import NoiseModel, depolarizing_error

    model = NoiseModel()
    gates = ["rzz", "rxx", "ryy", "cz", "cx", "cp", "unitary"]
    model.add_all_qubit_quantum_error(depolarizing_error(rate, 2), gates)
    return model


def timed(pub: tuple, noise: Any, precision: float, **options: Any) -> Run | None:
    """Return one run of a new estimator; `None` if the route declines."""
    estimator = OBPPPEstimator(noise=noise, threads=1, progress=False, **options)
    with warnings.catch_warnings(action="ignore"):
        start = time.process_time()
        try:
            [result] = estimator.run([pub], precision=precision).result()
        except (MemoryError, ValueError):
            return None
        seconds = time.process_time() - start
    return Run(seconds, result.metadata["method"], result.metadata["exact"], float(result.data.stds))


def compare(case: Case, precision: float) -> tuple[Run, Run | None]:
    """Return (the default's run, that of the best forced route if any was quicker and as good)."""
    pub = case.build()
    noise = noise_of(case.noise) if case.noise else None
    if case.family in ("swap-test", "grover") and case.noise:  # their gates act on more qubits
        noise = PauliNoise.depolarizing(case.noise)
    default = timed(pub, noise, precision)
    assert default
    if default.seconds <= GRACE:
        return default, None
    aim = precision or DEFAULT_AIM * float(np.abs(pub[1].coeffs).sum())
    best = None
    for route in sorted(ROUTES, key=lambda each: each.method != default.method):
        limit = min(default.seconds, best.seconds if best else np.inf)
        run = forced(pub, noise, precision, route.method, limit)
        if run and (run.exact or (run.std <= max(aim, default.std) and (precision or not default.exact))):
            best = run if best is None or run.seconds < best.seconds else best
    return default, best


def forced(pub: tuple, noise: Any, precision: float, method: str, limit: float) -> Run | None:
    """Run one route as it would without a limit, and cancel it after this much CPU time."""
    estimator = OBPPPEstimator(noise=noise, threads=1, progress=False, method=method)
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            job = estimator.run([pub], precision=precision)
            while not job.in_final_state():
                if time.process_time() - start > limit:
                    job.cancel()
                    job.wait_for_final_state()
                    return None
                time.sleep(0.005)
            [result] = job.result()
        except (MemoryError, ValueError):
            return None
    return Run(time.process_time() - start, method, result.metadata["exact"], float(result.data.stds))


def warm_up() -> None:
    for case in (TUNING[0], *family("chain", chain, [(12, 4)], [(6, 4, 0.01)])):
        for route in ROUTES:
            timed(
                case.build(),
                noise_of(case.noise) if case.noise else None,
                0.1,
                method=route.method,
                time_limit=0.3,
            )
    timed(e.ising_chain(30, 10), noise_of(0.01), PRECISION, method="paths", time_limit=0.3)


def limited_sweep() -> None:
    """A limit of 5 s on 100 points of a hard circuit, on all threads and by the clock."""
    angle, graph = Parameter("angle"), e.square(7, 7)
    circuit, observable = e.lattice_ising(graph, 12, 0.5, angle, 0.3)
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        [result] = (
            OBPPPEstimator(time_limit=5)
            .run([(circuit, observable, np.linspace(0.1, 1.5, 100)[:, None])])
            .result()
        )
    seconds, verdict = time.perf_counter() - start, ("meets", "misses")
    print(f"\n100 points under time_limit=5: {duration(seconds)}, which {verdict[seconds > 6]} 6 s.")
    print(f"Their stds: median {np.median(result.data.stds):.2g}, largest {result.data.stds.max():.2g}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", default=[*GROUPS, "limit"], help="groups, or beginnings of names"
    )
    parser.add_argument("--precisions", nargs="+", type=float, default=[0.0, PRECISION])
    parser.add_argument("--log", action="store_true", help="show the scheduler's steps")
    arguments = parser.parse_args()
    warm_up()
    if arguments.log:
        logging.basicConfig(format="    %(relativeCreated)7.0f ms %(message)s")
        logging.getLogger("obppp").setLevel(logging.INFO)
    for group, cases in GROUPS.items():
        chosen = [c for c in cases if group in arguments.only or c.name.startswith(tuple(arguments.only))]
        ratios: list[float] = []

        def rows(chosen: list[Case] = chosen, ratios: list[float] = ratios) -> Any:
            for case in chosen:
                for precision in arguments.precisions:
                    default, best = compare(case, precision)
                    # With no quicker route, the default's own time stands in for the best.
                    ratios.append(default.seconds / ((best or default).seconds + GRACE))
                    error = "exact" if default.exact else f"± {default.std:.1g}"
                    own = f"{default.method}, {error}", duration(default.seconds)
                    other = f"{best.method}, {duration(best.seconds)}" if best else "none quicker"
                    yield case.name, precision or "none", *own, other, f"{ratios[-1]:.2f}"

        if chosen:
            print_table(["Circuit", "Precision", "Default", "Time", "Best forced", "Ratio"], rows())
            median, worst = statistics.median(ratios), max(ratios)
            verdict = "meets" if median <= MEDIAN_TARGET and worst <= WORST_TARGET else "misses"
            print(
                f"\n{group}: median {median:.2f}, worst {worst:.2f}, of {len(ratios)}; {verdict} the target."
            )
    if "limit" in arguments.only:
        limited_sweep()


if __name__ == "__main__":
    main()
