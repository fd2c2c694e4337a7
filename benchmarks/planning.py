"""Measure what the planner gains: exact values, fast device noise, honest prices, wide cones and compiling.

Each time is that of a whole `run` of a new estimator, after the kernels are compiled.
"""

import itertools
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp

from measure import duration, median_seconds, run_sections, workloads
from obppp_plugins import OBPPPEstimator, Truncation, TruncationWarning
from peers.references import REFERENCES

# isort: split
import everyday  # `measure` puts it on the path

Row = tuple[object, ...]
_LAST_PLACE = 1e-8  # of the stored references


def _timed(pub: tuple, precision: float | None = None, **options: object) -> tuple[float, object]:
    """Return (the time of a run, its result). Only a short run is repeated."""
    results = []

    def run() -> None:
        results.extend(OBPPPEstimator(**options).run([pub], precision=precision).result())

    seconds = _once(run)
    return median_seconds(run) if seconds < 1 else _once(run), results[-1]


def _once(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _verdict(seconds: float, most_seconds: float, accurate: bool) -> Row:
    return duration(seconds), duration(most_seconds), "yes" if accurate and seconds <= most_seconds else "no"


def exact() -> Iterator[Row]:
    """A row without a tolerance must be exact, and agree with its reference, if any, to all stored places."""
    paths, qaoa = {"method": "paths"}, everyday.qaoa(80, 4, 3)
    for name, pub, options, reference, tolerance, most_seconds in [
        ("classifier(40), paths", everyday.classifier(40), paths, None, None, 0.1),
        ("classifier(200), paths", everyday.classifier(200), paths, None, None, 1),
        ("qaoa(60, 59, 1), paths", everyday.qaoa(60, 59, 1), paths, "random-qaoa-60x59x1", None, 0.3),
        ("mirror(50, 6), paths", everyday.mirror(50, 6), paths, "mirror-50x6", None, 0.1),
        ("measured_once(16)", everyday.measured_once(16), {}, None, None, 0.3),
        ("qaoa(100, 3, 2)", everyday.qaoa(100, 3, 2), {}, None, None, 0.005),
        ("qaoa(100, 3, 3)", everyday.qaoa(100, 3, 3), {}, None, None, 0.065),
        ("qaoa(80, 4, 3)", qaoa, {}, "random-qaoa-80x4x3", 1e-5, 2),
        ("qaoa(80, 4, 3), precision 1e-5", qaoa, {"precision": 1e-5}, "random-qaoa-80x4x3", 1e-5, 2),
        ("eagle d, 17 angles", (*workloads.eagle("d"), workloads.EAGLE_ANGLES[:, None]), {}, None, None, 10),
    ]:
        seconds, result = _timed(pub, **options)
        is_exact = bool(np.all(result.metadata["exact"]))
        error = abs(result.data.evs - REFERENCES[reference].value) if reference else None
        accurate = error <= tolerance if tolerance else is_exact and (error is None or error <= _LAST_PLACE)
        measured = "no reference" if error is None else f"{error:.1g}"
        yield name, f"{tolerance or 'exact'}", is_exact, measured, *_verdict(seconds, most_seconds, accurate)


def rewriting() -> Iterator[Row]:
    """The times include translation. The chain's target is 1.25 times what it costs without its SWAPs."""
    seconds, result = _timed(everyday.multiplier(32))
    a, b = (sum(1 << k for k in range(32) if (first + k) % 3 != 1) for first in (0, 32))
    right = bool(result.metadata["exact"]) and result.data.evs == 1 - 2 * (a * b >> 32 & 1)
    yield "multiplier(32)", f"{result.data.evs:.8f}", *_verdict(seconds, 1, right)
    plain_seconds, plain = _timed(everyday.shuffled_chain(swaps=0))
    seconds, result = _timed(everyday.shuffled_chain())
    agrees = abs(result.data.evs - plain.data.evs) <= 1e-12 + 3 * (result.data.stds + plain.data.stds)
    yield "shuffled_chain()", f"{result.data.evs:.8f}", *_verdict(seconds, 1.25 * plain_seconds, agrees)


def _routed_with_parameters(backend: object) -> tuple[QuantumCircuit, object, np.ndarray]:
    """Return `everyday.routed` with its two angles left free, and the point at which it is that circuit."""
    bound, observable = everyday.qaoa(100, 3, 1)
    circuit, scales = (
        bound.copy_empty_like(),
        dict(zip(("rx", "rzz"), ParameterVector("scale", 2), strict=True)),
    )
    for gate in bound.data:
        arguments = [angle * scales[gate.name] for angle in gate.params]
        getattr(circuit, gate.name)(*arguments, *gate.qubits)
    circuit = transpile(circuit, backend, optimization_level=3, seed_transpiler=3)
    return circuit, observable.apply_layout(circuit.layout), np.ones(2)


def device() -> Iterator[Row]:
    """On one thread. An error is the distance from a far finer run, whose own `stds` is shown beside it.

    A target holds for both our `stds` and the error. The last time is a third of the 6.8 s that release 0.1
    took for ±8e-4.
    """
    backend = everyday.device()
    options = {"mode": backend, "threads": 1}

    def finer(pub: tuple, precision: float) -> object:
        return OBPPPEstimator(mode=backend, time_limit=30).run([pub], precision=precision).result()[0].data

    def row(value: float, std: float, fine: object, scale: float, most: float, *times: float) -> Row:
        figures = std / scale, abs(value - fine.evs) / scale, fine.stds / scale
        return *(f"{each:.1g}" for each in figures), *_verdict(*times, max(figures[:2]) <= most)

    routed = everyday.routed(backend=backend)
    scale = float(np.abs(routed[1].coeffs).sum())
    seconds, result = _timed(routed, **options)
    yield (
        "routed",
        *row(result.data.evs, result.data.stds, finer(routed, 1e-6 * scale), scale, 1e-4, seconds, 2),
    )

    circuit, observable, point = _routed_with_parameters(backend)
    fine = finer((circuit, observable, point), 1e-6 * scale)
    for name, cut in ("its surrogate", None), ("its surrogate, cutoff 1e-6", Truncation(1e-6)):
        surrogate = OBPPPEstimator(**options, truncation=cut).compile(circuit, observable, at=point)
        seconds = median_seconds(partial(surrogate.value_and_gradient, point))
        _, *figures = row(surrogate(point), 0.0, fine, scale, 1e-4, seconds, 0.1)
        yield f"{name}: value and gradient", "none", *figures

    kicked = everyday.kicked(backend=backend)
    fine = finer(kicked, 2e-4)
    for name, precision in ("kicked", None), ("kicked, precision 8e-4", 8e-4):
        seconds, result = _timed(kicked, precision, **options)
        yield name, *row(result.data.evs, result.data.stds, fine, 1.0, 8e-4, seconds, 6.8 / 3)


def prices() -> Iterator[Row]:
    """Set the price of the exact plans beside the time of making them and of running them, on one thread."""
    from obppp_plugins._routes.problem import Problem
    from obppp_plugins._runtime.cache import Cache
    from obppp_plugins._runtime.control import Control
    from obppp_plugins._runtime.options import Options
    from obppp_qiskit._primitives.observables import convert_observable

    options = {"method": "paths", "threads": 1}
    estimator = OBPPPEstimator(**options)
    for name, (circuit, operator) in {
        "qaoa(40, 5, 2)": everyday.qaoa(40, 5, 2),
        "qaoa(30, 3, 4)": everyday.qaoa(30, 3, 4),
        "classifier(100)": everyday.classifier(100),
        "su2(30, 6, pairwise)": everyday.su2(30, 6, "pairwise"),
        "ising_grid(6, 4)": everyday.ising_grid(6, 4),
    }.items():
        whole, _ = _timed((circuit, operator), **options)
        problem = Problem(estimator._translate(circuit)[0], Cache(), Control(Options(**options)))
        plan = partial(problem.parts, [convert_observable(operator, circuit)], problem.exact_strategy(1))
        planning, price = _once(plan), sum(part.plan.work for part in plan())
        yield name, f"{price:.1e}", duration(planning), duration(whole)


def scaling() -> Iterator[Row]:
    """The classifier's one light cone holds the whole circuit, with 7 rotations for each qubit."""
    for qubits in (200, 1000, 3000):
        seconds, result = _timed(everyday.classifier(qubits), method="paths")
        yield qubits, f"{7 * qubits:,}", result.metadata["exact"], duration(seconds)


def _parity(qubits: int, bonds: str) -> tuple[QuantumCircuit, SparsePauliOp]:
    """Two layers of RY and CX, and the parity of all qubits. Only a closed staircase is no shallow strip."""
    circuit, rng = QuantumCircuit(qubits), np.random.default_rng(0)
    controls = {
        "bricks": [*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)],
        "staircase": range(qubits - 1),
        "closed staircase": range(qubits),
    }[bonds]
    for _ in range(2):
        for qubit in range(qubits):
            circuit.ry(rng.uniform(0, 0.02), qubit)
        for qubit in controls:
            circuit.cx(qubit, (qubit + 1) % qubits)
    return circuit, SparsePauliOp("Z" * qubits)


