"""Measure what the planner gains: exact values, fast device noise, honest prices, and huge light cones.

Each time is that of a whole `run` of a new estimator, after the kernels are compiled.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector

from measure import duration, median_seconds, run_sections, workloads
from obppp_plugins import OBPPPEstimator, Truncation, TruncationWarning

# isort: split
import everyday  # `measure` puts it on the path

Row = tuple[object, ...]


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
    """A reference is printed to 8 places, or else the error is the estimated one."""
    paths = {"method": "paths"}
    for name, pub, options, reference, most_seconds in [
        ("classifier(40), paths", everyday.classifier(40), paths, 5.3e-7, 0.1),
        ("classifier(200), paths", everyday.classifier(200), paths, None, 1),
        ("qaoa(60, 59, 1), paths", everyday.qaoa(60, 59, 1), paths, -0.04776777, 0.3),
        ("mirror(50, 6), paths", everyday.mirror(50, 6), paths, 1, 0.1),
        ("measured_once(16)", everyday.measured_once(16), {}, None, 0.3),
        ("qaoa(100, 3, 3)", everyday.qaoa(100, 3, 3), {}, None, 0.065),
        ("qaoa(80, 4, 3)", everyday.qaoa(80, 4, 3), {}, None, 2),
        ("qaoa(80, 4, 3), precision 1e-5", everyday.qaoa(80, 4, 3), {"precision": 1e-5}, -0.46264939, 2),
        ("eagle d, 17 angles", (*workloads.eagle("d"), workloads.EAGLE_ANGLES[:, None]), {}, None, 10),
    ]:
        seconds, result = _timed(pub, **options)
        error = np.max(result.data.stds if reference is None else abs(result.data.evs - reference))
        is_exact = bool(np.all(result.metadata["exact"]))
        accurate = error <= 1e-5 if "80" in name else is_exact and error < 1e-8
        yield name, is_exact, f"{error:.1g}", *_verdict(seconds, most_seconds, accurate)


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
    """On one thread. The last target is a third of the 6.8 s that release 0.1 took for ±8e-4."""
    backend = everyday.device()
    options = {"mode": backend, "threads": 1}
    routed = everyday.routed(backend=backend)
    seconds, result = _timed(routed, **options)
    error = float(result.data.stds / np.abs(routed[1].coeffs).sum())
    yield "routed", f"{error:.1g}", *_verdict(seconds, 2, error <= 1e-4)

    circuit, observable, point = _routed_with_parameters(backend)
    estimator = OBPPPEstimator(**options)
    reference = estimator.run([(circuit, observable, point)]).result()[0].data.evs
    for name, cut in ("its surrogate", None), ("its surrogate, cutoff 1e-6", Truncation(1e-6)):
        surrogate = OBPPPEstimator(**options, truncation=cut).compile(circuit, observable, at=point)
        error = float(abs(surrogate(point) - reference) / np.abs(observable.coeffs).sum())
        seconds = median_seconds(partial(surrogate.value_and_gradient, point))
        yield f"{name}: value and gradient", f"{error:.1g}", *_verdict(seconds, 0.1, error <= 1e-4)

    for name, precision in ("kicked", None), ("kicked, precision 8e-4", 8e-4):
        seconds, result = _timed(everyday.kicked(backend=backend), precision, **options)
        yield name, f"{result.data.stds:.1g}", *_verdict(seconds, 6.8 / 3, result.data.stds <= 8e-4)


def prices() -> Iterator[Row]:
    """Set the price of the exact plans beside the time of making them and of running them, on one thread."""
    from obppp_plugins._routes.problem import Problem
    from obppp_plugins._runtime.cache import Cache
    from obppp_plugins._runtime.control import Control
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
        problem = Problem(estimator._translate(circuit)[0], Cache(), Control(estimator._engine.options))
        plan = partial(problem.parts, [convert_observable(operator, circuit)], problem.exact_strategy(1))
        planning, price = _once(plan), sum(part.plan.work for part in plan())
        yield name, f"{price:.1e}", duration(planning), duration(whole)


def scaling() -> Iterator[Row]:
    """The classifier's one light cone holds the whole circuit, with 7 rotations for each qubit."""
    for qubits in (200, 1000, 3000):
        seconds, result = _timed(everyday.classifier(qubits), method="paths")
        yield qubits, f"{7 * qubits:,}", result.metadata["exact"], duration(seconds)


SECTIONS = {
    "exact": (exact, ["Circuit", "Exact", "Error", "Time", "Target", "Met"]),
    "device": (device, ["On FakeFez, one thread", "Error, of the scale", "Time", "Target", "Met"]),
    "prices": (prices, ["Along paths, one thread", "Price", "Planning", "Whole run"]),
    "scaling": (scaling, ["Classifier's qubits", "Rotations", "Exact", "Time"]),
}


if __name__ == "__main__":
    warnings.simplefilter("ignore", TruncationWarning)
    run_sections(__doc__, SECTIONS)
