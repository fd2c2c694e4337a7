"""Measure how limits hold: memory on hopeless input, cancelling, and a circuit that is out of reach."""

import multiprocessing
import resource
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import psutil
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparsePauliOp

from measure import duration, run_sections, workloads
from obppp_plugins import OBPPPEstimator, Truncation, TruncationWarning

LIMIT = 300_000_000
# Eagle e at θ = 0, 2π/32, ..., π/2, from Begušić, Gray and Chan, arXiv:2308.05077.
EAGLE_E = (1.000, 0.979, 0.849, 0.681, 0.269, 0.016, 0.000, 0.000, 0.000)


def _hopeless() -> tuple:
    return random_circuit(60, 200, max_operands=2, seed=1), SparsePauliOp.from_sparse_list(
        [("Z", [30], 1)], 60
    )


_JOBS = {
    "random 60×200, default options": lambda: (_hopeless(), {}, "run"),
    "random 60×200, cutoff 1e-12": lambda: (_hopeless(), {"truncation": Truncation(1e-12)}, "run"),
    "eagle e, M = 215, depth-first": lambda: (
        (*workloads.eagle("e"), [0.6]),
        {"truncation": Truncation(max_path_weight=215)},
        "run",
    ),
    "chain 24×90, dense": lambda: ((*workloads.chain(24, 90), workloads.chain_point(24, 90)), {}, "run"),
    "eagle e, compiled around a point": lambda: ((*workloads.eagle("e"), [0.6]), {}, "compile"),
    "eagle e, compiled at M = 210": lambda: (
        workloads.eagle("e"),
        {"truncation": Truncation(max_path_weight=210)},
        "compile",
    ),
}


def _run_under_limit(name: str) -> tuple[object, ...]:
    pub, options, verb = _JOBS[name]()
    small = (*workloads.chain(9, 9), workloads.chain_point(9, 9))
    for settings in ({"method": "dense"}, {"truncation": Truncation(1e-3)}):
        OBPPPEstimator(**settings).run([small]).result()
    OBPPPEstimator().compile(*workloads.chain(3, 1))
    estimator = OBPPPEstimator(max_memory=LIMIT, **options)
    baseline, start = psutil.Process().memory_info().rss, time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TruncationWarning)
        try:
            estimator.run([pub]).result() if verb == "run" else estimator.compile(*pub)
            ending = "result with a warning" if caught else "result"
        except MemoryError:
            ending = "`MemoryError` with advice"
    rise = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - baseline
    return name, ending, duration(time.perf_counter() - start), f"{rise / LIMIT:.2f}"


def memory() -> Iterator[tuple[object, ...]]:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        yield from pool.imap(_run_under_limit, _JOBS)


def cancelling() -> Iterator[tuple[object, ...]]:
    for name in ("random 60×200, cutoff 1e-12", "eagle e, M = 215, depth-first", "chain 24×90, dense"):
        pub, options, _ = _JOBS[name]()
        job = OBPPPEstimator(**options).run([pub])
        time.sleep(2)
        start, running = time.perf_counter(), job.running()
        job.cancel()
        for thread in threading.enumerate():
            if thread.name.startswith("obppp"):
                with suppress(RuntimeError):
                    thread.join()
        yield (
            name.removesuffix(", depth-first"),
            duration(time.perf_counter() - start) if running else "already finished",
        )


def hard() -> Iterator[tuple[object, ...]]:
    """Run, with default options, a circuit that no route can do well."""
    for k in range(17):
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TruncationWarning)
            data = OBPPPEstimator().run([(*workloads.eagle("e"), [k * np.pi / 32])]).result()[0].data
        published = "" if k % 2 else f"{EAGLE_E[k // 2]:.3f}"
        yield (
            f"{k}π/32",
            f"{data.evs:.3f} ± {data.stds:.3f}",
            published,
            duration(time.perf_counter() - start),
        )


SECTIONS = {
    "memory": (memory, ["Under `max_memory` = 300 MB", "Ends with", "Time", "Rise in memory / limit"]),
    "cancel": (cancelling, ["Job cancelled after 2 s", "All its threads end after"]),
    "hard": (hard, ["Eagle e, θ", "Value ± `stds`", "Published estimate", "Time"]),
}


if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