def wide() -> Iterator[Row]:
    """Along paths. The memory is the peak of what Python and NumPy allocate, in a run of its own."""
    for bonds, qubits in itertools.product(("bricks", "staircase"), (1000, 5000, 10_000)):
        pub = _parity(qubits, bonds)
        seconds, result = _timed(pub, method="paths")
        tracemalloc.start()
        OBPPPEstimator(method="paths").run([pub]).result()
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        each = duration(seconds / qubits), f"{peak / qubits / 1e3:.1f} kB"
        yield bonds, qubits, result.metadata["exact"], duration(seconds), f"{peak / 1e6:.0f} MB", *each


def ctrl_c() -> Iterator[Row]:
    """Interrupt the engine on the main thread, at several moments while it plans 10,000 qubits."""
    from obppp_plugins._engine.engine import Engine
    from obppp_plugins._runtime.options import Options
    from obppp_qiskit._primitives.observables import convert_observable

    _timed(_parity(50, "bricks"), method="paths")
    for bonds, moments in ("bricks", (0.02, 0.05, 0.1, 0.15)), ("closed staircase", (0.3, 0.6, 1, 2, 4, 8)):
        circuit, operator = _parity(10_000, bonds)
        request = OBPPPEstimator()._translate(circuit)[0], [convert_observable(operator, circuit)]
        delays, first = [], np.zeros((), int)
        for moment in moments:
            timer = threading.Timer(moment, os.kill, (os.getpid(), signal.SIGINT))
            start = time.perf_counter()
            try:
                timer.start()
                Engine(Options(method="paths")).estimate(*request, np.zeros((1, 0)), first, first)
                timer.cancel()
            except KeyboardInterrupt:
                delays.append(time.perf_counter() - start - moment)
        yield bonds, f"{len(delays)} of {len(moments)}", *_verdict(max(delays, default=np.inf), 0.5, True)


