"""The sampler beside Aer and qsim, on 100 nodes of a heavy-hex lattice, and its prices beside its times.

Each time is the quickest of the whole calls that fit a few seconds. A peer that would take more than
`PATIENCE` times as long as we do gives as many shots as fit that time.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import cirq
import networkx as nx
import numpy as np
import qsimcirq
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Kraus, Operator, SparsePauliOp
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFez

from measure import duration, print_table, workloads
from obppp_plugins import OBPPPEstimator, OBPPPSampler, TruncationWarning
from obppp_plugins._ir.bits import FALSE
from obppp_plugins._routes.route import SECONDS_PER_WORK
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options
from obppp_plugins._sampling.choice import Choice
from obppp_plugins._sampling.experiment import Experiment
from obppp_qiskit._circuits.translate import Translator
from peers.machine import usable_cores

import everyday  # isort: skip (measure puts it on the path)

SHOTS = 10_000
PATIENCE = 4.0
Run = Callable[[int], object]
clock, threads = time.perf_counter, usable_cores()


def seconds(run: Run, shots: int, enough: float = 1.0) -> float:
    """Return the quickest of the calls that fit about so many seconds."""
    times: list[float] = []
    while sum(times) < enough:
        start = clock()
        run(shots)
        times.append(clock() - start)
    return min(times)


def ours(circuit: QuantumCircuit, backend: object = None) -> Run:
    return lambda shots: (
        OBPPPSampler(backend, seed=1, threads=threads).run([circuit], shots=shots).result()[0]
    )


def aer(circuit: QuantumCircuit, **options: object) -> Run:
    sampler = SamplerV2(seed=1, options={"backend_options": {"max_parallel_threads": threads, **options}})
    return lambda shots: sampler.run([circuit], shots=shots).result()


def device_errors(circuit: QuantumCircuit, backend: FakeFez) -> tuple[NoiseModel, dict]:
    """Return the backend's model with only the errors that a circuit meets, which Aer reads much sooner."""
    whole, model, errors = NoiseModel.from_backend(backend), NoiseModel(), {}
    for each in circuit.data:
        key = name, qubits = each.name, tuple(circuit.find_bit(qubit).index for qubit in each.qubits)
        if name == "measure":
            model.add_readout_error(whole._local_readout_errors[qubits], qubits)
        elif key not in errors and (error := whole._local_quantum_errors.get(name, {}).get(qubits)):
            model.add_quantum_error(errors.setdefault(key, error), name, qubits)
    return model, errors


def for_qsim(circuit: QuantumCircuit, errors: dict) -> cirq.Circuit:
    """Give each error by its fewest Kraus operators, the likeliest first, and leave out readout errors."""
    operations, measured = [], []
    channels = {
        key: cirq.KrausChannel(
            sorted(Kraus(error.to_quantumchannel()).data, key=np.linalg.norm, reverse=True)
        )
        for key, error in errors.items()
    }
    for each in circuit.data:
        indices = tuple(circuit.find_bit(qubit).index for qubit in each.qubits)
        qubits = [cirq.LineQubit(index) for index in reversed(indices)]
        if each.name == "measure":
            measured += qubits
        elif each.name != "barrier":
            operations.append(cirq.MatrixGate(Operator(each.operation).data)(*qubits))
        if (each.name, indices) in channels:
            operations.append(channels[each.name, indices](*qubits))
    return cirq.Circuit(operations, cirq.Moment(cirq.measure(measured, key="m")))


def qsim(program: cirq.Circuit, fused: int, cores: int) -> Run:
    options = qsimcirq.QSimOptions(fused, cpu_threads=cores, denormals_are_zeros=True)
    simulator = qsimcirq.QSimSimulator(options, seed=1, circuit_memoization_size=1)
    return lambda shots: simulator.run(program, repetitions=shots)


def at_most(run: Run, limit: float) -> tuple[float, int]:
    """Return (seconds, shots) of a call with all the shots, or with those that take just over the limit."""
    shots = 20
    while (taken := seconds(run, shots, 1e-9)) < limit and shots < SHOTS:
        shots = min(SHOTS, int(shots * min(8, 1.15 * limit / taken)))
    return taken, shots


