"""Library gates that count as one gate: each becomes rotations, or a circuit of simpler gates."""

from __future__ import annotations

from math import pi

import numpy as np
from qiskit.circuit import (
    AnnotatedOperation,
    ControlledGate,
    ControlModifier,
    Gate,
    InverseModifier,
    Operation,
    ParameterExpression,
    PowerModifier,
    QuantumCircuit,
    library,
)
from qiskit.quantum_info import Clifford, Operator
from qiskit.synthesis import synth_permutation_basic

from obppp_qiskit._lowering.angles import Angles
from obppp_qiskit._lowering.local_ops import LocalOps, controlled_phase, rotation
from obppp_qiskit._lowering.matrices import (
    check_matrix_width,
    lower_diagonal,
    lower_hamiltonian,
    lower_matrix,
    lower_state,
)
from obppp_qiskit._private import basis_state

# With more qubits, Qiskit's polynomial synthesis is shorter than the 2^n rotations of the direct form.
_MAX_DIRECT_QUBITS = 8
_MAX_CONTROLLED_MATRIX_QUBITS = 6
_PAULI_ROTATION = getattr(library, "PauliProductRotationGate", ())  # not in every supported Qiskit
_STANDARD_TYPES = {gate.base_class for gate in library.get_standard_gate_name_mapping().values()}

SINGLE_GATES = (
    AnnotatedOperation,
    Clifford,
    ControlledGate,
    library.DiagonalGate,
    library.HamiltonianGate,
    library.Isometry,
    library.PauliGate,
    library.PermutationGate,
    library.RVGate,
    library.StatePreparation,
    library.UCGate,
    library.UCPauliRotGate,
    library.UnitaryGate,
    _PAULI_ROTATION,
)
"""The types that take one layer and one error, unlike a wrapped sub-circuit, which is opened."""


def has_open_controls(operation: Operation) -> bool:
    """Return whether this is a standard gate under controls, of which some act on 0."""
    return (
        isinstance(operation, ControlledGate)
        and operation.ctrl_state != (1 << operation.num_ctrl_qubits) - 1
        and operation.base_gate.base_class in _STANDARD_TYPES
    )


def is_native(operation: Operation, prefix: str, num_clbits: int) -> bool:
    """Return whether this is a measurement or reset of Runtime's, which has no type once it is stored."""
    return (
        operation.name.startswith(prefix)
        and (operation.num_qubits, operation.num_clbits) == (1, num_clbits)
        and not isinstance(operation, Gate)
        and getattr(operation, "definition", None) is None
    )


def lower_gate(gate: Operation, angles: Angles) -> LocalOps | QuantumCircuit:
    """Return the gate's rotations if it has a direct form, or else a circuit that implements it."""
    if isinstance(gate, library.UnitaryGate):
        return lower_matrix(gate.params[0])
    if isinstance(gate, library.DiagonalGate):
        return lower_diagonal(gate.params)
    if isinstance(gate, library.HamiltonianGate):
        check_matrix_width(gate.num_qubits)
        if isinstance(gate.params[1], ParameterExpression):
            return lower_hamiltonian(gate.params[0], angles.convert(gate.params[1]))
        return lower_matrix(gate.to_matrix())
    if isinstance(gate, _PAULI_ROTATION):
        label = gate.pauli().to_label()[::-1]
        return (rotation(label, angles.convert(gate.params[0])),) if label.strip("I") else ()
    if isinstance(gate, library.StatePreparation) and _is_from_integer(gate):
        return _basis_state(gate)
    if isinstance(gate, library.PermutationGate):
        return synth_permutation_basic(gate.pattern)
    if isinstance(gate, Clifford):
        return gate.to_circuit()
    if isinstance(gate, AnnotatedOperation):
        return _repeated(_apply_modifiers(gate), 1)
    if isinstance(gate, ControlledGate) and (ops := _controlled(gate, angles)) is not None:
        return ops
    if (definition := getattr(gate, "definition", None)) is not None:
        return definition
    if hasattr(gate, "__array__") or getattr(type(gate), "to_matrix", Gate.to_matrix) is not Gate.to_matrix:
        check_matrix_width(gate.num_qubits)
        return lower_matrix(gate.to_matrix())
    raise ValueError("it is opaque. Give it a definition or a matrix, transpile it away, or remove it")


