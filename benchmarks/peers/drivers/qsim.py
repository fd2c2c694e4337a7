"""Google's qsim, which has single precision."""

import cirq
import qsimcirq

from peers.blocks import blocks
from peers.machine import usable_cores
from peers.problem import Outcome, Problem, Run


def prepare(problem: Problem, max_fused_gate_size: int) -> Run:
    """Time one call, with a simulator that remembers its translation of the circuit."""
    fused, observable = blocks(problem)
    line = cirq.LineQubit.range(problem.num_qubits)
    circuit = cirq.Circuit(
        cirq.MatrixGate(matrix)(*(line[at] for at in qubits[::-1])) for qubits, matrix in fused
    )
    terms = cirq.PauliSum.from_pauli_strings(
        [
            cirq.PauliString(
                {line[at]: letter for letter, at in zip(letters, qubits, strict=True)}, coefficient=weight
            )
            for letters, qubits, weight in observable.to_sparse_list()
        ]
    )
    options = qsimcirq.QSimOptions(max_fused_gate_size, cpu_threads=usable_cores(), denormals_are_zeros=True)
    simulator = qsimcirq.QSimSimulator(options, seed=1, circuit_memoization_size=1)
    if problem.shots:
        circuit.append(cirq.measure(line, key="all"))
        return lambda: Outcome(
            problem.mean_of(simulator.run(circuit, repetitions=problem.shots).measurements["all"])
        )
    return lambda: Outcome(simulator.simulate_expectation_values(circuit, terms)[0].real)
