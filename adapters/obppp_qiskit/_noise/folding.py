"""Amplifying noise by folding: a two-qubit gate G becomes G·G†·G, which changes only its errors."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Collection
from functools import lru_cache

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit, library
from qiskit.converters import circuit_to_dag

from obppp_plugins._ir.builder import check_size
from obppp_qiskit._lowering.local_ops import LocalOps
from obppp_qiskit._lowering.standard_gates import FIXED
from obppp_qiskit._noise.channels import error_matrix, lower_transfer_matrix
from obppp_qiskit._noise.twirl import twirled_matrix
from obppp_qiskit._private import instructions

_FOLDED = (library.ECRGate, library.CXGate, library.CYGate, library.CZGate, library.SwapGate)

MARK = "|folded:"
"""Joins a gate's label to how its error changes. Only a label survives Runtime's passes."""


def foldable(circuit: QuantumCircuit, topological: bool = False) -> list[int]:
    """Return the indices of the gates that Runtime folds, in the order of the circuit or of its graph."""
    data = instructions(circuit)
    indices = [
        k for k, each in enumerate(data) if len(each.qubits) == 2 and isinstance(each.operation, _FOLDED)
    ]
    if not topological:
        return indices
    by_qubits: defaultdict[object, deque[int]] = defaultdict(deque)
    for index in indices:
        by_qubits[data[index].qubits].append(index)
    nodes = circuit_to_dag(circuit).topological_op_nodes()
    return [by_qubits[tuple(node.qargs)].popleft() for node in nodes if isinstance(node.op, _FOLDED)]


def folded(
    circuit: QuantumCircuit, folds: int, once_more: Collection[int], chance: float = 0.0, twirl: bool = False
) -> QuantumCircuit:
    """Return the circuit with each foldable gate folded so often, and those at some indices once more.

    With a `chance`, every gate has the errors of that last fold with this probability. The gates of the last
    folds then have none: they only shape the layers. `twirl` says whether each copy's error is twirled.
    """
    gates, once_more = set(foldable(circuit)), set(once_more)
    check_size(len(circuit.data) + 2 * (folds * len(gates) + len(once_more)))
    data: list[CircuitInstruction] = []
    for index, instruction in enumerate(instructions(circuit)):
        data.append(instruction)
        if index not in gates:
            continue
        pair = last = [instruction.replace(operation=instruction.operation.inverse()), instruction]
        if chance and instruction.is_standard_gate():
            data[-1] = _marked(instruction, f"{instruction.name} {chance!r} {twirl:d}")
            last = [_marked(instruction, "")] * 2
        data += pair * folds + last * (index in once_more)
    result = circuit.copy_empty_like()
    result.data = data
    return result


def _marked(instruction: CircuitInstruction, mark: str) -> CircuitInstruction:
    gate = instruction.operation.to_mutable()
    gate.label = f"{instruction.label or instruction.name}{MARK}{mark}"
    return instruction.replace(operation=gate)


@lru_cache(maxsize=1024)
def marked_error(error: LocalOps, mark: str) -> LocalOps:
    """Return the mean error of a gate whose label has this mark."""
    if not mark:
        return ()
    name, chance, twirl = mark.split()
    gate, first = error_matrix(FIXED[name], 2), error_matrix(error, 2)
    later = twirled_matrix(first) if int(twirl) else first
    mean = (1 - float(chance)) * np.eye(16) + float(chance) * later @ gate @ later @ gate.T
    return lower_transfer_matrix(mean @ first)
