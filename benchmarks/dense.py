"""The dense route: its values on large circuits, its gain from threads, and its prices beside its times.

`compare.py --only volume-22 ising-grid-5x8` races the same circuits against Aer and qsim.
"""

import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest.mock import patch

sys.path.insert(1, str(Path(__file__).resolve().parents[1] / "examples"))

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, real_amplitudes
from qiskit.quantum_info import SparsePauliOp

import everyday
import molecules
from measure import duration, run_sections
from obppp_plugins import OBPPPEstimator, PauliNoise
from obppp_plugins._routes.dense import route
from obppp_plugins._routes.direct import Job
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options

_UNIT = 3e-9  # seconds of one core for a unit of work
_LEAST_GAIN = 1.6  # from a second thread


def least_seconds(work: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    """Return the least time of some runs of the work, which is warm."""
    times: list[float] = []
    while len(times) < 2 or (sum(times) < 0.3 and len(times) < 50):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def values() -> Iterator[list[object]]:
    """Time whole calls. The references are known to about 5e-9, and the last to 5e-6."""
    for name, pub, reference, limit in [
        ("volume(22)", everyday.volume(22), 0.00025253, None),
        ("ising_grid(5, 8)", everyday.ising_grid(5, 8), -0.00275356, None),
        ("measured_once(16)", everyday.measured_once(16), 0.36325, 0.3),
    ]:
        [result] = OBPPPEstimator().run([pub]).result()
        one, two = (
            least_seconds(lambda pub=pub, count=count: OBPPPEstimator(threads=count).run([pub]).result())
            for count in (1, 2)
        )
        target = f"exact in {limit} s" if limit else f"exact, and {_LEAST_GAIN} times from two threads"
        met = np.all(result.metadata["exact"]) and (two <= limit if limit else one / two >= _LEAST_GAIN)
        error = abs(float(result.data.evs) - reference)
        yield [
            name,
            duration(one),
            duration(two),
            f"{one / two:.2f}",
            f"{error:.0e}",
            target,
            "yes" if met else "no",
        ]


def random_paulis(width: int, count: int) -> tuple[QuantumCircuit, SparsePauliOp]:
    """Return rotations about random words, which have no structure for the schedule to find."""
    rng, circuit = np.random.default_rng(0), QuantumCircuit(width)
    for letters in rng.choice(list("IXYZ"), (count, width)):
        circuit.append(PauliEvolutionGate(SparsePauliOp("".join(letters)), rng.normal()), range(width))
    return circuit, everyday.heisenberg(width)


def dense_job(pub: tuple, noise: PauliNoise | None) -> Job:
    """Return the largest job that the dense route gets for a pub."""
    with patch.object(route, "run_job", wraps=route.run_job) as spy:
        OBPPPEstimator(method="dense", noise=noise).run([pub]).result()
    return max((call.args[0] for call in spy.call_args_list), key=lambda job: job.plan.dense.work)


def prices() -> Iterator[list[object]]:
    """Time the route alone, on one thread and by processor time."""
    noise, control = PauliNoise.depolarizing(0.01), Control(Options(threads=1))
    real = everyday.at_random(real_amplitudes(18, reps=6), 1), everyday.heisenberg(18)
    for name, pub, rates in [
        *((f"su2({width}, 8)", everyday.su2(width, 8, "pairwise"), None) for width in (6, 10, 16, 19)),
        ("real amplitudes, 18 qubits", real, None),
        ("volume(18)", everyday.volume(18), None),
        ("qaoa(18, 3, 5)", everyday.qaoa(18, 3, 5), None),
        ("xxz(18, 10)", everyday.xxz(18, 10), None),
        ("random Paulis, 17 qubits", random_paulis(17, 300), None),
        ("UCCSD, 16 qubits", (everyday.at_random(molecules.uccsd(8), 1), molecules.hydrogen_chain(8)), None),
        ("measured_once(16)", everyday.measured_once(16), None),
        *((f"noisy su2({width}, 12)", everyday.su2(width, 12, "pairwise"), noise) for width in (5, 10)),
        ("noisy xxz(8, 10)", everyday.xxz(8, 10), noise),
    ]:
        job, workspace = dense_job(pub, rates), route.Workspace(route.KEPT_BYTES)
        value, gradient = (
            least_seconds(
                lambda each=each, kept=workspace: route.run_job(each, control, kept), time.process_time
            )
            for each in (job, job._replace(gradient=True))
        )
        price = _UNIT * job.plan.dense.work
        yield [name, duration(price), duration(value), f"{value / price:.2f}", f"{gradient / value:.1f}"]


if __name__ == "__main__":
    run_sections(
        __doc__,
        {
            "values": (values, ["Circuit", "One thread", "Two threads", "Gain", "Error", "Target", "Met"]),
            "prices": (prices, ["Circuit", "Price", "Time", "Time over price", "Gradient over value"]),
        },
    )