def compared(name: str, run: Run, peers: dict[str, Run], factor: float, bounded: bool) -> Iterator[list]:
    result, own = run(SHOTS), seconds(run, SHOTS)
    yield [
        name,
        f"OBPPP, {result.metadata['method']}, exact={result.metadata['exact']}",
        duration(own),
        SHOTS,
        "",
        "",
    ]
    met = True
    for label, peer in peers.items():
        taken, shots = at_most(peer, PATIENCE * own) if bounded else (seconds(peer, SHOTS, 3.0), SHOTS)
        met &= taken >= factor * own
        ratio = (
            f"{taken / own:.2f}"
            if shots == SHOTS
            else f"over {taken / own:.1f}; {taken * SHOTS / shots / own:.0f} in proportion"
        )
        yield ["", label, duration(taken), shots, ratio, ""]
    yield ["", f"target: no peer below {factor:g} times our time", "", "", "", "met" if met else "MISSED"]


def noiseless() -> Iterator[list]:
    for name, degree, rounds in [("3-regular, 3 rounds", 3, 3), ("complete, 2 rounds", 23, 2)]:
        circuit = everyday.qaoa(24, degree, rounds)[0].measure_all(inplace=False)
        peers = {f"qsim, fusing {fused}": qsim(for_qsim(circuit, {}), fused, threads) for fused in (2, 3, 4)}
        peers["Aer, single precision"] = aer(circuit, method="statevector", precision="single")
        yield from compared(f"24-qubit QAOA, {name}", ours(circuit), peers, 1, bounded=False)


def noisy_qaoa(backend: FakeFez) -> QuantumCircuit:
    circuit = everyday.qaoa(16, 3, 2)[0].measure_all(inplace=False)
    return transpile(circuit, backend, optimization_level=2, seed_transpiler=1)


def noisy() -> Iterator[list]:
    circuit = noisy_qaoa(backend := FakeFez())
    model, errors = device_errors(circuit, backend)
    settings = [(fused, cores) for fused in (2, 3, 4) for cores in {1, threads}]
    program = for_qsim(circuit, errors)
    runs = {setting: qsim(program, *setting) for setting in settings}
    for run in runs.values():
        run(1)  # qsim then remembers its translation
    fused, cores = min(settings, key=lambda each: seconds(runs[each], 40, 1e-9))
    single = partial(aer, circuit, noise_model=model, method="statevector", precision="single")
    peers = {
        f"qsim, fusing {fused}, {cores} threads": runs[fused, cores],
        "Aer, single precision": single(),
        "Aer, single precision, shot branching": single(shot_branching_enable=True, max_memory_mb=2000),
    }
    name = f"16-qubit QAOA under FakeFez, {circuit.count_ops()['cz']} CZ"
    yield from compared(name, ours(circuit, backend), peers, 3, bounded=True)


def chain_circuit(rounds: int) -> QuantumCircuit:
    circuit = workloads.chain(100, rounds)[0].assign_parameters(workloads.chain_point(100, rounds))
    return circuit.measure_all(inplace=False)


def chain() -> Iterator[list]:
    circuit = chain_circuit(4)
    peers = {
        f"Aer, {way}": aer(circuit, method="matrix_product_state", mps_sample_measure_algorithm=way)
        for way in ("mps_probabilities", "mps_apply_measure")
    }
    yield from compared("100-qubit chain, too wide for qsim", ours(circuit), peers, 1, bounded=True)


def heavy_hex_qaoa(backend: FakeFez) -> tuple[QuantumCircuit, QuantumCircuit, SparsePauliOp]:
    """Return (two rounds on the device's first 100 qubits, the same transpiled, the mean of ZZ)."""
    edges = everyday.in_layers(nx.Graph(list(backend.target["cz"])).subgraph(range(100)))
    circuit = QuantumCircuit(100)
    circuit.h(range(100))
    for gamma, beta in [(0.488, 0.555), (0.898, 0.293)]:
        circuit.rzz(-gamma, *zip(*edges, strict=True))
        circuit.rx(2 * beta, range(100))
    circuit.measure_all()
    placed = transpile(
        circuit, backend, initial_layout=list(range(100)), optimization_level=1, seed_transpiler=1
    )
    return (
        circuit,
        placed,
        SparsePauliOp.from_sparse_list([("ZZ", edge, 1 / len(edges)) for edge in edges], 100),
    )


def heavy_hex() -> Iterator[list]:
    circuit, placed, cost = heavy_hex_qaoa(fez := FakeFez())
    for name, run, backend, limit in [("noiseless", circuit, None, 30), ("FakeFez", placed, fez, 120)]:
        ours(run, backend)(1)
        start, result = clock(), ours(run, backend)(1000)
        taken, bits = clock() - start, result.data.meas.to_bool_array(order="little")
        costs = (1 - 2 * (bits.astype(int) @ cost.paulis.z.T % 2)) @ cost.coeffs.real
        estimator = OBPPPEstimator(
            backend, readout_error=backend is not None, default_precision=1e-4, threads=threads
        )
        expected = float(estimator.run([(run, cost.apply_layout(run.layout))]).result()[0].data.evs)
        error = costs.std(ddof=1) / len(costs) ** 0.5
        met = taken <= limit and abs(costs.mean() - expected) <= 3 * error
        verdict = f"{'met' if met else 'MISSED'}: at most {limit} s, within 3 standard errors"
        yield [
            name,
            result.metadata["exact"],
            duration(taken),
            f"{costs.mean():.4f} ± {error:.4f}",
            f"{expected:.4f}",
            verdict,
        ]


