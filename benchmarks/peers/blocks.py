"""A noiseless problem as the state simulators take it: small matrices.

Nothing here is timed. The peers get their gates fused into two-qubit blocks, cut to the observable's light
cone, and on qubits in the order that suits a matrix product.
"""

from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import Collect1qRuns, Collect2qBlocks, ConsolidateBlocks

from peers.problem import Problem


class Block(NamedTuple):
    """A matrix whose least significant bit belongs to the first of its qubits, as in Qiskit."""

    qubits: list[int]
    matrix: np.ndarray


def bound(problem: Problem) -> tuple[QuantumCircuit, SparsePauliOp]:
    """Return the circuit, bound and without barriers, and the observable, both in the order of the line."""
    n, source = problem.num_qubits, problem.circuit.assign_parameters(problem.point)
    places = np.argsort(problem.line or range(n)).tolist()
    circuit = QuantumCircuit(n)
    for instruction in source.data:
        if instruction.name != "barrier":
            circuit.append(
                instruction.operation, [places[source.find_bit(bit).index] for bit in instruction.qubits]
            )
    return circuit, problem.observable.apply_layout(places)


def blocks(problem: Problem) -> tuple[list[Block], SparsePauliOp]:
    """Return the blocks of the light cone, in circuit order, and the observable."""
    circuit, observable = bound(problem)
    for collect in (Collect2qBlocks, Collect1qRuns):
        circuit = PassManager([collect(), ConsolidateBlocks(force_consolidate=True)]).run(circuit)
    reached = set(np.flatnonzero((observable.paulis.x | observable.paulis.z).any(axis=0)))
    kept = []
    for instruction in reversed(circuit.data):
        qubits = [circuit.find_bit(bit).index for bit in instruction.qubits]
        if reached.intersection(qubits):
            reached.update(qubits)
            kept.append(Block(qubits, Operator(instruction.operation).data))
    return kept[::-1], observable


def gates(problem: Problem) -> list[tuple[str, list[int], int | None]]:
    """Return an ansatz of CX gates and of rotations by one parameter as (name, qubits, parameter's place)."""
    circuit = problem.circuit
    places = {parameter: place for place, parameter in enumerate(circuit.parameters)}
    return [
        (
            gate.name,
            [circuit.find_bit(bit).index for bit in gate.qubits],
            places[gate.params[0]] if gate.params else None,
        )
        for gate in circuit.data
    ]
