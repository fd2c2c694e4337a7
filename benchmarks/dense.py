"""The dense route: its values on large circuits, its gain from threads, and its prices beside its times.

`compare.py --only volume-22 ising-grid-5x8` races the same circuits against Aer and qsim.
"""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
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
from obppp_plugins._routes.dense.single import SingleRun
from obppp_plugins._routes.direct import Job
from obppp_plugins._routes.problem import Problem
from obppp_plugins._routes.route import SECONDS_PER_WORK
from obppp_plugins._routes.sector.gates import Conserving
from obppp_plugins._routes.sector.state import Sector
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options
from obppp_qiskit._primitives.observables import convert_observable
from peers.cases import CASES
from peers.fermions import Lucj
from peers.references import REFERENCES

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
    for name, limit in ("volume-22", None), ("ising-grid-5x8", None), ("measured-once-16", 0.3):
        pub = pub_of(name)
        [result] = OBPPPEstimator().run([pub]).result()
        one, two = (
            least_seconds(lambda pub=pub, count=count: OBPPPEstimator(threads=count).run([pub]).result())
            for count in (1, 2)
        )
        target = f"exact in {limit} s" if limit else f"exact, and {_LEAST_GAIN} times from two threads"
        met = np.all(result.metadata["exact"]) and (two <= limit if limit else one / two >= _LEAST_GAIN)
        error = abs(float(result.data.evs) - REFERENCES[name].value)
        yield [
            name,
            duration(one),
            duration(two),
            f"{one / two:.2f}",
            f"{error:.0e}",
            target,
            "yes" if met else "no",
        ]


def pub_of(name: str) -> tuple:
    """Return a workload of the comparison."""
    problem = CASES[name].build()
    return problem.circuit, problem.observable, problem.point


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
        price = SECONDS_PER_WORK * job.plan.dense.work
        yield [name, duration(price), duration(value), f"{value / price:.2f}", f"{gradient / value:.1f}"]


def single() -> Iterator[list[object]]:
    """Set single precision beside double, on one thread and by processor time."""
    control = Control(Options(threads=1))
    for name, pub in [
        ("volume(19)", everyday.volume(19)),
        ("qaoa(20, 3, 5)", everyday.qaoa(20, 3, 5)),
        ("su2(18, 30)", everyday.su2(18, 30, "pairwise")),
        ("ising_chain(18, 200)", everyday.ising_chain(18, 200)),
        ("xxz(18, 60)", everyday.xxz(18, 60)),
        ("random Paulis, 17 qubits", random_paulis(17, 300)),
    ]:
        job = dense_job(pub, None)
        run = partial(SingleRun(job.plan).values, job.coefficients, job.angles[0], control)
        double = partial(route.run_job, job, control)
        (found, drift), size = run(), np.abs(job.coefficients[0]).sum()
        std = np.hypot(SingleRun(job.plan).errors(job.angles[0])[0], drift)
        share = least_seconds(run, time.process_time) / least_seconds(double, time.process_time)
        yield [name, f"{share:.2f}", f"{abs(found[0] - double().values[0, 0]) / size:.0e}", f"{std:.0e}"]


def sector() -> Iterator[list[object]]:
    """Time the steps of the route for one particle number, on one thread and by processor time."""
    control = Control(Options(threads=1))
    lucjs = Lucj.at_random(12, 2, layers=2), Lucj.at_random(10, 5, layers=1)
    for name, (circuit, observable) in [
        *((f"LUCJ, {2 * each.pairs} electrons", (each.circuit(), each.hamiltonian())) for each in lucjs),
        ("hubbard(10, 12)", everyday.hubbard(10, 12)),
        ("xxz(20, 10)", everyday.xxz(20, 10)),
    ]:
        problem = Problem(OBPPPEstimator()._translate(circuit)[0], Cache(), control)
        observables, angles = (
            [convert_observable(observable, circuit)],
            problem.angles_at(np.zeros((1, 0)))[0],
        )
        start = time.process_time()
        planned = Sector(Conserving(problem.circuit, angles, np.inf, control.check), observables)
        planning, price = time.process_time() - start, SECONDS_PER_WORK * planned.work
        planned.values(control)
        seconds = least_seconds(partial(planned.values, control), time.process_time)
        yield [name, f"{planned.size:,}", duration(planning), duration(seconds), f"{seconds / price:.2f}"]


if __name__ == "__main__":
    run_sections(
        __doc__,
        {
            "values": (values, ["Circuit", "One thread", "Two threads", "Gain", "Error", "Target", "Met"]),
            "prices": (prices, ["Circuit", "Price", "Time", "Time over price", "Gradient over value"]),
            "single": (single, ["Circuit", "Time over double's", "Error", "stds"]),
            "sector": (sector, ["Circuit", "Amplitudes", "Planning", "Run", "Run over price"]),
        },
    )
