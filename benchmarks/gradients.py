"""Time surrogates' gradients, and check each one. compare.py has the ratios to other packages."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error

from measure import duration, median_seconds, run_sections, workloads

# isort: split
from everyday import heisenberg
from molecules import hydrogen_chain, uccsd
from obppp_plugins import OBPPPEstimator, PauliNoise, Surrogate, Truncation, TruncationWarning

EXACT = 1e-9
CHECKED = 4  # derivatives of each gradient, spread over the circuit
Values = Callable[[np.ndarray], np.ndarray]


def shifted(values: Values, point: np.ndarray, which: np.ndarray, degree: int = 1) -> np.ndarray:
    """Return derivatives by the shift rule for a trigonometric polynomial of this degree."""
    shifts = (2 * np.arange(2 * degree) + 1) * np.pi / (2 * degree)
    weights = (-1) ** np.arange(2 * degree) / (4 * degree * np.sin(shifts / 2) ** 2)
    return values(point + shifts[:, None] * np.eye(len(point))[which][:, None]) @ weights


def run_exactly(
    estimator: OBPPPEstimator, circuit: QuantumCircuit, observable: SparsePauliOp, points: np.ndarray
) -> np.ndarray:
    result = estimator.run([(circuit, observable, points)]).result()[0]
    assert result.metadata["exact"]
    return result.data.evs


def compiled(
    circuit: QuantumCircuit, observable: SparsePauliOp, **options: object
) -> tuple[Surrogate, float]:
    """Return a surrogate and the time to compile it, with the kernels loaded."""
    OBPPPEstimator(**options).compile(circuit, observable)
    start = time.perf_counter()
    return OBPPPEstimator(**options).compile(circuit, observable), time.perf_counter() - start


def exact_row(
    circuit: QuantumCircuit, observable: SparsePauliOp, degree: int, **options: object
) -> list[float]:
    """Return the times to compile, of a value with its gradient and of a run, and the largest error."""
    estimator, (surrogate, compiling) = OBPPPEstimator(**options), compiled(circuit, observable, **options)
    assert surrogate.exact
    point = np.random.default_rng(0).normal(size=circuit.num_parameters)
    values = partial(run_exactly, estimator, circuit, observable)
    which, errors = np.linspace(0, len(point) - 1, CHECKED + 2, dtype=int)[1:-1], []
    for each in (point, np.pi / 2 * (point > 0)):
        value, gradient = surrogate.value_and_gradient(each)
        errors += [value - values(each), *(gradient[which] - shifted(values, each, which, degree))]
    both = median_seconds(lambda: surrogate.value_and_gradient(point))
    return [compiling, both, median_seconds(lambda: values(point)), np.abs(errors).max()]


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def ansatz() -> Iterator[tuple[object, ...]]:
    for n in (10, 16, 20):
        *times, error = exact_row(efficient_su2(n, reps=8, entanglement="pairwise"), heisenberg(n), 1)
        yield n, *map(duration, times), f"{error:.0e}", verdict(times[0] <= 0.5 and error <= EXACT)


def against_run() -> Iterator[tuple[object, ...]]:
    gates = NoiseModel()
    gates.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cx")
    gates.add_all_qubit_quantum_error(amplitude_damping_error(0.002), "ry")
    deep = efficient_su2(10, reps=12, entanglement="pairwise"), heisenberg(10)
    for name, workload, degree, noise, most in [
        ("UCCSD of H8, 184 parameters, 2,913 terms", (uccsd(8), hydrogen_chain(8)), 2, None, 4),
        ("10 qubits, 12 repetitions, `PauliNoise`", deep, 1, PauliNoise.depolarizing(0.001), 5),
        ("The same, gate noise with damping", deep, 1, gates, 5),
    ]:
        *times, error = exact_row(*workload, degree, noise=noise)
        ratio = times[1] / times[2]
        met = ratio <= most and error <= EXACT
        yield name, *map(duration, times), f"{error:.0e}", f"{ratio:.2g}, at most {most}", verdict(met)


def long_chain() -> Iterator[tuple[object, ...]]:
    """Judge each route by the whole exact gradient, which is itself checked against parameter shifts."""
    (circuit, observable), point = workloads.chain(100, 8), workloads.chain_point(100, 8)
    exact = OBPPPEstimator(truncation=Truncation()).compile(circuit, observable)
    right, which = exact.gradient(point), np.array([250, 1450])
    by_shifts = shifted(partial(run_exactly, OBPPPEstimator(), circuit, observable), point, which)
    np.testing.assert_allclose(right[which], by_shifts, rtol=0, atol=EXACT)
    for method in ("auto", "mps"):
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=TruncationWarning):
            surrogate = OBPPPEstimator(method=method).compile(circuit, observable)
            compiling = time.perf_counter() - start
            gradient = surrogate.value_and_gradient(point)[1]
            seconds = time.perf_counter() - start - compiling
        error = np.linalg.norm(gradient - right) / np.linalg.norm(right)
        name = f'`method="{method}"`, {"exact" if surrogate.exact else "truncated"}'
        yield (
            name,
            duration(compiling),
            duration(seconds),
            f"{error:.0e}",
            verdict(error <= 1e-4 and seconds <= 3),
        )


TIMES = ["Compile", "Value and gradient", "One `run`", "Error against shifts"]
SECTIONS = {
    "ansatz": (ansatz, ["Qubits of `efficient_su2`, 8 repetitions", *TIMES, "Compile ≤ 0.5 s, error ≤ 1e-9"]),
    "ratios": (against_run, ["Circuit", *TIMES, "Runs per gradient", "Target"]),
    "chain": (
        long_chain,
        ["Chain 100×8", "Compile", "Value and gradient", "Relative error", "≤ 1e-4 in ≤ 3 s"],
    ),
}


if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
