"""`predict`: its shot noise beside sampled runs, its sources beside finite differences, and its time."""

import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, SuperOp
from qiskit_aer import AerSimulator, noise

from measure import duration, run_sections

# isort: split
import everyday
from obppp_plugins import OBPPPEstimator

WIDTH, SHOTS, STEP = 4, 40, 1e-4
Place = tuple[str, tuple[int, ...]]


class Case(NamedTuple):
    """A small circuit, and the error of each gate by its name and qubits."""

    circuit: QuantumCircuit
    observable: SparsePauliOp
    errors: dict[Place, noise.QuantumError]

    def model(self) -> noise.NoiseModel:
        model = noise.NoiseModel()
        for (name, qubits), error in self.errors.items():
            model.add_quantum_error(error, name, qubits)
        return model

    def density(self, strengths: dict[Place, float] | None = None) -> DensityMatrix:
        """Return the final state, where each error acts with its strength, by default 1."""
        state = DensityMatrix.from_int(0, 2**WIDTH)
        for each in self.circuit.data:
            place = each.name, tuple(self.circuit.find_bit(qubit).index for qubit in each.qubits)
            state = state.evolve(each.operation, place[1])
            if strength := place in self.errors and (1 if strengths is None else strengths.get(place, 0)):
                state += strength * (state.evolve(SuperOp(self.errors[place]), place[1]) - state)
        return state


def small_case(seed: int) -> Case:
    """Return random gates under coherent, damping and depolarizing errors, with words in two bases."""
    rng, circuit, errors = np.random.default_rng(seed), QuantumCircuit(WIDTH), {}
    for _ in range(3):
        for qubit in range(WIDTH):
            circuit.ry(rng.normal(0, 0.8), qubit)
            circuit.rz(rng.normal(0, 0.8), qubit)
            errors["ry", (qubit,)] = noise.amplitude_damping_error(rng.uniform(0, 0.03))
        for first in rng.permutation(WIDTH - 1).tolist():
            circuit.cx(first, first + 1)
            turn = noise.coherent_unitary_error(RZZGate(rng.normal(0, 0.1)).to_matrix())
            errors["cx", (first, first + 1)] = turn.compose(noise.depolarizing_error(rng.uniform(0, 0.03), 2))
    words = ["ZZII", "IZZI", "IIZZ", "ZIII", "XXXI", "IXIX"]
    return Case(circuit, SparsePauliOp(words, rng.normal(size=len(words))), errors)


def source_mismatch(case: Case) -> float:
    """Return the largest distance of a source's shift from the derivative by its strength."""
    report = OBPPPEstimator(noise=case.model()).predict(case.circuit, case.observable)
    shifts = {(each.name, each.qubits): each.shift for each in report.sources}
    distances = []
    for place in case.errors:
        up, down = (case.density({place: step}).expectation_value(case.observable) for step in (STEP, -STEP))
        distances.append(abs(shifts.get(place, 0.0) - (up - down).real / (2 * STEP)))
    return max(distances)


def scatter_ratio(case: Case, runs: int) -> float:
    """Return the predicted shot noise over the scatter of runs on Aer."""
    simulator, totals = AerSimulator(method="density_matrix", noise_model=case.model()), np.zeros(runs)
    for seed, group in enumerate(case.observable.group_commuting(qubit_wise=True)):
        circuit = case.circuit.copy()
        for qubit in np.flatnonzero(group.paulis.x.any(axis=0)):
            circuit.h(qubit)
        circuit.measure_all()
        job = simulator.run(circuit, shots=runs * SHOTS, memory=True, seed_simulator=seed * runs * SHOTS)
        bits = np.array([list(map(int, shot[::-1])) for shot in job.result().get_memory()])
        signs = 1 - 2 * (bits @ (group.paulis.x | group.paulis.z).T % 2)
        totals += (signs @ group.coeffs.real).reshape(runs, SHOTS).mean(axis=1)
    report = OBPPPEstimator(noise=case.model()).predict(case.circuit, case.observable)
    return (report.variance / SHOTS) ** 0.5 / totals.std(ddof=1)


def small() -> Iterator[tuple[object, ...]]:
    cases = [small_case(seed) for seed in range(100, 112)]
    ratios, mismatch = [scatter_ratio(case, 4000) for case in cases], max(map(source_mismatch, cases))
    met = max(abs(each - 1) for each in ratios) <= 0.1
    yield "Shot noise over the scatter", f"{min(ratios):.3f} to {max(ratios):.3f}", "within 10%", met
    yield "Sources against finite differences", f"{mismatch:.1e}", "within 1e-6", mismatch <= 1e-6


def devices() -> Iterator[tuple[object, ...]]:
    backend = everyday.device()
    routed, cost = everyday.routed(backend=backend)
    scheduled = transpile(routed, backend, optimization_level=0, scheduling_method="alap")
    site = everyday.terms([("Z", [95], 1)], backend.num_qubits)
    OBPPPEstimator(backend).predict(everyday.kicked(2, backend)[0], site)  # loads the kernels
    for name, pub, most in (
        ("QAOA, 100 nodes, one round", (routed, cost), 10),
        ("The same, with its idling", (scheduled, cost), None),
        ("Kicked Ising, 5 steps, one qubit", (everyday.kicked(5, backend)[0], site), None),
    ):
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            report = OBPPPEstimator(backend).predict(*pub)
        seconds, largest = time.perf_counter() - start, report.sources[0]
        bars = f"{report.variance.std / report.variance:.1%}", f"{largest.std / abs(largest.shift):.2%}"
        yield name, duration(seconds), *bars, f"≤ {most} s: {seconds <= most}" if most else ""


SECTIONS = {
    "small": (small, ["Twelve circuits", "Measured", "Target", "Met"]),
    "devices": (devices, ["Under `FakeFez`", "Time", "The variance's bar", "The largest source's", "Target"]),
}

if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