def lower_initialize(instruction: library.Initialize) -> LocalOps | QuantumCircuit:
    """Return what follows the resets of an `initialize`."""
    if _is_from_integer(instruction):
        return _basis_state(instruction.definition.data[-1].operation)
    if isinstance(instruction.params[0], str):
        return library.StatePreparation("".join(instruction.params)).definition
    return lower_state(np.array(instruction.params, dtype=np.complex128))


def _is_from_integer(gate: library.StatePreparation | library.Initialize) -> bool:
    return len(gate.params) == 1 and not isinstance(gate.params[0], str)


def _basis_state(gate: library.StatePreparation) -> LocalOps:
    state = basis_state(gate)
    if not 0 <= state < 1 << gate.num_qubits:
        raise ValueError(
            f"its basis state {state} does not fit {gate.num_qubits} qubits. Give it more qubits"
        )
    return tuple(rotation("I" * bit + "X", pi) for bit in range(gate.num_qubits) if state >> bit & 1)


def _controlled(gate: ControlledGate, angles: Angles) -> LocalOps | None:
    controls = gate.num_ctrl_qubits
    if gate.num_qubits != controls + gate.base_gate.num_qubits or gate.num_qubits > _MAX_DIRECT_QUBITS:
        return None
    if gate.base_class in (library.MCXGate, library.C4XGate):
        closed = controlled_phase("Z" * controls + "X", pi)
    elif gate.base_class in (library.MCPhaseGate, library.MCU1Gate):
        closed = controlled_phase("Z" * gate.num_qubits, angles.convert(gate.params[0]))
    elif isinstance(gate.base_gate, library.UnitaryGate) and gate.num_qubits <= _MAX_CONTROLLED_MATRIX_QUBITS:
        modifier = ControlModifier(controls, gate.ctrl_state)
        return lower_matrix(Operator(AnnotatedOperation(gate.base_gate, modifier)).data)
    else:
        return None
    flips = tuple(rotation("I" * bit + "X", pi) for bit in range(controls) if not gate.ctrl_state >> bit & 1)
    return flips + closed + flips


def _apply_modifiers(operation: Operation) -> Gate:
    """Return a plain gate that equals the operation, global phase included."""
    if isinstance(operation, Clifford):
        return operation.to_circuit().to_gate()
    if not isinstance(operation, AnnotatedOperation):
        return operation if isinstance(operation, Gate) else _as_gate(operation)
    gate = _apply_modifiers(operation.base_op)
    for modifier in operation.modifiers:
        if isinstance(modifier, InverseModifier):
            gate = gate.inverse()
        elif isinstance(modifier, ControlModifier):
            if modifier.num_ctrl_qubits:
                gate = gate.control(modifier.num_ctrl_qubits, ctrl_state=modifier.ctrl_state, annotated=False)
        elif not isinstance(modifier, PowerModifier):
            raise ValueError(f"its modifier {modifier!r} is unknown. Transpile the circuit first")
        elif float(modifier.power).is_integer():
            gate = _repeated(
                gate.inverse() if modifier.power < 0 else gate, abs(int(modifier.power))
            ).to_gate()
        elif gate.is_parameterized():
            raise ValueError("it is a fractional power of a gate with unbound parameters. Bind them first")
        else:
            check_matrix_width(gate.num_qubits)
            gate = library.UnitaryGate(Operator(gate).power(modifier.power))
    return gate


def _as_gate(operation: Operation) -> Gate:
    definition = getattr(operation, "definition", None)
    if definition is None:
        raise ValueError(f"it modifies '{operation.name}', which is not a unitary gate. Remove the modifier")
    circuit = QuantumCircuit(definition.qubits, global_phase=definition.global_phase)
    for instruction in definition.data:
        if instruction.name != "barrier":
            circuit.append(_apply_modifiers(instruction.operation), instruction.qubits)
    return circuit.to_gate()


def _repeated(gate: Gate, count: int) -> QuantumCircuit:
    circuit = QuantumCircuit(gate.num_qubits)
    for _ in range(count):
        circuit.append(gate, circuit.qubits, copy=False)
    return circuit
