"""Check every peer's driver against Qiskit's own linear algebra, on small circuits with nothing cut.

Run it with each Python that has peers; it checks those that are installed, or that are named.
It covers signs, qubit order,
the light cone, folding and fusing, each library's noise convention and the gradients.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module, metadata
from itertools import product
from pathlib import Path

sys.path.insert(1, str(Path(__file__).resolve().parents[1] / "examples"))

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import DensityMatrix, Kraus, Pauli, SparsePauliOp

import everyday
import workloads
from peers.cases import ADJOINT_PEERS, MPS_PEERS, NETWORK_PEERS, NOISY_PAULI_PEERS, PAULI_PEERS, STATE_PEERS
from peers.fermions import Lucj
from peers.problem import Problem
from peers.settings import CONTESTANTS, Setting

TOLERANCE = 1e-8
SINGLE_PRECISION = 1e-5


def oracle(problem: Problem) -> float:
    """Evolve a density matrix, reading the circuit afresh so as to share nothing with the drivers."""
    circuit = problem.circuit.assign_parameters(problem.point)

    def after_layer(state: DensityMatrix) -> DensityMatrix:
        for qubit in range(problem.num_qubits if problem.layer_noise else 0):
            state = state.evolve(_depolarizing(problem.layer_noise, 1), [qubit])
        return state

    state = after_layer(DensityMatrix.from_label("0" * problem.num_qubits))
    for instruction in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        if instruction.name == "barrier":
            state = after_layer(state)
            continue
        if instruction.name == "box":
            state = state.evolve(instruction.operation.body, qubits)
            for letters, places, rate in problem.learned[
                instruction.operation.annotations[0].ref
            ].to_sparse_list():
                flipped = state.evolve(
                    Pauli(letters[::-1]).to_matrix(), [sorted(qubits)[at] for at in places]
                )
                state += (flipped - state) * (1 - np.exp(-2 * rate)) / 2
            continue
        state = state.evolve(instruction.operation, qubits)
        if problem.gate_noise:
            state = state.evolve(_depolarizing(problem.gate_noise[len(qubits) - 1], len(qubits)), qubits)
    return state.expectation_value(problem.observable).real


def oracle_gradient(problem: Problem, step: float = 1e-5) -> list[float]:
    def shifted(shift: np.ndarray) -> float:
        return oracle(replace(problem, point=problem.point + shift))

    return [(shifted(shift) - shifted(-shift)) / (2 * step) for shift in step * np.eye(len(problem.point))]


def _depolarizing(strength: float, qubits: int) -> Kraus:
    paulis = [Pauli("".join(word)).to_matrix() for word in product("IXYZ", repeat=qubits)]
    errors = [np.sqrt(strength / len(paulis)) * pauli for pauli in paulis]
    return Kraus([np.sqrt(1 - strength) * paulis[0], *errors])


def _kicked_line() -> Problem:
    """A short relative of the eagle circuits, with a lopsided observable whose cone leaves gates out."""
    circuit = QuantumCircuit(7)
    for _ in range(3):
        circuit.rx(0.7, circuit.qubits)
        circuit.barrier()
        for first in (0, 1):
            circuit.rzz(-np.pi / 2, range(first, 6, 2), range(first + 1, 7, 2))
            circuit.barrier()
    return Problem(circuit, SparsePauliOp.from_sparse_list([("XY", [0, 1], 0.6), ("Z", [1], -0.3)], 7))


def problems() -> Iterator[Problem]:
    chain = Problem(*workloads.chain(5, 2), workloads.chain_point(5, 2))
    qaoa = Problem(*workloads.qaoa(2, 6), workloads.qaoa_point(2))
    for problem in (chain, qaoa, _kicked_line(), Problem(*workloads.tilted(2, 9))):
        yield problem
        yield replace(problem, layer_noise=0.03)
        yield replace(problem, gate_noise=(0.02, 0.05))
    for workload in (everyday.su2(5, 2, "circular"), everyday.classifier(4), everyday.qaoa(6, 3, 2)):
        yield Problem(*workload)
    yield Problem(*everyday.su2(4, 2, "linear"), gate_noise=(0.02, 0.05))
    yield Problem(*everyday.swap_test([0.3, 1.0], [0.8, 2.0]))
    yield Problem(*everyday.hubbard(3, 4, 0.3), line=[0, 3, 1, 4, 2, 5])
    if any(metadata.distributions(name="samplomatic")):
        circuit, observable, noise = everyday.learned_chain(4, 3)
        yield Problem(circuit, observable, learned=noise)
    lucj = Lucj.at_random(3, 1, layers=2), Lucj.at_random(3, 2, layers=1)
    yield from (Problem(each.circuit(), each.hamiltonian(), fermions=each) for each in lucj)
    tree = QuantumCircuit(5)
    for angle, bond in enumerate([(0, 1), (2, 1), (1, 3), (3, 4)] * 3, 1):
        tree.ry(angle, bond[0])
        tree.rxx(0.7 * angle, *bond)
    yield Problem(
        tree, SparsePauliOp.from_sparse_list([("XZ", [1, 3], 0.6), ("Y", [2], 1)], 5), line=range(5)
    )
    yield replace(qaoa, gradient=True)
    ansatz = efficient_su2(4, reps=2, entanglement="pairwise")
    yield Problem(ansatz, everyday.heisenberg(4), np.sin(np.arange(24.0) ** 2), gradient=True)


def entries(problem: Problem) -> Iterator[tuple[str, Setting]]:
    """Yield the installed peers that can take the problem, in each variant, at their finest setting."""
    if problem.learned:
        names = ["pauli-prop"]
    elif problem.fermions:
        names = ["ffsim"]
    elif isinstance(problem.line, range):  # only on a tree is a network's read-out exact
        names = NETWORK_PEERS
    elif problem.gradient:
        names = ["monoprop"] if "rzz" in problem.circuit.count_ops() else ADJOINT_PEERS
    elif problem.is_noisy:
        names = [*NOISY_PAULI_PEERS] + ["aer-density-matrix"] * (not problem.layer_noise)
    else:
        names = [*PAULI_PEERS, *MPS_PEERS, *STATE_PEERS, "statevector-estimator"]
    for name in names:
        contestant = CONTESTANTS[name]
        if any(metadata.distributions(name=contestant.package)) and name in (sys.argv[1:] or [name]):
            finest = contestant.default[-1] | contestant.fixed
            finest |= {key: 1e-24 for key, value in finest.items() if isinstance(value, float)}
            yield from ((name, finest | variant) for variant in contestant.variants)


def main() -> int:
    errors: dict[str, list[float]] = {}
    for problem in problems():
        if not any(entries(problem)):
            continue
        expected = [oracle(problem), *(oracle_gradient(problem) if problem.gradient else [])]
        for name, setting in entries(problem):
            outcome = import_module(f"peers.drivers.{CONTESTANTS[name].driver}").prepare(problem, **setting)()
            found = [outcome.value, *(outcome.gradient or [])]
            errors.setdefault(name, []).append(np.abs(np.subtract(found, expected)).max())
    for name, found in errors.items():
        print(f"{name}: largest error {np.max(found):.1e} in {len(found)} checks")
    right = (
        np.max(found) < (SINGLE_PRECISION if name == "qsim" else TOLERANCE) for name, found in errors.items()
    )
    return 0 if errors and all(right) else 1


if __name__ == "__main__":
    sys.exit(main())
