"""QuEra's ppvm (the package bloqade-ppvm). It runs on one thread, and has gates on at most two qubits."""

from ppvm import PauliSum

from peers.problem import Outcome, Problem, Run
from peers.rotations import Depolarizing, Rotation, operations


def prepare(problem: Problem, cutoff: float) -> Run:
    """Time one propagation, truncating only after the gates that can add terms.

    An RZZ by π/2 stays one gate: its own CZ and two S gates measured four times slower.
    """
    labels = [(label[::-1], weight.real) for label, weight in problem.observable.to_list()]
    backward = operations(problem)[0][::-1]

    def propagate() -> Outcome:
        terms = PauliSum.new(problem.num_qubits, labels, min_abs_coeff=problem.absolute(cutoff))
        peak = len(terms)
        for operation in backward:
            _undo(terms, operation)
            peak = max(peak, len(terms))
        return Outcome(terms.overlap_with_zero(), peak)

    return propagate


def _undo(terms: PauliSum, operation: Rotation | Depolarizing) -> None:
    qubits = operation.qubits
    if isinstance(operation, Depolarizing):
        if len(qubits) == 1:
            terms.depolarize1(qubits, p=operation.strength * 3 / 4, truncate=False)
        else:
            terms.depolarize2(qubits, p=operation.strength * 15 / 16, truncate=False)
    else:
        getattr(terms, f"r{operation.letters.lower()}")(qubits, theta=operation.angle)