def compiling() -> Iterator[Row]:
    """Run the README's first command with nothing compiled, and again. Release 46cfb1a differed by 18 s."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, str(Path(workloads.__file__).with_name("eagle.py"))]
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        run = partial(subprocess.run, command, cwd=folder, env=environment, check=True, capture_output=True)
        first, second = _once(run), _once(run)
    yield duration(first), duration(second), *_verdict(first - second, 9, True)


_VERDICT = ["Time", "Target", "Met"]
SECTIONS = {
    "exact": (exact, ["Circuit", "Needed", "Exact", "Error", *_VERDICT]),
    "rewriting": (rewriting, ["Circuit", "Value", *_VERDICT]),
    "device": (device, ["On FakeFez, in units of the scale", "stds", "Error", "Finer run's stds", *_VERDICT]),
    "prices": (prices, ["Along paths, one thread", "Price", "Planning", "Whole run"]),
    "scaling": (scaling, ["Classifier's qubits", "Rotations", "Exact", "Time"]),
    "wide": (wide, ["Parity", "Qubits", "Exact", "Time", "Memory", "Time a qubit", "Memory a qubit"]),
    "ctrl-c": (ctrl_c, ["Parity of 10,000 qubits", "Interrupted", "Longest wait", "Target", "Met"]),
    "compiling": (compiling, ["eagle.py, first run", "Second run", "Compiling", "Target", "Met"]),
}


if __name__ == "__main__":
    warnings.simplefilter("ignore", TruncationWarning)
    run_sections(__doc__, SECTIONS)
