"""monoprop. It has no noise and no Clifford gates, and takes every physical core by itself."""

from monoprop import Circuit, ExpGate, Pauli, PauliOperator, PauliPropagator
from monoprop.qiskit_conversion import from_qiskit_operator

from peers.problem import Outcome, Problem, Run
from peers.rotations import Rotation, operations


def prepare(problem: Problem, cutoff: float, fold: bool = False, pare: float | None = None) -> Run:
    """Time one propagation or, for a gradient, one call of a functional that is compiled beforehand.

    ``pare`` is the functional's threshold for leaving edges of its graph out.
    """
    rotations, observable = operations(problem, fold)
    circuit = _circuit(problem, rotations)
    operator = from_qiskit_operator(observable)

    def new_propagator() -> PauliPropagator:
        return PauliPropagator(operator, [], cutoff=problem.num_qubits, lower_atol=problem.absolute(cutoff))

    def propagate() -> Outcome:
        propagator = new_propagator()
        propagator.propagate(circuit)
        return Outcome(propagator.expectation_value(), propagator.size())

    if not problem.gradient:
        return propagate

    compiled = new_propagator()
    compiled.build_graph(circuit)
    functional = compiled.expectation_value_and_gradient_functional(pare)

    def replay() -> Outcome:
        value, gradient = functional(circuit.parameters)
        return Outcome(value, compiled.size(), gradient=gradient[: len(problem.point)].tolist())

    return replay


def _circuit(problem: Problem, rotations: list[Rotation]) -> Circuit:
    """monoprop's gates are exp(+iθH), and each needs a parameter: fixed angles get ones of their own."""
    gates = []
    values = list(problem.point) if problem.gradient else []
    for rotation in rotations:
        if problem.gradient and rotation.parameter is not None:
            index, slope = rotation.parameter, rotation.slope
        else:
            index, slope = len(values), 1.0
            values.append(rotation.angle)
        generator = PauliOperator({Pauli(rotation.letters, rotation.qubits): -slope / 2}, problem.num_qubits)
        gates.append(ExpGate(generator, index=index))
    return Circuit(gates, problem.num_qubits, values)
