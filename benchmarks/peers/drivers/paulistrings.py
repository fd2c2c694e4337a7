"""paulistrings-rs. Its thread pool takes every core by itself."""

from paulistrings import Circuit, PauliSum, truncation

from peers.problem import Outcome, Problem, Run
from peers.rotations import Depolarizing, operations


def prepare(problem: Problem, cutoff: float, fold: bool = False) -> Run:
    """Time one propagation. Its channels act on single qubits or pairs, so noisy circuits are not folded."""
    cone, observable = operations(problem, fold and not problem.is_noisy)
    circuit = Circuit(problem.num_qubits)
    for operation in cone:
        if not isinstance(operation, Depolarizing):
            circuit.pauli_rotation(operation.letters, operation.qubits, operation.angle)
        elif len(operation.qubits) == 1:
            circuit.depolarize(operation.strength * 3 / 4, operation.qubits)
        else:
            circuit.depolarize2(operation.strength * 15 / 16, [tuple(operation.qubits)])
    terms = PauliSum.from_strings({label[::-1]: weight for label, weight in observable.to_list()})
    policy = truncation.coeff(problem.absolute(cutoff))

    def propagate() -> Outcome:
        evolved, stats = terms.propagate_with_stats(circuit, policy, direction="heisenberg")
        return Outcome(evolved.expectation("z+").real, stats.peak_terms)

    return propagate
