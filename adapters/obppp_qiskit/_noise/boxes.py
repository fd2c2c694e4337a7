"""What a box's annotations ask for, and how a circuit without boxes falls into Runtime's layers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence

from qiskit.circuit import (
    Barrier,
    Bit,
    BoxOp,
    CircuitInstruction,
    ControlFlowOp,
    QuantumCircuit,
    Qubit,
    Store,
)
from qiskit.exceptions import QiskitError

Instructions = list[CircuitInstruction]

PAULI_GROUPS = ("pauli", "balanced_pauli", "local_pauli")
"""The twirling groups that average like all Paulis, around Clifford gates."""


class BoxNotes:
    """A box's samplomatic annotations, known by their namespaces so that samplomatic stays optional.

    Attributes:
        ref: the map that `InjectNoise` asks for.
        before: whether it acts before the hard content; `None` without `InjectNoise`.
        tag: the ref of a `Tag`.
        twirled: whether there is a `Twirl`.
        dressed_left: whether the easy one-qubit gates are those before the hard content, or those after it.
        unheeded: the annotations that may change the value and are not modelled.
    """

    def __init__(self, box: BoxOp) -> None:
        self.ref: str | None = None
        self.before: bool | None = None
        self.tag: str | None = None
        self.twirled, self.dressed_left = False, True
        self.unheeded: list[str] = []
        for note in box.annotations:
            self.dressed_left &= getattr(note, "dressing", "left") == "left"
            if note.namespace == "samplomatic.inject_noise":
                self.ref, self.before = note.ref, getattr(note, "site", "before") == "before"
            elif note.namespace == "samplomatic.tag":
                self.tag = note.ref
            elif note.namespace == "samplomatic.twirl" and note.group in PAULI_GROUPS:
                self.twirled = True
            else:
                self.unheeded.append(
                    repr(note) if note.namespace.startswith("samplomatic") else type(note).__name__
                )

    def split(self, body: Iterable[CircuitInstruction]) -> tuple[Instructions, Instructions, Instructions]:
        """Return the easy gates before the hard content, that content, and the easy gates after it."""
        easy, hard = [], []
        blocked: set[Qubit] = set()
        for instruction in list(body)[:: 1 if self.dressed_left else -1]:
            qubits = instruction.qubits
            if len(qubits) == 1 and instruction.is_standard_gate() and qubits[0] not in blocked:
                easy.append(instruction)
            else:
                hard.append(instruction)
                blocked.update(qubits)
        return (easy, hard, []) if self.dressed_left else ([], hard[::-1], easy[::-1])


def boxed_as_in_runtime(circuit: QuantumCircuit, strategy: str) -> QuantumCircuit | None:
    """Return the circuit in the boxes that Runtime's estimator would give it, if samplomatic can tell."""
    try:
        from samplomatic.transpiler import generate_boxing_pass_manager

        passes = generate_boxing_pass_manager(
            enable_measures=False, twirling_strategy=strategy.replace("-", "_")
        )
        return None if circuit.has_control_flow_op() else passes.run(circuit)
    except (ImportError, QiskitError):
        return None


def entangling_layers(
    instructions: Iterable[CircuitInstruction],
) -> Sequence[tuple[Instructions, Instructions]]:
    """Return the instructions as (what precedes a layer, the layer's two-qubit gates) pairs.

    As in Runtime, each two-qubit gate joins the earliest layer that it can, and a barrier or a box takes
    the place of one. Everything else comes as early as it can.
    """
    layers: defaultdict[int, tuple[Instructions, Instructions]] = defaultdict(lambda: ([], []))
    free: defaultdict[Bit, int] = defaultdict(int)
    floor = 0  # classical variables are no wires, so whatever may use one keeps its place
    for instruction in instructions:
        wires = (*instruction.qubits, *instruction.clbits)
        index = max([floor, *(free[wire] for wire in wires)])
        standard = instruction.is_standard_gate()
        is_gate = standard and len(wires) == 2
        is_fence = not standard and isinstance(instruction.operation, (Barrier, BoxOp))
        if not standard and not is_fence and isinstance(instruction.operation, (ControlFlowOp, Store)):
            floor = index = max([index, *free.values()])
        layers[index][is_gate].append(instruction)
        free.update(dict.fromkeys(wires, index + (is_gate or is_fence)))
    return [layers[index] for index in sorted(layers)]
