"""Time whole calls as a user makes them: first calls, curves, surrogates, and a device's noise model."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from qiskit import transpile
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp

from measure import duration, median_seconds, run_sections, workloads
from obppp_plugins import OBPPPEstimator, PauliNoise

_FRESH_PROCESS = """
import resource, time, workloads
from obppp_plugins import OBPPPEstimator
pub = (*workloads.eagle("{case}"), workloads.EAGLE_ANGLES[:, None])
times = []
for _ in range(2):
    start = time.perf_counter()
    result = OBPPPEstimator().run([pub]).result()[0]
    times.append(time.perf_counter() - start)
print(*times, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3, result.metadata["peak_terms"])
assert result.metadata["exact"]
"""


def curves() -> Iterator[tuple[object, ...]]:
    """Run each curve twice in a new process. The first process starts with no compiled kernel."""
    with tempfile.TemporaryDirectory() as cache:
        paths = filter(None, [str(Path(workloads.__file__).parent), os.environ.get("PYTHONPATH")])
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": os.pathsep.join(paths)}
        for index, case in enumerate("babc"):
            command = [sys.executable, "-c", _FRESH_PROCESS.format(case=case)]
            output = subprocess.run(
                command, env=environment, check=True, capture_output=True, text=True
            ).stdout
            first, warm, memory, terms = map(float, output.split())
            name = f"eagle {case}" + ", nothing compiled yet" * (index == 0)
            yield name, duration(first), duration(warm), f"{memory:.0f} MB", f"{terms:,.0f}"


def surrogates() -> Iterator[tuple[object, ...]]:
    noise = PauliNoise.depolarizing(0.01)
    for name, workload, point, options in [
        ("qaoa 2", workloads.qaoa(2), workloads.qaoa_point(2), {}),
        ("qaoa 3", workloads.qaoa(3), workloads.qaoa_point(3), {}),
        ("noisy chain 100×4", workloads.chain(100, 4), workloads.chain_point(100, 4), {"noise": noise}),
    ]:
        yield name, *_surrogate_times(workload, point, options)


def _surrogate_times(workload: workloads.Workload, point: np.ndarray, options: dict) -> list[str]:
    estimator = OBPPPEstimator(**options)
    surrogate = estimator.compile(*workload)
    assert surrogate.exact
    batch = point + np.random.default_rng(0).normal(size=(1000, len(point)))
    times = [
        median_seconds(lambda: OBPPPEstimator(**options).compile(*workload)),
        median_seconds(lambda: surrogate(point)),
        median_seconds(lambda: surrogate.value_and_gradient(point)),
        median_seconds(lambda: surrogate(batch)) / len(batch),
        median_seconds(lambda: estimator.run([(*workload, point)]).result()),
    ]
    return [duration(each) for each in times]


def small_ansatz() -> Iterator[tuple[object, ...]]:
    circuit = efficient_su2(4, reps=2)
    observable = SparsePauliOp(["ZZII", "IZZI", "IIZZ", "XIII", "IXII", "IIXI", "IIIX"])
    pub = circuit, observable, np.linspace(0, 3, circuit.num_parameters)
    for estimator in (OBPPPEstimator(), StatevectorEstimator()):
        yield type(estimator).__name__, duration(median_seconds(lambda e=estimator: e.run([pub]).result()))


def device() -> Iterator[tuple[object, ...]]:
    from qiskit_aer.noise import NoiseModel
    from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

    backend, (circuit, observable) = FakeSherbrooke(), workloads.chain(100, 4)
    noise = NoiseModel.from_backend(backend)
    for level in (1, 2):
        mapped = transpile(circuit, backend, optimization_level=level, seed_transpiler=1)
        pub, results = (mapped, observable.apply_layout(mapped.layout), workloads.chain_point(100, 4)), []
        seconds = median_seconds(
            lambda p=pub, r=results: r.extend(OBPPPEstimator(noise=noise).run([p]).result())
        )
        metadata = results[-1].metadata
        yield (
            level,
            duration(seconds),
            f"{results[-1].data.evs:.9f}",
            metadata["error_bound"],
            f"{metadata['peak_terms']:,}",
        )


SECTIONS = {
    "curves": (curves, ["17-angle curve", "First call of the process", "Warm call", "Peak memory", "Terms"]),
    "surrogates": (
        surrogates,
        ["Surrogate", "Compile", "Value", "With gradient", "A point of 1,000", "Repeated `run`"],
    ),
    "small": (small_ansatz, ["Repeated `run`, 4-qubit `efficient_su2`", "Time"]),
    "device": (
        device,
        ["Chain 100×4 on FakeSherbrooke, optimisation level", "Time", "Value", "Error bound", "Terms"],
    ),
}


if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
