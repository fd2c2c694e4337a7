"""propaq. Its noise models are not ours, so it runs the noiseless cases. It takes every core by itself."""

from propaq.circuits import PauliCircuit
from propaq.datatypes import PauliString, PauliTermSum
from propaq.propagators import PauliPropagator
from propaq.truncation import CoefficientTruncator

from peers.machine import usable_cores
from peers.problem import Outcome, Problem, Run
from peers.rotations import Rotation, operations


def prepare(problem: Problem, cutoff: float, fold: bool = False) -> Run:
    """Time one propagation."""
    rotations, observable = operations(problem, fold)
    generators = [_generator(rotation, problem.num_qubits) for rotation in rotations]
    circuit = PauliCircuit.from_generators_and_angles(generators, [rotation.angle for rotation in rotations])
    terms = PauliTermSum.from_sparse_pauli_op(observable)
    truncation = CoefficientTruncator(problem.absolute(cutoff))
    propagator = PauliPropagator(truncation=truncation, n_threads=usable_cores())

    def propagate() -> Outcome:
        result = propagator.expectation_value(terms, circuit, initial_state=0)
        return Outcome(result.expectation_value, max(result.n_terms, default=None))

    return propagate


def _generator(rotation: Rotation, num_qubits: int) -> PauliString:
    pairs = list(zip(rotation.letters, rotation.qubits, strict=True))
    x, z = (sum(1 << qubit for letter, qubit in pairs if letter in part) for part in ("XY", "ZY"))
    return PauliString(x, z, num_qubits)