def prices() -> Iterator[list]:
    fez, dense = FakeFez(), everyday.qaoa(22, 21, 2)[0].measure_all(inplace=False)
    for name, circuit, target, method, shots in [
        ("heavy hex", heavy_hex_qaoa(fez)[0], None, "dense", 2000),
        ("heavy hex, noisy", heavy_hex_qaoa(fez)[1], fez.target, "dense", 200),
        ("16 qubits, noisy", noisy_qaoa(fez), fez.target, "dense", 1000),
        ("22 qubits", dense, None, "dense", SHOTS),
        ("chain", chain_circuit(4), None, "dense", SHOTS),
        ("chain", chain_circuit(4), None, "mps", SHOTS),
    ]:
        memory, control = {}, Control(Options(method=method, threads=1))
        layered, _ = Translator(target).translate(circuit, [], memory)
        experiment = Experiment.of(
            layered, [memory.get(k, FALSE) for k in range(circuit.num_clbits)], np.zeros(0)
        )
        start, source = clock(), next(Choice(experiment, shots, np.inf, None, control).sources([]))
        choosing = clock() - start
        taken = seconds(partial(source.sample, rng=np.random.default_rng(0), control=control), shots, 0.3)
        times = choosing, source.work(shots) * SECONDS_PER_WORK, taken
        yield [name, type(source).__name__, getattr(source, "width", ""), shots, *map(duration, times)]


def approximate() -> Iterator[list]:
    """Samples that cannot be exact, and circuits that must be refused soon."""
    noise = everyday.gate_noise(0.02)
    for name, (circuit, cost), settings in [
        ("QAOA, 100 nodes of degree 3, 2 rounds", everyday.qaoa(100, 3, 2), {}),
        ("the same under gate noise", everyday.qaoa(100, 3, 2), {"noise": noise}),
        ("Ising chain, 60 qubits, 30 steps", everyday.ising_chain(60, 30), {}),
        ("Ising on heavy hex, 115 qubits, 10 steps", everyday.lattice_ising(everyday.heavy_hex(), 10), {}),
        ("QAOA, 60 nodes, complete", everyday.qaoa(60, 59, 2), {}),
        ("random gates on 8 × 8 qubits", (everyday.scrambler(everyday.square(8, 8), 12, 1), None), {}),
    ]:
        sampler, start = OBPPPSampler(seed=1, threads=threads, **settings), clock()
        try:
            with warnings.catch_warnings(action="ignore", category=TruncationWarning):
                result = sampler.run([circuit.measure_all(inplace=False)], shots=2000).result()[0]
        except ValueError:
            yield [name, "refused", duration(clock() - start), "", "", "", ""]
            continue
        taken, metadata = clock() - start, result.metadata
        expected = OBPPPEstimator(default_precision=2e-3, threads=threads, **settings).run([(circuit, cost)])
        means = result.data.meas.expectation_values(cost), expected.result()[0].data.evs
        figures = metadata["distance"], metadata["shot_noise"], *means
        yield [name, metadata["method"], duration(taken), *(f"{float(each):.4f}" for each in figures)]


COMPARISON = ["circuit", "program", "time", "shots", "time over ours", "verdict"]
SECTIONS = {
    "noiseless": (noiseless, COMPARISON),
    "noisy": (noisy, COMPARISON),
    "chain": (chain, COMPARISON),
    "heavy-hex": (heavy_hex, ["1,000 shots", "exact", "time", "mean cost", "the estimator's", "verdict"]),
    "approximate": (
        approximate,
        ["2,000 shots", "method", "time", "distance", "shot noise", "mean", "the estimator's"],
    ),
    "prices": (prices, ["circuit", "source", "qubits alive", "shots", "choosing", "price", "time"]),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--cpu-time", action="store_true", help="take CPU time on one thread")
    arguments = parser.parse_args()
    if arguments.cpu_time:
        clock, threads = time.process_time, 1
    for section in arguments.only:
        print_table(SECTIONS[section][1], SECTIONS[section][0]())
